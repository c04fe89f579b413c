"""Timestamps given as dt: the steps between them, each labelled by its start."""

import datetime
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._report.errors import ArgumentError
from ..problem.problem import BatchDims, Problem
from ..values.arrays import FLOAT, as_array, by_chunks, contents, is_dask, is_sequence, sized
from ..values.matrix import MATRIX_DIMS
from ..values.units import libraries_of, scaled, seconds_in, units_attribute
from .durations import is_timestamp, seconds

EPOCH_SECONDS = 1e8  # three years: a count of seconds beyond this is a date sooner than a step
_NANOSECONDS, _BELOW_NANOSECONDS = np.dtype("M8[ns]"), ("ps", "fs", "as")


def holds_timestamps(value: Any) -> bool:
    """Return whether these are points in time, and not lengths of it."""
    if " since " in (units_attribute(value) or "") and _kind(value) in ("i", "u", "f"):
        return _counts_from_a_date(value)
    value = contents(value)
    if is_sequence(value):
        known = (entry for entry in value if entry is not pd.NaT and entry is not None)
        return holds_timestamps(next(known, None))
    if "polars" in libraries_of(value):
        value = np.asarray(value)
    if _kind(value) != "O":
        return _kind(value) == "M" or is_timestamp(value)
    if is_dask(value):  # only an entry can tell what the objects are
        value = value.blocks[(0,) * value.ndim].compute()
    return is_timestamp(next((x for x in np.asarray(value).flat if pd.isna(x) is not True), None))


def labelled_timestamps(value: Any, batch: BatchDims) -> tuple[xr.DataArray, Hashable]:
    """Return timestamps as a DataArray that they label, and the dim that they run along."""
    attrs = {"units": units} if (units := units_attribute(value)) else {}
    data = contents(value)
    data = sized(data) if is_dask(data) else _instants(data)
    if isinstance(value, xr.DataArray | xr.Variable):
        dims = value.dims
    else:
        dims = (_dim_for(value, data, batch),) * data.ndim
    dim = dims[0] if len(dims) == 1 else "time"
    if dims.count(dim) != 1 or dim == "dt" or data.shape[dims.index(dim)] < 2:
        raise ArgumentError(
            "dt: expected two or more timestamps to take the differences of, along one dim other "
            f"than 'dt', but found the shape {data.shape}. For several logs, pass a DataArray "
            "with a dim 'time'. For one step, pass its length."
        )
    own = value.coords if isinstance(value, xr.DataArray) else None
    stamps = xr.DataArray(xr.Variable(dims, _storable(data), attrs), own)
    others = {} if batch.coords is None else batch.coords.variables
    label = _label_for(stamps, dim, getattr(value, "name", None), others)
    if label is None:
        return stamps, dim
    if label in others and _same_instants(others[label], stamps.variable):
        return stamps, dim  # another argument has brought them, perhaps in its own time zone
    indexes: Any = {} if is_dask(data) else None  # an index would load them
    return stamps.assign_coords(xr.Coordinates({label: stamps.variable}, indexes)), dim


def steps_between(stamps: xr.DataArray, dim: Hashable, *, lazy: bool) -> Any:
    """Return the seconds from each timestamp to the next."""
    data = stamps.data if lazy or not is_dask(stamps.data) else stamps.data.compute()
    before = (slice(None),) * stamps.dims.index(dim)
    starts, ends = data[(*before, slice(-1))], data[(*before, slice(1, None))]
    counts = stamps.dtype.kind in "iuf"
    length = seconds_in("dt", stamps.attrs["units"]) if counts else 1
    if is_dask(data):
        return scaled(by_chunks(_between, FLOAT, starts, ends.rechunk(starts.chunks)), length)
    return scaled(_between(starts, ends), length)


