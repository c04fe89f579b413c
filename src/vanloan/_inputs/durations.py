"""Steps and other times as people type them, turned into float seconds."""

import datetime
import numbers
from decimal import Decimal
from typing import Any

import numpy as np
import xarray as xr

from .coerce import as_array, data_of, real, to_float
from .errors import KindError

_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9, "ps": 1e12, "fs": 1e15, "as": 1e18}
_SECONDS = {"W": 604800.0, "D": 86400.0, "h": 3600.0, "m": 60.0, "s": 1.0}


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
    return float(to_float(name, np.array(entry, dtype=object)))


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
