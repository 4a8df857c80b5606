"""A real Dask cluster on this machine: one scheduler and two worker processes, with a third-party copula."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

PLUGIN = """
import os, pathlib, signal

import attrs

import lossgrid


@attrs.frozen(kw_only=True)
class FGM(lossgrid.Copula):
    theta: float = lossgrid.parameter(-1, 1)

    def h(self, u, v):
        if worker := os.environ.get("WORKER_FILE"):
            pathlib.Path(worker).touch()
            if pathlib.Path(worker + ".doomed").exists():
                os.kill(os.getpid(), signal.SIGKILL)
        return u * (1 + self.theta * (1 - u) * (1 - 2 * v))


@lossgrid.hookimpl
def lossgrid_copulas():
    return {"cluster_fgm": FGM}
"""
DASK = [sys.executable, "-m", "dask"]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def environment(tmp_path):
    (tmp_path / "cluster_fgm.py").write_text(PLUGIN)
    (info := tmp_path / "cluster_fgm-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: cluster-fgm\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[lossgrid]\nfgm = cluster_fgm\n")
    return os.environ | {"PYTHONPATH": str(tmp_path), "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, "the cluster did not start"
        time.sleep(0.1)


@pytest.fixture
def cluster(tmp_path, environment):
    processes = []

    def start(name, arguments, **variables):
        with open(tmp_path / f"{name}.log", "w") as log:
            processes.append(subprocess.Popen([*DASK, *arguments, *LOCAL], env=environment | variables, stderr=log))

    try:
        file = tmp_path / "scheduler.json"
        start("scheduler", ["scheduler", "--port", "0", "--scheduler-file", str(file)])
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for name in ("first", "second"):
            start(name, ["worker", address, "--nthreads", "1", "--no-nanny"], WORKER_FILE=str(tmp_path / name))
        wait_for(lambda: (tmp_path / "scheduler.log").read_text().count("Register worker") == 2)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_results_of_one_process_even_if_a_worker_dies(tmp_path, environment, cluster):
    address, (first, second) = cluster
    rng = np.random.default_rng(0)
    rows = [
        f"{pd},{notional}" for pd, notional in zip(rng.uniform(0.01, 0.1, 3000), rng.integers(1, 20, 3000), strict=True)
    ]
    (tmp_path / "book.csv").write_text("\n".join(["pd,notional", *rows]))
    spec = {
        "portfolio": {"file": "book.csv", "lgd": 1},
        "model": {"copula": {"type": "cluster_fgm", "theta": 0.8}},
        "engine": {"threads": 1},
        "analyses": {"loss": {"type": "loss_distribution", "horizon": 1, "levels": [0.999]}},
        "scenarios": {"theta": {"grid": {"model.copula.theta": np.linspace(-1, 1, 8).tolist()}}},
    }
    (tmp_path / "spec.json").write_text(json.dumps(spec))

    def run(*options):
        command = [str(Path(sys.executable).with_name("lossgrid")), "run", "spec.json", "--format", "json", *options]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=240)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    alone = run()
    assert run("--scheduler", address) == alone
    assert (tmp_path / "first").exists() and (tmp_path / "second").exists()

    (tmp_path / "second.doomed").touch()
    assert run("--scheduler", address) == alone
    assert first.poll() is None and second.wait(10) == -9
