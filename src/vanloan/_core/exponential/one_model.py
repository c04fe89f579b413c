"""One small model at one step, in as few NumPy calls as it takes.

This is `series` with every power of Y = h A' formed outright: more arithmetic, fewer calls.
"""

import math
from functools import lru_cache

import numpy as np

from ..factors import plain_root
from ..float_errors import quietly
from ..matrices import symmetrize
from ..types import Array, Triple
from . import scaling as plan
from .doubling import double, widen_covariance

LARGEST = 24  # states; past this, the arithmetic outweighs the calls

# One product with these rows gives the moments, the threshold for settling, and exp(Y) - I.
_ROWS = np.zeros((plan.MOMENTS + 2, plan.TERMS + 1))
_ROWS[: plan.MOMENTS, :-1] = plan.WEIGHTS
_ROWS[-2, :-1] = plan.SETTLED * plan.WEIGHTS[0]
_ROWS[-1, 1:] = plan.WEIGHTS[0]


@lru_cache(maxsize=LARGEST)
def _layout(n: int) -> tuple[Array, list[tuple[slice, slice, slice]]]:
    """Return stacked powers with only I filled in, and the rows of each product that fills them."""

    def rows(first: int, last: int) -> slice:
        return slice(first * n, (last + 1) * n)

    products = [
        (rows(1, more), rows(done, done), rows(done + 1, done + more))
        for done in (1, 2, 4, 8, 16)
        for more in [min(done, plan.TERMS - done)]
    ]
    return np.eye((plan.TERMS + 1) * n, n), products


@quietly
def single(A: Array, B: Array, L: Array, Q: Array, dt: float) -> Triple | None:
    """Return Ad, Bd and Qd, or None for whatever needs the care of `models`.

    That includes all bad input: what is not finite shows in the results.
    """
    n, r = L.shape
    if not (0 < n <= LARGEST and A.shape == (n, n) and len(B) == n and Q.shape == (r, r)):
        return None
    squares = np.vdot(A, A)
    if not (squares < math.inf and 0 <= dt < math.inf) or (root := plain_root(Q)) is None:
        return None
    G = L.dot(root)
    if 1e-300 < squares * dt * dt <= 1:
        reach, s = 0.0, 0
    else:
        reach = plan.reach(A[None], np.array([dt]))[0]
        s = int(plan.first_doublings(reach, n))
    E, Bd, Qd, settled = _short_step(A, B, G, math.ldexp(dt, -s))
    if not settled and s < (safe := int(plan.safe_doublings(reach, n))):
        s = safe
        E, Bd, Qd, _ = _short_step(A, B, G, math.ldexp(dt, -s))
    if s:
        hump = double(E[None], Bd[None], Qd[None], np.array([s]), widen_covariance)
        if not plan.risk(s, hump[0]) <= plan.AUDITED:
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
    settled = not np.count_nonzero(abs(powers[plan.MOMENTS]) > abs(sums[-2]))
    sums = sums.reshape(-1, n, n)
    S = ((G.T * math.sqrt(h)) @ sums[: plan.MOMENTS]).reshape(-1, n)
    Qd = S.T.dot(S)
    if Qd.tobytes() != Qd.T.tobytes():  # NumPy mirrors this product, but does not promise to
        Qd = symmetrize(Qd)
    return sums[-1], (B.T * h).dot(sums[0]), Qd, settled
