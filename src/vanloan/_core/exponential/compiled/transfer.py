"""Items into the lanes, and results out of them.

Each copy is one flat loop. Nested loops over a small matrix spend their time starting up.
"""

import math

import numpy as np

from ...types import Array
from .intrinsics import Pointer, at
from .jit import inner
from .workspace import Work


@inner
def _load(matrix: Array, factor: float, lane: Pointer, lanes: int) -> None:
    n, i, j, one = np.uintp(len(matrix)), np.uintp(0), np.uintp(0), np.uintp(1)
    for k in range(matrix.size):
        lane[k * lanes] = matrix[i, j] * factor
        i += one
        if i == n:
            i, j = np.uintp(0), j + one


@inner
def load(work: Work, lane: int, A: Array, B: Array, G: Array, h: float) -> None:
    """Put one item's Y, h B' and sqrt(h) G' in a lane."""
    _load(A, h, at(work.powers, work.n * work.n * work.lanes + lane), work.lanes)
    _load(B, h, at(work.inputs, lane), work.lanes)
    _load(G, math.sqrt(h), at(work.terms, lane), work.lanes)


@inner
def mark_overflows(work: Work) -> None:
    """Make the hump infinite in each lane whose results are not finite."""
    count, finite = (2 * work.n + work.m) * work.n * work.lanes, 0
    for i in range(count):
        finite += abs(work.E[i]) < math.inf
    for i in range(0 if finite == count else count):
        if not abs(work.E[i]) < math.inf:
            work.hump[i % work.lanes] = math.inf


@inner
def store(work: Work, lane: int, Ad: Pointer, Bd: Pointer, Qd: Pointer) -> None:
    """Copy one lane to the results, transposed back and with Qd symmetrized."""
    n, m, lanes = work.n, work.m, work.lanes
    row, here = n * lanes, lane
    for k in range(n * n):
        Ad[k] = work.E[here]
        Qd[k] = 0.5 * work.Qd[here] + 0.5 * work.Qd[k * lanes + lane]
        here += row if here < (n - 1) * row else lanes - (n - 1) * row
    here = lane
    for k in range(n * m):
        Bd[k] = work.Bd[here]
        here += row if here < (m - 1) * row else lanes - (m - 1) * row
