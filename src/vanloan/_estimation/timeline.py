"""Where a log keeps its times, and which of its dims runs along them."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._core.types import Array, Dims, Index
from .._inputs.times.stamps import Stamps, order_and_steps, read_stamps
from .._inputs.times.timestamps import holds_timestamps
from .._inputs.values.arrays import as_array, is_dask
from .._inputs.values.matrix import MATRIX_DIMS
from .._inputs.values.tables import frame_of, index_of, is_foreign_frame
from .._inputs.values.units import length_of
from .._report.errors import listing

_NAME_OF_A_TIME = re.compile(r"(?i)time|date|stamp|^\s*t\s*$|^\s*(sec|year|epoch)")


class Timeline(NamedTuple):
    """The times of a log. The arrays have the batch axes ``dims``, and then the samples."""

    dim: Hashable
    dims: Dims
    stamps: Stamps
    order: Index | None  # the rows in the order of time, if that is not theirs
    dt: Array  # the step up to each sample, in the order of time
    name: Hashable  # of the result's coordinate
    column: Hashable | None  # the column or variable of the log that holds them
    index: Any  # the pandas index of the log's rows, if it has one

    @property
    def length(self) -> int:
        return int(self.dt.shape[-1])


def as_log(y: Any) -> Any:
    """Return a Series, a DataFrame, a DataArray, a Dataset or an ndarray."""
    if is_dask(y) and hasattr(y, "index"):
        y = y.compute()
    if isinstance(y, dict) or is_foreign_frame(y):
        return frame_of("y", y)
    if isinstance(y, pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset):
        return y
    values = None if y is None or isinstance(y, str) else as_array("y", y)
    if values is None or values.ndim not in (1, 2):
        found = repr(y) if values is None or not values.ndim else f"the shape {values.shape}"
        raise ValueError(
            f"y: expected a log with a row for each sample, but found {found}. Read a file with "
            "pandas.read_csv. For many logs, pass an xarray.DataArray with named dims."
        )
    return values


def column_named(argument: str, name: Hashable, names: Any) -> Hashable | None:
    """Return the one of a log's names that is meant, whatever spaces stand around it."""
    found = [own for own in names if own == name or str(own).strip() == str(name).strip()]
    copies = [own for own in names if own == f"{name}.1"]  # as read_csv names a second one
    if found and len(found + copies) > 1:
        raise ValueError(
            f"{argument}: expected one column named {name!r}, but found {listing(found + copies)}. "
            "Drop or rename the others."
        )
    return found[0] if found else None


def read_timeline(log: Any, time: Any) -> Timeline:
    """Find the times of a log from `as_log`: in ``time``, or else in its index or coordinate."""
    find = _in_xarray if isinstance(log, xr.DataArray | xr.Dataset) else _in_table
    given, dim, name, column = find(log, time)
    dims: Dims = ()
    if isinstance(given, xr.DataArray) and dim in given.dims:
        dims = tuple(own for own in given.dims if own != dim)
        given = given.transpose(*dims, dim)
    if isinstance(log, xr.DataArray | xr.Dataset):
        index, count = index_of(log, dim), log.sizes[dim]
    else:
        index, count = getattr(log, "index", None), len(log)
    if isinstance(given, pd.Series) and index is not None and len(given) == count:
        rows = matching_rows(given.index, index)
        given = given if rows is None else given.iloc[rows]

    if isinstance(log, pd.DataFrame) and log.attrs and _are_numbers_of(log, given):
        units = _units_in_frame(log, given.name)
        given = pd.Series(given.array)
        given.attrs = {} if units is None else {"units": units}
    stamps = read_stamps("time", given)
    if stamps.values.shape[len(dims) :] != (count,):
        raise ValueError(
            f"time: expected a time for each of the log's {count} rows, but found the shape "
            f"{stamps.values.shape}. Give y a row for each sample and a column for each output."
        )
    return Timeline(dim, dims, stamps, *order_and_steps(stamps), name, column, index)


def matching_rows(own: Any, wanted: Any) -> Index | None:
    """Return where each wanted label stands in an index that has them in another order, or None."""
    if own.equals(wanted) or len(own) != len(wanted) or not (own.is_unique and wanted.is_unique):
        return None
    rows: Index = own.get_indexer(wanted)
    return rows if (rows >= 0).all() else None


def _in_table(log: Any, time: Any) -> tuple[Any, Hashable, Hashable, Hashable | None]:
    """Return the times of a Series, a frame or an array, their dim, their name and their column."""
    columns = list(log.columns) if isinstance(log, pd.DataFrame) else []
    index, column = getattr(log, "index", None), None
    levels = [] if index is None else [name for name in index.names if name is not None]
    if isinstance(time, str):
        if (column := column_named("time", time, columns)) is not None:
            time = log[column]
        elif index is not None and time in levels:
            time = index.get_level_values(time)
        else:
            raise _no_such_column(time, columns + levels)
    elif time is None and not len(log):
        time = np.empty(0) if index is None or index.nlevels > 1 else index
    elif time is None:
        if index is None or index.nlevels > 1 or _counts_rows(index, columns):
            raise _no_times(index, columns + levels)
        time = index
    elif isinstance(time, pd.Series) and time.name in columns:
        column = time.name
    name = time.dims[0] if isinstance(time, xr.DataArray) and time.ndim == 1 else None
    name = getattr(time, "name", None) if name in (None, "dim_0") else name
    usable = isinstance(name, str) and name.strip() not in {"", "x", "y", "P", *MATRIX_DIMS}
    dim = name.strip() if usable and isinstance(name, str) else "time"
    return time, dim, dim, column


