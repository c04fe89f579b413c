"""Several like systems, joined along the dim ``system``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._inputs.errors import listing
from .._inputs.matrix import Argument
from .._inputs.model import Plant, with_model
from .._inputs.problem import Matrix, one_item
from .python_control import own_name


def stack(plants: Mapping[Any, Plant], *, by_name: bool) -> Plant:
    """Join plants, matched by their labels. With ``by_name``, distinct names replace the keys."""
    if not plants:
        raise ValueError("sys: expected at least one system, to know its size, but found none.")
    problem = one_item("To stack sweeps, use xarray.concat on their model datasets.")
    items: list[dict[str, Matrix]] = []
    for key, plant in plants.items():
        try:  # each plant has its own matrices, but the axes of those before it
            problem = with_model(replace(problem, matrices={}), plant)
        except ValueError as error:
            raise ValueError(f"sys[{key!r}]: {error}") from None
        # Leave out what was made up: an L or M of I, and a B or C of zeros to match the others.
        given = {name for name, value in plant.matrices.items() if value is not None} | {"D"}
        items.append({k: m for k, m in problem.matrices.items() if k in given or not m.values.size})
        if (shapes := _shapes(items[-1])) != _shapes(items[0]):
            raise ValueError(
                f"sys[{key!r}]: expected the matrices {listing(_shapes(items[0]), 10)} of the "
                f"first system, but found {listing(shapes, 10)}. Discretize unlike systems apart."
            )
    names = [own_name(plant) for plant in plants.values()]
    by_name = by_name and None not in names and len(set(names)) == len(names)
    source = xr.Dataset(coords={"system": _ticks(names if by_name else list(plants))})
    matrices = {
        name: Argument(
            np.stack([item[name].values for item in items]),
            rank=2,
            labels=tuple(map(problem.given_labels, last.spec[:2])),
            batch=("system",),
            source=source,
            low_precision=any(item[name].low_precision for item in items),
        )
        for name, last in items[-1].items()
    }
    return Plant(matrices, realized=any(plant.realized for plant in plants.values()))


def _shapes(matrices: Mapping[str, Matrix]) -> list[tuple[str, Any]]:
    return sorted((name, matrix.values.shape) for name, matrix in matrices.items())


def _ticks(keys: list[Any]) -> Any:
    """Return keys as a coordinate that can be stored: numbers as they are, the rest as text."""
    if all(isinstance(key, int | float | np.number) for key in keys):
        return np.array(keys)
    return np.array([str(key) for key in keys], dtype=object)
