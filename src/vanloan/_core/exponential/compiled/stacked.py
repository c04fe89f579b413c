"""The Numba engine: a stack of models, with neighbours of equal doublings side by side in lanes."""

import math

import numba
import numpy as np

from ...types import Array, Index, Mask, Triple
from .. import scaling
from ..batch import Engine, Stack
from .doubling import double
from .intrinsics import LANES, LARGEST, at, start_of
from .jit import entry, readable, writable
from .plan import reach_of
from .series import short_step
from .single import single
from .transfer import load, mark_overflows, store
from .workspace import lay_out, room_for


@entry(readable(3), readable(1), writable(1), writable(1))
def _reach(A: Array, dt: Array, sums: Array, out: Array) -> None:
    for item in range(len(A)):
        out[item] = reach_of(A[item], dt[item], start_of(sums))


@entry(
    *(readable(3), readable(3), readable(3), readable(1)),
    *(writable(1, numba.intp), writable(1, numba.int16)),
    *(writable(3), writable(3), writable(3), writable(1), writable(1, numba.boolean)),
    *(writable(1), numba.intp),
)
def _advance(
    A: Array,
    B: Array,
    G: Array,
    dt: Array,
    items: Index,
    doublings: Index,
    Ad: Array,
    Bd: Array,
    Qd: Array,
    risk: Array,
    settled: Mask,
    room: Array,
    lanes: int,
) -> None:
    count, n, m = len(items), B.shape[1], B.shape[2]
    work = lay_out(room, n, m, G.shape[2], lanes)
    start = 0
    while start < count:
        s, used = int(doublings[start]), 1
        while used < lanes and start + used < count and doublings[start + used] == s:
            used += 1
        for lane in range(lanes):
            item = items[start + min(lane, used - 1)]
            load(work, lane, A[item], B[item], G[item], math.ldexp(dt[item], -s) if s else dt[item])
        short_step(work)
        double(work, s)
        mark_overflows(work)
        for lane in range(used):
            item, hump = items[start + lane], work.hump[lane]
            square, tall = item * n * n, item * n * m
            store(
                work,
                lane,
                at(start_of(Ad), square),
                at(start_of(Bd), tall),
                at(start_of(Qd), square),
            )
            risk[item] = scaling.log2_error_growth(s, hump) if hump > 1 else s
            settled[item] = work.missed[lane] == 0
        start += used


def reach(A: Array, dt: Array) -> Array:
    """Return `scaling.log2_norm_dt`."""
    found = np.empty(len(A))
    _reach()(A, dt, np.empty(2 * A.shape[1]), found)
    return found


def advance(
    stack: Stack, items: Index, doublings: Index, results: Triple, risk: Array, settled: Mask
) -> None:
    """Write the results of ``items``: see `Engine`."""
    _, n, m = stack.B.shape
    lanes = LANES if n <= LARGEST and len(items) >= LANES else 1
    room = np.empty(room_for(n, m, stack.G.shape[2], lanes))
    _advance()(*stack, items, doublings, *results, risk, settled, room, lanes)


ENGINE = Engine(reach, advance, single, threads=numba.config.NUMBA_NUM_THREADS)
