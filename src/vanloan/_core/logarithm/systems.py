"""A whole system, converted back or to a multiple of its step, with its errors and their cause."""

import math
import sys
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..composition import repeat
from ..exponential import distances
from ..float_errors import ignore_float_errors
from ..matrices import spectral_radius, with_held_input
from ..tolerances import EPSILON, NEGLIGIBLE_ERROR, WARN_ABOVE
from ..types import Array, ComplexArray
from .basis import System, balancing_units, eigenvalues, in_schur_basis, solve
from .principal import step
from .recovery import RecoveredModel, recover
from .response import continuous_response_error, resampled_response_error

OTHER_STATES_ABOVE = WARN_ABOVE / 100  # less is not worth giving up a transfer function's states
WIDE_ABOVE = 1e-14  # joined steps are then redone with 32 digits, to be as good as those of c2d
WITHIN_ROUNDING = 16  # epsilons: a pole that so small a change puts on the axis counts as on it
EXPLAINS = 1e-3  # a cause that accounts for this much of an error is named as its cause

Cause = Literal["pole on the axis", "pole near the axis", "short step", "clustered poles"]

MOST_POLES_TRIED = 4  # each costs an inverse, and the nearest few tell the cause
SMALL_POLE = 1e-2  # of the largest: one below this has died away, and a larger move scatters it


class D2CResult(NamedTuple):
    """A continuous system, in seconds, and the model that it came from, in steps."""

    system: System
    model: RecoveredModel
    response_error: float
    cause: Cause | None  # of an error in A or B that is not negligible
    poles: ComplexArray  # those of the given system that are nearest to having no logarithm


class MultipleResult(NamedTuple):
    """Several steps as one."""

    system: System
    Qd: Array
    ratio: float  # how many, which is infinite beyond float64
    error: float  # of the matrices
    response_error: float


@ignore_float_errors
def convert_back(
    original: System,
    dt: float,
    Qd: Array | None,
    epsilons: Sequence[float],
    new_step: float | None,
    *,
    hold: str,
    any_states: bool,
) -> D2CResult:
    """Return the continuous system, as `recover` finds it. There is at least one state.

    With ``any_states``, the states are changed if the given ones would lose accuracy.
    """
    Qd = np.zeros_like(original.A) if Qd is None else Qd

    def convert(discrete: System) -> D2CResult:
        model = recover((discrete.A, discrete.B, Qd), epsilons, new_step, hold)
        system, error = System(model.A / dt, model.B / dt, *discrete[2:]), max(model.errors[:2])
        finite = np.isfinite(system.A).all() and np.isfinite(system.B).all()
        held = system  # the system whose zero-order hold is the discrete one
        if hold == "foh":
            held = system._replace(B=step(model.A, model.B)[1] / dt)
            offset = _hold_offset(model.A, model.B)
            system = system._replace(D=less_feedthrough(discrete.D, discrete.C, offset))
        response_error = continuous_response_error(discrete, held, dt) if finite else 1.0
        return D2CResult(system, model, response_error, *_cause(discrete.A, error, epsilons[0]))

    def worst(result: D2CResult) -> float:
        return max(result.response_error, *result.model.errors)

    result = convert(original)
    # Other states would only hide that rounding has all but lost a pole.
    if any_states and worst(result) > OTHER_STATES_ABOVE:
        change = _nearest_to_negative_axis(original.A)[1]
        if epsilons[0] < OTHER_STATES_ABOVE * change:
            return min(result, convert(in_schur_basis(original)), key=worst)
    return result


def _hold_offset(X: Array, B: Array) -> Array:
    """Return the state after one step from rest, in which the input rises from 0 to 1.

    A first-order hold's discrete state is x - offset u, so its Dd is D + C offset.
    """
    n, m = B.shape
    return step(with_held_input(X, B), np.eye(n + m)[:, n:])[1][:n]


