"""The filter's discrete Riccati equation, for states in any units. A regulator solves its dual.

P = A P A' + Q - K S K', with S = C P C' + R and K = (A P C' + N) / S.
"""

import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from ..factors import correlations
from ..float_errors import ignore_float_errors
from ..matrices import congruence, deviations, rescale, symmetrize
from ..tolerances import EPSILON, REFUSE_ABOVE, TINY
from ..types import Array

MARGINAL = 1e-13  # a pole this close to the unit circle is on it
SINGULAR = 1e-13  # innovations this close to dependent leave the gain to rounding
MOST_DOUBLINGS = 64  # a filter that is slower than 2^64 steps has a marginal pole
MOST_NEWTON_STEPS = 60  # far from the solution each one halves the error, so this spans float64


class Equation(NamedTuple):
    A: Array  # (n, n)
    C: Array  # (p, n)
    Q: Array  # (n, n)
    R: Array  # (p, p)
    N: Array  # (n, p)


class Solution(NamedTuple):
    predictor_gain: Array
    filter_gain: Array
    P_prior: Array
    P_posterior: Array
    poles: NDArray[Any]
    error: float  # of P_prior, in each variance


@ignore_float_errors
def hidden_poles(A: Array, C: Array, R: Array) -> NDArray[Any]:
    """Return the poles on or outside the unit circle that C does not see."""
    n = len(A)
    E = A - np.eye(n)
    rate = max(float(np.abs(np.linalg.eigvals(np.abs(E))).max()), 1e-6)
    noise = deviations(R)
    C = C / np.where(noise > 0, noise, 1)[:, None]

    # Measure each state by its effect on the outputs, which takes its units out.
    weight = effect = np.abs(C).max(axis=0, initial=0)
    for _ in range(n):
        effect = np.minimum((effect[:, None] * np.abs(E)).max(axis=0, initial=0) / rate, 1e300)
        weight = np.maximum(weight, effect)
    seen = weight > 0
    apart = np.linalg.eigvals(A[np.ix_(~seen, ~seen)])
    E = weight[seen, None] * E[np.ix_(seen, seen)] / weight[seen] / rate
    C = C[:, seen] / weight[seen]

    # Peel off the directions that the outputs and their changes reveal, until none is new.
    unseen, revealed = np.eye(len(E)), C / np.abs(C).max(axis=1, keepdims=True, initial=TINY)
    while unseen.size:
        _, sizes, directions = np.linalg.svd(revealed @ unseen)
        rank = np.count_nonzero(sizes > 200 * n * EPSILON * (1 + 1 / rate))
        if not rank:
            break
        revealed, unseen = directions[:rank] @ unseen.T @ E, unseen @ directions[rank:].T
    poles: NDArray[Any] = np.concatenate(
        [apart, 1 + rate * np.linalg.eigvals(unseen.T @ E @ unseen)]
    )
    return np.extract(np.abs(poles) > 1 - MARGINAL, poles)


@ignore_float_errors
def solve(equation: Equation) -> Solution | None:
    """Return the stabilizing solution, or None if float64 finds none.

    A rough solution gives each state and output its scale. In those units, Newton's method refines
    SciPy's solution, or failing that the rough one.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about conditioning, which `_refine` measures
        rough, state_scale = _rough_solution(*equation[:4])
        output_scale = _output_scale(equation, state_scale)
        scaled = _in_units(equation, state_scale, output_scale)
        floor = np.where(rough.diagonal() > 0, 1e-9, 1)
        for start in [*_scipy_solution(scaled), symmetrize(rescale(rough, state_scale))]:
            with suppress(ValueError):  # which LinAlgError is
                if found := _refine(start, *scaled, floor=floor):
                    return _from_units(found, state_scale, output_scale)
    return None


def _output_scale(equation: Equation, state_scale: Array) -> Array:
    """Return the deviation of each output, if the states were uncorrelated."""
    identity = np.eye(len(state_scale))
    scale = deviations(congruence(equation.C * state_scale, identity) + equation.R)
    return np.where(scale == 0, 1, scale)


def _in_units(equation: Equation, x: Array, y: Array) -> Equation:
    """Return the equation with the states in units of x, and the outputs in units of y."""
    A, C, Q, R, N = equation
    Q, R = symmetrize(rescale(Q, x)), symmetrize(rescale(R, y))
    return Equation(A * x / x[:, None], C * x / y[:, None], Q, R, N / x[:, None] / y)


def _from_units(solution: Solution, x: Array, y: Array) -> Solution:
    gain_units, variance_units = x[:, None] / y, x[:, None] * x
    return solution._replace(
        predictor_gain=solution.predictor_gain * gain_units,
        filter_gain=solution.filter_gain * gain_units,
        P_prior=solution.P_prior * variance_units,
        P_posterior=solution.P_posterior * variance_units,
    )


def _scipy_solution(equation: Equation) -> list[Array]:
    """Return SciPy's P, if it finds one."""
    A, C, Q, R, N = equation
    try:
        return [scipy.linalg.solve_discrete_are(A.T, C.T, Q, R, s=N, balanced=False)]
    except ValueError:
        return []


