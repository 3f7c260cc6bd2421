"""How much memory a new array may take."""

import contextlib
import math
import os
import re
import sys
from pathlib import Path


def _field(path: str, name: str) -> int:
    match = re.search(rf"^{name}:?\s+(\d+)", Path(path).read_text(), re.MULTILINE)
    if match is None:
        raise ValueError(f"{path} has no {name}")
    return int(match[1])


def available_bytes() -> float:
    """The least of what the system, a container and `ulimit -v` leave; infinite if none says."""
    limits = [math.inf]
    unknown = contextlib.suppress(OSError, ValueError)
    if sys.platform != "win32":
        import resource

        with unknown:
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            with unknown:
                cap -= 1024 * _field("/proc/self/status", "VmSize")
            limits.append(cap)
    with unknown:
        limits.append(1024 * _field("/proc/meminfo", "MemAvailable"))
    for folder, limit, used in (
        ("/sys/fs/cgroup", "memory.max", "anon"),
        ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
    ):
        with unknown:
            limits.append(
                int(Path(folder, limit).read_text()) - _field(f"{folder}/memory.stat", used)
            )
    return max(0, min(limits))