def in_nanoseconds(values: Any) -> Any:
    """Return datetimes or timedeltas in nanoseconds if they fit, as older xarray demands."""
    kind, unit = values.dtype.kind, np.datetime_data(values.dtype)[0]
    if unit in (*_BELOW_NANOSECONDS, "generic") or (kind == "m" and unit in ("Y", "M")):
        return values
    # pandas takes no multiple of a unit, such as 10 ms.
    values = values.astype(f"{kind}8[{'D' if unit in ('Y', 'M') else unit}]", copy=False)
    with suppress(ValueError):
        return pd.Index(values.ravel()).as_unit("ns").to_numpy().reshape(values.shape)
    return values


def without_last(problem: Problem, dim: Hashable) -> Problem:
    """Drop the last entry along a dim, since no step starts at the last timestamp."""
    matrices = {
        name: matrix._replace(
            values=matrix.values[(*[slice(None)] * matrix.dims.index(dim), slice(-1))]
        )
        for name, matrix in problem.matrices.items()
        if dim in matrix.dims
    }
    sizes, coords = problem.batch
    if coords is not None:
        coords = coords.isel({dim: slice(-1)}, missing_dims="ignore")
    batch = BatchDims({**sizes, dim: sizes[dim] - 1}, coords)
    return problem.with_matrices(**matrices).with_batch(batch)


def dims_of_time(dataset: xr.Dataset) -> list[Hashable]:
    """Return the dims along which a coordinate holds timestamps."""
    found = [
        coordinate.dims[0] if coordinate.ndim == 1 else "time"
        for name, coordinate in dataset.coords.items()
        if coordinate.ndim and name not in MATRIX_DIMS and holds_timestamps(coordinate)
    ]
    return [dim for dim in dict.fromkeys(found) if dim in dataset.dims]


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "")


def _counts_from_a_date(value: Any) -> bool:
    """Tell numbers with units such as "days since 2000" from their differences, which keep them."""
    if not np.ndim(value):
        return False
    if isinstance(value, xr.DataArray) and value.name in value.coords:
        return np.array_equal(value, value.coords[value.name], equal_nan=True)
    if isinstance(value, xr.IndexVariable):
        return True
    counts, units = as_array("dt", value), str(units_attribute(value))
    if counts.shape[-1] < 2 or not (counts[..., 1:] >= counts[..., :-1]).all() or not counts.size:
        return False
    if (counts[..., 0] == counts[..., -1]).all():
        return False
    if seconds_in("dt", units) == 1 and 0 < counts.min() < EPOCH_SECONDS:
        return False
    raise ValueError(
        f"dt: expected timestamps or steps, but found rising numbers with units={units!r}, which "
        "may be either. Decode timestamps with xarray.decode_cf. For steps, set "
        f"units={units.split(' since ')[0]!r}."
    )


def _instants(value: Any) -> Any:
    """Return timestamps as datetime64, in UTC if they have a time zone. cftime's stay objects."""
    if isinstance(getattr(value, "dtype", None), pd.DatetimeTZDtype):
        return pd.DatetimeIndex(value).tz_convert(None).to_numpy()
    if is_sequence(value):
        entries = [contents(entry) for entry in value]
        value = np.array([x[()] if isinstance(x, np.ndarray) else x for x in entries], dtype=object)
    values = as_array("dt", value, entries=False)
    if values.dtype.kind == "O":
        values = _from_objects(values)
    calendar = values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] in ("Y", "M")
    return values.astype("M8[D]") if calendar else values


def _from_objects(values: Any) -> Any:
    missing = pd.isna(values)
    known = values[~missing]
    if odd := [entry for entry in known if not is_timestamp(entry)]:
        raise ArgumentError(
            f"dt: expected only timestamps or only steps, but found {odd[0]!r} among timestamps. "
            "Pass one kind."
        )
    if not all(isinstance(entry, datetime.date | np.datetime64) for entry in known):
        return values
    if len({getattr(entry, "tzinfo", None) is None for entry in known}) > 1:
        raise ValueError(
            "dt: expected a time zone on every timestamp or on none, but found both kinds. "
            "Give each its zone."
        )
    # Python's own subtraction would ignore a change to summer time.
    utc = pd.to_datetime(np.where(missing, pd.NaT, values).ravel(), utc=True)
    return utc.tz_convert(None).to_numpy().reshape(values.shape)


