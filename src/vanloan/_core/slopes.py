"""A derivative, from a function's values at steps that range over many orders of size.

    f'(x) = (f(x + h) - f(x - h)) / 2h + c h² + d h⁴ + ...

Small steps suffer from rounding and large ones from curvature, and nothing says where the good ones
lie. So each step gives an extrapolated slope with an error, and the best is taken among those that
agree with all the smaller steps. That is the intersection of confidence intervals.

Where the terms of f cancel, as at an equilibrium, its size does not show their rounding. Small
steps then lose some terms, or all, and agree perfectly on a wrong slope. So the noise is measured
at the larger steps, and no step is trusted to more than that noise allows.

``h``, ``above`` and ``below`` are (steps, entries), with h rising by `RATIO`. ``centre`` and the
results are (entries,). A value that is missing is NaN.
"""

from typing import Any, NamedTuple

import numpy as np

from .tolerances import EPSILON
from .types import Array, Mask

RATIO = 1 + np.e  # no simple fraction, or the rounding of one step could repeat at the next
EXTRAPOLATIONS = 3
CONFIDENCE = 8  # the half-width of an interval, in estimated errors

TURNS = 3  # a kink and the curvature beyond it change direction less often than noise
STEADY = 0.02  # numbers within this fraction of each other follow a law
FAINT = 1e-3  # a number below this fraction of another is nothing beside it
ABRUPT = 1e7  # curvature grows by far less than this in a step, and rounding sets in by more


class Slopes(NamedTuple):
    values: Array
    errors: Array  # infinite where no step gave a slope
    steps: Array  # the step that was used
    bends: Array  # how far the slope on each side differs from the mean, over that step
    noise: Array  # in f, beyond the rounding of its own value
    kinks: Array  # how far the slope on each side differs from the mean, at the point itself
    at_limit: Mask  # whether that step is among the largest, so that larger ones may do better
    moved: Mask  # whether that step moved f at all
    constant: Mask  # whether no step did


def slopes(h: Array, above: Array, below: Array, centre: Array) -> Slopes:
    central = (above - below) / (2 * h)
    sided = ((above - centre) + (below - centre)) / (2 * h)
    moves = np.fmax(abs(above - centre), abs(below - centre))
    rounding = EPSILON * np.maximum(np.maximum(abs(above), abs(below)), abs(centre))
    noise = _hidden_noise(h, central, sided, rounding, moves)
    uncertainty = np.maximum(rounding, noise)

    extrapolated, truncation = _extrapolated(h, central)
    errors = np.maximum(truncation, (2 * uncertainty / h)[: len(truncation)])
    level, values, errors = _most_accurate(extrapolated, errors)

    last = np.isfinite(h).sum(axis=0) - EXTRAPOLATIONS - 1
    return Slopes(
        values=values,
        errors=errors,
        steps=_at(h, level),
        bends=abs(_at(sided, level)),
        noise=noise,
        kinks=_kinks(h, central, sided, uncertainty),
        at_limit=level >= last - 1,
        moved=_at(moves, level) > 0,
        constant=np.count_nonzero(moves > 0, axis=0) == 0,
    )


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


def _hidden_noise(h: Array, central: Array, sided: Array, rounding: Array, moves: Array) -> Array:
    """Return the noise that the size of f does not show, as that of exp(x) - 1 near 0.

    A line through the odd part of f at two neighbouring steps misses the point by an offset. From
    step to step, curvature makes that offset grow, a kink shifts it once, and noise turns it up
    and down. The noise is judged by the largest height that `TURNS` turns reach.
    """
    odd = np.diff(central, axis=0) / np.diff(1 / h, axis=0)
    # Coarse noise has few steps to show in. Where it may be all that holds f still, a parabola
    # through the even part gives as many offsets again. Elsewhere those make tables look noisy.
    even = np.diff(sided / h, axis=0) / np.diff(1 / h**2, axis=0)
    even = np.where(moves[0] == 0, even, 0.0)
    turns = np.concatenate([_turns(odd, rounding), _turns(even, rounding)])
    # A sawtooth turns too, but by a good part of its height.
    turns = np.where(turns < FAINT * np.fmax.reduce(moves), turns, 0.0)
    noise: Array = np.sort(turns, axis=0)[-TURNS] / 2  # a turn runs from peak to trough
    return noise


def _turns(offsets: Array, rounding: Array) -> Array:
    """Return the height of each turn in the offsets, and 0 where the shape of f explains it."""
    changes = np.diff(offsets, axis=0)
    before, after = changes[:-1], changes[1:]
    sizes = np.maximum(abs(before), abs(after))
    turns = (before > 0) != (after > 0)
    turns &= np.minimum(abs(before), abs(after)) > STEADY * sizes  # at a kink, one is about 0
    turns &= sizes > CONFIDENCE * rounding[2:-1]

    # A sine turns too, but curvature leads up to that, where noise sets in at once.
    growth = after / before
    grows = (growth > RATIO**2) & (growth < ABRUPT)
    curvature = np.where(grows[:-2] & grows[1:-1] & grows[2:], sizes[2:], 0.0)
    turns[2:] &= sizes[2:] > ABRUPT * np.maximum.accumulate(curvature)

    # A table turns too, but leaves an offset of that size where it ends. The test is strict, so
    # that offsets of exactly 0, from steps that happen to round well, do not count as one.
    stays = abs(changes) < FAINT * abs(offsets[1:])
    lasting = np.where(stays[:-1] & stays[1:], abs(offsets[2:]), np.inf)
    least_later = np.minimum.accumulate(lasting[::-1])[::-1]
    turns &= sizes < STEADY * least_later
    return np.where(turns, sizes, 0.0)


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
        grows = _is_power_law(slope) & (slope[0] / slope[1] > 1 + 2 * STEADY)
        # The smallest step is a thousand roundings of the argument, and one of those is no jump.
        grows &= abs(slope[0]) > STEADY * abs(central[0])
        steep |= grows & (abs(slope[0]) * h[0] * STEADY > 2 * noise[0])
    return np.where(steep, np.inf, np.where(stays, abs(gap), 0.0))


def _is_power_law(slope: Array) -> Mask:
    """Judge by the five smallest steps, which noise does not line up by chance."""
    growth = slope[1:5] / slope[:4]
    return np.asarray(np.ptp(growth, axis=0) < STEADY * growth[0])


def _at(table: Array, level: Any) -> Array:
    """Return each entry's value at its own step, and NaN past the last."""
    found = table[np.minimum(level, len(table) - 1), np.arange(table.shape[1])]
    return np.where(level < len(table), found, np.nan)