def _rough_solution(A: Array, C: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """Return P as if the noises were all uncorrelated, and a power of two to scale each state by.

    Each pass doubles the number of filter steps taken, whatever the units.
    """
    noise = R.diagonal() + 1e-12 * congruence(C, Q).diagonal()
    P, information = Q, C.T / np.where(noise > 0, noise, 1) @ C
    for _ in range(MOST_DOUBLINGS):
        try:
            kept = np.linalg.inv(np.eye(len(A)) + P @ information)
        except np.linalg.LinAlgError:
            break
        more = symmetrize(A @ kept @ P @ A.T), symmetrize(A.T @ information @ kept @ A)
        if not np.isfinite(more).all() or (
            (more[0].diagonal() <= 1e-6 * P.diagonal()).all() and information.diagonal().all()
        ):
            break
        A, P, information = A @ kept @ A, P + more[0], information + more[1]
    scale = np.where(P.diagonal() > 0, deviations(P), 1 / deviations(information))
    return P, np.exp2(np.round(np.log2(np.where(np.isfinite(scale), scale, 1))))


def _refine(
    P: Array, A: Array, C: Array, Q: Array, R: Array, N: Array, floor: Array
) -> Solution | None:
    """Take Newton steps until they are rounding. ``floor`` is the deviation that counts as zero."""
    size, identity = np.inf, np.eye(len(A))
    for _ in range(MOST_NEWTON_STEPS):
        S = congruence(C, P) + R
        if np.linalg.eigvalsh(correlations(S)[1])[0] < SINGULAR:
            return None
        K = np.linalg.solve(S, C @ P @ A.T + N.T).T
        change = A - identity - K @ C  # the closed loop less I, so that a slow filter keeps digits
        poles = 1 + np.linalg.eigvals(change)
        if np.abs(poles).max() > 1 - MARGINAL:
            return None
        step = _respond(change, _residual(P, change, K, Q, R, -N))
        scale = np.maximum(deviations(P), floor)
        size, before = np.abs(rescale(step, scale)).max(), size
        if size < 16 * EPSILON or REFUSE_ABOVE > size > 0.9 * before:
            terms = _residual(*map(np.abs, (P, change, K, Q, R, N))).diagonal()
            error = max(
                size, np.abs(rescale(_respond(change, np.diag(EPSILON * terms)), scale)).max()
            )
            now = np.linalg.solve(S, C @ P).T
            posterior = congruence(identity - now @ C, P) + congruence(now, R)
            return Solution(K, now, P, posterior, poles, error) if error < REFUSE_ABOVE else None
        P = P + step
    return None


def _residual(P: Array, change: Array, K: Array, Q: Array, R: Array, cross: Array) -> Array:
    return congruence(change, P) + Q + congruence(K, R) + 2 * symmetrize(change @ P + K @ cross.T)


def _respond(change: Array, forcing: Array) -> Array:
    """Return the covariance at which the closed loop comes to rest under this one."""
    return symmetrize(scipy.linalg.solve_discrete_lyapunov(np.eye(len(change)) + change, forcing))
