"""Work on the blocks of a batch, on several threads, in a way that Ctrl-C can stop."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from .engines import Engine, thread_count

# Does one block. The second argument is for the kernel, which gives up once that byte is set.
Work = Callable[[slice, bytearray | None], None]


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
            task.result()
            advance(block.stop - block.start)
        return True
    finally:
        stop[0] = 1
        pool.shutdown(cancel_futures=True)
