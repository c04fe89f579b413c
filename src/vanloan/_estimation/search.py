"""The greatest likelihood, and the warnings about parameters that it does not settle."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.float_errors import ignore_float_errors
from .._core.types import Array, Mask
from .._inputs.errors import listing, warn
from .._inputs.progress import progress
from .curvature import Curvature, Function, curvature, probing_step
from .ranges import Range

NEGLIGIBLE = 1e-3  # of a log-likelihood: a twentieth of a standard error from the top
# Steps of a coordinate. They are long beside the rounding of a log far from the origin.
FORWARD_DIFFERENCE, CENTRAL_DIFFERENCE = 1e-5, 1e-4
NEAR_THE_TOP = 0.01  # of a log-likelihood, gained in two iterations
WORST_DEFICIT = 1e8  # times the start's log-likelihood: it stands in for an impossible model
FLAT_GRADIENT = 1e-2  # at which SciPy hands over to Newton's method
MOST_ITERATIONS = 200  # of one descent
MOST_DESCENTS = 8
FAR = 25.0  # in a logarithm: a parameter that can move this far for nothing is at its limit
STRIDE = 2.0  # in a logarithm, of the walk from a limit back to where the parameter matters
MOST_STRIDES = 40
BISECTIONS = 8
STEPS_IN_A_UNIT = 10  # probing steps: about a standard error, for a parameter without limits


class Maximum(NamedTuple):
    values: Array
    covariance: Array
    log_likelihood: float


class Limits(NamedTuple):
    """For each coordinate, whether the likelihood is as high far below it, and far above it."""

    below: Mask
    above: Mask


@ignore_float_errors
def maximize(likelihood: Function, ranges: list[Range], guess: Array) -> Maximum:
    """Climb from the starts of the ranges, or from ``guess`` if that is more likely."""
    ranges = list(ranges)
    with progress("fitting", None, " likelihoods") as advance:
        function = partial(_at_coordinates, likelihood, ranges, advance)
        starts: list[Any] = [
            [own.start for own in ranges],
            *([guess] if np.isfinite(guess).all() else []),
        ]
        at = max(
            (np.array(list(map(Range.coordinate, ranges, own))) for own in starts), key=function
        )
        free = np.array([own.free for own in ranges])
        reached = -math.inf
        for _ in range(MOST_DESCENTS):
            at, top = _descend(function, at, careful=reached > -math.inf)
            for i in np.flatnonzero(
                free
            ).tolist():  # a start says little of such a parameter's scale
                length = STEPS_IN_A_UNIT * probing_step(function, at, top, i, math.inf)[0]
                ranges[i] = ranges[i]._replace(unit=ranges[i].unit * length)
                at[i] /= length
            limits = _limits(function, at, top)
            # Near a limit a logarithm has no slope, even if the likelihood is higher further in.
            better = _walk_in(function, at, top, limits)
            shape = curvature(function, at, top, ~(limits.below | limits.above), free)
            if better is None and (newton := function(at + shape.newton)) > top:
                at, top = at + shape.newton, newton
            unsettled = _unsettled(shape) if better is None else better != at
            if not unsettled.any() or (better is None and top < reached + NEGLIGIBLE):
                break
            at, reached = at if better is None else better, top
        covariance = _covariance(function, ranges, at, limits, shape)
        top = function(at)
    _warn(ranges, limits, shape.confused, unsettled)
    return Maximum(_values(ranges, at), covariance, top)


def _at_coordinates(
    likelihood: Function, ranges: list[Range], advance: Callable[[int], None], at: Array
) -> float:
    advance(1)
    values = _values(ranges, at)
    found = likelihood(values) if np.isfinite(values).all() else -math.inf
    return found if math.isfinite(found) else -math.inf


def _values(ranges: list[Range], at: Array) -> Array:
    return np.array(list(map(Range.value, ranges, at)))


def _descend(function: Function, start: Array, careful: bool) -> tuple[Array, float]:
    """Climb with SciPy. Unless it is ``careful``, it takes one-sided differences, and stops early.

    Far below the start's likelihood the loss grows only logarithmically, so that a line search
    that tries a far too small variance gets a number that it can work with.
    """
    from scipy.optimize import minimize

    length = CENTRAL_DIFFERENCE if careful else FORWARD_DIFFERENCE
    steps, floor = length * np.eye(len(start)), function(start)
    depth, heights = max(abs(floor), 1), [floor]

    def loss(at: Array) -> tuple[float, Array]:
        centre = function(at)
        if (deficit := min((floor - centre) / depth, WORST_DEFICIT)) > 1:
            return -floor + depth * (1 + math.log(deficit)), np.zeros(len(at))
        ends = np.array(
            [[function(at + step), function(at - step) if careful else np.nan] for step in steps]
        )
        usable = np.isfinite(ends)
        up, down = np.where(usable, ends, centre).T
        return -centre, (down - up) / (length * np.maximum(usable.sum(axis=1), 1))

    def stop_near_the_top(intermediate_result: Any) -> None:
        heights.append(-intermediate_result.fun)
        if not careful and len(heights) > 2 and heights[-1] - heights[-3] < NEAR_THE_TOP:
            raise StopIteration

    options = {"maxiter": MOST_ITERATIONS, "gtol": FLAT_GRADIENT, "ftol": 1e-12, "maxcor": 20}
    found = minimize(
        loss, start, jac=True, method="L-BFGS-B", callback=stop_near_the_top, options=options
    )
    top = function(found.x)
    return (found.x, top) if top >= floor else (start, floor)


def _limits(function: Function, at: Array, top: float) -> Limits:
    below, above = (
        np.array([function(at + step) > top - NEGLIGIBLE for step in sign * FAR * np.eye(len(at))])
        for sign in (-1, 1)
    )
    return Limits(below, above)


def _walk_in(function: Function, at: Array, top: float, limits: Limits) -> Array | None:
    """Return a better point that differs in one coordinate at a limit, if there is one."""
    best, height = None, top + NEGLIGIBLE
    for sign, flat in ((1, limits.below), (-1, limits.above)):
        for step in sign * STRIDE * np.eye(len(at))[flat]:
            for count in range(1, MOST_STRIDES):
                found = function(at + count * step)
                if found > height:
                    best, height = at + count * step, found
                if found < top - 1:
                    break
    return best


def _unsettled(shape: Curvature) -> Mask:
    """Return the coordinates that are not at a maximum yet."""
    moves = np.abs(shape.newton) / np.sqrt(shape.covariance.diagonal())
    far = moves > np.nanmax(moves, initial=0) / 3
    found: Mask = shape.rising | (far & (shape.gain > NEGLIGIBLE))
    return found


def _covariance(
    function: Function, ranges: list[Range], at: Array, limits: Limits, shape: Curvature
) -> Array:
    """Return the covariance of the values. What the data leave open has an infinite variance."""
    slopes = np.array(list(map(Range.slope, ranges, at)))
    covariance: Array = np.nan_to_num(shape.covariance * np.outer(slopes, slopes), posinf=np.inf)
    for i, own in enumerate(ranges):
        limit = own.low if limits.below[i] else own.high
        if limits.below[i] != limits.above[i] and math.isfinite(limit):
            inward = np.eye(len(at))[i] * (1 if limits.below[i] else -1)
            distance = _half_drop(lambda length, inward=inward: function(at + length * inward))
            covariance[i, i] = np.square(own.value(at[i] + distance * inward[i]) - limit)
        elif limits.below[i] or limits.above[i] or shape.confused[i] or shape.rising[i]:
            covariance[i, i] = math.inf
    return covariance


def _half_drop(along: Callable[..., float]) -> float:
    """Return how far the log-likelihood goes until it has dropped by ½: one standard error."""
    target = along(0) - 0.5
    far = next((k * STRIDE for k in range(1, 4 * MOST_STRIDES) if along(k * STRIDE) < target), None)
    if far is None:
        return math.inf
    near = far - STRIDE
    for _ in range(BISECTIONS):
        middle = (near + far) / 2
        near, far = (near, middle) if along(middle) < target else (middle, far)
    return far


def _warn(ranges: list[Range], limits: Limits, confused: Mask, unsettled: Mask) -> None:
    def names(chosen: Mask) -> str:
        return listing((own.name for own, one in zip(ranges, chosen, strict=True) if one), 50)

    texts = []
    if unsettled.any():
        texts.append(
            f"The fit did not converge in {names(unsettled)}, so neither the values nor their "
            "errors can be trusted. Start nearer, or give fit bounds within which the model exists."
        )
    for own, below, above in zip(ranges, *limits, strict=True):
        limit = own.low if below else own.high
        if below != above and math.isinf(limit):
            texts.append(f"{own.name!r} grows without limit: the data set no bound on it.")
        elif below != above:
            texts.append(
                f"{own.name!r} went to {f'its bound {limit:g}' if limit else 'zero'}, and its "
                "standard error says how far from there it may be. Fix it there, or log for "
                "longer. If it cannot be there, check the start and its unit of time."
            )
    if (idle := limits.below & limits.above).any():
        texts.append(f"The data say nothing of {names(idle)}. Fix or remove what has no effect.")
    if (confused & ~unsettled).any():
        texts.append(
            f"The data cannot tell {names(confused)} apart: other values fit as well, so their "
            "standard errors are infinite. Fix one of them, or add a sensor."
        )
    if texts:
        warn(" ".join(texts), RuntimeWarning)
