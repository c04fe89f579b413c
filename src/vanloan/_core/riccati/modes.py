"""The modes that leave an equation without a stabilizing solution, and the states that carry them.

A solution exists if the outputs see every mode that does not decay, noise reaches every mode on
the unit circle, and no output is known exactly in advance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..factors import correlations
from ..float_errors import ignore_float_errors
from ..matrices import deviations, spectral_radius
from ..tolerances import EPSILON, TINY
from ..types import Array, ComplexArray, Mask
from .equation import Equation, solve_linear

ON_CIRCLE = 5e-14  # a pole this close to the unit circle is on it, as `MOST_DOUBLINGS` has it
POLE_SPLIT = 1e-5  # rounding splits a triple pole by about this much
ZERO_EIGENVALUE = 1e-13  # a smaller eigenvalue of a matrix of correlations is rounding
ROUNDED_NOISE = 4 * EPSILON  # of its terms: what rounding makes of a variance that cancels
LEAST_SHARE_OF_MODE = 1e-6  # of its vector: less may be rounding, so that state is not named
SLOWEST_RATE = 1e-6  # changes per step are scaled up no further, or their rounding would be too
RANK_TOLERANCE = 200 * EPSILON  # for each state: what the discretization and the SVDs may lose
MOST_GROWTH_FOR_RANKS = 1e6  # beyond it, slow modes are so near rounding that they look unseen


class Modes(NamedTuple):
    poles: ComplexArray
    states: Mask  # (n,): which states take part in them


def certain_states(equation: Equation) -> Mask | None:
    """Return the states whose variance the zeros of A and Q show to be zero.

    Neither noise nor an unstable mode reaches them. The result is None if those zeros show that
    there is no solution.
    """
    A = equation.A
    noisy: Mask = equation.Q.diagonal() > 0
    if noisy.all():
        return ~noisy
    noisy = _reached(A, noisy)
    if len(_modes_among(A, ~noisy, _is_on_circle).poles):
        return None
    return ~_reached(A, noisy | _modes_among(A, ~noisy, _does_not_decay).states)


def coupling_sizes(equation: Equation) -> Array:
    """Return the size to which rounding is relative, for the entries of A that may have cancelled.

    An oscillator that turns by nearly a multiple of pi in a step has equal entries on the diagonal,
    and between them the sine of that angle, which is right only against 1. Other entries get 0.
    """
    A, diagonal, x = equation.A, equation.A.diagonal(), deviations(equation.Q)
    turning = (A * A.T < 0) & (np.abs(diagonal[:, None] - diagonal) < POLE_SPLIT * np.abs(diagonal))
    if not turning.any():
        return np.zeros(A.shape)
    # Two guesses at the ratio of the states' units. The smaller claims the less.
    units = np.fmin(np.sqrt(np.abs(A / A.T)), x[:, None] / x)
    return np.where(turning, np.abs(diagonal) * units, 0)


def plainly_unsolvable(equation: Equation) -> bool:
    """Return whether a lasting mode has no path to an output, or only rounding for its noise."""
    A = _without_cancelled_couplings(equation)
    seen = _reached(A.T, equation.C.any(axis=0))
    if len(_modes_among(A, ~seen, _does_not_decay).poles):
        return True
    poles, left = np.linalg.eig(equation.A.T)
    left = left[:, _is_on_circle(poles)]
    noise = np.einsum("ik,ij,jk->k", left.conj(), equation.Q, left).real
    return bool((noise < ROUNDED_NOISE * (deviations(equation.Q) @ np.abs(left)) ** 2).any())


@ignore_float_errors
def unseen_modes(equation: Equation) -> Modes:
    """Return the modes on or outside the unit circle that no output sees."""
    A = _without_cancelled_couplings(equation)
    return _hidden_modes(A, equation.C, deviations(equation.R), _does_not_decay)


@ignore_float_errors
def noiseless_modes(equation: Equation) -> Modes:
    """Return the modes on the unit circle that get no noise, but for what the outputs reveal."""
    A, C, Q, R, N = equation
    modes = _hidden_modes(A.T, Q, deviations(Q), _is_on_circle)
    revealed = solve_linear(R, N.T, R).T
    if len(modes.poles) or not N.any() or not np.isfinite(revealed).all():
        return modes
    rest = Q - revealed @ N.T
    rest[np.abs(rest) < ZERO_EIGENVALUE * np.outer(deviations(Q), deviations(Q))] = 0
    return _hidden_modes((A - revealed @ C).T, rest, deviations(Q), _is_on_circle)


@ignore_float_errors
def exact_outputs(equation: Equation) -> Mask:
    """Return which outputs (p,) take part in a combination that has no noise of its own."""
    scale, scaled = correlations(equation.R)
    values, vectors = np.linalg.eigh(scaled)
    exact: Mask = (scale == 0) | (
        np.abs(vectors[:, values < ZERO_EIGENVALUE]) > LEAST_SHARE_OF_MODE
    ).any(axis=1)
    return exact


def _without_cancelled_couplings(equation: Equation) -> Array:
    cancelled = np.abs(equation.A) < RANK_TOLERANCE * coupling_sizes(equation)
    return np.where(cancelled & cancelled.T, 0, equation.A)


def _does_not_decay(poles: ComplexArray) -> Mask:
    return np.asarray(np.abs(poles) > 1 - ON_CIRCLE)


def _is_on_circle(poles: ComplexArray) -> Mask:
    """Rounding splits a repeated pole, but keeps the mean of its parts."""
    near = np.abs(poles[:, None] - poles) < POLE_SPLIT
    means = near @ poles / near.sum(axis=1)
    return np.asarray((np.abs(np.abs([poles, means]) - 1) < ON_CIRCLE).any(axis=0))


def _reached(A: Array, sources: Mask) -> Mask:
    """Return the sources, and the states that they feed through any number of steps."""
    while (more := (A[:, sources] != 0).any(axis=1) & ~sources).any():
        sources = sources | more
    return sources


def _modes_among(A: Array, among: Mask, chosen: Callable[[ComplexArray], Mask]) -> Modes:
    """Return the chosen poles of some states, taking each group that feeds itself on its own."""
    indices = np.flatnonzero(among)
    poles, states = [np.empty(0)], np.zeros(len(A), dtype=bool)
    if len(indices):
        count, groups = connected_components(A[np.ix_(among, among)] != 0, connection="strong")
        for group in (indices[groups == k] for k in range(count)):
            group_poles = np.linalg.eigvals(A[np.ix_(group, group)])
            poles.append(group_poles[chosen(group_poles)])
            states[group] = len(poles[-1]) > 0
    return Modes(np.concatenate(poles), states)


def _hidden_modes(
    A: Array, C: Array, units: Array, chosen: Callable[[ComplexArray], Mask]
) -> Modes:
    """Return the chosen modes of A (n, n) that C (p, n) misses. ``units`` (p,) scale its rows."""
    seen = _reached(A.T, np.asarray(C.any(axis=0)))
    apart = _modes_among(A, ~seen, chosen)
    A, C = A[np.ix_(seen, seen)], C[:, seen] / np.where(units > 0, units, 1)[:, None]
    if not seen.any() or spectral_radius(A) > MOST_GROWTH_FOR_RANKS:
        return apart

    E = A - np.eye(len(A))
    rate = max(spectral_radius(np.abs(E)), SLOWEST_RATE)
    weight = _effect_on_outputs(E / rate, C)
    E, C = weight[:, None] * E / weight / rate, C / weight
    if not (np.isfinite(E).all() and np.isfinite(C).all()):
        return apart
    unseen = _unseen_directions(E, C, RANK_TOLERANCE * len(A) * (1 + 1 / rate))
    values, vectors = np.linalg.eig(unseen.T @ E @ unseen)
    poles = 1 + rate * values
    is_chosen = chosen(poles)
    states = apart.states.copy()
    states[seen] = (np.abs(unseen @ vectors[:, is_chosen]) > LEAST_SHARE_OF_MODE).any(axis=1)
    return Modes(np.concatenate([apart.poles, poles[is_chosen]]), states)


def _effect_on_outputs(E: Array, C: Array) -> Array:
    """Return each state's largest effect on an output. As its unit, that takes its own away."""
    weight: Array = np.abs(C).max(axis=0)
    effect = weight
    for _ in range(len(E)):
        effect = np.minimum((effect[:, None] * np.abs(E)).max(axis=0), 1 / TINY)
        weight = np.maximum(weight, effect)
    return weight


def _unseen_directions(E: Array, C: Array, tolerance: float) -> Array:
    """Peel off the directions that the outputs and their changes reveal, and return the rest."""
    unseen, revealed = np.eye(len(E)), C / np.abs(C).max(axis=1, keepdims=True, initial=TINY)
    while unseen.size:
        _, sizes, directions = np.linalg.svd(revealed @ unseen)
        rank = np.count_nonzero(sizes > tolerance)
        if not rank:
            break
        revealed, unseen = directions[:rank] @ unseen.T @ E, unseen @ directions[rank:].T
    return unseen
