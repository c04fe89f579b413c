"""The first state, the input and the length of a simulation."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._core.types import Array
from .._inputs.problem.problem import Problem, default_labels, one_item
from .._inputs.problem.shapes import simplified, with_matrix
from .._inputs.problem.value_checks import checked_values
from .._inputs.times.timestamps import dims_of_time
from .._inputs.values.arrays import lone_number, whole_number
from .._inputs.values.matrix import Spec, is_empty, read
from .._inputs.values.tables import index_of, is_foreign_frame
from .._report.errors import ArgumentError


def read_signals(
    system: Problem, bundle: xr.Dataset, x0: Any, u: Any, runs: int
) -> tuple[Array, Array]:
    """Return x0 with a row for all runs or for each, and u with its rows as they were given."""
    signals = replace(one_item("Simulate one input at a time."), axes=system.axes)
    signals = _with_signal(signals, "x0", x0, Spec("run", "state", "row"))
    if isinstance(u, xr.DataArray):
        u = _along_steps(u, bundle)
    elif isinstance(u, pd.Series | pd.DataFrame) and isinstance(u.index, pd.DatetimeIndex):
        for dim in dims_of_time(bundle):
            _check_order(dim, u.index, index_of(bundle, dim))
        u = u.reset_index(drop=True)
    u_spec = Spec("step", "input", "column" if system.size("input") == 1 else "row")
    signals = _with_signal(signals, "u", u, u_spec)
    values, _ = checked_values(signals)
    if (rows := len(values["x0"])) not in (1, runs):
        raise ValueError(f"x0: expected 1 row or runs={runs}, but found {rows}. Set runs={rows}.")
    return values["x0"], values["u"]


def read_generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(lone_number(rng))
    except (TypeError, ValueError) as error:
        raise ArgumentError(
            f"rng: expected a numpy.random.Generator or a seed of 0 or more, but found {rng!r}."
        ) from error


def _along_steps(u: xr.DataArray, bundle: xr.Dataset) -> xr.DataArray:
    """Name u's dim of time "step"."""
    dims = [dim for dim in u.dims if dim not in ("input", "run")]
    if len(dims) != 1:
        return u
    _check_order(dims[0], index_of(u, dims[0]), index_of(bundle, dims[0]))
    return u.drop_vars(list(u.coords.keys() - {"input"})).rename({dims[0]: "step"})


def _check_order(dim: Hashable, own: Any, theirs: Any) -> None:
    """Refuse an input whose index runs another way than the bundle's.

    The two need not be equal: there is one more sample than steps, and steps that came from
    ``diff`` are labelled by their ends.
    """
    if own is None or theirs is None:
        return
    own, theirs = (i.tz_convert(None) if getattr(i, "tz", None) else i for i in (own, theirs))
    shared = own[own.isin(theirs)].unique(), theirs[theirs.isin(own)].unique()
    if len(shared[0]) and not np.array_equal(*shared):
        raise ValueError(
            f"u: expected the coordinate {dim!r} in the bundle's order, but found another "
            "order. Sort both alike."
        )


def _with_signal(problem: Problem, name: str, value: Any, spec: Spec) -> Problem:
    """Add rows of a signal. A scalar fills one row."""
    argument = read(name, 0.0 if value is None or is_empty(value) else value, spec, lazy=False)
    if is_foreign_frame(value):
        # Such a frame must name its columns, even where the system has no names to match.
        made_up = default_labels(spec.columns, problem.size(spec.columns))
        unrelated = set(made_up).isdisjoint(argument.labels[1] or ())
        if problem.labels(spec.columns) == made_up and unrelated:
            argument = argument._replace(labels=(None, None))
    if argument.item_shape == (1, 1):
        argument = simplified(problem, argument, spec)
    if argument.rank == 0:
        row = np.full((1, problem.size(spec.columns)), argument.values)
        argument = argument._replace(values=row, rank=2)
    return with_matrix(problem, name, argument, spec)


def step_count(steps: int | None, length: int | None, rows: int) -> int:
    """Return the number of steps, on which the arguments must agree."""
    count = length if steps is None else whole_number("steps", steps, 0)
    if count is None and rows <= 1:
        raise ValueError(
            "steps: expected a length, but found none. "
            "Pass steps, along, or a u with a row for each sample."
        )
    count = rows - 1 if count is None else count
    if length not in (None, count) or length == 0:
        raise ValueError(
            f"steps: expected the length of the dim along, {length}, to be at least 1 and equal to "
            f"steps, but found steps={steps}. Omit steps, and slice the bundle."
        )
    if not rows or rows not in (1, count, count + 1):
        raise ValueError(
            f"u: expected {count} or {count + 1} rows for {count} steps, but found {rows}. "
            "Give it a row for each sample."
        )
    return count
