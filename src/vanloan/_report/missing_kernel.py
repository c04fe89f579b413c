"""Tell someone who lacks the kernel how to get it, once NumPy has cost them seconds.

pip hides the warning of the build. This uses logging, since a program may treat warnings as errors.
"""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from .._kernel import WHY_MISSING

QUIET_SECONDS = 2.0  # of NumPy's work, over all the calls of a process

REMEDY = (
    "Install vanloan again with pip's options -v --force-reinstall --no-deps --no-cache-dir. That "
    "builds the kernel, or prints what it lacks, such as Python's headers or a compiler."
)

_seconds = 0.0
_told = threading.Lock()  # taken by the one thread that tells, and never released


@contextmanager
def timed_fallback() -> Iterator[None]:
    """Time work that the kernel would have done."""
    global _seconds
    start = time.perf_counter()
    try:
        yield
    finally:
        _seconds += time.perf_counter() - start
        if _seconds > QUIET_SECONDS and _told.acquire(blocking=False):
            logging.getLogger("vanloan").warning(
                "vanloan is running on NumPy, which is often over ten times slower than its "
                "compiled kernel. The kernel could not be loaded (%s). %s To hide this note, set "
                "the level of the logger 'vanloan' to ERROR.",
                WHY_MISSING,
                REMEDY,
            )
