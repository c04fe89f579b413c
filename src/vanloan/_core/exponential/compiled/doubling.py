"""From a short step to a long one. The NumPy module of this name explains the method."""

from .intrinsics import at
from .jit import inner
from .workspace import AS_IS, FLIPPED, Work, add, multiply


@inner
def double(work: Work, doublings: int) -> None:
    """Double every lane in place, turn E into Ad', and record its hump."""
    n, lanes, E = work.n, work.lanes, work.E
    square, size = (n, n, n), n * n * lanes
    for lane in range(lanes):
        work.hump[lane] = work.largest[lane] = 1.0
    if doublings == 0:
        add(E, work.powers, size)
        return
    # The series is done with these. Each row of ``held`` repeats that row's entry of ``ones``.
    ones, held, Ad, spare = (
        at(work.powers, size),
        at(work.powers, 2 * size),
        at(work.powers, 3 * size),
        at(work.powers, 4 * size),
    )
    for i in range(size):
        ones[i], held[i] = work.powers[i], 1.0
    for _ in range(doublings):
        for i in range(n):
            for lane in range(lanes):
                here = i * (n + 1) * lanes + lane
                if E[here] < -0.5 and ones[here] == 1:
                    E[here] += 1
                    ones[here] = 0.0
                    for j in range(n):
                        held[(i * n + j) * lanes + lane] = 0.0
        for i in range(size):
            Ad[i] = E[i] + ones[i]
        multiply(work.inputs, work.Bd, Ad, (work.m, n, n), lanes, AS_IS)
        add(work.Bd, work.inputs, work.m * n * lanes)
        if work.r > 0:
            multiply(work.blocks, work.Qd, Ad, square, lanes, AS_IS)
            multiply(spare, Ad, work.blocks, square, lanes, FLIPPED)
            add(work.Qd, spare, size)
        multiply(spare, E, Ad, square, lanes, AS_IS)
        for i in range(size):
            E[i] = E[i] * held[i] + spare[i]
        for lane in range(lanes):
            before, now = work.largest[lane], 1.0
            for i in range(n):
                now = max(now, abs(E[i * (n + 1) * lanes + lane]))
            work.hump[lane], work.largest[lane] = max(work.hump[lane], before / now * before), now
    add(E, ones, size)
