"""``x0`` and ``P0``: the mean and the covariance of the first state."""

from typing import Any

import xarray as xr

from ..values.matrix import Argument, read
from .model import CARRIED
from .problem import Axis, Problem
from .shapes import with_matrix

_ONE_ROW = Axis(1, "a vector")


def with_start(problem: Problem, x0: Any, P0: Any) -> Problem:
    """Add whichever is not None, after the plant: x0 as a row, and P0 as a covariance."""
    if x0 is not None:
        problem = _with_mean(problem, x0)
    if P0 is not None:
        problem = with_matrix(problem, "P0", P0, CARRIED["P0"])
    return problem


def _with_mean(problem: Problem, x0: Any) -> Problem:
    spec, n = CARRIED["x0"], problem.size("state")
    if isinstance(x0, xr.DataArray) and x0.ndim and "state" not in x0.dims:
        raise ValueError(
            f"x0: expected the dim 'state', but found {x0.dims}. Rename the dim of the states, or "
            f"pass .values. For a sweep of one value for all states, use expand_dims(state={n})."
        )
    mean = read("x0", x0, spec, lazy=problem.batching.lazy)
    if mean.rank == 0:
        mean = Argument(mean.values.repeat(n), 1)
    elif mean.item_shape == (n, 1) and (n != 1 or mean.labels[0]):
        mean = mean._replace(values=mean.values.swapaxes(-1, -2), labels=mean.labels[::-1])
    problem = problem.with_axes(**{spec.rows: _ONE_ROW})
    problem = with_matrix(problem, "x0", mean, spec, "Give it an entry for each state.")
    axes = {name: axis for name, axis in problem.axes.items() if name != spec.rows}
    return Problem(problem.batching, problem.matrices, axes, problem.batch)
