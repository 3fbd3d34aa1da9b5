"""Refuse at once a problem that cannot fit in memory."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# Bytes. Less than Python and SciPy themselves take, so not worth asking the system about.
_ALWAYS_FITS = 2**27
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def require_memory(n_bytes: float, task: str, cure: str) -> None:
    """Raise a ValueError that gives both sizes if `task` needs more memory than there is."""
    if n_bytes <= _ALWAYS_FITS:
        return
    limit = memory_limit()
    if n_bytes > limit:
        raise ValueError(
            f"{task} needs about {n_bytes / 1e9:,.1f} GB of memory, and this process may use "
            f"{limit / 1e9:,.1f} GB. {cure}"
        )


def memory_limit() -> float:
    """The least of physical memory, the process's cap and its control groups' caps, in bytes."""
    limits = [_physical_memory(), _address_space_limit(), *_cgroup_limits()]
    return min((limit for limit in limits if limit > 0), default=math.inf)  # -1 means no limit


class _WindowsMemoryStatus(ctypes.Structure):
    """The MEMORYSTATUSEX structure of the Windows API."""

    _fields_ = (
        ("size_of_structure", ctypes.c_uint32),
        ("percent_in_use", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("other_sizes", ctypes.c_uint64 * 6),
    )


def _physical_memory() -> float:
    if sys.platform == "win32":
        status = _WindowsMemoryStatus(size_of_structure=ctypes.sizeof(_WindowsMemoryStatus))
        succeeded = ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.pointer(status))
        return status.total_physical if succeeded else math.inf
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return math.inf


def _address_space_limit() -> float:
    """What `ulimit -v` sets."""
    try:
        import resource
    except ImportError:  # Windows and WebAssembly have no such module
        return math.inf
    soft_limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return soft_limit


def _cgroup_limits() -> Iterator[int]:
    """The caps on the process's Linux control group, and on each group above it.

    A container's cap is on the root that it sees. Slurm and systemd put theirs further down.
    """
    version_1, version_2 = _own_cgroups()
    hierarchies = [
        (_CGROUP_ROOT / "memory", version_1, "memory.limit_in_bytes"),
        (_CGROUP_ROOT, version_2, "memory.max"),
    ]
    for root, own_group, file_name in hierarchies:
        for group in (own_group, *own_group.parents):
            try:
                yield int((root / group / file_name).read_text())
            except (OSError, ValueError):  # there is no such group, or its cap is "max"
                continue


def _own_cgroups() -> tuple[PurePosixPath, PurePosixPath]:
    """The process's memory group in versions 1 and 2 of cgroups, relative to their roots."""
    version_1 = version_2 = PurePosixPath()
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        lines = []
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers:
            version_2 = PurePosixPath(path.lstrip("/"))
        elif "memory" in controllers.split(","):
            version_1 = PurePosixPath(path.lstrip("/"))
    return version_1, version_2
