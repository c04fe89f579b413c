"""The times of a log as people have them, and the steps between them."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..._core.types import Array, Index
from ..._report.errors import warn
from ..values.arrays import as_array, contents, is_sequence, real
from ..values.units import is_quantity, libraries_of, scaled, seconds_in, units_attribute
from .durations import is_timestamp, seconds
from .timestamps import in_nanoseconds, steps_between

_ZONE = r"[T ]\d.*(?:Z|[+-]\d\d(?::?\d\d)?)$"
# pandas misreads the other durations, such as half an hour in "PT0.5H", or a month in "P1M".
_DURATION = (
    r"-?P(?=.*\d)(\d+W)?(\d+D)?(T(\d+H)?(\d+M)?(\d+(\.\d+)?S)?)?"
    r"|-?\d+ days?(,? [-+]?\d+:\d\d:\d\d(\.\d+)?)?"
)
# It would also read "now", fill in the rest of "12.5", and take "10-05" for an hour and a zone.
_DATE = r"(?!.*[T ]\d\d?[-+])(?:\d{4}[-/]\d\d?[-/]\d|\d{4}-\d\d$|\d{8}T)"
_UNIX_SECONDS = (6e8, 4.2e9)  # the years 1989 to 2103
_UNIX_UNITS = {"ms": 1e3, "us": 1e6, "ns": 1e9}
# About the same years in days: as a spreadsheet or a modified Julian date has them, and as Julian.
_DAYS = ((32_000, 89_000), (2_447_000, 2_489_000))
_STEPS_TO_JUDGE = (3, 100)  # fewer could be whole seconds by chance, and more add nothing


class Stamps(NamedTuple):
    """Numbers, datetimes in UTC, timedeltas or cftime's dates, with the samples last."""

    values: Any
    attrs: dict[str, str]  # the units of numbers, or the time zone that datetimes had


def read_stamps(name: str, given: Any) -> Stamps:
    """Return times that can be sorted and subtracted. A missing one is refused."""
    attrs = {"units": units} if (units := units_attribute(given)) else {}
    data = contents(given)
    if is_quantity(data) or (is_sequence(data) and _have_own_units(data)):
        data, attrs = seconds(name, data), {"units": "s"}
    if "astropy" in libraries_of(data) and hasattr(data, "datetime64"):
        raise TypeError(
            f"{name}: expected datetimes or durations, but found an astropy Time, which may count "
            "leap seconds. Pass (time - time[0]).to('s'), or time.datetime64."
        )
    if isinstance(getattr(data, "dtype", None), pd.PeriodDtype):
        data = pd.PeriodIndex(data).to_timestamp()
    if isinstance(getattr(data, "dtype", None), pd.DatetimeTZDtype):
        attrs = {"time_zone": _zone_name(data.dtype.tz)}
        data = pd.DatetimeIndex(data).tz_convert(None)
    if isinstance(data, pd.arrays.IntegerArray) and not data.isna().any():
        data = data.to_numpy(data.dtype.numpy_dtype)  # floats would round large counts
    values = as_array(name, data, entries=False)
    if not values.ndim:
        raise ValueError(
            f"{name}: expected a time for each row, but found only {given!r}. For a constant "
            "step dt, pass time=dt * np.arange(len(y))."
        )
    _refuse_missing(name, values)
    if values.dtype.kind in "OUST":
        values = _from_objects(name, values.ravel()).reshape(values.shape)
        _refuse_missing(name, values)
    if values.dtype.kind in "Mm":
        return Stamps(in_nanoseconds(values), {k: v for k, v in attrs.items() if k != "units"})
    if values.dtype.kind == "b":
        raise TypeError(f"{name}: expected times, but found True and False. Pass the times.")
    return Stamps(values if values.dtype.kind in "iuO" else real(name, values), attrs)


def order_and_steps(stamps: Stamps) -> tuple[Index | None, Array]:
    """Return the order that sorts the times, or None if they are sorted, and the step to each."""
    values, order = stamps.values, None
    if (values[..., 1:] < values[..., :-1]).any():
        # In a log that has its newest row first, rows of one time are in reverse as well.
        falling = (values[..., 1:] <= values[..., :-1]).all(axis=-1, keepdims=True)
        falling &= values[..., :1] != values[..., -1:]
        backward = np.arange(values.shape[-1])[::-1]
        order = np.where(falling, backward, np.argsort(values, axis=-1, kind="stable"))
        values = np.take_along_axis(values, order, axis=-1)
    dt = np.zeros(values.shape)
    if values.dtype.kind == "f":
        np.subtract(values[..., 1:], values[..., :-1], out=dt[..., 1:])
    elif values.dtype.kind == "O":
        dates = xr.DataArray(values)
        dt[..., 1:] = steps_between(dates, dates.dims[-1], lazy=False)
    else:  # without a sign, the difference of any two 64-bit counts is exact
        counts = values.astype(np.int64, copy=False).view(np.uint64)
        np.subtract(counts[..., 1:], counts[..., :-1], out=dt[..., 1:], casting="unsafe")
    if values.dtype.kind in "Mm":
        tick = np.ones((), f"m8{values.dtype.str[3:]}")
        return order, scaled(dt, float(seconds("time", tick)))
    if "units" in stamps.attrs:
        return order, scaled(dt, seconds_in("time", stamps.attrs["units"]))
    if values.dtype.kind != "O" and values.size > 1:
        _warn_of_unix_counts(float(values.flat[0]), dt)
        _warn_of_serial_dates(float(values.flat[0]), dt)
    return order, dt


