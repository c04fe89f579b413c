"""The measured error of the few items whose doubling may have gone wrong.

An undamped mode over an absurd step, or a transient that is the difference of huge numbers,
magnifies rounding. Such an item runs again with A moved by a few units in the last place: what
that changes is what rounding may have changed. If it is much, the item runs in long double.
"""

from collections.abc import Callable

import numpy as np

from ..float_errors import ignore_float_errors
from ..matrices import deviations, nonfinite, rescale
from ..types import Array, Triple
from .batch import Stack
from .scaling import LOG2_GROWTH_TO_MEASURE

REFINE_ABOVE = 1e-13  # the accuracy that the manual promises; beyond it, long double is tried
# Long double has no BLAS, and on some systems it is no wider than float64.
MOST_STATES_REFINED = 64 if np.finfo(np.longdouble).eps < 1e-17 else 0
LOG2_GROWTH_OF_NO_DIGITS = 50.0  # float64 has 53 bits, so nothing is left of an undamped mode
UNDERFLOW_GUARD = 2.0**250  # its square, times the shortest short step, is still a normal number
SMALLEST_COMPARED = 1e-290  # smaller results have lost digits to underflow

Solver = Callable[[Stack], Triple]


def measure_and_refine(stack: Stack, results: Triple, growth: Array, solve: Solver) -> Array:
    """Return each item's error, as `Outcome` defines it, having improved the results in place.

    ``growth`` is each item's `scaling.log2_error_growth`.
    """
    errors = np.zeros(len(growth))
    if (growth <= LOG2_GROWTH_TO_MEASURE).all():
        return errors
    errors[~np.isfinite(growth)] = np.inf
    risky = np.flatnonzero((growth > LOG2_GROWTH_TO_MEASURE) & (errors == 0))
    Ad, Bd, Qd = (result[risky] for result in results)
    errors[risky] = _measure(stack.take(risky), (Ad, Bd, Qd), growth[risky], solve)

    if len(extreme := risky[growth[risky] > LOG2_GROWTH_OF_NO_DIGITS]):
        # The short step of such an item is so short that a small B or G underflows in it.
        chosen, scale = stack.take(extreme), UNDERFLOW_GUARD
        scaled = solve(chosen._replace(B=chosen.B * scale**2, G=chosen.G * scale))
        for result, better in zip(results[1:], scaled[1:], strict=True):
            result[extreme] = np.where(np.isfinite(better), better / scale**2, result[extreme])

    poor = risky[errors[risky] > REFINE_ABOVE]
    if stack.A.shape[1] <= MOST_STATES_REFINED and len(poor):
        wide = Stack(*(part.astype(np.longdouble) for part in stack.take(poor)))
        refined = solve(wide)
        errors[poor] = _measure(wide, refined, growth[poor], solve)
        for result, better in zip(results, refined, strict=True):
            result[poor] = better
            errors[poor[nonfinite(result[poor])]] = np.inf
    return errors


def _measure(stack: Stack, results: Triple, growth: Array, solve: Solver) -> Array:
    errors = distances(results, solve(_perturbed(stack)))
    if (extreme := growth > LOG2_GROWTH_OF_NO_DIGITS).any():
        errors[extreme] = np.maximum(errors[extreme], _false_decay(stack.take(extreme), solve))
    return errors


@ignore_float_errors
def distances(first: Triple, second: Triple) -> Array:
    """Return how far each Ad, Bd, Qd of ``second`` is from ``first``, in norm or in a variance."""
    by_norm = np.maximum(_distance(first[0], second[0]), _distance(first[1], second[1]))
    return np.maximum(by_norm, covariance_distance(first[2], second[2]))


def covariance_distance(first: Array, second: Array) -> Array:
    """Return the largest |P[i, j] - Q[i, j]| / sqrt(P[i, i] P[j, j]), for P and Q (..., n, n)."""
    scale = deviations(first)
    scale[scale < np.sqrt(SMALLEST_COMPARED)] = 0  # such a variance is held to the norm alone
    by_variance = _distance(rescale(first, scale), rescale(second, scale))
    return np.maximum(by_variance, _distance(first, second))


def _false_decay(stack: Stack, solve: Solver) -> Array:
    """Rounding alone can damp a mode to zero, in both runs. Noise on it still shows how soon."""
    probe = stack._replace(G=np.broadcast_to(np.eye(stack.A.shape[1]), stack.A.shape))
    Qd = solve(probe)[2]
    return np.where(nonfinite(Qd), 0, _distance(Qd, solve(_perturbed(probe))[2]))


def _perturbed(stack: Stack) -> Stack:
    """Move each entry of A by 1 to 7 units in the last place, chosen by a hash of its mantissa.

    Entries of equal size move alike, which keeps exact structure, such as a conserved sum.
    """
    mantissas = np.abs(np.frexp(stack.A)[0])
    units = 1 + np.floor(mantissas * 1_000_003) % 7
    return stack._replace(A=stack.A * (1 + np.finfo(stack.A.dtype).eps * units))


def _distance(first: Array, second: Array) -> Array:
    """Return the largest difference over the largest entry, and at most 1."""
    size = np.abs(first).max(axis=(-2, -1), initial=SMALLEST_COMPARED)
    relative: Array = np.abs(first - second).max(axis=(-2, -1), initial=0) / size
    return np.fmin(relative, 1)
