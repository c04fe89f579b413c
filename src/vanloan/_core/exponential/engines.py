"""Which arithmetic runs, and on how many threads."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

from ..._kernel import BUILT, kernel

# Given the count of items, this gives a function to call with each count that is done.
Progress = Callable[[int], AbstractContextManager[Callable[[int], None]]]


def _unwatched(total: int) -> AbstractContextManager[Callable[[int], None]]:
    return nullcontext(lambda count: None)


class Engine(NamedTuple):
    compiled: bool
    threads: int | None = None  # None is as many as `thread_count` finds
    progress: Progress = _unwatched

    def uses_kernel(self, states: int) -> bool:
        """Even the compiled engine leaves large models to NumPy, whose BLAS is quicker there."""
        return self.compiled and BUILT and states <= kernel.MOST_STATES

    def for_a_chunk(self) -> "Engine":
        """Use one thread and no progress bar: dask runs chunks side by side, and has bars."""
        return Engine(self.compiled, threads=1)


NUMPY_ENGINE = Engine(compiled=False, threads=1)
DEFAULT_ENGINE = Engine(compiled=True) if BUILT else NUMPY_ENGINE


def thread_count(engine: Engine) -> int:
    """Return the engine's own number, or OMP_NUM_THREADS, or else the usable cores."""
    if engine.threads is not None:
        return engine.threads
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
