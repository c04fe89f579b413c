"""Many equations at once, in the kernel, which solves those that are easy."""

import math
from collections.abc import Sequence

import numpy as np

from ..._kernel import kernel
from ..exponential import Engine, run_blocks
from ..matrices import allocate, chunks, flat_part
from ..tolerances import EPSILON
from ..types import Array, Mask, Shape
from .solver import GOOD_ENOUGH

BLOCK_WORK = 2**19  # items times the cube of their size: some tens of milliseconds


def solve_easy(
    matrices: Sequence[Array],
    shape: Shape,
    engine: Engine,
    *,
    rounding: Array | float = EPSILON,
    update: bool = True,
) -> tuple[dict[str, Array], Mask]:
    """Return the fields of each item's `Solution`, and which items are still to be solved.

    ``matrices`` are the A, C, Q, R and N of `Equation`, with leading axes that broadcast to
    ``shape``. The other arguments are those of `solve`, which is for the items that are left. An
    item is easy if a bound on its error is as small as `solve` asks its estimate to be.
    """
    (n, p), count = matrices[-1].shape[-2:], math.prod(shape)
    columns = {"predictor_gain": p, "filter_gain": p, "P_prior": n, "P_posterior": n}
    wanted = columns if update else ("predictor_gain", "P_prior")
    found = {name: allocate(count, n, columns[name]) for name in wanted}
    errors = np.full(count, np.inf)

    def solve_block(block: slice, stop: bytearray | None) -> None:
        parts = (flat_part(matrix, shape, block) for matrix in matrices)
        stacks = (np.broadcast_to(part, (len(errors[block]), *part.shape[1:])) for part in parts)
        targets = (found[name][block] if name in found else None for name in columns)
        kernel.riccati(*stacks, *targets, errors[block], stop)

    if n and p and engine.uses_kernel(max(n, p)):
        run_blocks(solve_block, list(chunks(count, max(n, p, 4) ** 3, BLOCK_WORK)), engine)
    easy = errors.reshape(shape) <= GOOD_ENOUGH * EPSILON / np.maximum(rounding, EPSILON)
    return {
        name: part.reshape(*shape, *part.shape[1:]) for name, part in found.items()
    }, np.asarray(~easy)
