"""The memory that this machine has free, and that this process takes."""

import ctypes
import gc
import math
import os
import resource
from contextlib import suppress
from pathlib import Path

_MALLOPT = {-3: 32 << 20, -1: 200 << 20}
"""The GNU C library's M_MMAP_THRESHOLD, at its greatest, and its M_TRIM_THRESHOLD."""

_after_collection = 0


def free_bytes() -> float:
    """Return the memory that is free on this machine, within a container's or a job's limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, IndexError):
        available = Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        limits.append(1024 * int(available))
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controllers)
            for each in (Path(group), *Path(group).parents) if name else ():
                with suppress(OSError, ValueError):  # absent, or "max"
                    limits.append(
                        int(Path(f"/sys/fs/cgroup/{controllers}{each}/{name}").read_text())
                    )
    return min(limits)


def allowed_bytes() -> float:
    """Return how much more this one process may take under ``ulimit -d``."""
    limit = resource.getrlimit(resource.RLIMIT_DATA)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit - _status("VmData")


def keep_freed_memory() -> None:
    """Have the C library keep some for the next arrays, since fresh pages are slow to come.

    That holds for the whole process, so it is not for one that belongs to the user.
    """
    with suppress(OSError, AttributeError):
        for setting in _MALLOPT.items():
            ctypes.CDLL(None).mallopt(*setting)


def return_freed_memory() -> None:
    """Have the C library hand its free pages to the system, where it can."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def free_garbage(tolerated: float) -> None:
    """Free dropped objects that refer to each other, once the process has grown by some bytes."""
    global _after_collection
    if resident_memory() > _after_collection + tolerated:
        gc.collect()
        return_freed_memory()
        _after_collection = resident_memory()


def peak_memory() -> int:
    """Return this process's peak resident size. ``getrusage`` would count its parent's too."""
    return _status("VmHWM")


def resident_memory() -> int:
    """Return its present size, or its peak where that is all that the system tells."""
    return _status("VmRSS")


def _status(key: str) -> int:
    with suppress(OSError), open("/proc/self/status") as lines:
        return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(key))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS, which has no /proc
