"""One model at one step, with its checks, in one compiled call."""

import math

import numba
import numpy as np

from ...types import Array, Triple
from .. import scaling
from .doubling import double
from .intrinsics import Pointer, start_of
from .jit import entry, inner, readable, writable
from .plan import reach_of
from .series import short_step
from .transfer import load, mark_overflows, store
from .workspace import ONE, ZERO, lay_out, room_for


@inner
def _plain_factor(L: Array, Q: Array, G: Array, root: Pointer) -> bool:
    """Set G to L times a Cholesky factor of Q, unless Q is not plainly a covariance."""
    r = len(Q)
    for j in range(r):
        for i in range(j, r):
            rest = Q[i, j]
            for k in range(j):
                rest -= root[i * r + k] * root[j * r + k]
            if rest == 0 and Q[j, j] == 0 and Q[i, j] == 0 and Q[j, i] == 0:  # switched off
                root[i * r + j] = 0.0
            elif Q[i, j] != Q[j, i] or not (rest if i == j else root[j * r + j]) > 0:
                return False
            else:
                root[i * r + j] = math.sqrt(rest) if i == j else rest / root[j * r + j]
    for i in range(len(L)):
        for j in range(r):
            total = 0.0
            for k in range(j, r):
                total += L[i, k] * root[k * r + j]
            G[i, j] = total
    return True


@entry(*[readable(2)] * 4, numba.float64, *[writable(2)] * 3, allocates=True)
def _single(
    A: Array, B: Array, L: Array, Q: Array, dt: float, Ad: Array, Bd: Array, Qd: Array
) -> bool:
    """Write Ad, Bd and Qd. Return False for bad input, and for whatever needs an audit."""
    (n, m), r = B.shape, len(Q)
    if not (n > 0 and A.shape == (n, n) and L.shape == (n, r) and Q.shape == (r, r)):
        return False
    G, room = np.empty((n, r)), np.empty(max(room_for(n, m, r, ONE), r * r))
    reach = reach_of(A, dt, start_of(room))
    if not (dt >= 0 and reach < math.inf and _plain_factor(L, Q, G, start_of(room))):
        return False
    work = lay_out(room, n, m, r, ONE)
    s = int(scaling.first_doublings(reach, n))
    while True:
        load(work, ZERO, A, B, G, math.ldexp(dt, -s))
        short_step(work)
        safe = int(scaling.safe_doublings(reach, n)) if work.missed[0] else s
        if s >= safe:
            break
        s = safe
    double(work, s)
    mark_overflows(work)
    store(work, ZERO, start_of(Ad), start_of(Bd), start_of(Qd))
    room[0] = scaling.log2_error_growth(
        s, work.hump[0]
    )  # this use keeps the room alive while `work` points to it
    return bool(room[0] <= scaling.LOG2_GROWTH_TO_MEASURE)


def single(A: Array, B: Array, L: Array, Q: Array, dt: float) -> Triple | None:
    """Return Ad, Bd and Qd, or None: see `Engine`."""
    square = A.shape
    Ad, Bd, Qd = np.empty(square), np.empty(B.shape), np.empty(square)
    return (Ad, Bd, Qd) if _single()(A, B, L, Q, dt, Ad, Bd, Qd) else None
