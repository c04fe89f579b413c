"""`plan.reach`, for one item. The rules that follow from it are the NumPy engine's own."""

import math

from ...types import Array
from .. import scaling as plan
from ..scaling import ROUGH, SQUARINGS, TINY
from .intrinsics import Pointer, at
from .jit import inner


@inner
def reach_of(A: Array, dt: float, sums: Pointer) -> float:
    """Return `plan.reach` of one A, applying the powers of |A| to a vector in 2 n ``sums``."""
    n, squares, size = len(A), 0.0, TINY
    for i in range(n):
        for j in range(n):
            squares += A[i, j] * A[i, j]
    found: float = plan.log_reach(squares, dt)
    if not found > math.log2(ROUGH):
        return found
    for i in range(n):
        sums[i] = 1.0
        for j in range(n):
            size = max(size, abs(A[i, j]))
    old, new, norm, shrink = sums, at(sums, n), 0.0, 1 / size
    for _ in range(2**SQUARINGS):
        norm = 0.0
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += abs(A[i, j]) * shrink * old[j]
            new[i], norm = total, max(norm, total)
        old, new = new, old
    return min(found, float(plan.log_rate(size, norm)) + math.log2(dt))
