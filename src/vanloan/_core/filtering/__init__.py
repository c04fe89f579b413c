"""Kalman filters, smoothers and likelihoods of one log, for a continuous model.

Read ``passes.py`` first: it walks along the log, one chunk at a time.

    rows.py           discretizes a chunk, and makes its noises independent
    start.py          the state before the first reading
    numpy_engine.py   the filter and the smoother. ``_kernel/filtering`` is the same method.
    cancellation.py   sums in which an exact zero matters
    rounding.py       which variances are only rounding, where readings are exact
    data.py           what they pass to one another
"""

from .data import CONTRADICTION, Filtered, Log, Start
from .passes import estimate, result_shapes
from .start import first_state

__all__ = [
    "CONTRADICTION",
    "Filtered",
    "Log",
    "Start",
    "estimate",
    "first_state",
    "result_shapes",
]
