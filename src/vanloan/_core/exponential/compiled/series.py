"""The short step, by series."""

from ..series import BLOCK, CONVERGED, MEAN_BLOCKS, MOMENTS, TERMS, WEIGHTS
from .intrinsics import at, in_blas, start_of
from .jit import inner
from .workspace import AS_IS, BLOCKS, FLIPPED, Work, add, multiply


@inner
def short_step(work: Work) -> None:
    """Go from Y, h B' and sqrt(h) G' to (Ad - I)', Bd' and Qd, and see which lanes settled."""
    n, r, lanes, powers, terms = work.n, work.r, work.lanes, work.powers, work.terms
    square, size, thin = (n, n, n), n * n * lanes, r * n * lanes
    Y, stride, tail = at(powers, size), at(powers, BLOCK * size), at(powers, (BLOCK + 1) * size)
    for k in range(2, BLOCK + 1):
        multiply(at(powers, k * size), at(powers, (k - 1) * size), Y, square, lanes, AS_IS)
    multiply(tail, stride, stride, square, lanes, AS_IS)

    if r > 0:
        for done, more, k in (
            (1, 1, 1),
            (2, 2, 2),
            (4, 1, 4),
            (BLOCK, BLOCK, BLOCK),
            (MOMENTS, MOMENTS, BLOCK + 1),
        ):
            power = at(powers, k * size)
            multiply(at(terms, done * thin), terms, power, (more * r, n, n), lanes, AS_IS)
        in_blas(work.moments, start_of(WEIGHTS), terms, (MOMENTS, TERMS, thin), False)
        multiply(work.Qd, work.moments, work.moments, (n, MOMENTS * r, n), lanes, FLIPPED)

    mean = work.blocks
    in_blas(mean, start_of(MEAN_BLOCKS), powers, (BLOCKS, BLOCK, size), False)
    for k in range(BLOCKS - 1, 0, -1):
        multiply(work.E, at(mean, k * size), stride, square, lanes, AS_IS)
        add(at(mean, (k - 1) * size), work.E, size)
    multiply(work.E, mean, Y, square, lanes, AS_IS)
    multiply(work.Bd, work.inputs, mean, (work.m, n, n), lanes, AS_IS)

    misses = 0
    for i in range(size):
        misses += abs(tail[i]) > CONVERGED * abs(mean[i])
    for lane in range(lanes):
        work.missed[lane] = 0.0
    for i in range(size if misses else 0):
        work.missed[i % lanes] += abs(tail[i]) > CONVERGED * abs(mean[i])
