"""The errors of one step, by ball arithmetic. This shares no code with the core, by design."""

import math
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MOST_BITS = 2**14
CERTAIN = 1e-25  # the radius of the balls, relative to what an error is measured against
SMALLEST = 1e-290  # float64 loses digits below this, so smaller results count as this large
SMALLEST_VARIANCE = 1e-100  # of the largest: below it, a variance is held to the norm alone

# flint has one precision for the whole process, so threads take turns to change and restore it.
_PRECISION = threading.RLock()


def true_errors(
    flint: Any, matrices: Mapping[str, Floats], foh: bool, heartbeat: Callable[[], None]
) -> dict[str, float] | None:
    """Return the errors of those of Ad, Bd and Qd in ``matrices``, or None if no bits suffice.

    ``heartbeat`` is called now and then.
    """
    bits = 192
    while bits <= MOST_BITS:
        with _precision(flint, bits):
            exact = _exact(flint, matrices, foh, heartbeat)
            names = [name for name in exact if name in matrices]
            errors = {name: _error(name, matrices[name], exact[name]) for name in names}
        if not any(map(math.isnan, errors.values())):
            return errors
        bits *= 2
    return None


@contextmanager
def _precision(flint: Any, bits: int) -> Iterator[None]:
    with _PRECISION:
        before, flint.ctx.prec = flint.ctx.prec, bits
        try:
            yield
        finally:
            flint.ctx.prec = before


def _exact(
    flint: Any, matrices: Mapping[str, Floats], foh: bool, heartbeat: Callable[[], None]
) -> dict[str, Any]:
    """Take Van Loan's exponential at a short step, where it needs few bits, and double that."""

    def ball(matrix: Floats) -> Any:
        return flint.arb_mat(*matrix.shape, matrix.ravel().tolist())

    def top_blocks(left: Any, right: Any, corner: Any) -> tuple[Any, Any]:
        """Return the top row of blocks of exp([left right; 0 corner] h)."""
        rows = [a + b for a, b in zip(left.tolist(), right.tolist(), strict=True)]
        rows += [[0] * n + row for row in corner.tolist()]
        top = (flint.arb_mat(rows) * h).exp().tolist()[:n]
        heartbeat()
        return flint.arb_mat([row[:n] for row in top]), flint.arb_mat([row[n:] for row in top])

    n, dt = len(matrices["A"]), matrices["dt"].item()
    largest = np.abs(matrices["A"]).max()
    doublings = max(math.frexp(largest)[1] + math.frexp(dt)[1] + n.bit_length(), 0)
    A, h = ball(matrices["A"]), flint.arb(dt) / 2**doublings
    Ad, integral = top_blocks(A, ball(np.eye(n)), ball(np.zeros((n, n))))
    Qd = ball(np.zeros((n, n)))
    if "Qd" in matrices and matrices["Q"].size:
        L, Q = ball(matrices["L"]), ball(matrices["Q"])
        Qd = top_blocks(A, L * Q * L.transpose(), -A.transpose())[1] * Ad.transpose()
    for _ in range(doublings):
        Ad, integral, Qd = Ad * Ad, integral + Ad * integral, Qd + Ad * Qd * Ad.transpose()
        heartbeat()
    Bd = integral * ball(matrices["B"])
    return {"Ad": Ad, "Bd": integral * Bd / dt if foh and dt else Bd, "Qd": Qd}


def _error(name: str, claimed: Floats, exact: Any) -> float:
    """Return the relative error, or NaN if the balls are too wide to tell."""
    if not np.isfinite(claimed).all():
        return math.inf
    entries = exact.entries()
    if any(abs(entry) > sys.float_info.max for entry in entries):
        return math.inf
    misses = [entry - x for entry, x in zip(entries, claimed.ravel().tolist(), strict=True)]
    size = np.abs([float(entry.mid()) for entry in entries]).reshape(claimed.shape)
    radius = np.abs([float(entry.rad()) for entry in entries]).reshape(claimed.shape)
    miss = np.abs([float(entry.mid()) for entry in misses]).reshape(claimed.shape)
    with np.errstate(all="ignore"):
        norm = max(size.sum(axis=0).max(), SMALLEST)
        error, doubt = miss.sum(axis=0).max() / norm, radius.max() / norm
        if name == "Qd":
            floor = max(SMALLEST_VARIANCE * size.diagonal().max(), SMALLEST)
            sigma = np.sqrt(np.maximum(size.diagonal(), floor))
            counted = np.where(size.diagonal() > floor, sigma, np.inf)
            error = max(error, (miss / counted / counted[:, None]).max())
            doubt = max(doubt, (radius / sigma / sigma[:, None]).max())
    return float(error) if doubt < CERTAIN else math.nan
