"""The states, inputs and times at which a system is linearized."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._core.types import Array
from .._inputs.problem.problem import NO_BATCH, BatchDims, Problem, labelled_axis, one_item
from .._inputs.problem.shapes import with_matrix
from .._inputs.problem.trajectory import time_coordinate
from .._inputs.problem.value_checks import checked_values
from .._inputs.times.durations import seconds
from .._inputs.times.timestamps import holds_timestamps, labelled_timestamps, steps_between
from .._inputs.values.arrays import as_array
from .._inputs.values.matrix import Argument, Labels, Spec, is_empty, read
from .._inputs.values.tables import index_of
from .._report.errors import counted


class Points(NamedTuple):
    """A row of ``x`` and ``u`` for each of the seconds ``t``. One point has no batch dim."""

    x: Array
    u: Array
    t: Array
    labels: Mapping[str, Labels]
    batch: BatchDims


def read_points(labels: Mapping[str, Labels], x: Any, u: Any, time: Any, *, ends: bool) -> Points:
    """Read points for a system with these labels. ``ends`` says that the last begins no step."""
    axes = {
        axis: labelled_axis(own, f"the system's {counted(len(own), axis)}")
        for axis, own in labels.items()
    }
    problem = one_item("Linearize along one trajectory at a time.").with_axes(**axes)
    (x, x_times), (u, u_times) = _without_times("x", x, "state"), _without_times("u", u, "input")
    if x_times is not None and u_times is not None and not x_times.equals(u_times):
        raise ValueError("u: expected the times of x, but found others. Interpolate it to those.")
    if time is None:
        time = u_times if x_times is None else x_times
    t, coordinate = _read_time(time, ends)
    problem, x_rows = _with_rows(problem, "x", x, "state")
    problem, _ = _with_rows(problem, "u", u, "input")
    values, _ = checked_values(problem)

    lengths = {"x": len(values["x"]), "u": len(values["u"]), "time": t.size}
    count = max(lengths.values())
    for name, length in lengths.items():
        if not length or (length != count and (length > 1 or (name == "time" and t.ndim))):
            raise ValueError(
                f"{name}: expected one entry for each point, or one for them all, but found the "
                f"lengths {lengths}. Give x and u a row for each time."
            )
    batch = NO_BATCH
    if x_rows or count > 1 or t.ndim:
        coords = None if coordinate is None else xr.Dataset(coords={"time": coordinate})
        batch = BatchDims({"time": count}, coords)
    x, u = (np.broadcast_to(values[name], (count, values[name].shape[1])) for name in "xu")
    found = {axis: problem.labels(axis) for axis in ("state", "input")}
    return Points(x, u, np.broadcast_to(t, count), found, batch)


def _without_times(name: str, value: Any, axis: str) -> tuple[Any, Any]:
    """Return a signal without the labels of its rows, and those labels if they are times."""
    times = None
    if isinstance(value, xr.DataArray):
        others: list[Hashable] = [dim for dim in value.dims if dim != axis]
        if len(others) > 1:
            raise ValueError(
                f"{name}: expected the dim {axis!r} and one of time, but found {value.dims}. "
                "Rename the dim of the signals, or select one trajectory."
            )
        if others and (others[0] == "time" or "time" in value.coords):
            times = value["time"].variable if "time" in value.coords else None
        own = index_of(value, axis)
        if axis not in value.dims:
            return value.variable.data[..., None] if others else value.variable.data, times
        rows = as_array(name, value.transpose(..., axis))
        return (pd.DataFrame(rows, columns=own) if others else pd.Series(rows, own)), times
    if isinstance(value, pd.Series | pd.DataFrame):
        index = value.index
        if index.dtype.kind in "fmM" or index.name == "time":
            times = xr.DataArray(index, dims="time").variable
            value = value.to_numpy()[:, None] if value.ndim == 1 else value
        if isinstance(value, pd.DataFrame):
            value = value.reset_index(drop=True)
    if isinstance(value, Mapping):
        return pd.Series(as_array(name, list(value.values())), list(value)), times
    return value, times


def _with_rows(problem: Problem, name: str, value: Any, axis: str) -> tuple[Problem, bool]:
    """Add a signal as rows, and return whether it came as rows. A scalar fills one row."""
    spec = Spec(f"{name} row", axis, "row")
    argument = read(name, 0.0 if value is None or is_empty(value) else value, spec, lazy=False)
    values, size = argument.values, problem.size(axis)
    rows = argument.rank == 2
    if not argument.rank:
        size = size if axis in problem.axes or value is None else 1
        argument = Argument(np.full((1, size), values), 2)
    elif argument.rank == 1 and size == 1 < len(values) and argument.labels[0] is None:
        argument, rows = Argument(values[:, None], 2), True
    elif values.shape == (size, 1) and size > 1 and not any(argument.labels):
        argument, rows = Argument(values.T, 2), False  # one point, as a column
    advice = (
        f"Give it a column for each {axis}, and a row for each point. python-control's arrays have "
        "time last: pass their .T, or the response itself."
    )
    return with_matrix(problem, name, argument, spec, advice), rows


def _read_time(time: Any, ends: bool) -> tuple[Array, xr.Variable | None]:
    """Return the seconds that the system's functions see, and the coordinate of several."""
    if time is None:
        return np.zeros(()), None
    coordinate = None
    if holds_timestamps(time) and np.ndim(time) == 1 and len(time) > 1:
        stamps, dim = labelled_timestamps(time, NO_BATCH)
        t = np.concatenate([[0.0], np.cumsum(steps_between(stamps, dim, lazy=False))])
        coordinate = xr.Variable("time", stamps.values.copy(), stamps.attrs)
    else:
        t = seconds("time", time)
    if t.ndim > 1 or not np.isfinite(t).all():
        raise ValueError(
            "time: expected one finite time, or a vector of them, but found "
            f"{f'the shape {t.shape}' if t.ndim > 1 else 'a missing one'}. "
            "Pass one for each row of x."
        )
    if coordinate is None and t.size and t.ndim:
        coordinate = time_coordinate(t, ends=ends)
    return t, coordinate
