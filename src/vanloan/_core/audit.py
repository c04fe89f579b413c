"""The measured error of the few items whose doubling may have gone wrong.

An undamped mode over an absurd step, or a transient that is the difference of huge numbers, is
not determined by float64 data. Such an item runs again with A moved by a few units in the last
place: what that changes is what rounding may have changed.
"""

from collections.abc import Callable

import numpy as np

from .matrices import deviations, nonfinite, rescale
from .plan import AUDITED
from .types import Array, Stack, Triple

TOLERATED = 1e-6  # a relative error above this is reported to the user
TRUSTED = 1e-11  # the error of a result from which others may be built
NUDGE = 2.0**-52
EXTREME = 50.0  # the risk at which no digit of an undamped mode is left
LIFT = 2.0**250
FLOOR = 1e-290  # results below this have lost digits to underflow, and are not compared

Solver = Callable[[Stack], Triple]


def audit(stack: Stack, results: Triple, risk: Array, solve: Solver) -> Array:
    """Return each item's error, as `Outcome` defines it. Underflowed results are mended."""
    errors = np.zeros(len(risk))
    if not (risk <= AUDITED).all():
        errors[~np.isfinite(risk)] = np.inf
        risky = np.flatnonzero((risk > AUDITED) & (errors == 0))
        Ad, Bd, Qd = (result[risky] for result in results)
        errors[risky] = distances((Ad, Bd, Qd), solve(_nudge(stack.take(risky))))
        if len(extreme := risky[risk[risky] > EXTREME]):
            chosen = stack.take(extreme)
            errors[extreme] = np.maximum(errors[extreme], _false_decay(chosen, solve))
            # The short step of such an item is so short that a small B or G underflows in it.
            lifted = solve(chosen._replace(B=chosen.B * LIFT**2, G=chosen.G * LIFT))
            for result, better in zip(results[1:], lifted[1:], strict=True):
                result[extreme] = np.where(np.isfinite(better), better / LIFT**2, result[extreme])
    return errors


@np.errstate(all="ignore")
def distances(first: Triple, second: Triple) -> Array:
    """Return how far each item of ``second`` is from ``first``, in norm or in any variance."""
    scale = deviations(first[2])
    # A variance that is close to underflow is held to the norm alone.
    scale[scale < np.sqrt(FLOOR)] = 0
    pairs = [
        *zip(first, second, strict=True),
        (rescale(first[2], scale), rescale(second[2], scale)),
    ]
    found: Array = np.max([_distance(*pair) for pair in pairs], axis=0)
    return found


def _false_decay(stack: Stack, solve: Solver) -> Array:
    """Rounding alone can damp a mode to zero, in both runs. Noise on it still shows how soon."""
    probe = stack._replace(G=np.broadcast_to(np.eye(stack.A.shape[1]), stack.A.shape))
    Qd = solve(probe)[2]
    return np.where(nonfinite(Qd), 0, _distance(Qd, solve(_nudge(probe))[2]))


def _nudge(stack: Stack) -> Stack:
    # Entries of equal size move alike, which keeps exact structure, such as a conserved sum.
    mantissas = np.abs(np.frexp(stack.A)[0])
    return stack._replace(A=stack.A * (1 + NUDGE * (1 + np.floor(mantissas * 2**20) % 3)))


def _distance(first: Array, second: Array) -> Array:
    """Return the largest difference over the largest entry, and at most 1."""
    size = np.abs(first).max(axis=(-2, -1), initial=FLOOR)
    return np.fmin(np.abs(first - second).max(axis=(-2, -1), initial=0) / size, 1)
