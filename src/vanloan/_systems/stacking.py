"""Several like systems, joined along the dim ``system``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from .._inputs.errors import listing
from .._inputs.matrix import Argument, read
from .._inputs.model import MODEL, Plant, with_model
from .._inputs.problem import Matrix, one_item
from .python_control import own_name, state_labels


def stack(plants: Mapping[Any, Plant], *, by_name: bool) -> Plant:
    """Join plants, matched by their labels. With ``by_name``, distinct names replace the keys."""
    if not plants:
        raise ValueError("sys: expected at least one system, to know its size, but found none.")
    problem = one_item("To stack sweeps, use xarray.concat on their model datasets.")
    items: list[dict[str, Matrix]] = []
    for key, plant in _with_equal_orders(plants).items():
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


def _with_equal_orders(plants: Mapping[Any, Plant]) -> Mapping[Any, Plant]:
    """Pad transfer functions to the highest order, with states that nothing drives or sees.

    Nobody chose their states, and a sweep may pass through a lower order, as a PI controller does
    without its integral term.
    """
    realized = [plant.matrices["A"].values for plant in plants.values() if plant.realized]
    if not realized:
        return plants
    order = max(_order(key, plant) for key, plant in plants.items())
    if all(len(A) == order for A in realized):
        return plants
    # The added states decay as the fastest pole does, so that they stop no estimator or regulator.
    rate = max(abs(np.linalg.eigvals(A)).max(initial=0) for A in realized) or 1.0
    return {key: _padded(one, order, rate) if one.realized else one for key, one in plants.items()}


def _order(key: Any, plant: Plant) -> int:
    A = read(f"sys[{key!r}]: A", plant.matrices["A"], MODEL["A"], lazy=True)
    return A.item_shape[-1] if A.rank else 1


def _padded(plant: Plant, order: int, rate: float) -> Plant:
    A, B, C, D = (plant.matrices[name] for name in "ABCD")
    added = order - len(A.values)
    x = None if A.labels[0] is None else state_labels(order)
    matrices = {
        "A": A._replace(values=block_diag(A.values, -rate * np.eye(added)), labels=(x, x)),
        "B": B._replace(values=np.pad(B.values, ((0, added), (0, 0))), labels=(x, B.labels[1])),
        "C": C._replace(values=np.pad(C.values, ((0, 0), (0, added))), labels=(C.labels[0], x)),
        "D": D,
    }
    return plant._replace(matrices=matrices)


def _shapes(matrices: Mapping[str, Matrix]) -> list[tuple[str, Any]]:
    return sorted((name, matrix.values.shape) for name, matrix in matrices.items())


def _ticks(keys: list[Any]) -> Any:
    """Return keys as a coordinate that can be stored: numbers as they are, the rest as text."""
    if all(isinstance(key, int | float | np.number) for key in keys):
        return np.array(keys)
    return np.array([str(key) for key in keys], dtype=object)
