"""Many models: each item is planned on its own, and an engine does the arithmetic."""

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..factors import noise_factor
from ..matrices import CACHE, chunks, flat_part
from ..types import Array, Engine, Index, Shape, Stack, Targets, Triple
from . import numpy_engine as stacked
from . import scaling as plan
from .error_estimate import audit


class Batch(NamedTuple):
    """Problems whose leading axes broadcast to ``shape``."""

    A: Array
    B: Array
    L: Array
    Q: Array
    dt: Array
    shape: Shape

    def stack(self, items: slice | Index) -> Stack:
        """Return some items, counted along the flattened batch."""
        A, B, L, Q = (flat_part(matrix, self.shape, items) for matrix in self[:4])
        count = items.stop - items.start if isinstance(items, slice) else len(items)
        dt = flat_part(self.dt, self.shape, items, rank=0)
        parts = (A, B, noise_factor(L, Q), dt)
        return Stack(*(np.broadcast_to(part, (count, *part.shape[1:])) for part in parts))

    def blocks(self, count: int) -> Iterable[slice]:
        """Cut ``count`` items into blocks that are worth planning together."""
        (n, m), r = self.B.shape[-2:], self.L.shape[-1]
        return chunks(count, n * (2 * n + m + r) + r * r + 8, 8 * CACHE)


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
            errors[where] = solve(stack, (Ad, Bd, Qd), engine)
        for target, result in zip(targets, (Ad, Bd, Qd), strict=True):
            if target is not None and items is not None:
                target[where] = result

    blocks = list(batch.blocks(math.prod(batch.shape) if items is None else len(items)))
    if engine.threads > 1 and len(blocks) > 1:
        with ThreadPoolExecutor(engine.threads) as pool:
            list(pool.map(fill_block, blocks))
    else:
        for block in blocks:
            fill_block(block)


def solve(stack: Stack, results: Triple, engine: Engine) -> Array:
    """Write the results of a stack, and return their errors."""

    def unaudited(other: Stack) -> Triple:
        fresh = other.empty_results()
        _advance(other, fresh, engine if other.A.dtype == np.float64 else stacked.ENGINE)
        return fresh

    return audit(stack, results, _advance(stack, results, engine), unaudited)


def at_times(A: Array, B: Array, G: Array, times: Array, engine: Engine) -> tuple[Triple, Array]:
    """Return the results and errors of one model at a few steps."""
    A, B, G = (np.broadcast_to(matrix, (len(times), *matrix.shape)) for matrix in (A, B, G))
    stack = Stack(A, B, G, times)
    results = stack.empty_results()
    return results, solve(stack, results, engine)


def _advance(stack: Stack, results: Triple, engine: Engine) -> Array:
    """Plan, run, run again what did not settle, and return the risks."""
    count, n, _ = stack.A.shape
    reach = engine.reach(stack.A, stack.dt)
    risk, settled = np.empty(count), np.empty(count, dtype=bool)

    def run(items: Index, doublings: Array) -> None:
        # Sorted, so that a stiff item does not make its neighbours double with it.
        whole = doublings.astype(np.int16)
        order = np.argsort(-whole, kind="stable")
        engine.advance(stack, items[order], whole[order], results, risk, settled)

    first = plan.first_doublings(reach, n)
    run(np.arange(count), first)
    if not settled.all():
        safe = plan.safe_doublings(reach, n)
        again = np.flatnonzero(~settled & (first < safe))
        run(again, safe[again])
    return risk
