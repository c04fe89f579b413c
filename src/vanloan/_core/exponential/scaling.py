"""How a step is cut into 2^s short ones, and when to trust the result. Shared by the engines.

The scalar rules use only what Numba can compile, so that they are written once.
"""

import math
from typing import Any

import numpy as np

from ..types import Array

BLOCK = 5  # powers per Paterson-Stockmeyer block
TERMS = 4 * BLOCK  # of the series, enough for a short step with rate * h <= 1
MOMENTS = 2 * BLOCK

# WEIGHTS[l] combines the powers of X into the l-th orthonormal Legendre moment of exp(X t) on
# [0, 1]. Row 0 is the mean of exp(X t). By Parseval, the moments times G are a factor of Qd / h.
WEIGHTS = np.array(
    [
        [
            math.sqrt(2 * row + 1) * math.perm(k, row) / math.factorial(k + row + 1)
            for k in range(TERMS)
        ]
        for row in range(MOMENTS)
    ]
)
MEAN_BLOCKS = WEIGHTS[0].reshape(-1, BLOCK).copy()

# The series has settled if no entry of X^MOMENTS exceeds this multiple of the same entry of the
# mean: the terms and moments left out are then below rounding, entry by entry, in any units.
SETTLED = 500.0

SQUARINGS = 4  # `rate` takes the norm of |A|^(2^SQUARINGS)
ROUGH = 2.0  # up to this norm * dt, `rate` would cost more than the doubling that it may save
TINY = 1e-300

AUDITED = 18.0  # above this risk, the error of an item is measured


def rate(A: Array) -> Array:
    """Return log2 of a bound on how fast each A acts, nearly free of the states' units.

    Balancing by powers of two changes no rounding error, so all it could give is a smaller norm.
    The best that it can reach is the spectral radius of |A|, which this bounds from above.
    """
    power = np.abs(A)
    size = power.max(axis=(-2, -1), initial=TINY)
    power /= size[..., None, None]
    for _ in range(SQUARINGS):
        power = power @ power
    bound: Array = log_rate(size, power.sum(axis=-1).max(axis=-1, initial=0))
    return bound


def log_rate(size: Any, norm_of_power: Any) -> Any:
    """Finish `rate`. TINY stands in for whatever underflowed."""
    return np.log2(size) + np.log2(norm_of_power + TINY) / 2**SQUARINGS


def log_reach(squares: Any, dt: Any) -> Any:
    """Return log2 of the Frobenius norm times dt, from the sum of squares. May be infinite."""
    return np.log2((squares + TINY) * (dt + TINY) * (dt + TINY) + TINY) / 2


def reach(A: Array, dt: Array) -> Array:
    """Return log2 of (a bound on the rate of A) times dt, for a stack."""
    found: Array = log_reach(np.einsum("bij,bij->b", A, A), dt)
    far = np.flatnonzero(found > math.log2(ROUGH))
    if len(far):
        found[far] = np.minimum(found[far], rate(A[far]) + np.log2(dt[far]))
    return found


def safe_doublings(reach: Any, n: int) -> Any:
    """Return a number of doublings that suits every model of n states.

    A state d integrations from its cause first moves in term d of the series. Spread over the
    short steps, these d factors weigh as much as a norm of d does, and d is less than n.
    """
    return np.ceil(np.logaddexp2(reach, np.log2(max(n - 1.0, 1.0))))


def first_doublings(reach: Any, n: int) -> Any:
    """Return the doublings to try first: those for the norm alone, if that saves any."""
    return np.maximum(np.ceil(reach), 0.0) + (reach > np.log2(n + 1.0))


def risk(doublings: Any, hump: Any) -> Any:
    """Return log2 of the factor by which doubling may have magnified the rounding errors.

    Let d be the largest diagonal entry of Ad, or 1. ``hump`` is the most by which d squared
    exceeded the next d. It tells a transient that is the small difference of large numbers from
    plain growth, and does not depend on units.
    """
    return doublings + 4 * np.log2(hump)