def _are_numbers_of(log: pd.DataFrame, times: Any) -> bool:
    """Tell a frame's index, or a column of it, to which pandas has copied the frame's attrs."""
    own = isinstance(times, pd.Index) or (isinstance(times, pd.Series) and times.attrs == log.attrs)
    return own and times.dtype.kind in "iuf"


def _units_in_frame(log: pd.DataFrame, name: Hashable) -> str | None:
    """Return the unit that a frame's attrs give its times. One for the whole frame may be y's."""
    units = log.attrs.get("units", log.attrs.get("unit"))
    if isinstance(units, Mapping):
        return None if units.get(name) is None else str(units[name])
    if units is None or length_of(str(units).split(" since ")[0]) in (None, 1):
        return None
    raise ValueError(
        f"time: expected a unit of its own, but found units={units!r} on the whole frame. Give one "
        f"for each column, as in y.attrs['units'] = {{{name!r}: {units!r}}}."
    )


def _counts_rows(index: Any, columns: list[Hashable]) -> bool:
    """Tell pandas' default index from times, also after rows were dropped or sorted."""
    if index.name is not None or index.dtype.kind not in "iu":
        return False
    if isinstance(index, pd.RangeIndex) or any(_NAME_OF_A_TIME.search(str(c)) for c in columns):
        return True
    return bool(0 <= index.min() <= len(index) and index.max() < 4 * len(index))


def _in_xarray(log: Any, time: Any) -> tuple[Any, Hashable, Hashable, Hashable | None]:
    names = list(log.variables if isinstance(log, xr.Dataset) else log.coords)
    dims = [dim for dim in log.dims if dim not in MATRIX_DIMS]
    if time is None:
        time = _time_coordinate(log, dims)
    if isinstance(time, str):
        if time not in names or not log[time].ndim:
            raise _no_such_column(time, names)
        own = log[time].dims
        return log[time], "time" if "time" in own else own[-1], time, time
    shared = [dim for dim in getattr(time, "dims", ()) if dim in dims]
    fitting = shared or [dim for dim in dims if (log.sizes[dim],) == np.shape(time)] or dims
    if not fitting or (len(fitting) > 1 and "time" not in fitting and not shared):
        raise ValueError(
            f"y: expected one dim that runs along the times, but found the sizes "
            f"{dict(log.sizes)}. Name that dim 'time'."
        )
    dim = "time" if "time" in fitting else fitting[-1]
    column = time.name if isinstance(time, xr.DataArray) and time.name in names else None
    return time, dim, "time" if column is None else column, column


def _time_coordinate(log: Any, dims: list[Hashable]) -> Hashable:
    along = {name: own for name, own in log.coords.items() if set(own.dims) & set(dims)}
    timed: list[Hashable] = [
        k for k, own in along.items() if own.dtype.kind == "m" or holds_timestamps(own)
    ]
    if "time" in along:
        return "time"
    if len(timed) == 1:
        return timed[0]
    # A dim that is labelled by names is one of channels or of logs.
    dims = [dim for dim in dims if dim not in along or along[dim].dtype.kind in "iuf"] or dims
    if len(dims) == 1 and dims[0] in along and not timed:
        index = index_of(log, dims[0])
        # to_xarray calls a default index "index".
        if dims[0] not in ("index", "dim_0") or not _counts_rows(index.rename(None), []):
            return dims[0]
    raise ValueError(
        f"time: expected one coordinate of y that holds its times, but found {listing(along)}. "
        "Call it 'time', or pass time= its name or an array."
    )


def _no_such_column(name: str, names: list[Hashable]) -> ValueError:
    return ValueError(
        f"time: expected the name of a column of y, among {listing(names, 20)}, but found "
        f"{name!r}. {advice_on_columns(names)}"
    )


def advice_on_columns(names: list[Hashable]) -> str:
    """Return what to do about a missing column, given the names that a log has."""
    if len(names) == 1 and (found := re.search(r"[;\t|]", str(names[0]))):
        return f"The file's columns were not split: pass sep={found[0]!r} to read_csv."
    return "Check the name. If the file has lines above its header, pass skiprows= to read_csv."


def _no_times(index: Any, names: list[Hashable]) -> ValueError:
    likely = [name for name in names if _NAME_OF_A_TIME.search(str(name))]
    if index is None:
        found, remedy = "a plain array", "Pass time= an array."
    else:
        found = "a MultiIndex" if index.nlevels > 1 else "pandas' row numbers as its index"
        remedy = (
            f"Pass time={likely[0]!r}." if likely else "Pass time= a column's name or an array."
        )
        remedy += " If the index does hold the times, pass time=y.index." * (index.nlevels == 1)
    return ValueError(f"time: expected the times of the log, but found {found}. {remedy}")
