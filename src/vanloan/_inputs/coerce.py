"""Numbers and durations as people type them, turned into float64.

Nothing here copies needlessly, so no caller may write to what it gets, or hand it out.
"""

import datetime
import numbers
from decimal import Decimal
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from .errors import KindError
from .memory import reserve

FLOAT = np.dtype(np.float64)
_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9, "ps": 1e12, "fs": 1e15, "as": 1e18}
_SECONDS = {"W": 604800.0, "D": 86400.0, "h": 3600.0, "m": 60.0, "s": 1.0}


def as_array(name: str, value: Any) -> Any:
    """Return a plain ndarray of whatever dtype the value has. Masked entries become NaN."""
    if type(value) is np.ndarray:
        return value
    if hasattr(value, "toarray"):
        reserve(
            np.prod(value.shape, dtype=float), f"{name}, made dense,", "Reduce the model first."
        )
        return value.toarray()
    if isinstance(value, range):
        reserve(6 * len(value), name)
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        missing = np.array("NaT", value.dtype) if value.dtype.kind == "m" else np.nan
        return np.where(value.mask, missing, value.data)
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(
            f"{name}: expected rows of equal length, but found ragged ones. Pass a full array."
        ) from error


def real(name: str, values: Any) -> Any:
    """Return an array, which may be a lazy one, as float64."""
    kind = values.dtype.kind
    if values.dtype == FLOAT:
        return values
    if kind == "O" and isinstance(values, np.ndarray):
        odd = [entry for entry in values.flat if not isinstance(entry, numbers.Real | Decimal)]
        kind = "f" if not odd else "c" if isinstance(odd[0], numbers.Complex) else "O"
        found = type(odd[0]).__name__ if odd else ""
    else:
        found = "text" if kind in "US" else f"entries of type {values.dtype}"
    if kind == "c":
        raise KindError(
            f"{name}: expected real entries, but found complex ones. Pass a real realization, "
            f"or {name}.real if the imaginary parts are only rounding."
        )
    if kind not in "biuf":
        raise TypeError(f"{name}: expected real numbers, but found {found}. Pass a numeric array.")
    return _to_float(name, values)


def _to_float(name: str, values: Any) -> Any:
    if not isinstance(values, np.ndarray):
        return values.astype(FLOAT)
    # A broadcast array stays one: its size may be absurd, which is refused later.
    distinct = values[(*(slice(None) if step else slice(1) for step in values.strides), ...)]
    reserve(distinct.size, f"{name}, as float64,")
    try:
        with np.errstate(over="ignore"):
            return np.broadcast_to(distinct.astype(FLOAT), values.shape)
    except OverflowError as error:
        raise ValueError(
            f"{name}: expected entries within float64, but found a larger one. Rescale it."
        ) from error


def diagonal(entries: Any, size: int) -> Any:
    """Return matrices with the last axis, of length ``size`` or 1, on their diagonals."""
    if size == 1:
        return entries[..., None]
    if isinstance(entries, np.ndarray):
        reserve(2 * size * entries.size)
        if entries.shape[-1] == 1 < size < entries.size:
            # Each row is a window on (0, ..., 0, q, 0, ..., 0), so a sweep takes little memory.
            padded = np.zeros((*entries.shape[:-1], 2 * size - 1))
            padded[..., size - 1] = entries[..., 0]
            return sliding_window_view(padded, size, axis=-1)[..., ::-1, :]
    return np.where(np.eye(size, dtype=bool), entries[..., None], 0.0)


def data_of(array: xr.DataArray | xr.Variable, *, lazy: bool) -> Any:
    """Return the values. With ``lazy``, dask-backed ones are not computed."""
    return array.data if lazy and array.chunks is not None else array.values


def seconds(name: str, value: Any, *, lazy: bool = False) -> Any:
    """Return durations as float seconds. NaT becomes NaN."""
    if type(value) is float:
        return np.array(value)
    if isinstance(value, xr.DataArray):
        units = str(value.attrs.get("units", "s")).split(" since ")[0]
        if units not in ("s", "sec", "second", "seconds") and value.dtype.kind != "m":
            raise ValueError(
                f"{name}: expected seconds, but found units={units!r}. "
                "Convert it to seconds and set units='s', or pass timedeltas."
            )
        value = data_of(value, lazy=lazy)
    lazy = lazy and hasattr(value, "dask")
    values = value if lazy else as_array(name, value)
    if isinstance(value, list | tuple) and values.ndim == 1:
        # NumPy would read True as 1, and a number among durations in their unit.
        kinds = set(map(type, value))
        if len(kinds) > 1 and not kinds <= {int, float, np.float64}:
            return np.array([seconds(name, entry) for entry in value])
    if values.dtype.kind == "O" and not lazy:
        return np.array([_one_step(name, entry) for entry in values.flat]).reshape(values.shape)
    if values.dtype.kind == "m":
        return _from_durations(name, values)
    if values.dtype.kind == "M":
        raise KindError(
            f"{name}: expected steps, but found timestamps. "
            "Pass their differences, such as ds.time.diff('time')."
        )
    if values.dtype.kind in "bUS":
        raise _not_a_step(name, value if values.ndim == 0 else values.dtype)
    return real(name, values)


def _one_step(name: str, entry: Any) -> float:
    if hasattr(entry, "to_timedelta64"):  # pandas, whose total_seconds drops nanoseconds
        entry = entry.to_timedelta64()
    if isinstance(entry, np.timedelta64):
        return float(_from_durations(name, np.asarray(entry)))
    if isinstance(entry, datetime.timedelta) or type(entry).__name__ == "NaTType":
        return float(entry.total_seconds())
    if isinstance(entry, bool) or not isinstance(entry, numbers.Real | Decimal):
        raise _not_a_step(name, entry)
    return float(_to_float(name, np.array(entry, dtype=object)))


def _from_durations(name: str, values: Any) -> Any:
    unit, multiple = np.datetime_data(values.dtype)
    if unit not in _SECONDS | _PER_SECOND and not np.isnat(values).all():
        raise ValueError(
            f"{name}: expected a duration of fixed length, but found the unit {unit!r}. "
            "Pass days or a finer unit."
        )
    ticks = values.astype(np.int64) * (multiple * _SECONDS.get(unit, 1.0))
    return np.where(np.isnat(values), np.nan, ticks / _PER_SECOND.get(unit, 1.0))


def _not_a_step(name: str, found: object) -> KindError:
    return KindError(
        f"{name}: expected a step in seconds or a timedelta, but found {found!r}. "
        "Pass the sample time itself, such as 0.01."
    )


def whole_number(name: str, value: object, least: int) -> int:
    """Return a count, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise KindError(f"{name}: expected an integer of {least} or more, but found {value!r}.")
    return int(value)
