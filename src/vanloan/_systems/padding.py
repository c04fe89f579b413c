"""Transfer functions of unlike orders, given the same number of states."""

from collections.abc import Callable, Sequence

import numpy as np

from .._inputs.matrix import Argument, read
from .._inputs.model import MODEL, Plant
from .._inputs.problem import default_labels


def with_equal_orders(plants: Sequence[Plant], place: Callable[[int], str]) -> Sequence[Plant]:
    """Pad transfer functions to the highest order, with states that nothing drives or sees.

    Nobody chose their states, and a sweep may pass through a lower order, as a PI controller does
    without its integral term.
    """
    if not any(plant.realized for plant in plants):
        return plants
    dynamics = [
        read(f"{place(i)}: A", plant.matrices["A"], MODEL["A"], lazy=False)
        for i, plant in enumerate(plants)
    ]
    orders = [A.item_shape[-1] if A.rank else 1 for A in dynamics]
    order = max(orders)
    if min(orders) == order:
        return plants
    realized = [A.values for A, plant in zip(dynamics, plants, strict=True) if plant.realized]
    # The added states decay as the fastest pole does, so that they stop no estimator or regulator.
    rate = max(abs(np.linalg.eigvals(A)).max(initial=0) for A in realized) or 1.0
    return [
        _padded(plant, own, order, rate)
        if plant.realized and A.labels[0] in (None, default_labels("state", own))
        else plant
        for plant, A, own in zip(plants, dynamics, orders, strict=True)
    ]


def _padded(plant: Plant, own: int, order: int, rate: float) -> Plant:
    matrices = dict(plant.matrices)
    for name in matrices.keys() & set("ABCL"):
        matrix: Argument = read(name, matrices[name], MODEL[name], lazy=False)
        widths, labels = [(0, 0)] * matrix.values.ndim, list(matrix.labels)
        for place, axis in enumerate(MODEL[name][:2]):
            if axis == "state":
                widths[place - 2] = (0, order - own)
                labels[place] = None if labels[place] is None else default_labels(axis, order)
        matrices[name] = matrix._replace(values=np.pad(matrix.values, widths), labels=tuple(labels))
    matrices["A"].values[..., own:, own:] = -rate * np.eye(order - own)
    return plant._replace(matrices=matrices)
