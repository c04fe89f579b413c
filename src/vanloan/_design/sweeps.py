"""The Riccati equations of a sweep: the easy ones in bulk, and the others one by one."""

from collections.abc import Callable, Sequence

import numpy as np

from .._core import riccati
from .._core.tolerances import EPSILON
from .._core.types import Array, Mask, Shape
from .._inputs.problem.options import auto_engine
from .._report.errors import AccuracyWarning, counted, warn
from .._report.failures import Failures, Item
from .._report.progress import progress
from .diagnostics import MessageTerms, is_useful, refusal, warning

# Solves one hard item, given its equation and its place in the batch.
Careful = Callable[[riccati.Equation, Item], riccati.Solution | None]


def solve_sweep(
    matrices: Sequence[Array],
    shape: Shape,
    failures: Failures,
    terms: MessageTerms,
    careful: Careful = lambda equation, _: riccati.solve(equation),
    rounding: Array | float = EPSILON,
) -> dict[str, Array]:
    """Return the gains and covariances over ``shape``, for the A, C, Q, R and N of `Equation`.

    An item without a solution raises, or if ``failures`` tolerates that, becomes NaN. So do the
    items that have failed already. There is one warning for those, and one for the inaccurate.
    """
    dims = tuple(failures.ticks)
    engine = auto_engine("solving for gains", failures)
    found, hard = riccati.solve_easy(
        matrices, shape, engine, rounding=rounding, update=terms.has_update
    )
    for _, failed in failures.marked:
        hard = hard & ~failed

    whole = [np.broadcast_to(matrix, shape + matrix.shape[-2:]) for matrix in matrices]
    unsolved: Mask = np.zeros(shape, dtype=bool)
    cause, poor, worst = "", 0, (0.0, "")
    with progress("solving the hard items", int(hard.sum())) as advance:
        for item in map(tuple, np.argwhere(hard)):
            equation = riccati.Equation(*(matrix[item] for matrix in whole))
            solution = careful(equation, item)
            here = terms._replace(place=failures.place(dims, item))
            if solution is None or not is_useful(solution):
                cause, unsolved[item] = cause or refusal(equation, solution, here), True
                if not failures.tolerate:
                    break
            else:
                for name, values in found.items():
                    values[item] = getattr(solution, name)
                if text := warning(equation, solution, here):
                    poor, worst = poor + 1, max(worst, (solution.errors.worst, text))
            advance(1)

    if cause:
        failures.report(dims, unsolved, lambda *_: cause)
    for values in found.values():
        failures.blank(values, dims)
    failures.announce()
    if poor:
        others = f" The same holds, less so, for {counted(poor - 1, 'other item')}." * (poor > 1)
        warn(worst[1] + others, AccuracyWarning)
    return found
