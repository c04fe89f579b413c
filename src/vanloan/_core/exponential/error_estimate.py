"""The measured error of the few items whose doubling may have gone wrong.

An undamped mode over an absurd step, or a transient that is the difference of huge numbers,
magnifies rounding. Such an item runs again with A moved by a few units in the last place: what
that changes is what rounding may have changed. If it is much, the item runs in long double.
"""

from collections.abc import Callable

import numpy as np

from ..float_errors import quietly
from ..matrices import deviations, nonfinite, rescale
from ..types import Array, Stack, Triple
from .scaling import AUDITED

TOLERATED = 1e-6  # a relative error above this is reported to the user
TRUSTED = 1e-11  # the error of a result from which others may be built
WIDENED = 1e-13  # the error above which long double is tried
# Long double has no BLAS, and on some systems it is no wider than float64.
LARGEST_WIDENED = 64 if np.finfo(np.longdouble).eps < 1e-17 else 0
EXTREME = 50.0  # the risk at which no digit of an undamped mode is left
LIFT = 2.0**250
FLOOR = 1e-290  # results below this have lost digits to underflow, and are not compared

Solver = Callable[[Stack], Triple]


def audit(stack: Stack, results: Triple, risk: Array, solve: Solver) -> Array:
    """Return each item's error, as `Outcome` defines it, having mended what can be mended."""
    errors = np.zeros(len(risk))
    if (risk <= AUDITED).all():
        return errors
    errors[~np.isfinite(risk)] = np.inf
    risky = np.flatnonzero((risk > AUDITED) & (errors == 0))
    Ad, Bd, Qd = (result[risky] for result in results)
    errors[risky] = _measure(stack.take(risky), (Ad, Bd, Qd), risk[risky], solve)

    if len(extreme := risky[risk[risky] > EXTREME]):
        # The short step of such an item is so short that a small B or G underflows in it.
        chosen = stack.take(extreme)
        lifted = solve(chosen._replace(B=chosen.B * LIFT**2, G=chosen.G * LIFT))
        for result, better in zip(results[1:], lifted[1:], strict=True):
            result[extreme] = np.where(np.isfinite(better), better / LIFT**2, result[extreme])

    if stack.A.shape[1] <= LARGEST_WIDENED and len(hard := risky[errors[risky] > WIDENED]):
        wide = Stack(*(part.astype(np.longdouble) for part in stack.take(hard)))
        widened = solve(wide)
        errors[hard] = _measure(wide, widened, risk[hard], solve)
        for result, better in zip(results, widened, strict=True):
            result[hard] = better
            errors[hard[nonfinite(result[hard])]] = np.inf
    return errors


def _measure(stack: Stack, results: Triple, risk: Array, solve: Solver) -> Array:
    errors = distances(results, solve(_nudge(stack)))
    if (extreme := risk > EXTREME).any():
        errors[extreme] = np.maximum(errors[extreme], _false_decay(stack.take(extreme), solve))
    return errors


@quietly
def distances(first: Triple, second: Triple) -> Array:
    """Return how far each item of ``second`` is from ``first``, in norm or in any variance."""
    by_norm = np.maximum(_distance(first[0], second[0]), _distance(first[1], second[1]))
    return np.maximum(by_norm, covariance_distance(first[2], second[2]))


def covariance_distance(first: Array, second: Array) -> Array:
    scale = deviations(first)
    scale[scale < np.sqrt(FLOOR)] = 0  # a variance close to underflow is held to the norm alone
    by_variance = _distance(rescale(first, scale), rescale(second, scale))
    return np.maximum(by_variance, _distance(first, second))


def _false_decay(stack: Stack, solve: Solver) -> Array:
    """Rounding alone can damp a mode to zero, in both runs. Noise on it still shows how soon."""
    probe = stack._replace(G=np.broadcast_to(np.eye(stack.A.shape[1]), stack.A.shape))
    Qd = solve(probe)[2]
    return np.where(nonfinite(Qd), 0, _distance(Qd, solve(_nudge(probe))[2]))


def _nudge(stack: Stack) -> Stack:
    # Entries of equal size move alike, which keeps exact structure, such as a conserved sum.
    mantissas = np.abs(np.frexp(stack.A)[0])
    units = 1 + np.floor(mantissas * 1_000_003) % 7
    return stack._replace(A=stack.A * (1 + np.finfo(stack.A.dtype).eps * units))


def _distance(first: Array, second: Array) -> Array:
    """Return the largest difference over the largest entry, and at most 1."""
    size = np.abs(first).max(axis=(-2, -1), initial=FLOOR)
    relative: Array = np.abs(first - second).max(axis=(-2, -1), initial=0) / size
    return np.fmin(relative, 1)
