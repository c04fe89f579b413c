"""One model driven by the outputs of others."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._core.float_errors import ignore_float_errors
from .._core.matrices import block
from .._core.types import Array
from .._inputs.entries import checked_values
from .._inputs.errors import counted
from .._inputs.matrix import Argument, Spec
from .._inputs.model import MODEL, with_model
from .._inputs.problem import Problem, labelled_axis, named_batch
from .._inputs.shapes import with_matrix
from .._labels.build import model_dataset
from .._labels.schema import name_in
from .._systems.reading import read_continuous


@ignore_float_errors
def color(model: xr.Dataset, shaping: xr.Dataset | Sequence[xr.Dataset]) -> xr.Dataset:
    """Drive a model's disturbances with the outputs of another, for coloured noise.

    Parameters
    ----------
    model : xarray.Dataset
        A model with an ``L``. Its own ``Q`` is replaced, not added to.
    shaping : xarray.Dataset, or a list of them
        A noise model, such as `gauss_markov`, with an output for each disturbance, in order. A list
        is independent models whose outputs are taken one after the other.

    Returns
    -------
    xarray.Dataset
        The model's states, then the shaping's. A label that is taken gets the name of the
        disturbance that its model drives in front. Inputs, outputs and sensor noise are kept.

    Examples
    --------
    >>> drift = vl.models.gauss_markov(sigma=1.0, tau=20.0)
    >>> list(vl.models.color(vl.models.integrator_chain(2, q=0.0), drift).state.values)
    ['pos', 'vel', 'bias']
    """
    shapings = shaping if isinstance(shaping, list | tuple) else [shaping]
    plant, filters = _open("model", model), [_open("shaping", shaping) for shaping in shapings]
    _check(plant, filters)

    # One problem holds them all, only so that their batch dims agree.
    joint = named_batch()
    for i, part in enumerate([plant, *filters]):
        for name, given in part.matrices.items():
            key = f"shaping {i}'s {name}" if i else name
            argument = Argument(given.values, 2, batch=given.dims, source=part.batch.coords)
            joint = with_matrix(joint, key, argument, Spec(f"{key} rows", f"{key} columns"))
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

    result = named_batch().with_batch(joint.batch)
    for name, (matrix, sources) in matrices.items():
        dims = joint.batch_dims(*sources)
        shape = (*(joint.batch.sizes[dim] for dim in dims), *matrix.shape[-2:])
        result = with_matrix(
            result, name, Argument(matrix.reshape(shape), 2, batch=dims), MODEL[name]
        )
    labels = {axis: plant.labels(axis) for axis in ("input", "output", "sensor")}
    labels["state"] = _labels(plant, filters, "state", plant.labels("state"))
    labels["disturbance"] = _labels(plant, filters, "disturbance", ())
    result = result.with_axes(**{k: labelled_axis(own, "the model") for k, own in labels.items()})
    return model_dataset(result, name_in(model))


def _open(argument: str, model: Any) -> Problem:
    if not isinstance(model, xr.Dataset):
        raise TypeError(
            f"{argument}: expected a model dataset, but found {type(model).__name__}. "
            "Take one from vanloan.models, or put A, L, Q and the rest in an xarray.Dataset."
        )
    problem = named_batch()
    problem = with_model(problem, read_continuous(argument, model))
    checked_values(problem)
    return problem


def _check(plant: Problem, filters: list[Problem]) -> None:
    if "L" not in plant or plant.matrices.keys() & {"N", "Rd"}:
        raise ValueError(
            "model: expected an L for the noise to enter through, and no N or Rd, but found "
            f"{sorted(plant.matrices)}. Add L, and pass Rd when you discretize."
        )
    for part in filters:
        if "Q" not in part or part.size("input") or part.matrices.keys() & {"R", "Rd"}:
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
    given = [*first, *(label for part in filters for label in part.labels(axis))]
    labels, driven = list(first), list(plant.labels("disturbance"))
    for part in filters:
        prefix, driven = driven[0] if driven else "unused", driven[part.size("output") :]
        for label in part.labels(axis):
            while given.count(label) > 1 or label in labels:
                label = f"{prefix}_{label}"
            labels.append(label)
    return tuple(labels)
