"""Physical parameters, such as a deviation or a time constant, which may be swept."""

from typing import Any

import numpy as np
import xarray as xr

from .coerce import as_array, real
from .durations import seconds


def parameter(name: str, value: Any, *, duration: bool = False) -> Any:
    """Return float64 values, in a DataArray if they came in one.

    A duration is positive, and may be a timedelta. Anything else is zero or more.
    """
    labelled = isinstance(value, xr.DataArray)
    values = seconds(name, value) if duration else real(name, as_array(name, value))
    good = np.isfinite(values) & (values > 0 if duration else values >= 0)
    if not good.all():
        raise ValueError(
            f"{name}: expected a finite, {'positive' if duration else 'non-negative'} number, "
            f"but found {values[~good].flat[0]}. Check its sign and its units."
        )
    return xr.DataArray(values, value.coords, value.dims) if labelled else values


def in_step(**parameters: Any) -> None:
    """Refuse DataArrays whose coordinates disagree, which their arithmetic would silently join."""
    labelled = {k: v for k, v in parameters.items() if isinstance(v, xr.DataArray)}
    try:
        xr.align(*labelled.values(), join="exact", copy=False)
    except ValueError as error:
        raise ValueError(
            f"{', '.join(labelled)}: expected the same coordinates along shared dims, but found "
            "different ones. Align them first, or rename a dim to cross them."
        ) from error


def representable(names: str, values: Any, *, nonzero: Any) -> None:
    """Refuse a value that overflowed, or that underflowed to zero where ``nonzero`` holds."""
    if not np.all(np.isfinite(values) & ((values != 0) | np.logical_not(nonzero))):
        raise OverflowError(
            f"{names}: expected a result within float64, but it is out of range. Change the units."
        )
