"""Worker processes: how many start, what happens if one dies, and that none outlasts its run."""

import importlib
import inspect
import multiprocessing
import os
import subprocess
import sys
import time
import types
from concurrent.futures import BrokenExecutor, Executor, Future

import pytest

from lossgrid import LossgridError
from lossgrid.numerics.execution import cores, runner, workers
from lossgrid.numerics.execution.store import Store
from lossgrid.numerics.execution.workers import Processes

DIES = """
import os, time
from lossgrid.numerics.execution.workers import Processes
pool = Processes(1)
print(pool.submit(abs, -7).result(), flush=True)
pool.submit(time.sleep, 100)
os._exit(1)
"""


def test_abandoned_workers_leave_their_pieces_unfinished():
    pool = Processes(1)
    assert pool.submit(abs, -7).result() == 7
    unfinished = [pool.submit(time.sleep, 100), pool.submit(len, bytes(2**22))]
    pool.abandon()
    assert all(isinstance(future.exception(), BrokenExecutor) for future in unfinished)


def test_workers_end_when_their_parent_is_killed():
    # The output stays open for as long as any worker lives.
    assert subprocess.run([sys.executable, "-c", DIES], capture_output=True, text=True, timeout=60).stdout == "7\n"


def dies_once(piece):
    """The piece is a number and a folder. A worker dies on 3 for as long as the folder holds a file to remove."""
    number, folder = piece
    if number == 3 and multiprocessing.parent_process() and (lives := list(folder.glob("life*"))):
        lives[0].unlink()
        os._exit(1)
    return number


@pytest.mark.parametrize("deaths", [1, 2])
def test_a_pool_whose_worker_dies_is_replaced_once(tmp_path, monkeypatch, caplog, deaths):
    (tmp_path / "dying.py").write_text(f"import multiprocessing, os\n{inspect.getsource(dies_once)}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(runner, "_SECONDS_WORTH_PROCESSES", 0)
    monkeypatch.setattr(workers, "cores", lambda: 2)
    for life in range(deaths):
        (tmp_path / f"life{life}").touch()
    function = importlib.import_module("dying").dies_once
    results = runner.Runner(executor="processes").map("job", function, lambda index: (index, tmp_path), 20)
    if deaths == 1:
        assert list(results) == list(range(20)) and "A worker died" in caplog.text
    else:
        with pytest.raises(LossgridError, match="a worker died"):
            list(results)


def test_a_pool_that_breaks_while_pieces_are_submitted_keeps_those_that_finished(tmp_path):
    class Breaking(Executor):
        def submit(self, run, function, piece):
            if piece == 3:
                raise BrokenExecutor
            (future := Future()).set_result(run(function, piece))
            return future

    with pytest.raises(LossgridError, match="a worker died"):
        list(runner.Runner(executor=Breaking(), store=Store(tmp_path, str)).map("job", abs, int, 9))
    assert len(list(tmp_path.glob("*.npz"))) == 3


def test_windows_gets_at_most_61_workers(monkeypatch):
    monkeypatch.setattr(workers, "sys", types.SimpleNamespace(platform="win32"))
    pool = Processes(128)
    assert pool._max_workers == 61
    pool.abandon()


@pytest.mark.parametrize(
    ("membership", "files", "quotas"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, [1.5]),
        ("0::/", {"cpu.max": "max 100000"}, []),
        ("0::/pod/app", {"pod/app/cpu.max": "max 100000", "pod/cpu.max": "400000 100000"}, [4]),
        ("3:cpuset:/\n4:cpu,cpuacct:/docker/a", {"cpu,cpuacct/cpu.cfs_quota_us": "50000"}, [0.5]),
        ("4:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, []),
    ],
)
def test_a_containers_quota_is_found(tmp_path, membership, files, quotas):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    files |= {"proc/self/cgroup": membership, "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(cores.cpu_quotas(tmp_path)) == quotas


def test_a_quota_lowers_the_count_of_cores(monkeypatch):
    monkeypatch.setattr(cores, "cpu_quotas", lambda root: [0.5, 64])
    assert cores.cores.__wrapped__() == 1
