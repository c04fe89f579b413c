"""How far a converted system's response is from the given one's.

Matrices that are right to their last digits can still respond wrongly: in a companion form, the
rounding alone moves clustered poles. So the step responses and the gains at rest are compared.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..float_errors import ignore_float_errors
from ..matrices import spectral_radius
from ..tolerances import EPSILON, WARN_ABOVE
from ..types import Array, ComplexArray, Mask
from .basis import System, eigenvalues, in_schur_basis, solve
from .principal import step

# Step responses are compared over a few time constants of the slowest pole, within these bounds.
# Over more steps, rounding would part any two chains of integrators. Slower poles show in the gain.
TIME_CONSTANTS_COMPARED = 16
FEWEST_STEPS_COMPARED, MOST_STEPS_COMPARED = 64, 1024
MOST_GROWTH_COMPARED = 1e3  # beyond it, an unstable mode that only rounding excites would show
RECHECK_ABOVE = WARN_ABOVE / 100  # a difference that may matter, or may be the comparison's own
SIGNIFICANT_SHARE = 1e-4  # a response this far below its terms may be only their rounding
NO_GAIN = 1e-3  # a gain at rest this far below the peak is a high-pass filter's, and meant as zero
UNCERTAIN_REST = 1e-2  # if rounding can change the state at rest this much, a pole may be at 1
APART = 1e-2  # poles whose sum is this much nearer to 1 than the next pole are a group of their own
ALIASED = 1e-4  # a pole that a new step brings this much nearer to 1 has turned whole circles
AT_ONE = 1e-8  # poles whose sum is this near to 1 are integrators, whatever the others are


class _StepResponse(NamedTuple):
    samples: Array  # (times, p, m): the response to a unit step, at the times asked for
    gain: Array  # (p, m): the gain at rest
    significant: Mask  # (times + 1, p, m): which of those are more than a cancellation left


@ignore_float_errors
def continuous_response_error(original: System, converted: System, dt: float) -> float:
    """Return the relative error in the response of ``converted``, which is continuous."""
    if not (original.B.size and original.C.size):
        return 0.0
    poles, integrators = _poles(original)
    times = _times(poles, integrators, 1)

    def compare(original: System, converted: System) -> float:
        expected = _respond(original, times)
        Ad, Bd, _ = step(converted.A, converted.B, time=dt)
        samples = _respond(converted._replace(A=Ad, B=Bd), times).samples
        gain = None if integrators else converted.D - converted.C @ solve(converted.A, converted.B)
        return _distance(expected, samples - expected.samples, gain)

    return _measure(compare, original, converted)


@ignore_float_errors
def resampled_response_error(
    original: System, converted: System, ratio: float, *, held: bool = True
) -> float:
    """Return the relative error in the response of ``converted``, at ``ratio`` times the step.

    The step responses are compared only where they have samples in common: for a whole ratio,
    and an input that is ``held`` over the step.
    """
    if not (original.B.size and original.C.size):
        return 0.0
    poles, integrators = _poles(original)
    # A mode that turns whole circles in the new step looks like an integrator, and has no gain.
    nearest = np.abs(eigenvalues(converted.A) - 1).min()
    aliased = nearest < max(AT_ONE, ALIASED * min(ratio, 1) * np.abs(poles[0] - 1))
    has_gain = not (integrators or aliased or np.abs(poles).max() ** ratio > MOST_GROWTH_COMPARED)
    old_times = _times(poles, integrators, 1)
    in_common = held and ratio >= 1 and ratio.is_integer()
    new_times = _times(poles, integrators, ratio) if in_common else []

    def compare(original: System, converted: System) -> float:
        expected = _respond(original, old_times + [int(ratio) * time for time in new_times])
        actual = _respond(converted, new_times)
        differences = actual.samples - expected.samples[len(old_times) :]
        return _distance(expected, differences, actual.gain if has_gain else None)

    return _measure(compare, original, converted)


def _measure(
    compare: Callable[[System, System], float], original: System, converted: System
) -> float:
    """Compare the systems as they are, and if they differ, in states that bear the comparison."""
    error = compare(original, converted)
    return error if error < RECHECK_ABOVE else compare(*map(in_schur_basis, (original, converted)))


def _times(poles: ComplexArray, integrators: int, ratio: float) -> list[int]:
    """Return those of the times 1, 2, 4, ... that are compared, in units of ``ratio`` steps."""
    slowest = np.abs(poles[integrators:] - 1).min(initial=1)
    horizon = np.clip(TIME_CONSTANTS_COMPARED / slowest, FEWEST_STEPS_COMPARED, MOST_STEPS_COMPARED)
    if (growth := np.abs(poles).max()) > 1:
        horizon = np.clip(np.log(MOST_GROWTH_COMPARED) / np.log(growth), 1, horizon)
    return [2**k for k in range(MOST_STEPS_COMPARED.bit_length()) if ratio * 2**k <= horizon]


def _poles(system: System) -> tuple[ComplexArray, int]:
    """Return the poles, nearest to 1 first, and how many of them are integrators but for rounding.

    Rounding scatters a multiple pole, but keeps its mean. That tells integrators from slow poles.
    """
    identity = np.eye(len(system.A))
    magnified = np.abs(solve(identity - system.A, identity)) @ np.abs(system.A)
    singular = not np.isfinite(magnified).all()
    doubtful = singular or EPSILON * spectral_radius(magnified) > UNCERTAIN_REST
    # In such states the computed poles are scattered again, and a slow one may land on 1.
    poles = eigenvalues(in_schur_basis(system).A if doubtful else system.A)
    poles = poles[np.argsort(np.abs(poles - 1))]
    sums = np.abs(np.cumsum(poles - 1))
    at_one = sums < AT_ONE
    if doubtful:
        at_one[:-1] |= sums[:-1] < APART * np.abs(poles[1:] - 1)
    return poles, int(np.flatnonzero(at_one)[-1]) + 1 if at_one.any() else 0


def _respond(system: System, times: list[int]) -> _StepResponse:
    """Take the steps one by one, since squaring would magnify rounding far more."""
    Ad, Bd, C, D = system
    state, states = np.zeros_like(Bd), {}
    for time in range(1, max(times, default=0) + 1):
        state = Ad @ state + Bd
        if time in times:
            states[time] = state
    seen = np.array([*map(states.get, times), solve(np.eye(len(Ad)) - Ad, Bd)])
    outputs = C @ seen + D
    significant = np.abs(outputs) > SIGNIFICANT_SHARE * (np.abs(C) @ np.abs(seen) + np.abs(D))
    return _StepResponse(outputs[:-1], outputs[-1], significant)


def _distance(expected: _StepResponse, differences: Array, gain: Array | None) -> float:
    """Return the worst error from an input to an output, or 1 if that is not finite."""
    peak, difference = np.abs(expected.samples).max(axis=0), np.abs(differences).max(0, initial=0)
    if gain is None:
        errors, significant = difference / peak, expected.significant[:-1].any(axis=0)
    else:
        size, significant = np.abs(expected.gain), expected.significant.any(axis=0)
        errors = np.maximum(
            difference / np.maximum(peak, size),
            np.abs(gain - expected.gain) / np.where(size > NO_GAIN * peak, size, peak),
        )
    worst = float(errors[significant].max(initial=0))
    return worst if np.isfinite(worst) else 1.0
