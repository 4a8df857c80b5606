"""How many processors this process may keep busy."""

import functools
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


@functools.cache
def cores() -> int:
    """The processors that it may run on, or fewer if its container has a quota of processor time."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *(math.ceil(quota) for quota in cpu_quotas(Path("/")))])


def cpu_quotas(root: Path) -> Iterator[float]:
    """The quotas, in processors, of this process's Linux control group and of those above it."""
    try:
        memberships = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except (OSError, ValueError):
        return
    for _, controllers, group in (each for each in memberships if len(each) == 3):
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 1 names its controllers, and has a folder for them.
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        for level in (own := Path(group.lstrip("/")), *own.parents):
            with suppress(OSError, ValueError):  # The group is not visible from here, or its quota is "max".
                texts = [(root / "sys/fs/cgroup" / controllers / level / name).read_text() for name in files]
                quota, period = map(int, " ".join(texts).split())
                if quota > 0 and period > 0:
                    yield quota / period
