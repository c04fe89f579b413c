"""A model and a log as one problem, in which the log's dim is a batch dim like any other."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._core.types import Index
from .._inputs.problem.model import with_model
from .._inputs.problem.problem import BatchDims, Matrix, Problem, named_batch
from .._inputs.problem.shapes import with_matrix
from .._inputs.times.stamps import read_stamps
from .._inputs.values.arrays import as_array
from .._inputs.values.matrix import Argument, Spec, read
from .._inputs.values.tables import index_of
from .._inputs.values.units import seconds_in, units_attribute
from .._report.errors import listing
from .._systems.reading import read_continuous
from .timeline import Timeline, matching_rows

_X0 = Spec("row of x0", "state", "row")
_FILL_FORWARD = "Join it to the log on the times of both, and fill it forward with ffill."
# Taking the model at the log's times alone would hold one matrix across each gap.
_ADD_ROWS = (
    "Build the model at times that include the log's, and give the log a row of NaN at the others, "
    "as with y.reindex(model.time)."
)


class Signals(NamedTuple):
    timeline: Timeline
    y: Argument
    u: Argument | None
    log: Any  # as it was given, for its coordinates


def read_system(
    argument: str,
    sys: Any,
    timeline: Timeline,
    disturbance_indices: Any = None,
    noise: Mapping[str, Any] | None = None,
) -> tuple[Problem, str | None]:
    """Return a model with its noise, and its name. What varies in time has the log's rows."""
    plant = read_continuous(argument, sys, several=True)
    given = {name: _for_each_row(name, value, timeline) for name, value in (noise or {}).items()}
    try:
        model = with_model(named_batch(lazy=True), plant, disturbance_indices, **given)
    except ValueError:
        # A plain array is one covariance if it can be, and otherwise the variances of each row.
        if not (rows := _plain_variances(given, timeline)):
            raise
        model = with_model(named_batch(lazy=True), plant, disturbance_indices, **given | rows)
    return _along_the_log(model, timeline), plant.name


def with_log(model: Problem, signals: Signals, x0: Any, P0: Any) -> Problem:
    """Add y and u, each a row for every sample, and the start."""
    dim, count = signals.timeline.dim, signals.timeline.length
    problem = with_matrix(model, "y", signals.y, Spec("row of y", "output", "row"))
    if signals.u is not None:
        problem = with_matrix(problem, "u", signals.u, Spec("row of u", "input", "row"))
    if x0 is not None:
        start = read("x0", x0, _X0, lazy=True)
        if start.rank == 0:
            start = start._replace(values=np.full(model.size("state"), start.values), rank=1)
        elif start.item_shape == (model.size("state"), 1):
            labels = start.labels[::-1]
            start = start._replace(values=start.values.swapaxes(-1, -2), labels=labels)
        one_row = problem.with_axes(
            **{_X0.rows: problem.axes["row of y"]._replace(origin="a vector")}
        )
        problem = with_matrix(one_row, "x0", start, _X0, "Give it an entry for each state.")
    if P0 is not None:
        problem = with_matrix(problem, "P0", P0, Spec("state", "state", "covariance"))
    for name in ("x0", "P0"):
        if name in problem and dim in problem[name].dims:
            raise ValueError(
                f"{name}: expected the state at the first time, but found the dim {dim!r}. "
                "Select one time."
            )
    logs = dict(zip(signals.timeline.dims, signals.timeline.dt.shape, strict=False))
    if any(problem.batch.sizes.get(own) != size for own, size in logs.items()):
        raise ValueError(
            f"time: expected only dims that y has, but found the sizes {logs}. Give y those too."
        )
    sizes = {own: size for own, size in problem.batch.sizes.items() if own != dim}
    coords = problem.batch.coords
    if coords is not None:  # a start that was picked from a result brings its own time along
        coords = coords.drop_vars([dim, signals.timeline.name], errors="ignore")
    return problem.with_batch(BatchDims(sizes | {dim: count}, coords))


def log_coordinates(signals: Signals) -> dict[Hashable, xr.Variable]:
    """Return copies of the coordinates that run along the log, with its times among them."""
    timeline, found = signals.timeline, {}
    if isinstance(signals.log, xr.DataArray | xr.Dataset):
        dims = set(signals.y.batch)
        for name, own in signals.log.coords.variables.items():
            if timeline.dim in own.dims and set(own.dims) <= dims:
                found[name] = xr.Variable(own.dims, own.copy(deep=True).data, dict(own.attrs))
    values, attrs = timeline.stamps
    attrs = dict(
        found[timeline.name].attrs if timeline.name == timeline.column in found else {}, **attrs
    )
    times = xr.Variable((*timeline.dims, timeline.dim), values.copy(), attrs | {"axis": "T"})
    return found | {timeline.name: times}


