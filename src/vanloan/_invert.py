"""From a discrete system back to the continuous one, and on to another step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, Generic, NamedTuple, overload

import numpy as np
import xarray as xr

from ._convert import Discretized
from ._core.float_errors import ignore_float_errors
from ._core.logarithm import System, convert_back, convert_to_multiple, resampled_response_error
from ._core.matrices import symmetrize
from ._core.tolerances import EPSILON, NEGLIGIBLE_ERROR, WARN_ABOVE
from ._core.types import Array
from ._d2c_diagnostics import Caveats, announce, judge_continuous, judge_multiple, refuse_overflow
from ._datasets import build
from ._datasets.compute import compute_bundle
from ._datasets.schema import BUNDLE, SCHEMA
from ._inputs.problem.model import Plant, require_chosen_states, with_model, with_plant
from ._inputs.problem.options import read_options
from ._inputs.problem.problem import Problem, one_item
from ._inputs.problem.shapes import with_matrix
from ._inputs.problem.step import NEEDS_A_STEP, with_step
from ._inputs.problem.value_checks import PositiveStep, checked_values
from ._inputs.values.matrix import is_empty
from ._systems.labelled import LabelledSystem
from ._systems.libraries import build_system, to_system
from ._systems.python_control import own_name, sampled_name, unsampled_name
from ._systems.reading import read_discrete
from ._typing import (
    ControlStateSpace,
    ControlSystem,
    MatrixLike,
    ScipyStateSpace,
    ScipySystem,
    SystemT,
    TimeLike,
)

FLOAT32_EPSILON = float(np.finfo(np.float32).eps)
FLOAT32_WARN_ABOVE = 1e-3  # input with seven digits cannot be expected to keep six
STEP_ROUNDING = 4 * EPSILON  # what the rounding of two steps, and of a product, does to their ratio


class Continuous(NamedTuple, Generic[SystemT]):
    """A continuous system with its noise, as `d2c` returns it.

    Attributes
    ----------
    system : control.StateSpace or scipy.signal.StateSpace
        The continuous system, from the same library as the discrete one.
    model : xarray.Dataset
        Its matrices with labels, and the noise densities ``Q`` and ``R`` if noise was given.
        `c2d` and `c2d_batch` take it in place of a system.

    See Also
    --------
    d2c : Recover the continuous system from a discrete one.

    Examples
    --------
    >>> result = vl.d2c(ct.ss(np.exp(-1), 1, 1, 0, 0.5), Rd=4.0)
    >>> np.round(result.system.A, 12), result.model.R.item()
    (array([[-2.]]), 2.0)
    """

    system: SystemT
    model: xr.Dataset


@overload
def d2c(
    sysd: ScipySystem, Qd: MatrixLike | None = None, Rd: MatrixLike | None = None
) -> Continuous[ScipyStateSpace]: ...
@overload
def d2c(
    sysd: ControlSystem, Qd: MatrixLike | None = None, Rd: MatrixLike | None = None
) -> Continuous[ControlStateSpace]: ...
def d2c(
    sysd: ControlSystem | ScipySystem, Qd: MatrixLike | None = None, Rd: MatrixLike | None = None
) -> Continuous:
    """Return the continuous system and noise whose zero-order hold gives this discrete one.

    This undoes `c2d`. Because of aliasing, many continuous systems have the same samples. The one
    returned has no mode above the Nyquist frequency.

    Parameters
    ----------
    sysd : control.StateSpace, scipy.signal.StateSpace or transfer function
        A discrete system with a known step.
    Qd : array_like, optional
        The covariance of the process noise over one step.
    Rd : array_like, optional
        The covariance of the noise on the outputs, such as a bundle's ``Rd_output``.

    Returns
    -------
    system : control.StateSpace or scipy.signal.StateSpace
        The continuous system, from the same library as ``sysd`` and with its labels.
    model : xarray.Dataset
        The system with its noise, which `c2d` and `c2d_batch` take. Only the product
        ``L @ Q @ L.T`` can be recovered, so ``L`` is I and ``Q`` is that product. ``R`` is
        ``Rd * dt``.

    Raises
    ------
    ValueError
        If a pole is zero or on the negative real axis, if no white noise gives this ``Qd``, or if
        rounding leaves no correct digit in the result.

    Warns
    -----
    AccuracyWarning
        If A, B, the noise or the system's response may be wrong by more than 1e-6 of its size.

    See Also
    --------
    c2d : The conversion that this undoes.
    d2d : Change the step. For a whole multiple of it, any pole and any noise will do.

    Examples
    --------
    Every 0.5 s, this state gains half the input, and noise of variance 2. That is an integrator
    with noise of density 4.

    >>> system, model = vl.d2c(ct.ss(1, 0.5, 1, 0, 0.5), Qd=2.0)
    >>> np.round(system.B, 12).item(), round(model.Q.item(), 12)
    (1.0, 4.0)
    """
    discrete = _read(sysd, Qd, Rd)
    plant, (problem, caveats) = discrete.plant, _continuous(discrete, None)
    announce(caveats)
    A, B, C, D = (problem[name].values.copy() for name in "ABCD")
    x, u, y = map(problem.labels, ("state", "input", "output"))
    system = build_system(plant.library, LabelledSystem((A, B, C, D), None, x, u, y, plant.name))
    return Continuous(system, build.model_dataset(problem, own_name(plant)))


@overload
def d2d(
    sysd: ScipySystem, dt: TimeLike, Qd: MatrixLike | None = None, Rd: MatrixLike | None = None
) -> Discretized[ScipyStateSpace]: ...
@overload
def d2d(
    sysd: ControlSystem, dt: TimeLike, Qd: MatrixLike | None = None, Rd: MatrixLike | None = None
) -> Discretized[ControlStateSpace]: ...
def d2d(
    sysd: ControlSystem | ScipySystem,
    dt: TimeLike,
    Qd: MatrixLike | None = None,
    Rd: MatrixLike | None = None,
) -> Discretized:
    """Resample a discrete system and its noise.

    If the new step is a whole multiple of the old, that many steps are joined into one, with the
    input held over them. This works for any pole and any ``Qd``. Any other step goes through the
    continuous system, as `d2c` and then `c2d` would.

    To get the bundle of a plant that is already discrete, as for `kalman_gains`, pass its own step.

    Parameters
    ----------
    sysd, Qd
        The discrete system, and the covariance of its process noise over one step, as for `d2c`.
    dt : float or timedelta
        The new step.
    Rd : array_like, optional
        The covariance of the noise on the outputs at the old step. It is taken to be sampled white
        noise, so k times the step gives ``Rd / k``. If your sensor has the same error at any rate,
        pass ``k * Rd``.

    Returns
    -------
    system : control.StateSpace or scipy.signal.StateSpace
        The system at the new step, from the same library as ``sysd``.
    bundle : xarray.Dataset
        Its matrices and covariances, as `c2d` lists them.

    Raises
    ------
    ValueError
        As for `d2c`, unless ``dt`` is a whole multiple. Also if no digit of the result is right.
    OverflowError
        If the system grows beyond float64 in the new step.

    Warns
    -----
    AccuracyWarning
        If the result may be wrong by more than 1e-6 of its size.

    See Also
    --------
    d2c : The continuous system.
    compose : Join steps that differ from each other.

    Examples
    --------
    Over three steps with the pole -0.5, the noise adds up to 16 (1 + 1/4 + 1/16).

    >>> sysd, bundle = vl.d2d(ct.ss(-0.5, 1, 1, 0, 0.1), 0.3, Qd=16.0)
    >>> np.round(sysd.A, 12).item(), round(bundle.Qd.item(), 12)
    (-0.125, 21.0)
    """
    step = with_step(one_item("For a sweep, pass the model from d2c to c2d_batch."), dt)
    new_dt = checked_values(step, NEEDS_A_STEP)[0]["dt"].item()
    discrete = _read(sysd, Qd, Rd)
    ratio = Fraction(new_dt) / Fraction(discrete.dt)
    count = round(ratio)
    slack = max(Fraction(NEGLIGIBLE_ERROR), Fraction(STEP_ROUNDING) * count)
    if count and abs(ratio - count) <= slack:
        longer_step, caveats = _multiple(discrete, count)
        problem = with_step(_model(discrete, longer_step), dt)
        bundle, matrices = _bundle(problem, own_name(discrete.plant))
    else:
        problem, caveats = _continuous(discrete, new_dt / discrete.dt)
        problem = with_step(problem, dt)
        bundle, matrices = compute_bundle(problem, read_options(), own_name(discrete.plant))
        resampled = System(*(matrices[f"{name}d"] for name in "ABCD"))
        error = resampled_response_error(discrete.system, resampled, new_dt / discrete.dt)
        caveats = caveats._replace(response_error=max(caveats.response_error, error))
    announce(caveats)
    name = sampled_name(discrete.plant.name)
    return Discretized(to_system(discrete.plant.library, problem, matrices, False, name), bundle)


class _DiscreteModel(NamedTuple):
    """A discrete system and its noise, checked."""

    plant: Plant  # under its continuous name
    problem: Problem
    system: System
    Qd: Array | None
    Rd: Array | None
    dt: float
    epsilons: list[float]  # the precision in which A, B and Qd came


def _read(sysd: Any, Qd: Any, Rd: Any) -> _DiscreteModel:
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
    values = checked_values(problem, PositiveStep("Pass a system with its sample time."))[0]
    system = System(*(values[name].copy() for name in "ABCD"))
    plant = plant._replace(name=unsampled_name(plant.name))
    noise = values.get("Qd") if len(system.A) else None, values.get("Rd")
    return _DiscreteModel(plant, problem, system, *noise, values["dt"].item(), epsilons)


@ignore_float_errors
def _continuous(discrete: _DiscreteModel, ratio: float | None) -> tuple[Problem, Caveats]:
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
    return _model(discrete, matrices), caveats


@ignore_float_errors
def _multiple(discrete: _DiscreteModel, count: int) -> tuple[dict[str, Array], Caveats]:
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


def _model(discrete: _DiscreteModel, matrices: Mapping[str, Array]) -> Problem:
    """Return the problem of these matrices, with the given system's labels."""
    empty = replace(one_item("For a sweep, use c2d_batch."), axes=discrete.problem.axes)
    return with_model(empty, Plant(matrices))


def _bundle(problem: Problem, name: str | None) -> tuple[xr.Dataset, dict[str, Array]]:
    """Return what `compute_bundle` does, for a problem whose matrices are discrete already."""
    matrices = {f"{part}d": problem[part].values.copy() for part in "ABCDQMR" if part in problem}
    if "Rd" in matrices:
        matrices["Rd_output"] = matrices["Rd"].copy()
    variables = build.matrices(BUNDLE, {part: ((), values) for part, values in matrices.items()})
    attrs = {"schema": SCHEMA, "method": "zoh", "sampling": "point"} | build.named(name)
    return build.dataset(problem, variables, attrs), matrices
