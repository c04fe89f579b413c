"""A progress bar for long work, on a terminal or in a notebook. Elsewhere nothing is printed."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

QUIET_SECONDS = 2.0  # shorter work shows no bar, and does not even import tqdm

_inside: ContextVar[bool] = ContextVar("inside a progress bar", default=False)


@contextmanager
def progress(
    description: str, total: int | None, unit: str = "item"
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each count of units done. It may be 0, to show a sign of life.

    Only the outermost of nested bars shows, and only on the main thread, since those of several
    threads would overwrite one another. ``total`` is None where it is not known.
    """
    shown = not _inside.get() and threading.current_thread() is threading.main_thread()
    start, done, bar = time.monotonic(), 0, None

    def advance(count: int) -> None:
        nonlocal shown, done, bar
        done += count
        if bar is not None:
            bar.update(count)
        elif shown and done != total and time.monotonic() - start > QUIET_SECONDS:
            shown = False  # it is decided once
            if _is_watched():
                bar = _bar_class()(
                    desc=description, total=total, initial=done, unit=unit, miniters=0
                )

    token = _inside.set(True)
    try:
        yield advance
    finally:
        _inside.reset(token)
        if bar is not None:
            bar.close()


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    try:
        return in_notebook or sys.stderr.isatty()
    except (AttributeError, OSError, ValueError):  # it may be None, closed or detached
        return False


@cache
def _bar_class() -> Any:
    """Return tqdm's text bar, less the thread and the multiprocessing lock that it would leave."""
    from tqdm import tqdm

    return type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})
