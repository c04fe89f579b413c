"""Consecutive steps, joined into one."""

from collections.abc import Sequence

import numpy as np

from .matrices import chunks, symmetrize
from .types import Array

Parts = Sequence[Array | None]  # Ad, Bd and Qd; the last two may be absent


def join(first: Parts, second: Parts) -> list[Array | None]:
    """Return Ad = A2 A1, Bd = B2 + A2 B1 and Qd = Q2 + A2 Q1 A2'.

    That is ``first`` and then ``second``, with the input held over both. Each holds its Ad
    (..., n, n), Bd (..., n, m) and Qd (..., n, n).
    """
    (A1, B1, Q1), (A2, B2, Q2) = first, second
    assert A1 is not None
    assert A2 is not None
    Bd = None if B1 is None or B2 is None else B2 + A2 @ B1
    if Q1 is None or Q2 is None:
        return [A2 @ A1, Bd, None]
    # The copy lets BLAS use its kernel for small matrices.
    return [A2 @ A1, Bd, symmetrize(Q2 + A2 @ Q1 @ A2.swapaxes(-1, -2).copy())]


def join_all(steps: Parts) -> list[Array | None]:
    """Join all the steps along the first axis, in pairs, which also keeps rounding errors low."""
    assert steps[0] is not None
    count, numbers = len(steps[0]), steps[0][0].size
    size = max(next(chunks(count, 2 * numbers)).stop, 2)
    if count > size:
        parts = [
            join_all(_take(steps, slice(start, start + size))) for start in range(0, count, size)
        ]
        return join_all(
            [None if same[0] is None else np.stack(same) for same in zip(*parts, strict=True)]
        )
    if count == 1:
        return _take(steps, 0)
    even = count - count % 2
    joined = join_all(join(_take(steps, slice(0, even, 2)), _take(steps, slice(1, even, 2))))
    return joined if even == count else join(joined, _take(steps, -1))


def _take(steps: Parts, where: slice | int) -> list[Array | None]:
    return [None if part is None else part[where] for part in steps]
