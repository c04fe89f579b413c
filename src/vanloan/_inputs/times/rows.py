"""The times that an argument carries, and the order that gives it the rows of another."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.types import Index
from ..._report.errors import listing
from ..values.arrays import as_array, contents, dtype_kind
from ..values.matrix import Spec
from ..values.tables import Frame, Table, as_pandas, as_table, has_rows, index_of
from ..values.units import is_quantity, length_of, seconds_in, units_attribute
from .sample_times import read_times
from .timestamps import Stamps, holds_timestamps, is_index_of_dates

Order = Index | slice
AS_THEY_ARE = slice(None)

# Narrow, since "T" and "t_out" are temperatures, and "time_constant" is no time of a row.
_MEANS_TIME = re.compile(
    r"(t|(?i:time|date|(date|time)[_ ]?(time|stamp)|seconds|elapsed))"
    r"[_ ]?[\[(]?([mun]?s|utc|UTC)?[\])]?"
)


class RowLabels(NamedTuple):
    """What an argument says of its rows."""

    index: Any = None  # of pandas, or that of the dim
    times: Any = None  # as they were given
    column: Hashable | None = None  # the column or coordinate that has them, if the index does not

    @property
    def are_timed(self) -> bool:
        """Whether the rows are surely times. An index of numbers may as well count signals."""
        elapsed = dtype_kind(self.times) == "m"
        return self.column is not None or elapsed or holds_timestamps(self.times)


class Reference(NamedTuple):
    """The rows that other arguments must have: those of a log, or of a trajectory."""

    noun: str  # for messages
    source: Any  # what holds them, perhaps with further columns or coordinates
    index: Any
    stamps: Stamps  # with the rows last
    names: tuple[Hashable, ...]  # that its times go by


def row_labels(
    value: Any, dim: Hashable, names: Sequence[Hashable] = (), signals: Sequence[Hashable] = ()
) -> RowLabels:
    """Find the times of a frame, a Series, or an xarray object along ``dim``.

    They go by one of ``names``, or else show by their kind or their name. ``signals`` are the
    columns that hold something else.
    """
    if isinstance(value, xr.DataArray | xr.Dataset):
        index = index_of(value, dim)
        along = [key for key in _keys(value) if dim in value[key].dims and key not in signals]
        keys = [key for key in along if key != dim]
        in_index = value[dim] if index is not None and index.nlevels == 1 else None
    elif isinstance(value, Frame | pd.Series):
        index, columns = value.index, list(getattr(value, "columns", []))
        keys = [key for key in columns if key not in signals] if len(columns) > len(signals) else []
        keys += [level for level in index.names if index.nlevels > 1 and level is not None]
        in_index = times_in(value, index) if index.nlevels == 1 else None
    else:
        return RowLabels()
    for name in names:
        if named := [key for key in keys if str(key).strip() == str(name).strip()]:
            return RowLabels(index, _column(value, named[0]), named[0])
        if in_index is not None and in_index.name == name:
            return RowLabels(index, in_index)
    if in_index is not None and (
        dtype_kind(in_index) in ("f", "m") or _are_times(in_index, in_index.name)
    ):
        return RowLabels(index, in_index)
    for key in keys:
        times = value.source[key] if isinstance(value, Table) else _column(value, key)
        elapsed = (
            isinstance(times, xr.DataArray) and key in times.coords and times.dtype.kind == "m"
        )
        # One date for all the rows, as that of a calibration, does not tell them apart.
        if (elapsed or _are_times(times, key)) and _as_index(times).nunique() > 1:
            return RowLabels(index, _column(value, key), key)
    counts = in_index is not None and dtype_kind(in_index) in ("i", "u") and len(index) > 1
    if counts and not counts_rows(index) and index.max() - index.min() >= len(index):
        return RowLabels(index, in_index)
    return RowLabels(index)


def without_times(
    name: str, value: Any, axis: str, signals: Sequence[str], names: Sequence[Hashable] = ("time",)
) -> tuple[Any, RowLabels]:
    """Return a signal as an array, a Series, a frame or a DataArray, and what labelled its rows.

    A table that has all of ``signals`` loses its other columns.
    """
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
        one_row = not any(map(has_rows, value.values()))
        value = pd.Series(as_array(name, [*value.values()]), [*value]) if one_row else dict(value)
    value = as_table(name, value)
    dims = [dim for dim in getattr(value, "dims", ()) if dim not in (axis, "run")]
    dim = dims[0] if isinstance(value, xr.DataArray | xr.Dataset) and len(dims) == 1 else None
    labels = row_labels(value, dim, names, signals)
    flat = isinstance(value, xr.Dataset) and list(value.dims) == [dim]
    if flat or isinstance(value, Frame):
        columns = list(value if flat else value.columns)
        spare = set(columns) - set(signals) if set() < set(signals) <= set(columns) else set()
        used = [key for key in columns if key not in spare and key != labels.column]
        if flat:
            value = as_table(name, {key: value[key].variable for key in used})
        if isinstance(value, Table):
            value = as_pandas(replace(value, columns=used))
        else:
            value = value.loc[:, value.columns.isin(used)]
    if labels.times is not None and isinstance(value, pd.Series | pd.DataFrame):
        value = value.reset_index(drop=True)
    return value, labels


def covariance_along_times(
    name: str, value: Any, spec: Spec, size: int | None, signals: Sequence[str]
) -> Any:
    """Return a table of variances that has its own times as a DataArray, and the rest as it is.

    ``size`` and ``signals`` are the length and the labels of the covariance's axis, if known.
    """
    table = as_table(name, value)
    if not isinstance(table, Frame | pd.Series | xr.Dataset):
        return table
    counted = isinstance(table, pd.DataFrame) and table.index.dtype.kind in "iu"
    if counted and not any(_are_times(column, key) for key, column in table.items()):
        return table  # a matrix, whose units attribute is not that of any times
    variances, labels = without_times(name, table, spec.rows, signals)
    if not labels.are_timed or not isinstance(variances, pd.Series | pd.DataFrame):
        return value
    dim = labels.column or labels.times.name or "time"
    coords: dict[Hashable, Any] = {dim: labels.times}
    if not is_index_of_dates(labels.times):
        if _is_one_covariance(table, size, signals):
            return value
        coords[dim] = (dim, *read_times(name, labels.times))
    if variances.ndim == 2:
        coords[spec.rows] = variances.columns
    return xr.DataArray(as_array(name, variances, per_time=spec.per_time), coords, list(coords))


def _is_one_covariance(table: Any, size: int | None, signals: Sequence[str]) -> bool:
    """Signals may be named "time", or by dates as text, so what fits as one covariance is one."""
    if isinstance(table, xr.Dataset) or size not in (None, len(table)):
        return False
    size = len(table)
    if not isinstance(table, pd.Series) and len(table.columns) not in (size, size + 1):
        return False
    matrix = as_pandas(table)
    if matrix.shape not in ((size,), (size, size)):
        return False
    if matrix.ndim == 2 and any(holds_timestamps(column) for _, column in matrix.items()):
        return False
    return not signals or any(set(map(str, labels)) == set(signals) for labels in matrix.axes)


def row_order(name: str, labels: RowLabels, count: int, reference: Reference, remedy: str) -> Order:
    """Return the order that gives an argument the reference's rows, or refuse its own."""
    noun, source, _, (wanted, attrs), _ = reference
    if count != wanted.shape[-1]:
        raise ValueError(
            f"{name}: expected a row for each of the {noun}'s {wanted.shape[-1]} samples, but "
            f"found {count}. {remedy}"
        )
    index, times, column = labels
    _require_same_units(name, units_attribute(times), attrs.get("units"), noun)
    by_index = matching_rows(index, reference.index)
    if by_index is not None and column is None and not is_quantity(contents(times)):
        return by_index
    if times is None:
        if index is None or (index.name is None and index.equals(pd.RangeIndex(count))):
            return AS_THEY_ARE
        times = index
    # The reference may have the same column, even where its times were given apart from it.
    twin = _column(source, column) if column is not None and column in _keys(source) else None
    if isinstance(times, xr.DataArray) and isinstance(twin, xr.DataArray):
        times = times.transpose(..., *twin.dims, missing_dims="ignore")
    if twin is not None:
        order = matching_rows(_as_index(times), _as_index(twin), by_index)
        if order is AS_THEY_ARE or (order is not None and getattr(times, "ndim", 1) == 1):
            return order
    carried = read_times(name, times).values
    if carried.ndim == wanted.ndim == 1:
        if (order := matching_rows(pd.Index(carried), pd.Index(wanted), by_index)) is not None:
            return order
    elif carried.shape[-1] == count and np.all(carried == wanted):  # logs with their own times
        return AS_THEY_ARE
    raise ValueError(
        f"{name}: expected the {noun}'s times {listing(map(str, wanted.flat[:4]), 3)}, but found "
        f"{listing(map(str, carried.flat[:4]), 3)}{'' if column is None else f' in {column!r}'}. "
        f"Give it the {noun}'s own times, or none, to match by position."
    )