def _between(starts: Any, ends: Any) -> Any:
    starts, ends = _instants(starts), _instants(ends)
    if starts.dtype.kind == "u":  # a step back must come out negative
        starts, ends = starts.astype(np.int64), ends.astype(np.int64)
    known = ~(pd.isna(starts) | pd.isna(ends))
    steps = np.full(starts.shape, np.nan)
    if starts.dtype == ends.dtype == _NANOSECONDS:
        # Their difference overflows beyond 292 years, but that of their halves cannot.
        first, last = starts[known].view(np.int64), ends[known].view(np.int64)
        steps[known] = (2.0 * (last // 2 - first // 2) + (last % 2 - first % 2)) / 1e9
        return steps
    try:
        gaps = ends[known] - starts[known]
    except (TypeError, ValueError) as error:
        raise ArgumentError(
            f"dt: expected timestamps of one calendar, but found others ({error}). Convert them."
        ) from None
    steps[known] = seconds("dt", gaps)
    return steps


def _storable(data: Any) -> Any:
    """Return datetimes in nanoseconds, if nothing is lost by that."""
    if data.dtype.kind != "M":
        return data
    if np.datetime_data(data.dtype)[0] in _BELOW_NANOSECONDS:
        raise ValueError(
            f"dt: expected timestamps in nanoseconds or a coarser unit, but found {data.dtype}, "
            "which xarray would round. Pass their differences, from numpy.diff."
        )
    if is_dask(data):
        return by_chunks(_chunk_in_nanoseconds, _NANOSECONDS, data)
    return in_nanoseconds(data)


def _chunk_in_nanoseconds(chunk: Any) -> Any:
    if (found := in_nanoseconds(_instants(chunk))).dtype != _NANOSECONDS:
        raise ValueError(
            "dt: expected chunked timestamps from the years 1678 to 2261, but found others. "
            "Load them first, with compute."
        )
    return found


def _dim_for(value: Any, data: Any, batch: BatchDims) -> Hashable:
    """Name the dim of plain timestamps: as another argument has them, or as they are named."""
    for other in () if batch.coords is None else batch.coords.variables.values():
        if other.ndim == data.ndim == 1 and _same_instants(other, data):
            return other.dims[0]
    name = None if is_dask(value) else getattr(value, "name", None)
    return name if isinstance(name, str) and name not in {"", "dt", *MATRIX_DIMS} else "time"


def _label_for(stamps: xr.DataArray, dim: Hashable, name: Any, others: Any) -> Hashable | None:
    """Return the name of a new coordinate for the timestamps, or None if they need none."""
    if name in stamps.coords or (dim in stamps.coords and holds_timestamps(stamps[dim])):
        return None
    free = dim not in stamps.coords and (dim not in others or holds_timestamps(others[dim]))
    if free and stamps.ndim == 1:
        return dim
    taken = {None, "dt", *stamps.coords, *stamps.dims, *MATRIX_DIMS}
    return next((label for label in (name, "time", "start") if label not in taken), None)


def _same_instants(other: xr.Variable, stamps: Any) -> bool:
    """Return whether a coordinate holds these timestamps, with or without the last."""
    lengths = (stamps.shape, (*stamps.shape[:-1], stamps.shape[-1] - 1))
    if other.shape not in lengths or not holds_timestamps(other):
        return False
    theirs, own = _instants(contents(other)), _instants(contents(stamps))
    return theirs.dtype.kind == own.dtype.kind and np.array_equal(
        theirs, own[..., : other.shape[-1]]
    )
