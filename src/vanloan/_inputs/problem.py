"""The arguments of one call, gathered with their shapes, labels and batch dims in agreement."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import xarray as xr

from .coerce import diagonal, seconds
from .errors import counted, listing
from .matrix import MATRIX_DIMS, Dims, Labels, Reading, Spec, is_zero, read


@dataclass
class Problem:
    """Matrices with their batch axes first. The step, ``"dt"``, is held as a 1 by 1 matrix.

    ``batching`` says which batch axes the entry point takes: none, the named dims of DataArrays,
    or also NumPy's leading axes. The entries themselves are checked later, by `values.screen`.
    """

    batching: Literal["none", "named", "numpy"]
    remedy: str = ""  # what to do about a batch that is not taken
    lazy: bool = False
    values: dict[str, Any] = field(default_factory=dict)
    specs: dict[str, Spec] = field(default_factory=dict)
    dims: dict[str, Dims] = field(default_factory=dict)
    coarse: set[str] = field(default_factory=set)
    shown_as: dict[str, str] = field(default_factory=dict)  # for a matrix cut from an argument
    # For each axis, such as "state": its length and what set it, and its labels if it has any.
    sizes: dict[str, tuple[int, str]] = field(default_factory=dict)
    labels: dict[str, Labels] = field(default_factory=dict)
    same_as: dict[str, str] = field(default_factory=dict)  # an axis that only mirrors another
    batch: dict[Hashable, int] = field(default_factory=dict)
    coords: xr.Dataset | None = None

    def size(self, axis: str) -> int:
        return self.sizes[axis][0] if axis in self.sizes else 0

    def labels_of(self, axis: str) -> Labels:
        axis = self.same_as.get(axis, axis)
        return self.labels.get(axis) or default_labels(axis, self.size(axis))

    def batch_dims(self, *names: str) -> Dims:
        """Return the batch dims that any of these matrices has, in the order of the whole."""
        return tuple(dim for dim in self.batch if any(dim in self.dims[name] for name in names))

    def put(self, name: str, values: Any, spec: Spec, dims: Dims = ()) -> None:
        self.values[name], self.specs[name], self.dims[name] = values, spec, dims

    def aligned(self) -> dict[str, Any]:
        """Return the values with their named axes placed so that NumPy broadcasts them."""
        batch = tuple(self.batch)
        return {name: align(values, self.dims[name], batch) for name, values in self.values.items()}


def align(values: Any, dims: Dims, batch: Dims) -> Any:
    """Give matrices that have batch dims an axis for each dim of the whole batch, in its order."""
    if not dims:
        return values
    order = [dims.index(dim) for dim in batch if dim in dims]
    index = tuple(slice(None) if dim in dims else None for dim in batch)
    return values.transpose(*order, len(dims), len(dims) + 1)[index]


@lru_cache(maxsize=64)
def default_labels(axis: str, count: int) -> Labels:
    letter = {"state": "x", "input": "u", "output": "y", "disturbance": "w", "sensor": "v"}[axis]
    return tuple(f"{letter}[{i}]" for i in range(count))


def add_matrix(problem: Problem, name: str, value: Any, spec: Spec, advice: str = "") -> None:
    """Add a matrix. The first to use an axis sets its length, and the first to label it, its order.

    ``advice`` is the remedy for a wrong shape.
    """
    reading = read(name, value, spec, lazy=problem.lazy)
    _add_batch(problem, name, reading)
    values, labels = _as_matrix(problem, reading, spec)
    rows, columns = values.shape[-2:]
    expected = (
        problem.sizes.setdefault(spec.rows, (rows, f"{name}'s {counted(rows, 'row')}")),
        problem.sizes.setdefault(spec.columns, (columns, f"{name}'s {counted(columns, 'column')}")),
    )
    if labels[0] is not None:
        values = _match(problem, name, values, -2, spec.rows, labels[0])
    if labels[1] is not None:
        values = _match(problem, name, values, -1, spec.columns, labels[1])
    if (rows, columns) != (expected[0][0], expected[1][0]):
        wrong = zip(expected, (rows, columns), strict=True)
        causes = dict.fromkeys(cause for (size, cause), found in wrong if size != found)
        shape = reading.values.shape[reading.values.ndim - reading.rank :]
        raise ValueError(
            f"{name}: expected shape {expected[0][0], expected[1][0]} to match "
            f"{' and '.join(causes)}, but found {shape or 'a scalar'}. "
            + (
                advice
                or f"Give it a row for each {spec.rows} and a column for each {spec.columns}."
            )
        )
    problem.put(name, values, spec, reading.batch)
    if reading.coarse:
        problem.coarse.add(name)


def add_step(problem: Problem, dt: Any) -> None:
    """Add the step. Where batch dims have names, a sequence of steps is the dim ``dt``."""
    values = seconds("dt", dt, lazy=problem.lazy)
    if isinstance(dt, xr.DataArray):
        # Its own coordinate dt is replaced, unless that is a level of a stacked dim.
        stacked = "dt" in dt.indexes and "dt" not in dt.dims
        source = dt if stacked else dt.drop_vars("dt", errors="ignore")
        reading = Reading(values, 0, batch=dt.dims, source=source)
    else:
        named = problem.batching == "named" and values.ndim == 1
        reading = Reading(values, 0, batch=("dt",) if named else ())
    _add_batch(problem, "dt", reading)
    problem.put("dt", values[..., None, None], Spec("", ""), reading.batch)

    own = None if problem.coords is None else problem.coords.variables.get("dt")
    if problem.batching == "named" and (own is not None or "dt" in problem.batch):
        fits = reading.batch == (("dt",) if own is None else own.dims)
        if not fits or not (own is None or np.array_equal(seconds("dt", own.values), values, True)):
            raise ValueError(
                "dt: expected the steps of the batch dim 'dt', but found others. "
                "Pass that coordinate as dt, or rename the dim."
            )


def _as_matrix(problem: Problem, reading: Reading, spec: Spec) -> tuple[Any, tuple[Any, ...]]:
    """Spell out a vector or a scalar. One with no meaning here keeps a shape that won't fit."""
    values, labels = reading.values, reading.labels
    if reading.rank == 2:
        return values, labels
    if spec.form == "covariance":
        size = values.shape[-1] if reading.rank else problem.sizes.get(spec.rows, (1,))[0]
        return diagonal(values if reading.rank else values[..., None], size), (labels[0],) * 2
    known = [problem.sizes[axis][0] for axis in spec[:2] if axis in problem.sizes]
    if reading.rank == 0:
        zeros = len(known) == 2 and spec.rows != spec.columns and is_zero(values)
        return np.zeros(known) if zeros else values[..., None, None], labels
    if spec.form == "row" or (spec.form == "full" and known[:1] == [1]):
        return values[..., None, :], (None, labels[0])
    return values[..., None], (labels[0], None)