def matching_rows(labels: Any, wanted: Any, likely: Order | None = None) -> Order | None:
    """Return where each wanted label stands in an index, or None if it does not have just those.

    The order ``likely`` is tried first, since nothing else can tell repeated labels apart.
    """
    if labels is None or wanted is None or len(labels) != len(wanted):
        return None
    if likely is not None and labels[likely].equals(wanted):
        return likely
    if labels.equals(wanted):
        return AS_THEY_ARE
    if not (labels.is_unique and wanted.is_unique):
        return None
    rows: Index = labels.get_indexer(wanted)
    return rows if (rows >= 0).all() else None


def counts_rows(index: Any) -> bool:
    """Tell pandas' default index from times, also after rows were dropped or sorted."""
    if index.name is not None or index.dtype.kind not in "iu":
        return False
    if isinstance(index, pd.RangeIndex):
        return True
    return bool(0 <= index.min() <= len(index) and index.max() < 4 * len(index))


def times_in(owner: Any, times: Any) -> Any:
    """Return the index or a column of a pandas object, with the unit that its attrs give to that.

    pandas copies a frame's attrs to each column, so a unit for the whole may be the readings'.
    """
    if not isinstance(owner, pd.Series | pd.DataFrame) or not owner.attrs:
        return times
    copied = isinstance(times, pd.Series) and owner.ndim == 2 and times.attrs == owner.attrs
    if not (copied or isinstance(times, pd.Index)) or times.dtype.kind not in "iuf":
        return times
    units, bare = owner.attrs.get("units", owner.attrs.get("unit")), pd.Series(times.array)
    bare.name = times.name
    if isinstance(units, Mapping):
        bare.attrs = {"units": units.get(times.name)}
    elif owner.ndim == 2 and length_of(str(units).split(" since ")[0]) not in (None, 1):
        raise ValueError(
            f"time: expected a unit of its own, but found units={units!r} on the whole frame. Give "
            f"one for each column, as in y.attrs['units'] = {{{times.name!r}: {units!r}}}."
        )
    return bare


