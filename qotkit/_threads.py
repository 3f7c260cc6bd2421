"""How many threads a kernel gets."""

import functools
import math
import os
from pathlib import Path

from qotkit._kernels import runtime

_LIMIT_AT_IMPORT = runtime.max_threads()


@functools.cache
def _quota() -> float:
    """The cores that a container's CPU quota allows, under cgroups version 2 or 1."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            text = " ".join(Path("/sys/fs/cgroup", name).read_text() for name in names)
            allowed, period = map(int, text.split())
        except (OSError, ValueError):
            continue
        if allowed > 0:
            return math.ceil(allowed / period)
    return math.inf


def thread_count(requested: int | None = None) -> int:
    """The threads to use. A limit set since import, as by threadpoolctl, caps even a request."""
    limit = runtime.max_threads()
    if requested is not None and runtime.OPENMP:
        return min(requested, limit) if limit < _LIMIT_AT_IMPORT else requested
    if os.environ.get("OMP_NUM_THREADS"):
        return limit
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else limit
    return int(min(limit, cores, _quota()))
