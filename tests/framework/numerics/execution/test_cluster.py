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
import os, pathlib, signal, time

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
            while self.theta > 0.85 and pathlib.Path(worker).with_name("hold").exists():
                pathlib.Path(worker).with_name("held").touch()
                time.sleep(0.1)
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
    return os.environ | {
        "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path]),
        "DASK_TEMPORARY_DIRECTORY": str(tmp_path),
    }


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
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_results_of_one_process_even_if_a_worker_dies(tmp_path, environment, cluster):
    address, (_, first, second) = cluster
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


@pytest.mark.parametrize(
    ("lost", "words"), [(slice(1), "scheduler no longer answers"), (slice(1, 3), "no workers for")]
)
def test_losing_the_cluster_gives_one_message_and_keeps_what_is_finished(tmp_path, environment, cluster, lost, words):
    address, processes = cluster
    spec = {
        "portfolio": {"size": 10, "pd": 0.1, "lgd": 1},
        "model": {"copula": {"type": "cluster_fgm", "theta": 0.8}},
        "analyses": {"loss": {"type": "loss_distribution", "horizon": 1}},
        "scenarios": {"theta": {"grid": {"model.copula.theta": [0.1, 0.2, 0.3, 0.9]}}},
    }
    (tmp_path / "spec.json").write_text(json.dumps(spec))
    (tmp_path / "hold").touch()
    program = "from lossgrid.numerics.execution import cluster; cluster._SECONDS_WITHOUT_WORKERS = 1\n"
    command = [sys.executable, "-c", program + "from lossgrid.cli import main; main()", "run", "spec.json"]
    with subprocess.Popen(
        [*command, "--scheduler", address], cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            wait_for(lambda: (tmp_path / "held").exists() and list(tmp_path.glob("*.progress/*/*.npz")))
            for process in processes[lost]:
                process.kill()
            said = run.communicate(timeout=90)[1]
        finally:
            run.kill()
    assert run.returncode == 2 and words in said and "Run the same command to resume" in said, said
    assert "Traceback" not in said, said
    assert list(tmp_path.glob("*.progress/*/*.npz"))