def require_units_of_the_log(name: str, source: Any, dim: Hashable, timeline: Timeline) -> None:
    """Refuse times that count from another date or in another unit. Only numbers are compared."""
    own = units_attribute(source[dim]) if source is not None and dim in source.coords else None
    theirs = timeline.stamps.attrs.get("units")
    if own is None or theirs is None:
        return
    meanings = {(seconds_in(name, text), text.partition(" since ")[2]) for text in (own, theirs)}
    if len(meanings) > 1:
        raise ValueError(
            f"{name}: expected times in the log's units={theirs!r}, but found units={own!r}. "
            "Convert them, or decode both with xarray.decode_cf."
        )


def rows_like_the_log(
    name: str, count: int, index: Any, timeline: Timeline, remedy: str = _FILL_FORWARD
) -> Index | None:
    """Return the order that gives another argument the log's rows, or None if it has them."""
    if count != timeline.length:
        raise ValueError(
            f"{name}: expected a row for each of the log's {timeline.length} samples, but found "
            f"{count}. {remedy}"
        )
    if index is None:
        return None
    if timeline.index is not None:
        if index.equals(timeline.index):
            return None
        if (rows := matching_rows(index, timeline.index)) is not None:
            return rows
    if index.name is None and index.equals(pd.RangeIndex(count)):
        return None
    own, times = pd.Index(read_stamps(name, index).values), timeline.stamps.values
    if times.ndim == 1:
        if own.equals(pd.Index(times)):
            return None
        if (rows := matching_rows(own, pd.Index(times))) is not None:
            return rows
    raise ValueError(
        f"{name}: expected the log's times {listing(map(str, times.flat[:4]), 3)}, but found "
        f"{listing(map(str, own[:4]), 3)}. Give it the log's own index or coordinate, or none, "
        "to match by position."
    )


def _for_each_row(name: str, value: Any, timeline: Timeline) -> Any:
    """Give the log's dim to a noise that has a row for each sample, and no dims of its own."""
    if name not in ("Q", "R", "Rd"):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 3 and len(value) == timeline.length:
        axis = "disturbance" if name == "Q" else "sensor"
        return xr.DataArray(value, dims=(timeline.dim, axis, f"{axis}2"))
    if not isinstance(value, pd.Series | pd.DataFrame):
        return value
    index = value.index
    if isinstance(value, pd.DataFrame) and index.equals(value.columns):
        return value
    of_the_log = timeline.index is not None and len(index) == timeline.length
    of_the_log = of_the_log and bool(index.isin(timeline.index).all())
    if not (of_the_log or index.dtype.kind in "Mm"):
        return value
    rows = rows_like_the_log(name, len(index), index, timeline)
    numbers = as_array(name, value if rows is None else value.iloc[rows])
    if isinstance(value, pd.Series):
        return xr.DataArray(numbers, dims=[timeline.dim])
    axis = "disturbance" if name == "Q" else "sensor"
    return xr.DataArray(numbers, {axis: list(value.columns)}, [timeline.dim, axis])


def _plain_variances(noise: Mapping[str, Any], timeline: Timeline) -> dict[str, xr.DataArray]:
    found = {}
    for name in ("R", "Rd"):
        if isinstance(noise.get(name), np.ndarray | list):
            values = as_array(name, noise[name])
            if values.ndim in (1, 2) and len(values) == timeline.length:
                found[name] = xr.DataArray(values, dims=(timeline.dim, "sensor")[: values.ndim])
    return found


def _along_the_log(model: Problem, timeline: Timeline) -> Problem:
    """Put a model's rows in the log's order. Its dim may be the log's, or be called "time"."""
    sizes, coords = model.batch
    dims = [dim for dim in dict.fromkeys([timeline.dim, "time"]) if dim in sizes]
    if not dims:
        return model
    matrices: dict[str, Matrix] = dict(model.matrices)
    for dim in dims:
        varying = [name for name, matrix in matrices.items() if dim in matrix.dims]
        index = None if coords is None else index_of(coords, dim)
        require_units_of_the_log(", ".join(varying), coords, dim, timeline)
        rows = rows_like_the_log(", ".join(varying), sizes[dim], index, timeline, _ADD_ROWS)
        for name in varying:
            values, axis = matrices[name].values, matrices[name].dims.index(dim)
            matrices[name] = matrices[name]._replace(
                values=values if rows is None else values[(*[slice(None)] * axis, rows)],
                dims=tuple(timeline.dim if own == dim else own for own in matrices[name].dims),
            )
    sizes = {dim: size for dim, size in sizes.items() if dim not in dims}
    coords = None if coords is None else coords.drop_dims(dims, errors="ignore")
    batch = BatchDims(sizes | {timeline.dim: timeline.length}, coords)
    return replace(model, matrices=matrices, batch=batch)