def _match(problem: Problem, name: str, values: Any, place: int, axis: str, labels: Labels) -> Any:
    """Put rows or columns in the order of the axis's labels."""
    if len(labels) == problem.size(axis):
        problem.labels.setdefault(axis, labels)
    known = problem.labels.get(axis, labels)
    if labels == known:
        return values
    if set(labels) != set(known):
        missing = [label for label in known if label not in labels]
        unknown = [label for label in labels if label not in known]
        raise ValueError(
            f"{name}: expected the {axis} labels {listing(known)} on its "
            f"{'rows' if place == -2 else 'columns'}, but found {listing(labels)} "
            f"(missing {listing(missing)}, unknown {listing(unknown)}). "
            "Use the same labels everywhere, or pass .values to match by position."
        )
    order = [labels.index(label) for label in known]
    return values[..., order, :] if place == -2 else values[..., order]


def _add_batch(problem: Problem, name: str, reading: Reading) -> None:
    shape = reading.values.shape[: reading.values.ndim - reading.rank]
    if shape and problem.batching == "none":
        found = (
            f"the batch dims {reading.batch}" if reading.batch else f"shape {reading.values.shape}"
        )
        one = "one step" if name == "dt" else "one matrix"
        raise ValueError(f"{name}: expected {one}, but found {found}. {problem.remedy}")
    if len(shape) > len(reading.batch) and problem.batching == "named":
        raise ValueError(
            f"{name}: expected a name for each batch axis, but found a plain array of shape "
            f"{reading.values.shape}. Wrap it in an xarray.DataArray with named dims."
        )
    for dim, size in zip(reading.batch, shape, strict=False):
        if dim in MATRIX_DIMS:
            raise ValueError(f"{name}: expected batch dims only, but found {dim!r}. Rename it.")
        if problem.batch.setdefault(dim, size) != size:
            raise ValueError(
                f"{name}: expected length {problem.batch[dim]} along {dim!r}, as in the other "
                f"arguments, but found {size}. To cross two sweeps, rename one's dim."
            )
    if reading.source is not None:
        _add_coords(problem, name, reading.source, reading.batch)


def _add_coords(
    problem: Problem, name: str, source: xr.DataArray | xr.Dataset, batch: Dims
) -> None:
    """Carry over the coordinates of the batch. None is ever joined with another."""
    kept = {
        key: coord
        for key, coord in source.coords.variables.items()
        if set(coord.dims) <= set(batch)
        and key not in MATRIX_DIMS
        and (key != "dt" or key in source.indexes)
    }
    known = {} if problem.coords is None else problem.coords.variables
    for key in [key for key in kept if key in known]:
        coord, other = kept[key], known[key]
        if coord.ndim and other.ndim and not coord.broadcast_equals(other):
            expected, found = (listing(c.values.ravel()[:9].tolist()) for c in (other, coord))
            raise ValueError(
                f"{name}: expected the coordinate {key!r} to be {expected}, as in the other "
                f"arguments, but found {found}. Align them first, or rename the dim to cross them."
            )
        if problem.coords is not None and not (coord.ndim or other.ndim or coord.equals(other)):
            problem.coords = problem.coords.drop_vars([key])  # two items of one sweep were picked
        if other.ndim or not coord.ndim:
            del kept[key]
    if kept:
        new = source.coords.to_dataset().drop_vars(set(source.coords) - set(kept))
        problem.coords = new if problem.coords is None else problem.coords.assign_coords(new.coords)
