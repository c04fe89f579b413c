"""The method in double-double, for the few items that magnify rounding.

Speed matters little here, so Qd comes from its own Taylor series, and nothing is transposed.
"""

import numpy as np

from ..double_double import DoubleDouble, widen
from ..matrices import nonfinite
from ..types import Array, Index, Triple
from .batch import Stack
from .scaling import log2_norm_dt, safe_doublings

EXTRA_DOUBLINGS = 4  # so that ‖A‖ h <= 1/16
EXTENDED_TERMS = 20  # Qd's fall as (2 ‖A‖ h)^k / k!, which is then below 1e-36


def solve_extended(stack: Stack, change: Array | None = None) -> Triple:
    """Return Ad, Bd and Qd of a stack, rounded to float64. A is ``stack.A + change``."""
    A = DoubleDouble(stack.A, np.zeros(stack.A.shape) if change is None else change)
    doublings = _doublings(stack.A, stack.dt)
    results = stack.results_in()
    for s in np.unique(doublings):
        alike = doublings == s
        _, B, G, dt = stack.take(alike)
        h = np.ldexp(dt, -s)[:, None, None]
        E, Bd, Qd = _short_step(A[alike], B, (widen(G) * h) @ G.swapaxes(1, 2), h)
        for result, wide in zip(results, _double(E, Bd, Qd, s), strict=True):
            result[alike] = wide.high
    return results


def extended_step(A: Array, W: Array, dt: float) -> tuple[DoubleDouble, DoubleDouble]:
    """Return exp(A dt) and ∫ exp(A s) W exp(A' s) ds with all their digits. All are (n, n)."""
    s = _doublings(A[None], np.array([dt]))[0]
    h = np.ldexp([[[dt]]], -s)
    E, Bd, Qd = _short_step(widen(A[None]), np.empty((1, len(A), 0)), widen(W) * h, h)
    Ad, _, Qd = _double(E, Bd, Qd, s)
    return Ad[0], Qd[0]


def _doublings(A: Array, dt: Array) -> Index:
    doublings: Index = safe_doublings(log2_norm_dt(A, dt), A.shape[1]).astype(int) + EXTRA_DOUBLINGS
    return doublings


def _short_step(A: DoubleDouble, B: Array, W: DoubleDouble, h: Array) -> tuple[DoubleDouble, ...]:
    """Return Ad - I = X F, Bd = F B h and Qd = Σ W[k] / (k + 1), by Horner's rule.

    X = A h and F = Σ X^k / (k + 1)!. W[0] = G G' h is given, and W[k] = (X W[k-1] + W[k-1] X') / k.
    """
    X, identity = A * h, np.eye(A.shape[1])
    F, Qd = widen(identity), W
    for k in range(EXTENDED_TERMS, 1, -1):
        F = X @ F / k + identity
        half = X @ Qd / k
        Qd = half + half.swapaxes(1, 2) + W
    return X @ F, F @ (widen(B) * h), Qd


def _double(
    E: DoubleDouble, Bd: DoubleDouble, Qd: DoubleDouble, times: int
) -> tuple[DoubleDouble, ...]:
    """Double as `doubling.double` does, with Ad held as diag(ones) + E."""
    identity = np.eye(E.shape[1])
    ones = np.ones((*E.shape[:2], 1))
    for _ in range(times):
        moved = ones * (np.diagonal(E.high, axis1=1, axis2=2) < -0.5)[..., None]
        E, ones = E + moved * identity, ones - moved
        Ad = E + ones * identity
        E, Bd, Qd = E * ones + E @ Ad, Bd + Ad @ Bd, Qd + Ad @ Qd @ Ad.swapaxes(1, 2)
        if (nonfinite(Ad.high) | ~Ad.high.any(axis=(1, 2))).all():
            break  # each item has overflowed, or has decayed to where nothing changes
    half = Qd * 0.5
    return E + ones * identity, Bd, half + half.swapaxes(1, 2)
