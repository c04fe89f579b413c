"""Many steps at once, as a matrix product of their powers with the terms of an expansion."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..matrices import CACHE, chunks, packing
from ..types import Array, Index, Triple
from .batch import Targets

MOST_NUMBERS_PER_STEP = 256  # counted for a chunk, so that a large model still gets long products
MOST_STATES_TO_SELECT = 4  # up to here, a product with zeros and ones beats copying by index


def evaluate(
    tables: Triple, ends: Sequence[int], tau: Array, rows: Index | None, targets: Targets
) -> None:
    """Write Σ_k tau[i]^k terms[k] to row ``rows[i]``, or i, of the targets.

    ``tables`` are packed terms with a leading axis of centres. The steps are sorted by centre, and
    ``ends`` says where each centre's end.
    """
    count = max(table.shape[1] for table in tables)
    wanted = [
        (table, target.reshape(len(target), -1), table is tables[2], target.shape[1])
        for table, target in zip(tables, targets, strict=True)
        if target is not None and target.size
    ]
    centre = 0
    for part in chunks(len(tau), min(count + 2 * tables[0].shape[2], MOST_NUMBERS_PER_STEP), CACHE):
        powers = _powers(tau[part], count).T
        runs, start = [], part.start
        while start < part.stop:
            stop = min(ends[centre], part.stop)
            runs.append((centre, slice(start - part.start, stop - part.start)))
            centre, start = centre + (stop == ends[centre]), stop
        for table, flat, symmetric, n in wanted:
            out = flat[part] if rows is None else np.empty((len(powers), flat.shape[1]))
            sums = np.empty((len(powers), table.shape[2])) if symmetric else out
            factors = powers[:, -table.shape[1] :]
            for k, run in runs:
                np.matmul(factors[run], table[k], sums[run])
            if symmetric:
                _unpack(sums, n, out)
            if rows is not None:
                whole_row = np.dtype((np.void, out.itemsize * out.shape[1]))
                flat.view(whole_row)[:, 0][rows[part]] = out.view(whole_row)[:, 0]


def _unpack(packed: Array, n: int, out: Array) -> None:
    if n <= MOST_STATES_TO_SELECT:
        np.matmul(packed, _selection(n), out)
    else:
        packed.take(packing(n)[1].ravel(), axis=1, out=out, mode="clip")


@lru_cache
def _selection(n: int) -> Array:
    upper, places = packing(n)
    return np.eye(len(upper))[:, places.ravel()].copy()


def _powers(tau: Array, count: int) -> Array:
    """Return the rows tau^(count - 1), ..., tau, 1."""
    powers = np.empty((max(count, 2), len(tau)))
    powers[-1], powers[-2] = 1, tau
    top = len(powers) - 2
    while more := min(top, len(powers) - 1 - top):
        np.multiply(powers[-1 - more : -1], powers[top], powers[top - more : top])
        top -= more
    return powers
