"""A derivative, from a function's values at steps that range over many orders of size.

    f'(x) = (f(x + h) - f(x - h)) / 2h + c h² + d h⁴ + ...

Small steps suffer from rounding and large ones from curvature, and nothing says where the good ones
lie. So each step gives an extrapolated slope with an error, and the best is taken among those that
agree with all the smaller steps. That is the intersection of confidence intervals.

``h``, ``above`` and ``below`` are (steps, entries), with h rising by `RATIO`. ``centre`` and the
results are (entries,). A value that is missing is NaN.
"""

from typing import Any, NamedTuple

import numpy as np

from .tolerances import EPSILON
from .types import Array, Mask

RATIO = 3.7  # no power of 2, or the rounding of one step would repeat at the next
EXTRAPOLATIONS = 3
CONFIDENCE = 8  # the half-width of an interval, in estimated errors

NOISE_STEPS = 5  # enough samples to tell the size of noise, or a power law from it
NOISE_TURNS = 3  # a kink and the curvature beyond it change direction less often
NOISE_SPREAD = 100  # how much it may grow by chance, from its first two samples
STEADY = 0.02  # numbers within this fraction of each other follow a law, and are no noise
SETTLED = 1e-4  # three samples of noise are this close once in some ten million times
ABRUPT = 1e4  # curvature grows by only 2,500 over two steps
SHARP, BLURRED = 1e-8, 1e-3  # relative errors: what is promised, and what is of little use
OVER_CURVATURE = 1e7  # rounding sets in where curvature is nothing beside it, and a kink need not


class Slopes(NamedTuple):
    values: Array
    errors: Array  # infinite where no step gave a slope
    steps: Array  # the step that was used
    bends: Array  # how far the slope on each side differs from the mean, over that step
    noise: Array  # in f, beyond the rounding of its own value
    kinks: Array  # how far the slope on each side differs from the mean, at the point itself
    improving: Mask  # whether larger steps may do better


def slopes(h: Array, above: Array, below: Array, centre: Array) -> Slopes:
    central, sided = (above - below) / (2 * h), ((above - centre) + (below - centre)) / (2 * h)
    rounding = EPSILON * np.maximum(np.maximum(abs(above), abs(below)), abs(centre))
    noise, finer = _hidden_noise(h, central, rounding)
    extrapolated, truncation = _extrapolated(h, central)

    def best(noise: Any) -> tuple[Any, Array, Array]:
        errors = np.maximum(truncation, (2 * np.maximum(rounding, noise) / h)[: len(truncation)])
        return _most_accurate(extrapolated, errors)

    level, values, errors = best(noise)
    if noise.any():
        # A sawtooth or a table looks like noise from afar, but has a slope only from close by.
        _, near, near_errors = best(finer)
        lost = (CONFIDENCE * near_errors < abs(near)) & (CONFIDENCE * errors >= abs(values))
        lost |= (near_errors < SHARP * abs(near)) & (errors > BLURRED * abs(values))
        noise = np.where(lost, finer, noise)
        level, values, errors = best(noise)
    kinks = _kinks(h, central, sided, np.maximum(rounding, noise))
    last = np.isfinite(h).sum(axis=0) - EXTRAPOLATIONS - 1
    improving = (level >= last - 1) & ((above != centre) & np.isfinite(above)).any(axis=0)
    return Slopes(values, errors, _at(h, level), abs(_at(sided, level)), noise, kinks, improving)


def _extrapolated(h: Array, central: Array) -> tuple[Array, Array]:
    """Return Richardson's extrapolation from each step and those above it, and its error."""
    table = correction = central
    for order in range(1, EXTRAPOLATIONS + 1):
        correction = (table[:-1] - table[1:]) / ((h[order:] / h[:-order]) ** 2 - 1)
        table = table[:-1] + correction
    change = abs(np.diff(table, axis=0))
    return table, np.maximum(abs(correction), np.concatenate([change[:1], change]))