def _warn_of_unix_counts(first: float, dt: Array) -> None:
    """Warn of what looks like a clock's count of ms, µs or ns, for a model that is in seconds."""
    for unit, per_second in _UNIX_UNITS.items():
        is_a_date = _UNIX_SECONDS[0] < first / per_second < _UNIX_SECONDS[1]
        if is_a_date and dt.mean() > max(1e-5 * per_second, 1):
            warn(
                f"time: numbers such as {first:.4g} look like a count of {unit} since 1970, and "
                "are taken to be in the model's unit of time. For a model in seconds, pass "
                f"pandas.to_datetime(time, unit={unit!r}). For one in {unit}, subtract the first.",
                UserWarning,
            )


def _warn_of_serial_dates(first: float, dt: Array) -> None:
    """Warn of dates that count days, which show by steps that are whole seconds."""
    steps = 86400 * dt.flat[1 : 1 + _STEPS_TO_JUDGE[1]]
    if not any(low < first < high for low, high in _DAYS) or len(steps) < _STEPS_TO_JUDGE[0]:
        return
    whole = np.rint(np.minimum(steps, 2.0**53))
    # A tick that divides ten minutes is a clock's. A rate such as 100 Hz gives 864.
    tick = np.gcd.reduce(whole.astype(np.int64))
    if np.abs(steps - whole).max() < 0.1 and tick and 600 % tick == 0:
        warn(
            f"time: numbers such as {first:.6f} look like a count of days, as a spreadsheet's or a "
            "Julian date is, and are taken to be in the model's unit of time. For a model in "
            "seconds, multiply them by 86400. For one in days, subtract the first.",
            UserWarning,
        )


def _refuse_missing(name: str, values: Any) -> None:
    bad = ~np.isfinite(values) if values.dtype.kind == "f" else pd.isna(values)
    if bad.any():
        place = np.argwhere(bad)[0]
        raise ValueError(
            f"{name}: expected a time in every row, but found {values[tuple(place)]} in row "
            f"{place[-1]}, counting from 0. Drop the rows that have no time, as with dropna."
        )


def _have_own_units(entries: Any) -> bool:
    """Return whether a list has units that NumPy would strip, or lend to the entries without."""
    kinds = {type(entry): entry for entry in entries}
    if xr.DataArray in kinds or xr.Variable in kinds:
        return any(map(units_attribute, entries))
    return any(map(is_quantity, kinds.values())) or (np.timedelta64 in kinds and len(kinds) > 1)


def _zone_name(zone: datetime.tzinfo) -> str:
    """Return a name by which the zone is found again. A fixed offset's own may be another's."""
    fixed = isinstance(zone, datetime.timezone)
    return str(datetime.timezone(zone.utcoffset(None) or datetime.timedelta()) if fixed else zone)


def _from_objects(name: str, entries: Any) -> Any:
    kind = pd.api.types.infer_dtype(entries)
    if kind == "empty" or not entries.size:
        return np.empty(0)
    if kind in ("string", "bytes"):
        return _from_text(name, pd.Series(entries.astype(str), dtype=object).str.strip())
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(entries).to_numpy()
    if kind == "period":
        return pd.PeriodIndex(entries).to_timestamp().to_numpy()
    if kind == "integer":
        return pd.to_numeric(entries)
    dated = np.array([is_timestamp(entry) for entry in entries])
    if not dated.any() and kind != "time":
        return seconds(name, entries)
    if not dated.all():
        raise _not_a_time(name, entries, ~dated, "Give every row a date and a time.")
    if not isinstance(entries[0], datetime.date | np.datetime64):
        return entries  # of cftime
    _require_one_kind(name, entries, [getattr(x, "tzinfo", None) is not None for x in entries])
    return pd.to_datetime(entries, utc=True).tz_convert(None).to_numpy()


def _from_text(name: str, text: Any) -> Any:
    entries = text.to_numpy()
    _refuse_missing(name, np.where(text == "", None, entries))
    if pd.notna(pd.to_numeric(entries[:1], errors="coerce")[0]):
        found = pd.to_numeric(text, errors="coerce")
    elif re.fullmatch(_DURATION, entries[0]):
        found = pd.to_timedelta(text.where(text.str.fullmatch(f"(?:{_DURATION})")), errors="coerce")
    else:
        dated = text.where(text.str.match(_DATE))
        found = pd.to_datetime(dated, format="ISO8601", utc=True, errors="coerce")
        found = found.dt.tz_convert(None)
        if found.notna().all():
            _require_one_kind(name, entries, text.str.contains(_ZONE))
    if found.isna().any():
        remedy = (
            "Read other dates with pandas.to_datetime(..., format=...), which settles whether the "
            "day or the month is first, and decimal commas with read_csv(..., decimal=',')."
        )
        raise _not_a_time(name, entries, found.isna().to_numpy(), remedy)
    return found.to_numpy()


def _require_one_kind(name: str, entries: Any, zoned: Any) -> None:
    zoned = np.asarray(zoned)
    if (odd := zoned != zoned[0]).any():
        row = odd.argmax()
        raise ValueError(
            f"{name}: expected a time zone on every time or on none, but found {entries[0]!r} in "
            f"row 0 and {entries[row]!r} in row {row}. Give each its zone."
        )


def _not_a_time(name: str, entries: Any, bad: Any, remedy: str) -> ValueError:
    row = bad.argmax()
    return ValueError(
        f"{name}: expected datetimes, timedeltas, numbers or ISO text such as '2025-03-30 "
        f"14:05:00', but found {entries[row]!r} in row {row}, counting from 0. {remedy}"
    )
