"""A discrete system with its noise, and the problems that d2c and d2d make of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ._core.float_errors import ignore_float_errors
from ._core.logarithm import System, convert_back, convert_to_multiple
from ._core.matrices import symmetrize
from ._core.tolerances import EPSILON, WARN_ABOVE
from ._core.types import Array
from ._d2c_diagnostics import Caveats, judge_continuous, judge_multiple, refuse_overflow
from ._datasets import build
from ._datasets.schema import BUNDLE, SCHEMA
from ._inputs.problem.model import Plant, require_chosen_states, with_model, with_plant
from ._inputs.problem.problem import Problem, one_item
from ._inputs.problem.shapes import with_matrix
from ._inputs.problem.step import with_step
from ._inputs.problem.value_checks import checked_values
from ._inputs.values.matrix import is_empty
from ._systems.python_control import unsampled_name
from ._systems.reading import read_discrete

FLOAT32_EPSILON = float(np.finfo(np.float32).eps)
FLOAT32_WARN_ABOVE = 1e-3  # input with seven digits cannot be expected to keep six


class DiscretePlant(NamedTuple):
    """A discrete system and its noise, checked."""

    plant: Plant  # under its continuous name
    problem: Problem
    system: System
    Qd: Array | None
    Rd: Array | None
    dt: float
    epsilons: list[float]  # the precision in which A, B and Qd came


def read_discrete_plant(sysd: Any, Qd: Any, Rd: Any) -> DiscretePlant:
    plant, problem = read_discrete("sysd", sysd), one_item("Convert one item at a time.")
    if isinstance(Qd, str):  # where MATLAB takes the method
        raise TypeError(
            f"Qd: expected real numbers, but found {Qd!r}. This argument is the noise covariance. "
            "There is none for a method: d2c and d2d assume a zero-order hold."
        )
    Qd, Rd = (None if is_empty(noise) else noise for noise in (Qd, Rd))
    if Qd is not None:
        require_chosen_states("Qd", plant)
    problem = with_plant(problem, plant.matrices)
    for name, value, spec in (("Qd", Qd, BUNDLE["Qd"]), ("Rd", Rd, BUNDLE["Rd_output"])):
        if value is not None:
            problem = with_matrix(problem, name, value, spec)
    problem = with_step(problem, plant.dt)
    epsilons = [
        FLOAT32_EPSILON if name in problem and problem[name].low_precision else EPSILON
        for name in ("A", "B", "Qd")
    ]
    if Qd is not None:  # it was computed, so it carries more than the rounding of storage
        problem = problem.with_matrices(Qd=problem["Qd"]._replace(low_precision=True))
    values = checked_values(problem, "Pass a system with its sample time.")[0]
    system = System(*(values[name].copy() for name in "ABCD"))
    plant = plant._replace(name=unsampled_name(plant.name))
    noise = values.get("Qd") if len(system.A) else None, values.get("Rd")
    return DiscretePlant(plant, problem, system, *noise, values["dt"].item(), epsilons)


@ignore_float_errors
def continuous_problem(discrete: DiscretePlant, ratio: float | None) -> tuple[Problem, Caveats]:
    """Return the continuous model, and what to warn of.

    ``ratio`` is the step at which the model will be used, in given steps, if that is known.
    """
    plant, _, system, Qd, Rd, dt, epsilons = discrete
    matrices, caveats = system._asdict(), Caveats()
    if len(system.A):
        result = convert_back(system, dt, Qd, epsilons, ratio, any_states=plant.realized)
        tolerance = FLOAT32_WARN_ABOVE if max(epsilons) > EPSILON else WARN_ABOVE
        caveats = judge_continuous(result, dt, tolerance, ratio)
        matrices = result.system._asdict()
        if Qd is not None:
            matrices["Q"] = result.model.W / dt
    if Rd is not None:
        matrices["R"] = symmetrize(Rd) * dt
    refuse_overflow(matrices, "sysd", "Rescale time.")
    return problem_of(discrete, matrices), caveats


@ignore_float_errors
def joined_steps(discrete: DiscretePlant, count: int) -> tuple[dict[str, Array], Caveats]:
    """Return the matrices of ``count`` steps, under a model's names, and what to warn of."""
    joined = convert_to_multiple(
        discrete.system, discrete.Qd, count, any_states=discrete.plant.realized
    )
    matrices = joined.system._asdict()
    if discrete.Qd is not None:
        matrices["Q"] = joined.Qd
    if discrete.Rd is not None:
        matrices["R"] = symmetrize(discrete.Rd) / joined.ratio
    refuse_overflow(
        {f"{name}d": matrix for name, matrix in matrices.items()},
        "sysd, dt",
        "Shorten dt if the system is unstable, or rescale the states and the noise.",
    )
    return matrices, judge_multiple(joined)


def problem_of(discrete: DiscretePlant, matrices: Mapping[str, Array]) -> Problem:
    """Return the problem of these matrices, with the given system's labels."""
    empty = replace(one_item("For a sweep, use c2d_batch."), axes=discrete.problem.axes)
    return with_model(empty, Plant(matrices))


def bundle_of(problem: Problem, name: str | None) -> tuple[xr.Dataset, dict[str, Array]]:
    """Return what `compute_bundle` does, for a problem whose matrices are discrete already."""
    matrices = {f"{part}d": problem[part].values.copy() for part in "ABCDQMR" if part in problem}
    if "Rd" in matrices:
        matrices["Rd_output"] = matrices["Rd"].copy()
    variables = build.matrices(BUNDLE, {part: ((), values) for part, values in matrices.items()})
    attrs = {"schema": SCHEMA, "method": "zoh", "sampling": "point"} | build.named(name)
    return build.dataset(problem, variables, attrs), matrices
