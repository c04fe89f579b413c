"""One model driven by the outputs of others."""

from typing import Any

import numpy as np
import xarray as xr

from .._core.float_errors import quietly
from .._core.matrices import block
from .._core.types import Array
from .._inputs.entries import screened
from .._inputs.errors import counted
from .._inputs.matrix import Reading, Spec
from .._inputs.model import MODEL
from .._inputs.problem import Problem, add_matrix
from .._labels.build import model_dataset
from .._labels.schema import name_in
from .._systems.reading import add_model, read_continuous


@quietly
def colored(model: Any, shapings: list[Any]) -> xr.Dataset:
    """Return the model with the states of the shapings appended, and their noise for its own."""
    plant, filters = _open("model", model), [_open("shaping", shaping) for shaping in shapings]
    _check(plant, filters)

    # One problem holds them all, only so that their batch dims agree.
    joint = Problem("named")
    for i, part in enumerate([plant, *filters]):
        for name, values in part.values.items():
            key = f"shaping {i}'s {name}" if i else name
            reading = Reading(values, 2, batch=part.dims[name], source=part.coords)
            add_matrix(joint, key, reading, Spec(f"{key} rows", f"{key} columns"))
    values = joint.aligned()
    keys = {name: [f"shaping {i + 1}'s {name}" for i in range(len(filters))] for name in "ACLQ"}
    A, C, L, Q = (_diagonal([values[key] for key in keys[name]]) for name in "ACLQ")
    n, more = plant.size("state"), A.shape[-1]
    matrices = {
        "A": (
            block([[values["A"], values["L"] @ C], [None, A]]),
            ["A", "L", *keys["A"], *keys["C"]],
        ),
        "B": (block([[values["B"]], [np.zeros((more, plant.size("input")))]]), ["B"]),
        "C": (block([[values["C"], np.zeros((plant.size("output"), more))]]), ["C"]),
        "L": (block([[np.zeros((n, L.shape[-1]))], [L]]), keys["L"]),
        "Q": (Q, keys["Q"]),
    } | {name: (values[name], [name]) for name in "DMR" if name in values}

    result = Problem("named", batch=joint.batch, coords=joint.coords)
    for name, (matrix, sources) in matrices.items():
        dims = joint.batch_dims(*sources)
        shape = (*(joint.batch[dim] for dim in dims), *matrix.shape[-2:])
        add_matrix(result, name, Reading(matrix.reshape(shape), 2, batch=dims), MODEL[name])
    result.labels = {axis: plant.labels_of(axis) for axis in ("input", "output", "sensor")}
    result.labels["state"] = _labels(plant, filters, "state", plant.labels_of("state"))
    result.labels["disturbance"] = _labels(plant, filters, "disturbance", ())
    return model_dataset(result, name_in(model))


def _open(argument: str, model: Any) -> Problem:
    if not isinstance(model, xr.Dataset):
        raise TypeError(
            f"{argument}: expected a model dataset, but found {type(model).__name__}. "
            "Take one from vanloan.models, or put A, L, Q and the rest in an xarray.Dataset."
        )
    problem = Problem("named")
    add_model(problem, read_continuous(argument, model))
    screened(problem)
    return problem


def _check(plant: Problem, filters: list[Problem]) -> None:
    if "L" not in plant.values or plant.values.keys() & {"N", "Rd"}:
        raise ValueError(
            "model: expected an L for the noise to enter through, and no N or Rd, but found "
            f"{sorted(plant.values)}. Add L, and pass Rd when you discretize."
        )
    for part in filters:
        if "Q" not in part.values or part.size("input") or part.values.keys() & {"R", "Rd"}:
            raise ValueError(
                "shaping: expected a model driven by its Q alone, but found one with no Q, or with "
                "inputs or sensor noise. Keep only its A, C, L and Q."
            )
    needed, found = plant.size("disturbance"), sum(part.size("output") for part in filters)
    if needed != found or not filters:
        raise ValueError(
            f"shaping: expected {counted(needed, 'output')}, one for each disturbance, "
            f"but found {found}. For independent copies, pass [shaping] * {needed}."
        )


def _diagonal(parts: list[Array]) -> Array:
    return block(
        [[part if i == j else None for j in range(len(parts))] for i, part in enumerate(parts)]
    )


def _labels(
    plant: Problem, filters: list[Problem], axis: str, first: tuple[str, ...]
) -> tuple[str, ...]:
    """Append the filters' labels. One that repeats is prefixed with the disturbance it drives."""
    given = [*first, *(label for part in filters for label in part.labels_of(axis))]
    labels, driven = list(first), list(plant.labels_of("disturbance"))
    for part in filters:
        prefix, driven = driven[0] if driven else "unused", driven[part.size("output") :]
        for label in part.labels_of(axis):
            while given.count(label) > 1 or label in labels:
                label = f"{prefix}_{label}"
            labels.append(label)
    return tuple(labels)
