"""Many items, in blocks: each block goes to the kernel or to the NumPy engine."""

import math

import numpy as np

from ..._kernel import kernel
from ..matrices import CACHE, batch_shape, chunks
from ..types import Array, Index, Triple
from . import numpy_engine
from .batch import Batch, Stack, Targets
from .engines import Engine, run_blocks

BLOCK_NUMBERS = 8 * CACHE  # some milliseconds of work, beside which starting a block costs nothing
STEPS_BLOCK_NUMBERS = 64 * CACHE  # the same for steps of one model, which take far less each
BOOKKEEPING = 8  # numbers for each item besides its matrices: its step, doublings, error and so on


def fill(
    batch: Batch,
    targets: Targets,
    errors: Array,
    engine: Engine,
    items: Index | None = None,
    *,
    same_model: bool = False,
    factor: bool = False,
) -> None:
    """Write the results and errors of ``items``, which rise, or of the whole batch.

    ``same_model`` promises that the items differ only in dt. With ``factor``, which needs the
    kernel, the target of Qd gets its triangular factor.
    """
    (n, m), r = batch.B.shape[-2:], batch.L.shape[-1]
    in_kernel = engine.uses_kernel(n)

    def fill_block(block: slice, stop: bytearray | None) -> None:
        where = block if items is None else _as_slice(items[block])
        in_place = isinstance(where, slice)
        # A slice is a view, which is written in place. Other items are copies, and are put back.
        Ad, Bd, Qd = (None if target is None else target[where] for target in targets)
        block_errors = errors[where]
        with np.errstate(all="ignore"):
            stack = batch.stack(where, same_model=same_model)
            if in_kernel:
                kernel.fill(*stack, Ad, Bd, Qd, block_errors, factor, stop)
            else:
                block_errors[:] = numpy_engine.solve(stack, stack.results_in((Ad, Bd, Qd)), engine)
        for whole, part in zip((*targets, errors), (Ad, Bd, Qd, block_errors), strict=True):
            if whole is not None and not in_place:
                whole[where] = part

    count = math.prod(batch.shape) if items is None else len(items)
    only_steps = in_kernel and not factor and math.prod(batch_shape(*batch.matrices)) == 1
    numbers = n * (2 * n + m + r) + r * r + BOOKKEEPING
    blocks = list(chunks(count, numbers, STEPS_BLOCK_NUMBERS if only_steps else BLOCK_NUMBERS))
    run_blocks(fill_block, blocks, engine if in_kernel else engine._replace(threads=1))


def at_times(A: Array, B: Array, G: Array, times: Array, engine: Engine) -> tuple[Triple, Array]:
    """Return Ad, Bd and Qd of one model at a few steps, along a leading axis, and their errors."""
    A, B, G = (np.broadcast_to(matrix, (len(times), *matrix.shape)) for matrix in (A, B, G))
    stack = Stack(A, B, G, times)
    results = stack.results_in()
    if engine.uses_kernel(A.shape[1]):
        return results, stack.solve_in_kernel(results)
    return results, numpy_engine.solve(stack, results, engine)


def _as_slice(items: Index) -> Index | slice:
    first, last = int(items[0]), int(items[-1])
    return slice(first, last + 1) if last - first + 1 == len(items) else items
