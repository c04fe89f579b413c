"""One small model at one step, in as few NumPy calls as it takes.

This is `series` with every power of Y = h A' formed outright: more arithmetic, fewer calls.
"""

import math
from functools import lru_cache

import numpy as np

from ..factors import plain_root
from ..float_errors import ignore_float_errors
from ..matrices import symmetrize
from ..tolerances import TINY
from ..types import Array, Triple
from . import scaling
from .doubling import double, double_covariance
from .series import CONVERGED, MOMENTS, TERMS, WEIGHTS

MOST_STATES = 24  # states; past this, the arithmetic outweighs the calls

# One product with these rows gives the moments, the threshold for convergence, and exp(Y) - I.
_ROWS = np.zeros((MOMENTS + 2, TERMS + 1))
_ROWS[:MOMENTS, :-1] = WEIGHTS
_ROWS[-2, :-1] = CONVERGED * WEIGHTS[0]
_ROWS[-1, 1:] = WEIGHTS[0]


@lru_cache(maxsize=MOST_STATES)
def _layout(n: int) -> tuple[Array, list[tuple[slice, slice, slice]]]:
    """Return stacked powers with only I filled in, and the rows of each product that fills them."""

    def rows(first: int, last: int) -> slice:
        return slice(first * n, (last + 1) * n)

    products = [
        (rows(1, more), rows(done, done), rows(done + 1, done + more))
        for done in (1, 2, 4, 8, 16)
        for more in [min(done, TERMS - done)]
    ]
    return np.eye((TERMS + 1) * n, n), products


@ignore_float_errors
def one_model(A: Array, B: Array, L: Array, Q: Array, dt: float) -> Triple | None:
    """Return Ad, Bd and Qd, or None for whatever needs the care of `many_models`.

    That includes all bad input: what is not finite shows in the results.
    """
    n, r = L.shape
    if not (0 < n <= MOST_STATES and A.shape == (n, n) and len(B) == n and Q.shape == (r, r)):
        return None
    squares = np.vdot(A, A)
    if not (squares < math.inf and 0 <= dt < math.inf) or (root := plain_root(Q)) is None:
        return None
    G = L.dot(root)
    if TINY < squares * dt * dt <= 1:
        log2_norm_dt, s = 0.0, 0
    else:
        log2_norm_dt = scaling.log2_norm_dt(A[None], np.array([dt]))[0]
        s = int(scaling.first_doublings(log2_norm_dt, n))
    E, Bd, Qd, converged = _short_step(A, B, G, math.ldexp(dt, -s))
    if not converged and s < (safe := int(scaling.safe_doublings(log2_norm_dt, n))):
        s = safe
        E, Bd, Qd, _ = _short_step(A, B, G, math.ldexp(dt, -s))
    if s:
        cancellation = double(E[None], Bd[None], Qd[None], np.array([s]), double_covariance)
        if not scaling.log2_error_growth(s, cancellation[0]) <= scaling.LOG2_GROWTH_TO_MEASURE:
            return None
        Qd = symmetrize(Qd)
    else:
        E += _layout(n)[0][:n]
    if not np.vdot(E, E) + np.vdot(Bd, Bd) + np.vdot(Qd, Qd) < math.inf:
        return None
    return E.T.copy(), Bd.T.copy(), Qd


def _short_step(A: Array, B: Array, G: Array, h: float) -> tuple[Array, Array, Array, bool]:
    n = len(A)
    start, products = _layout(n)
    powers = start.copy()
    np.multiply(A.T, h, powers[n : 2 * n])
    for left, right, product in products:
        powers[left].dot(powers[right], powers[product])
    powers = powers.reshape(-1, n * n)
    sums = _ROWS.dot(powers)
    converged = not np.count_nonzero(abs(powers[MOMENTS]) > abs(sums[-2]))
    sums = sums.reshape(-1, n, n)
    S = ((G.T * math.sqrt(h)) @ sums[:MOMENTS]).reshape(-1, n)
    Qd = S.T.dot(S)
    if Qd.tobytes() != Qd.T.tobytes():  # NumPy mirrors this product, but does not promise to
        Qd = symmetrize(Qd)
    return sums[-1], (B.T * h).dot(sums[0]), Qd, converged
