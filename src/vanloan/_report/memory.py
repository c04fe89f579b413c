"""Refuse a result that cannot fit, before the system starts to swap or kills the process."""

import ctypes
import math
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from .cgroups import free_in_cgroups, kernel_text

_ALWAYS_FITS = 2**23  # numbers
_ADDRESS_SPACE = 2.0**47  # bytes. No process has more, even where no limit can be read.

IN_PIECES = (
    "Work through the batch in pieces, or give c2d_batch a dask-backed DataArray "
    "(.chunk(...)) and write the lazy result with to_zarr."
)


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("free_physical", ctypes.c_uint64),
        ("commit_limit", ctypes.c_uint64),
        ("free_to_commit", ctypes.c_uint64),
        ("virtual", ctypes.c_uint64),
        ("free_virtual", ctypes.c_uint64),
        ("reserved", ctypes.c_uint64),
    )


def check_memory(numbers: float, what: str = "the result", remedy: str = IN_PIECES) -> None:
    """Raise MemoryError unless that many float64 numbers fit in the memory that is free."""
    if numbers > _ALWAYS_FITS and 8 * numbers > (free := _free_bytes()):
        raise MemoryError(
            f"{what} needs {8 * numbers / 1e9:.3g} GB, but only {free / 1e9:.3g} GB of memory "
            f"are free. {remedy}"
        )


def _free_bytes() -> float:
    """Return the tightest limit that this system lets us read."""
    limits = [_ADDRESS_SPACE]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if sys.platform == "win32":
        with suppress(AttributeError, OSError):
            status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
            if ctypes.WinDLL("kernel32").GlobalMemoryStatusEx(ctypes.byref(status)):
                limits += [status.free_physical, status.free_to_commit, status.free_virtual]
    if sys.platform == "linux":
        import resource

        limits.append(_kilobytes("/proc/meminfo", "MemAvailable") or math.inf)
        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(cap - _kilobytes("/proc/self/status", used))
        resident = _kilobytes("/proc/self/status", "VmRSS")
        limits.append(free_in_cgroups(Path("/proc/self"), resident))
    return max(min(limits), 0)


def _kilobytes(path: str, field: str) -> int:
    """Return, in bytes, a field that the kernel lists in kB; 0 if it does not."""
    found = re.search(rf"^{field}:\s*(\d+)", kernel_text(Path(path)), re.MULTILINE)
    return 1024 * int(found[1]) if found else 0