def less_feedthrough(Dd: Array, C: Array, B: Array) -> Array:
    """Return Dd - C B, with zero for what is only rounding, which would add a spurious zero."""
    D = Dd - C @ B
    return np.where(abs(D) < WITHIN_ROUNDING * EPSILON * (abs(C) @ abs(B)), 0.0, D)


@ignore_float_errors
def convert_to_multiple(
    original: System, Qd: Array | None, count: int, *, any_states: bool
) -> MultipleResult:
    """Return ``count`` steps as one, with the input held over them.

    With ``any_states``, the states are changed if the given ones would lose accuracy.
    """
    Qd = np.zeros_like(original.A) if Qd is None else Qd
    ratio = float(count) if count < sys.float_info.max else math.inf

    def convert(discrete: System) -> MultipleResult:
        for wide in (False, True):
            matrices, rerun = repeat((discrete.A, discrete.B, Qd), count, wide=wide)
            if (error := float(distances(matrices, rerun))) <= WIDE_ABOVE:
                break
        system = System(*matrices[:2], *discrete[2:])
        comparable = count > 1 and all(np.isfinite(matrix).all() for matrix in matrices)
        response_error = resampled_response_error(original, system, ratio) if comparable else 0.0
        return MultipleResult(system, matrices[2], ratio, error, response_error)

    def worst(result: MultipleResult) -> float:
        return max(result.error, result.response_error)

    result = convert(original)
    if any_states and worst(result) > OTHER_STATES_ABOVE:
        return min(result, convert(in_schur_basis(original)), key=worst)
    return result


def _cause(Ad: Array, error: float, epsilon: float) -> tuple[Cause | None, ComplexArray]:
    if error < NEGLIGIBLE_ERROR:
        return None, np.empty(0)
    poles, change = _nearest_to_negative_axis(Ad)
    if epsilon > EXPLAINS * error * change and not _only_scattered(Ad, poles):
        on_axis = change < WITHIN_ROUNDING * epsilon
        return "pole on the axis" if on_axis else "pole near the axis", poles
    units = balancing_units(Ad)
    motion = np.abs((Ad - np.eye(len(Ad))) * units / units[:, None]).max()
    return "short step" if epsilon > EXPLAINS * error * motion else "clustered poles", poles


@ignore_float_errors
def _nearest_to_negative_axis(Ad: Array) -> tuple[ComplexArray, float]:
    """Return the poles most easily moved to zero or below, and the change of Ad that it takes.

    The change is relative to each entry, and so free of units. To within a modest factor, a pole
    reaches z under a change of 1 / spectral radius(|(Ad - z I)⁻¹| |Ad|).
    """
    units, identity = balancing_units(Ad), np.eye(len(Ad))
    Ad = Ad * units / units[:, None]
    poles = eigenvalues(Ad)
    if len(on_axis := poles[(poles.imag == 0) & (poles.real <= 0)]):
        return np.unique(on_axis), 0.0
    targets = np.minimum(poles.real, 0)
    distances = np.abs(poles - targets)

    def change_to_reach(target: float) -> float:
        gains = np.abs(solve(Ad - target * identity, identity)) @ np.abs(Ad)
        return float(np.divide(1, spectral_radius(gains))) if np.isfinite(gains).all() else 0

    tried = list(dict.fromkeys(targets[np.argsort(distances)]))[:MOST_POLES_TRIED]
    change, target = min((change_to_reach(target), target) for target in tried)
    distances = np.abs(poles - target)
    return poles[distances == distances.min()], change


@ignore_float_errors
def _only_scattered(Ad: Array, suspects: ComplexArray) -> bool:
    """Return whether these poles can reach the axis only because rounding scatters a cluster."""
    poles = eigenvalues(Ad)
    small = SMALL_POLE * np.abs(poles).max()
    if np.abs(suspects).min() <= small or Ad.trace() <= 0:
        return False
    if (suspects.real > 0).all():
        return True
    change = 2 * EPSILON * np.random.default_rng(0).standard_normal(Ad.shape)
    moved = eigenvalues(Ad * (1 - np.abs(change)))
    return bool(np.abs(suspects[:, None] - moved).min(axis=1).min() > small)
