"""A regulator's equation from the pieces of a step, and those in double-double.

If the plant grows g-fold in a step, the weights of that step are about g² times the cost that the
best input leaves. Their rounding to float64 can then be all that is left of S.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..exponential import extended_step
from ..float_errors import ignore_float_errors
from ..matrices import block, transpose
from ..types import Array
from .equation import Equation, symmetric


@ignore_float_errors
def regulator_equation(
    drift: Array, weight: Array, lengths: Sequence[float], selections: Sequence[Array], shift: Array
) -> Equation:
    """Return the dual equation of a plant whose input is held over pieces of these lengths.

    ``drift`` is [A B; 0 0]' and ``weight`` is [Q N; N' R]. Both are (n + m, n + m). The last two
    arguments are those of `join_pieces`.
    """
    pieces = [extended_step(drift, weight, length) for length in lengths]
    E, cost = join_pieces(pieces, selections, shift)
    n = len(drift) - shift.shape[1] + 2 * len(shift)
    return Equation(E[:n, :n], E[n:, :n], cost[:n, :n], cost[n:, n:], cost[:n, n:])


@ignore_float_errors
def join_pieces(
    pieces: Sequence[tuple[Any, Any]], selections: Sequence[Array], shift: Array
) -> tuple[Any, Any]:
    """Return [Ad Bd]' in the first columns of one matrix, and the cost, on v = [x; past inputs; u].

    Each piece of the step has its own [Ad Bd; 0 I]' and cost, (..., n + m, n + m), in float64 or in
    double-double. Its selection (..., m, c + m) picks the input that reaches the plant from
    [past inputs; u], and ``shift`` (c, c + m) gives the next past inputs. With [x; input] = T v at
    the start of a piece, the cost is the sum of T' cost T. Without selections there is one piece.
    """
    if not selections:
        return pieces[0]
    past, m = len(shift), shift.shape[1] - len(shift)
    n = pieces[0][0].shape[-1] - m
    # Products and sums place the blocks, since double-double arrays cannot be joined.
    state: Any = np.eye(n + past + m, n)  # the transposed map from v to x
    total: Any = 0.0
    for (held, cost), selection in zip(pieces, selections, strict=True):
        start = state @ np.eye(n, n + m) + _after_plant(selection, n)
        total = total + start @ cost @ transpose(start)
        state = start @ held[..., :n]
    return state @ np.eye(n, n + past) + _after_plant(shift, n), symmetric(total)


def _after_plant(rows: Array, n: int) -> Array:
    """Return [0 0; 0 rows]', where the first block is (n, n)."""
    return block([[np.zeros((n, n)), None], [None, transpose(rows)]])
