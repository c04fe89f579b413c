"""One argument, taken apart into its numbers, its labels and its batch dims."""

from collections.abc import Hashable, Iterable
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .coerce import as_array, real
from .errors import listing

Labels = tuple[str, ...]
Dims = tuple[Hashable, ...]

AXES = ("state", "input", "output", "disturbance", "sensor")
MATRIX_DIMS = frozenset(AXES) | {f"{axis}2" for axis in AXES}

# Noise may be labelled by what it enters through: L=model.B, or Rd=bundle.Rd_output.
_ALIASES = {"disturbance": ("input", "state"), "sensor": ("output",), "output": ("sensor",)}


class Spec(NamedTuple):
    """What a matrix's rows and columns count, and how a vector or a scalar is read."""

    rows: str
    columns: str
    form: Literal["full", "column", "row", "covariance"] = "full"

    @property
    def dims(self) -> tuple[str, str]:
        return self.rows, self.columns + "2" * (self.rows == self.columns)


class Reading(NamedTuple):
    """``values`` has batch axes, named by ``batch`` if they have names, and then ``rank`` more."""

    values: Any
    rank: int
    labels: tuple[Labels | None, ...] = (None, None)
    batch: Dims = ()
    source: xr.DataArray | xr.Dataset | None = None  # where it has coordinates to carry over
    coarse: bool = False  # it came with less than float64's precision


def read(name: str, value: Any, spec: Spec, *, lazy: bool) -> Reading:
    """Take a matrix apart. With ``lazy``, dask-backed values are not computed."""
    if isinstance(value, Reading):
        return value
    if type(value) is np.ndarray:
        raw, reading = value, Reading(value, min(value.ndim, 2))
    elif isinstance(value, xr.DataArray):
        dims = _matrix_dims(name, value, spec)
        batch = tuple(dim for dim in value.dims if dim not in dims)
        raw = data_of(value.variable.transpose(*batch, *dims), lazy=lazy)
        labels = [as_labels(name, value.indexes.get(dim)) for dim in dims]
        reading = Reading(raw, len(dims), (*labels, None, None), batch, value)
    elif isinstance(value, pd.DataFrame | pd.Series):
        raw = value.to_numpy()
        reading = Reading(raw, raw.ndim, (*(as_labels(name, axis) for axis in value.axes), None))
    else:
        raw = as_array(name, value)
        reading = Reading(raw, min(raw.ndim, 2))
    values = real(name, raw)
    if values is raw:
        return reading
    return reading._replace(values=values, coarse=raw.dtype.kind == "f" and raw.dtype.itemsize < 8)


def data_of(variable: xr.Variable, *, lazy: bool) -> Any:
    return variable.data if lazy and variable.chunks is not None else variable.values


def as_labels(name: str, given: Iterable[Any] | None) -> Labels | None:
    """Return labels as text. 0, 1, 2, ... are positions, which pandas makes up, and not labels."""
    if given is None:
        return None
    found = list(given)
    if found == list(range(len(found))):
        return None
    labels = tuple(item.decode() if isinstance(item, bytes) else str(item) for item in found)
    if len(set(labels)) < len(labels):
        twice = sorted({label for label in labels if labels.count(label) > 1})
        raise ValueError(
            f"{name}: expected distinct labels, but found duplicates of {listing(twice)}. "
            "Give each its own name."
        )
    return labels


def _matrix_dims(name: str, array: xr.DataArray, spec: Spec) -> list[str]:
    """Return those of the array's dims that are its rows and its columns."""
    present = [str(dim) for dim in array.dims if dim in MATRIX_DIMS or dim in spec[:2]]
    found: list[str] = []
    for axis in spec[:2]:
        options = (axis, *_ALIASES.get(axis, ()))
        if found:
            options += tuple(f"{option}2" for option in options)
        found += [dim for dim in options if dim in present and dim not in found][:1]
    # A lone dim must be the one that a vector runs along.
    along = {"column": spec.rows, "covariance": spec.rows, "row": spec.columns}.get(spec.form, "")
    vector = found[:1] != [] and found[0] in (along, *_ALIASES.get(along, ()))
    scalar = not present and (spec.form == "covariance" or array.ndim == 0)
    if len(found) == len(present) and (len(found) == 2 or vector or scalar):
        return found
    raise ValueError(
        f"{name}: expected the dims {spec.dims}, but found {array.dims}. Rename them or pass "
        ".values; to select one row or column and keep its dim, select with a list."
    )