def _keys(value: Any) -> list[Hashable]:
    if isinstance(value, xr.DataArray | xr.Dataset):
        return list(value.variables if isinstance(value, xr.Dataset) else value.coords)
    return list(value.columns) if isinstance(value, Frame) else []


def _column(value: Any, key: Hashable) -> Any:
    """Return a coordinate, a column, or a level of the index."""
    if key not in _keys(value):
        return times_in(value, value.index.get_level_values(key))
    return times_in(value, value[key])


def _are_times(labels: Any, key: Hashable) -> bool:
    named = bool(_MEANS_TIME.fullmatch(str(key).strip()))
    return has_rows(labels) and (named or holds_timestamps(labels))


def _as_index(times: Any) -> Any:
    data = contents(times)
    if isinstance(data, pd.api.extensions.ExtensionArray):
        return pd.Index(data)
    return pd.Index(as_array("time", data, entries=False).ravel())


def _require_same_units(name: str, units: str | None, wanted: str | None, noun: str) -> None:
    """Refuse times that count from another date or in another unit. Only numbers are compared."""
    if units is None or wanted is None:
        return
    meanings = {(seconds_in(name, text), text.partition(" since ")[2]) for text in (units, wanted)}
    if len(meanings) > 1:
        raise ValueError(
            f"{name}: expected times in the {noun}'s units={wanted!r}, but found units={units!r}. "
            "Convert them, or decode both with xarray.decode_cf."
        )
