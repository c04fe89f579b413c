"""Room for the items in the lanes, and the arithmetic on it."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ...types import Array
from ..series import BLOCK, MEAN_BLOCKS, MOMENTS, TERMS
from .intrinsics import Pointer, at, in_blas, in_lanes, never_inline, start_of
from .jit import inner

BLOCKS = len(MEAN_BLOCKS)
# Not literals, for each of which Numba would compile a function again.
ZERO: Any = np.intp(0)
ONE: Any = np.intp(1)
AS_IS, FLIPPED = ZERO, ONE
LINE = 8  # numbers in a cache line
SQUARES = BLOCK + 2 + BLOCKS + 2


class Work(NamedTuple):
    """Sizes and matrices. All matrices are transposed, as in the NumPy engine."""

    n: int
    m: int
    r: int
    lanes: int
    powers: Pointer  # I, Y, ..., Y^BLOCK, Y^MOMENTS
    blocks: Pointer
    E: Pointer  # E, Qd and Bd follow one another
    Qd: Pointer
    Bd: Pointer
    inputs: Pointer  # h B'
    terms: Pointer  # sqrt(h) G' Y^k
    moments: Pointer
    missed: Pointer  # for each lane, whether the series failed to settle
    hump: Pointer  # for each lane, as in `scaling.log2_error_growth`; infinite after an overflow
    largest: Pointer  # for each lane, the largest diagonal entry, or 1


@register_jitable
def room_for(n: int, m: int, r: int, lanes: int) -> int:
    """Return how many numbers `lay_out` needs."""
    return (SQUARES * n + 2 * m + (TERMS + MOMENTS) * r + 3) * n * lanes + LINE


@inner
def lay_out(room: Array, n: int, m: int, r: int, lanes: int) -> Work:
    """Divide the room among the matrices, and write the identity."""
    row = n * lanes
    powers = at(start_of(room), -np.intp(room.ctypes.data) // 8 % LINE)
    blocks = at(powers, (BLOCK + 2) * n * row)
    E = at(blocks, BLOCKS * n * row)
    Qd = at(E, n * row)
    Bd = at(Qd, n * row)
    inputs = at(Bd, m * row)
    terms = at(inputs, m * row)
    moments = at(terms, TERMS * r * row)
    missed = at(moments, MOMENTS * r * row)
    hump = at(missed, row)
    largest = at(hump, row)
    for i in range(n * row):
        powers[i] = Qd[i] = 0.0
    for i in range(row):
        powers[i // lanes * row + i] = 1.0
    return Work(
        n, m, r, lanes, powers, blocks, E, Qd, Bd, inputs, terms, moments, missed, hump, largest
    )


@inner
def multiply(
    out: Pointer, a: Pointer, b: Pointer, sizes: tuple[int, int, int], lanes: int, flip: int
) -> None:
    """Set out = a b, or a' b if ``flip``. ``sizes`` is (rows, terms of each sum, columns)."""
    never_inline()
    if lanes > 1:
        in_lanes(out, a, b, sizes, flip != 0)
    elif sizes[0] > 0:
        in_blas(out, a, b, sizes, flip != 0)


@inner
def add(out: Pointer, more: Pointer, count: int) -> None:
    never_inline()
    for i in range(count):
        out[i] += more[i]
