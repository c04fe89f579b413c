"""The Jacobian of a function whose arguments may be in any units.

    J[i, j] = ∂f[i] / ∂z[j]

``point`` is (n,), f is (p,), and the results are (p, n).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .float_errors import ignore_float_errors
from .slopes import CONFIDENCE, RATIO, Slopes, slopes
from .types import Array, Mask

Function = Callable[[Array], Array]  # from rows of points to rows of values, NaN where it has none

SMALLEST_STEP = 2.0**-42  # of the argument: a thousand of its roundings
SIZE_OF_ZERO = 1e-12  # stands in for an argument of 0, so that the steps begin near 1e-25
LEAST_SIZE = 1e-40  # a smaller argument has decayed to that, and tells nothing of its units
FURTHER = 1e12  # how much larger the steps may grow, where rounding is still what limits them
GOAL = 1e-10  # a relative error that larger steps need not improve
NOISY = 1e-8  # noise in f beyond this fraction of its terms is no rounding of float64
MINOR = 1e-4  # an entry that moves f less than this, beside the others, is judged as if it did


class Jacobian(NamedTuple):
    values: Array
    errors: Array  # infinite where the function has no values on one side
    sizes: Array  # what an error is to be compared with
    kinks: Array  # half the gap between the slopes on the two sides
    noisy: Mask


@ignore_float_errors
def jacobian(function: Function, point: Array, centre: Array) -> Jacobian:
    """Differentiate a function whose value at the point is ``centre``."""
    shape = len(point), len(centre)
    tables = [_sampled(function, point, j, _steps(z, 1.0)) for j, z in enumerate(point)]
    found = _slopes(tables, centre)
    wanting = _wants_larger_steps(found, shape)
    if wanting.any():
        for j in np.flatnonzero(wanting.reshape(shape).any(axis=1)).tolist():
            further = _steps(point[j], FURTHER)[tables[j].shape[1] :]
            tables[j] = np.concatenate([tables[j], _sampled(function, point, j, further)], axis=1)
        found = _refined(found, _slopes(tables, centre), wanting)
    values, errors, steps, bends, noise, kinks = (part.reshape(shape).T for part in found[:6])

    zero = (abs(values) <= CONFIDENCE * errors) & np.isfinite(errors)
    values, errors = np.where(zero, 0.0, values), np.where(zero, 0.0, errors)
    scale = np.maximum(abs(point), np.minimum(steps, 1.0))
    terms = (abs(values) * scale).sum(axis=1, keepdims=True)
    sizes = np.maximum(np.maximum(abs(values), bends), MINOR * terms / scale)
    change = (abs(values) + bends) * steps
    noisy = noise > NOISY * (abs(centre)[:, None] + terms + change)
    return Jacobian(values, errors, sizes, kinks, noisy)


def _wants_larger_steps(found: Slopes, shape: tuple[int, int]) -> Mask:
    """Return the entries that rounding still limits, or may have hidden altogether."""
    inaccurate = found.errors > GOAL * np.maximum(abs(found.values), found.bends)
    # A step too small to move f proves nothing.
    doubtful = ~found.constant & (~found.moved | (found.at_limit & inaccurate))
    # Most entries are constant, and rightly so. But an argument is there to move something.
    idle = found.constant.reshape(shape).all(axis=1)
    wanting: Mask = doubtful | np.repeat(idle, shape[1])
    return wanting


def _refined(near: Slopes, far: Slopes, wanting: Mask) -> Slopes:
    """Take the wanted entries from the larger steps, unless they overturn a measured slope.

    From far away a ripple passes for noise. So that slope stays, and the noise shows the doubt.
    """
    agrees = abs(far.values - near.values) <= CONFIDENCE * near.errors
    better = wanting & (agrees | ~near.moved)
    found = Slopes._make(np.where(better, new, old) for new, old in zip(far, near, strict=True))
    return found._replace(noise=np.where(wanting, far.noise, near.noise))


def _steps(z: float, further: float) -> Array:
    """Return rising steps that z takes exactly, from far below |z| to above both it and 1."""
    size = abs(z)
    least = SMALLEST_STEP * (max(size, LEAST_SIZE) if size else SIZE_OF_ZERO)
    count = math.ceil(math.log(further * max(size, 1.0) / least, RATIO)) + 2
    steps: Array = (size + least * RATIO ** np.arange(count)) - size
    return steps


def _sampled(function: Function, point: Array, j: int, steps: Array) -> Array:
    """Return the steps along one argument, and the values above and below: (3, steps, p)."""
    points = np.tile(point, (2 * len(steps), 1))
    points[:, j] += np.concatenate([steps, -steps])
    values = function(points)
    table = np.empty((3, len(steps), values.shape[1]))
    table[0], table[1], table[2] = steps[:, None], values[: len(steps)], values[len(steps) :]
    return np.where(np.isfinite(table), table, np.nan)


def _slopes(tables: list[Array], centre: Array) -> Slopes:
    """Judge all the entries at once, one argument after another."""
    joined = np.full((3, max(table.shape[1] for table in tables), len(tables), len(centre)), np.nan)
    for j, table in enumerate(tables):
        joined[:, : table.shape[1], j] = table
    h, above, below = joined.reshape(3, joined.shape[1], -1)
    return slopes(h, above, below, np.tile(centre, len(tables)))
