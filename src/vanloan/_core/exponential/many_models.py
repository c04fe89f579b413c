"""Many models: each item is scaled on its own, and an engine does the arithmetic."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..matrices import CACHE, chunks
from ..types import Array, Index, Triple
from . import numpy_engine, scaling
from .batch import Batch, Engine, Stack, Targets
from .error_estimate import measure_and_refine

BLOCK_NUMBERS = 8 * CACHE  # enough items that sorting them by their doublings makes long runs
BOOKKEEPING = 8  # numbers for each item besides its matrices: its step, doublings, error and so on


def fill(
    batch: Batch, targets: Targets, errors: Array, engine: Engine, items: Index | None = None
) -> None:
    """Write the results and errors of ``items``, or of the whole batch."""

    def fill_block(block: slice) -> None:
        where = block if items is None else items[block]
        with np.errstate(all="ignore"):
            stack = batch.stack(where)
            Ad, Bd, Qd = (
                np.empty(like.shape) if target is None or items is not None else target[block]
                for target, like in zip(targets, (stack.A, stack.B, stack.A), strict=True)
            )
            errors[where] = _solve(stack, (Ad, Bd, Qd), engine)
        for target, result in zip(targets, (Ad, Bd, Qd), strict=True):
            if target is not None and items is not None:
                target[where] = result

    (n, m), r = batch.B.shape[-2:], batch.L.shape[-1]
    count = math.prod(batch.shape) if items is None else len(items)
    blocks = list(chunks(count, n * (2 * n + m + r) + r * r + BOOKKEEPING, BLOCK_NUMBERS))
    if engine.threads > 1 and len(blocks) > 1:
        with ThreadPoolExecutor(engine.threads) as pool:
            list(pool.map(fill_block, blocks))
    else:
        for block in blocks:
            fill_block(block)


def at_times(A: Array, B: Array, G: Array, times: Array, engine: Engine) -> tuple[Triple, Array]:
    """Return Ad, Bd and Qd of one model at a few steps, along a leading axis, and their errors."""
    A, B, G = (np.broadcast_to(matrix, (len(times), *matrix.shape)) for matrix in (A, B, G))
    stack = Stack(A, B, G, times)
    results = stack.empty_results()
    return results, _solve(stack, results, engine)


def _solve(stack: Stack, results: Triple, engine: Engine) -> Array:
    """Write the results of a stack, and return their errors."""

    def solve_again(other: Stack) -> Triple:
        fresh = other.empty_results()
        _compute(other, fresh, engine if other.A.dtype == np.float64 else numpy_engine.ENGINE)
        return fresh

    return measure_and_refine(stack, results, _compute(stack, results, engine), solve_again)


def _compute(stack: Stack, results: Triple, engine: Engine) -> Array:
    """Scale, run, and run again what did not converge. Return `scaling.log2_error_growth`."""
    count, n, _ = stack.A.shape
    log2_norm_dt = engine.log2_norm_dt(stack.A, stack.dt)
    growth, converged = np.empty(count), np.empty(count, dtype=bool)

    def run(items: Index, doublings: Array) -> None:
        # Sorted, so that a stiff item does not make its neighbours double with it.
        whole = doublings.astype(np.int16)
        order = np.argsort(-whole, kind="stable")
        engine.compute(stack, items[order], whole[order], results, growth, converged)

    first = scaling.first_doublings(log2_norm_dt, n)
    run(np.arange(count), first)
    if not converged.all():
        safe = scaling.safe_doublings(log2_norm_dt, n)
        again = np.flatnonzero(~converged & (first < safe))
        run(again, safe[again])
    return growth
