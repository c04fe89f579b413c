"""`scaling.log2_norm_dt`, for one item. The other rules are the NumPy engine's own."""

import math

from ...tolerances import TINY
from ...types import Array
from .. import scaling
from ..scaling import CHEAP_NORM_DT, SQUARINGS
from .intrinsics import Pointer, at
from .jit import inner


@inner
def reach_of(A: Array, dt: float, sums: Pointer) -> float:
    """Return `scaling.log2_norm_dt` of one A, applying |A| to a vector in 2 n ``sums``."""
    n, squares, size = len(A), 0.0, TINY
    for i in range(n):
        for j in range(n):
            squares += A[i, j] * A[i, j]
    found: float = scaling.log2_frobenius_dt(squares, dt)
    if not found > math.log2(CHEAP_NORM_DT):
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
    return min(found, float(scaling.log2_root_of_power(size, norm)) + math.log2(dt))
