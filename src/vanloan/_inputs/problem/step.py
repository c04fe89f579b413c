"""Add the step, dt, to a problem."""

from typing import Any

import numpy as np
import xarray as xr

from ..times.durations import seconds
from ..times.timestamps import holds_timestamps, labelled_timestamps, steps_between, without_last
from ..values.arrays import is_sequence
from ..values.matrix import Argument, Spec
from .problem import Matrix, Problem
from .shapes import merged_batch
from .trajectory import check_steps

STEP = Spec("", "")
NEEDS_A_STEP = "A discrete system needs a positive step; c2d_batch and discretize take 0."


def with_step(problem: Problem, dt: Any) -> Problem:
    """Add the step.

    Where batch dims have names, a sequence of steps is the dim ``dt``, and timestamps mean the
    steps between them.
    """
    named, lazy = problem.batching.kind == "named", problem.batching.lazy
    if named and type(dt) is not float and holds_timestamps(dt):
        stamps, dim = labelled_timestamps(dt, problem.batch)
        values = steps_between(stamps, dim, lazy=lazy)
        if problem.batch.sizes.get(dim) == stamps.sizes[dim]:
            whole = Argument(stamps.data, 0, batch=stamps.dims, source=stamps)
            merged_batch(problem, "dt", whole)  # the last timestamps must agree too
            problem = without_last(problem, dim)
        dt = stamps.isel({dim: slice(-1)})
    else:
        values = seconds("dt", dt, lazy=lazy)
    if isinstance(dt, xr.DataArray):
        # Its own coordinate dt is replaced, unless that is a level of a stacked dim.
        stacked = "dt" in dt.xindexes and "dt" not in dt.dims
        source = dt if stacked else dt.drop_vars("dt", errors="ignore")
        argument = Argument(values, 0, batch=dt.dims, source=source)
    else:
        # MATLAB's files hold a scalar or a vector as a matrix. Among arrays, its axes broadcast.
        matrix = values.ndim == 2 and 1 in values.shape and not is_sequence(dt)
        if matrix and problem.batching.kind != "numpy":
            values = values.squeeze()
        argument = Argument(values, 0, batch=("dt",) if named and values.ndim == 1 else ())
    check_steps(problem, argument)
    batch = merged_batch(problem, "dt", argument)

    # Another argument may have a dim or a coordinate dt, which must then be these steps.
    other = None if batch.coords is None else batch.coords.variables.get("dt")
    if named and (other is not None or "dt" in batch.sizes):
        same_dims = argument.batch == (("dt",) if other is None else other.dims)
        if not same_dims or not (
            other is None or np.array_equal(seconds("dt", other), values, True)
        ):
            raise ValueError(
                "dt: expected the steps of the batch dim 'dt', but found others. "
                "Pass that coordinate as dt, or rename the dim."
            )
    step = Matrix(values[..., None, None], STEP, argument.batch)
    return Problem(problem.batching, {**problem.matrices, "dt": step}, problem.axes, batch)
