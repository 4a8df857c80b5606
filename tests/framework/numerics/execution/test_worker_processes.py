"""Worker processes do not outlast the run that started them."""

import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor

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
