"""Numbers as people type them, turned into float64.

Nothing here copies needlessly, so no caller may write to what it gets, or hand it out.
"""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from .errors import KindError
from .memory import reserve

FLOAT = np.dtype(np.float64)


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
    return to_float(name, values)


def to_float(name: str, values: Any) -> Any:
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


def whole_number(name: str, value: object, least: int) -> int:
    """Return a count, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise KindError(f"{name}: expected an integer of {least} or more, but found {value!r}.")
    return int(value)
