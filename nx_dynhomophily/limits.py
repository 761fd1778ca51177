"""How much memory this process may use."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """Return the tightest limit of the computer, the container and the process.

    It is in bytes, and infinite if the system tells of none.
    """
    return min([_physical(), *_of_container(), *_of_process()])


def _physical() -> float:
    with suppress(AttributeError, ValueError, OSError):
        if (size := os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")) > 0:
            return size
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        kernel = ctypes.windll.kernel32
        if kernel.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes)):
            return 1024 * kilobytes.value
    return _reported(_PROC / "meminfo", "MemTotal") or math.inf


def _of_container() -> Iterator[int]:
    """Return the limits of Linux's control groups, which Docker and Slurm set."""
    for line in _text(_PROC / "self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:  # version 2
            root = _CGROUPS
            name = "memory.max"
        elif "memory" in controllers.split(","):
            root = _CGROUPS / "memory"
            name = "memory.limit_in_bytes"
        else:
            continue
        # A group is also bound by the limits of the groups around it.
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            if (limit := _text(root / folder / name).strip()).isdigit():
                yield int(limit)


def _of_process() -> Iterator[int]:
    """Find what is left under `ulimit`, of which the libraries alone can take much."""
    if sys.platform == "win32":
        return
    import resource

    for kind, field in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            yield max(0, limit - _reported(_PROC / "self/status", field))


def _reported(path: Path, field: str) -> int:
    """Read a line like "MemTotal: 1024 kB" as bytes, or give 0."""
    _, found, rest = _text(path).partition(f"{field}:")
    return 1024 * int(rest.split()[0]) if found else 0


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
