"""Labelled datasets, from arrays and the problem that they answer."""

from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from .._core.types import Array, Dims
from .._inputs.problem.model import SPECS
from .._inputs.problem.problem import Problem
from .._inputs.values.matrix import MATRIX_DIMS, Labels, Spec
from .schema import ARBITRARY_STATES, LONG_NAMES, RECORDS, SCHEMA

Variables = Mapping[str, tuple[Dims, Any]]
_Layout = tuple[tuple[str, Dims], ...]
_Axes = tuple[tuple[Hashable, Labels], ...]


def matrices(specs: Mapping[str, Spec], found: Variables) -> Variables:
    """Add the matrix dims to the batch dims, and leave out matrices with no rows or columns."""
    return {
        name: ((*batch, *specs[name].dims), values)
        for name, (batch, values) in found.items()
        if 0 not in values.shape[-2:]
    }


def dataset(problem: Problem, variables: Variables, attrs: Mapping[str, Any]) -> xr.Dataset:
    """Return the variables with the problem's labels, batch coordinates and step."""
    variables = dict(variables)
    layout = tuple([(name, dims) for name, (dims, _) in variables.items()])
    used, labelled = _dims_in(layout)
    axes = tuple([(dim, problem.labels(axis)) for dim, axis in labelled])
    coords: dict[str, tuple[Dims, Any]] = {}
    if "dt" in problem:
        coords["dt"] = problem["dt"].dims, problem["dt"].values[..., 0, 0].copy()
    many_steps = "dt" in problem and problem["dt"].dims
    if many_steps or problem.batch.coords is not None or used > len(labelled):
        built = _assemble(variables, coords, axes)
        if problem.batch.coords is not None:
            built = _with_batch_coords(built, problem.batch.coords)
    else:
        built = _refill(_blank(layout, tuple(coords), axes), variables | coords)
    built.attrs = dict(attrs)
    return built


def along_labels(variables: Variables, axes: _Axes, attrs: Mapping[str, Any]) -> xr.Dataset:
    """Return a dataset all of whose dims are labelled by text."""
    layout = tuple((name, dims) for name, (dims, _) in variables.items())
    built = _refill(_blank(layout, (), axes), variables)
    built.attrs = dict(attrs)
    return built


def number(name: str, value: Array) -> xr.DataArray:
    """Return one number as the variable of this name would be, without a dataset around it."""
    return xr.DataArray(_described(name, (), value), {}, name=name, indexes={}, fastpath=True)


def model_dataset(problem: Problem, name: str | None, realized: bool = False) -> xr.Dataset:
    """Return the problem's continuous matrices, delays and start as a model dataset."""
    variables = {}
    for key, spec in SPECS.items():
        matrix = problem.matrices.get(key)
        if matrix is None or 0 in matrix.values.shape[-2:]:
            continue
        dims: Dims = spec.dims
        values = matrix.values.copy()
        if spec.rows not in MATRIX_DIMS:  # a vector, which the problem holds as a row
            dims, values = dims[1:], values[..., 0, :]
        if key in RECORDS and matrix.low_precision and (values.astype(np.float32) == values).all():
            values = values.astype(np.float32)  # which says how near to whole steps is whole
        variables[RECORDS.get(key, key)] = (*matrix.dims, *dims), values
    attrs = {"schema": SCHEMA} | named(name) | ({ARBITRARY_STATES: 1} if realized else {})
    return dataset(problem, variables, attrs)


def named(name: str | None) -> dict[str, Any]:
    return {} if name is None else {"name": name}


@lru_cache(maxsize=64)
def _dims_in(layout: _Layout) -> tuple[int, list[tuple[Hashable, str]]]:
    """Return how many dims the variables have, and the axis that labels each matrix dim."""
    used = dict.fromkeys(dim for _, dims in layout for dim in dims)
    return len(used), [(dim, str(dim).rstrip("2")) for dim in used if dim in MATRIX_DIMS]


def _assemble(variables: Variables, coords: Variables, axes: _Axes) -> xr.Dataset:
    if taken := [dim for dims, _ in variables.values() for dim in dims if dim in variables]:
        raise _name_taken(taken[0])
    labels = _coordinates(axes)
    step = {name: _described(name, *parts) for name, parts in coords.items()}
    timed = xr.Coordinates(step)
    return xr.Dataset(
        {name: _described(name, *parts) for name, parts in variables.items()},
        xr.Coordinates(
            {**labels.variables, **timed.variables}, {**labels.xindexes, **timed.xindexes}
        ),
    )


def _described(name: str, dims: Dims, values: Any) -> xr.Variable:
    attrs = {"long_name": LONG_NAMES[name]}
    if name == "dt" or name in RECORDS.values():
        attrs["units"] = "s"  # a reader would turn "seconds" into timedeltas
    return xr.Variable(dims, values, attrs)


def _refill(blank: xr.Dataset, filling: Variables) -> xr.Dataset:
    """Return a copy of a dataset with other values.

    xarray's public constructors check and copy the indexes again, which takes as long as all the
    rest of c2d. So its private one is used, for as long as that takes these arguments.
    """
    variables = {
        name: xr.Variable(*filling[name], old.attrs, fastpath=True)  # type: ignore[index]
        if name in filling
        else old.copy(deep=False)
        for name, old in blank.variables.items()
    }
    try:
        return xr.Dataset._construct_direct(
            variables, set(blank._coord_names), dict(blank._dims), indexes=dict(blank._indexes)
        )
    except (AttributeError, TypeError):
        coords = {name: variables.pop(name) for name in blank.coords}
        return xr.Dataset(variables, coords)


def _with_batch_coords(built: xr.Dataset, coords: xr.Dataset) -> xr.Dataset:
    unused = [dim for dim in coords.dims if dim not in built.dims]
    coords = coords.drop_dims(unused).copy(deep=True)
    if "dt" in coords.dims:  # it may hold timedeltas, where the result's holds seconds
        coords = coords.drop_vars("dt", errors="ignore")
    if taken := [name for name in coords.variables if name in built.data_vars]:
        raise _name_taken(taken[0])
    return built.assign_coords(coords.drop_encoding().coords)


def _name_taken(name: Hashable) -> ValueError:
    return ValueError(
        f"{name}: expected batch dims and coordinates with names of their own, but found one "
        "named as a variable of the result. Rename it."
    )


@lru_cache(maxsize=32)
def _coordinates(axes: _Axes) -> xr.Coordinates:
    # Text of a fixed width has no stable form in zarr.
    return xr.Coordinates({dim: np.array(labels, dtype=object) for dim, labels in axes})


@lru_cache(maxsize=32)
def _blank(layout: _Layout, coords: tuple[str, ...], axes: _Axes) -> xr.Dataset:
    sizes = {dim: len(labels) for dim, labels in axes}
    variables = {
        name: (dims, np.broadcast_to(0.0, [sizes[dim] for dim in dims])) for name, dims in layout
    }
    return _assemble(variables, dict.fromkeys(coords, ((), 0.0)), axes)
