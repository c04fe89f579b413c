"""Many steps at once, as a matrix product of their powers with the terms of an expansion."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..matrices import CACHE, chunks, packing
from ..types import Array, Index, Targets, Triple


def evaluate(
    tables: Triple, ends: Sequence[int], tau: Array, rows: Index | None, targets: Targets
) -> None:
    """Write step i to row ``rows[i]``, or i, of the targets.

    ``tables`` are packed terms with a leading axis of anchors. The steps are sorted by anchor, and
    ``ends`` says where each anchor's end.
    """
    count = max(table.shape[1] for table in tables)
    wanted = [
        (table, target.reshape(len(target), -1), table is tables[2], target.shape[1])
        for table, target in zip(tables, targets, strict=True)
        if target is not None and target.size
    ]
    anchor = 0
    for part in chunks(len(tau), min(count + 2 * tables[0].shape[2], 256), CACHE):
        powers = _powers(tau[part], count).T
        runs, start = [], part.start
        while start < part.stop:
            stop = min(ends[anchor], part.stop)
            runs.append((anchor, slice(start - part.start, stop - part.start)))
            anchor, start = anchor + (stop == ends[anchor]), stop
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
    if n <= 4:  # a product with zeros and ones is exact, and beats copying by index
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