def _most_accurate(values: Array, errors: Array) -> tuple[Any, Array, Array]:
    """Return the best step that agrees with all the smaller ones, its value and its error."""
    lowest = np.maximum.accumulate(values - CONFIDENCE * errors)
    highest = np.minimum.accumulate(values + CONFIDENCE * errors)
    errors = np.where((lowest <= values) & (values <= highest), errors, np.inf)
    level = errors.argmin(axis=0)
    return level, _at(values, level), _at(errors, level)


def _hidden_noise(h: Array, central: Array, rounding: Array) -> tuple[Array, Array]:
    """Return the noise that the size of f does not show, as that of exp(x) - 1 near 0.

    Going up the steps, noise sets in at once, where curvature builds up. It then goes up and down
    without growing, and does not settle, as the offset past a kink does. The second result is a
    finer noise below the first, if there is one.
    """
    misfit, rounding = np.diff(central, axis=0) * h[:-1], rounding[:-1]
    beyond = abs(misfit) > CONFIDENCE * rounding
    earlier = np.zeros_like(misfit)  # two steps back, since the first sample of noise may be small
    earlier[2:] = np.fmax.accumulate(np.maximum(abs(misfit), rounding))[:-2]
    first = (abs(misfit) < ABRUPT * rounding) | (abs(misfit) > ABRUPT * earlier)
    first &= beyond.cumsum(axis=0) == 1
    onset, entry = np.nonzero(beyond & (first | (abs(misfit) > OVER_CURVATURE * earlier)))

    # From here on there is a column for each onset.
    misfit, levels = misfit[:, entry], np.arange(len(misfit))[:, None]
    run = abs(np.array([_at(misfit, onset + k) for k in range(NOISE_STEPS)]))
    size = run.max(axis=0)
    bounded = (levels < onset) | (abs(misfit) <= NOISE_SPREAD * run[:2].max(axis=0))
    inside = ((levels > onset) & np.logical_and.accumulate(bounded))[1:]
    change = np.where(inside, np.diff(misfit, axis=0), np.nan)
    still = abs(change) < SETTLED * size
    settles_later = np.logical_or.accumulate((still[:-1] & still[1:])[::-1])[::-1]
    moves = abs(change) > np.maximum(STEADY * size, CONFIDENCE / 2 * rounding[1:, entry])
    turns = moves[:-1] & moves[1:] & ((change[:-1] > 0) != (change[1:] > 0)) & ~settles_later
    noisy = turns.sum(axis=0) >= NOISE_TURNS
    coarse, fine = np.zeros(central.shape[1]), np.full(central.shape[1], np.inf)
    np.fmax.at(coarse, entry[noisy], size[noisy])
    np.fmin.at(fine, entry[noisy], size[noisy])
    return coarse, np.where(fine < coarse, fine, 0.0)


def _kinks(h: Array, central: Array, sided: Array, noise: Array) -> Array:
    """Return half the gap between the slopes on the two sides. It is infinite at a jump.

    For a smooth function the gap shrinks with the step. At a kink it stays, down to the noise.
    """
    clear = abs(sided) * h * STEADY > 2 * noise
    onset = clear.argmax(axis=0)
    gap, stays = _at(sided, onset), clear.any(axis=0)
    for level in (np.maximum(onset - 1, 0), onset + 1, onset + 2):
        stays &= abs(_at(sided, level) - gap) < 2 * (STEADY * abs(gap) + _at(noise / h, level))
    steep = np.zeros_like(stays)
    for slope in (central, sided):  # at a jump or a cusp, it grows without end as h shrinks
        grows = _is_power_law(slope[:NOISE_STEPS]) & (slope[0] / slope[1] > 1 + 2 * STEADY)
        steep |= grows & (abs(slope[0]) * h[0] * STEADY > 2 * noise[0])
    return np.where(steep, np.inf, np.where(stays, abs(gap), 0.0))


def _is_power_law(run: Array) -> Mask:
    growth = run[1:] / run[:-1]
    return np.asarray(np.ptp(growth, axis=0) < STEADY * growth[0])


def _at(table: Array, level: Any) -> Array:
    """Return each entry's value at its own step, and NaN past the last."""
    found = table[np.minimum(level, len(table) - 1), np.arange(table.shape[1])]
    return np.where(level < len(table), found, np.nan)
