"""Which arithmetic runs, and how the blocks of a batch share threads that Ctrl-C can stop."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

from ..._kernel import BUILT

# Given the count of items, this gives a function to call with each count that is done.
Progress = Callable[[int], AbstractContextManager[Callable[[int], None]]]

# Does one block. The second argument is for the kernel, which gives up once that byte is set.
Work = Callable[[slice, bytearray | None], None]

MOST_STATES = 128  # that the kernel takes, as in _kernel/bindings/arrays.hpp

# An interrupt wakes no waiting thread on Windows, nor anywhere if it comes from interrupt_main.
SECONDS_BETWEEN_WAKINGS = 0.1


def _unwatched(total: int) -> AbstractContextManager[Callable[[int], None]]:
    return nullcontext(lambda count: None)


class Engine(NamedTuple):
    compiled: bool
    threads: int | None = None  # None is as many as `thread_count` finds
    progress: Progress = _unwatched
    # Surrounds the work that NumPy does only because the kernel is missing.
    fallback: Callable[[], AbstractContextManager[None]] = nullcontext

    def uses_kernel(self, states: int) -> bool:
        """Even the compiled engine leaves large models to NumPy, whose BLAS is quicker there."""
        return self.compiled and BUILT and states <= MOST_STATES

    def kernel_work(self, states: int) -> AbstractContextManager[None]:
        """Return the context for work that is the kernel's, if there is one, at this size."""
        return self.fallback() if states <= MOST_STATES else nullcontext()

    def for_a_chunk(self) -> "Engine":
        """Use one thread and no progress bar: dask runs chunks side by side, and has bars."""
        return self._replace(threads=1, progress=_unwatched)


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


def run_blocks(work: Work, blocks: Sequence[slice], engine: Engine) -> None:
    """Do each block, which must not depend on another, and report the progress."""
    if len(blocks) == 1:
        return work(blocks[0], None)
    threads = min(thread_count(engine), len(blocks))
    with engine.progress(sum(block.stop - block.start for block in blocks)) as advance:
        if threads <= 1 or not _on_threads(work, blocks, threads, advance):
            for block in blocks:
                work(block, None)
                advance(block.stop - block.start)


def _on_threads(
    work: Work, blocks: Sequence[slice], threads: int, advance: Callable[[int], None]
) -> bool:
    """Do the blocks, or return False if no thread can be started.

    The threads last for this call only, so a fork finds none. The calling thread waits, where
    Ctrl-C can reach it, and then has the others stop.
    """
    stop, pool = bytearray(1), ThreadPoolExecutor(threads, thread_name_prefix="vanloan")
    try:
        try:
            tasks = [pool.submit(work, block, stop) for block in blocks]
        except RuntimeError:  # the interpreter is shutting down, or the system has no more
            return False
        for task, block in zip(tasks, blocks, strict=True):
            while not task.done():
                wait([task], timeout=SECONDS_BETWEEN_WAKINGS)
            task.result()
            advance(block.stop - block.start)
        return True
    finally:
        stop[0] = 1
        pool.shutdown(cancel_futures=True)
