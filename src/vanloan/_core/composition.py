"""Consecutive steps, joined into one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .double_double import DoubleDouble, widen
from .float_errors import ignore_float_errors
from .matrices import chunks, symmetrize, transpose
from .tolerances import EPSILON
from .types import Array, Triple

Parts = Sequence[Array | None]  # Ad, Bd and Qd; the last two may be absent

SECOND_RUN_CHANGE = 4 * EPSILON  # enough to change the rounding of all that follows
SCRAMBLE = 1e9  # the cosine of this times a mantissa varies from entry to entry as if at random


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


@ignore_float_errors
def repeat(step: Triple, count: int, *, wide: bool) -> tuple[Triple, Triple]:
    """Return Ad^k, Σ Ad^j Bd and Σ Ad^j Qd Ad'^j over j < k, for k = ``count``, by squaring.

    Ad and Qd are (n, n), and Bd is (n, m). With ``wide``, the products have 32 digits. The second
    result is from a run whose last digits were changed, and differs by about the error.
    """

    def run(change: float) -> Triple:
        def changed(parts: Sequence[Any]) -> list[Any]:
            # Where nothing was rounded, the low parts are zero, and stay so.
            if wide:
                return [DoubleDouble(part.high, part.low * (1 + change)) for part in parts]
            return [part * (1 + change * np.cos(np.frexp(part)[0] * SCRAMBLE)) for part in parts]

        one = total = [widen(part) if wide else part for part in step]
        for bit in f"{count:b}"[1:]:
            total = changed(_join_one(total, total))
            total = changed(_join_one(total, one)) if bit == "1" else total
        Ad, Bd, Qd = (part.high if isinstance(part, DoubleDouble) else part for part in total)
        return Ad.copy(), Bd.copy(), symmetrize(Qd)

    return run(0.0), run(SECOND_RUN_CHANGE)


def _join_one(first: Sequence[Any], second: Sequence[Any]) -> list[Any]:
    """Do as `join` does, for one item in float64 or in double-double."""
    (A1, B1, Q1), (A2, B2, Q2) = first, second
    return [A2 @ A1, B2 + A2 @ B1, Q2 + A2 @ Q1 @ transpose(A2)]


def _take(steps: Parts, where: slice | int) -> list[Array | None]:
    return [None if part is None else part[where] for part in steps]
