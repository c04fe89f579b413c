"""The filter's discrete Riccati equation, for states in any units. A regulator solves its dual.

P = A P A' + Q - K S K', with S = C P C' + R and K = (A P C' + N) / S.
"""

import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .exponential import scaling as plan
from .factors import EPSILON, correlations
from .float_errors import quietly
from .matrices import congruence, deviations, rescale, symmetrize
from .types import Array

MARGINAL = 1e-13  # a pole this close to the unit circle is on it
HOPELESS = 1e-2  # the error of a solution that is not worth returning
SINGULAR = 1e-13  # innovations this close to dependent leave the gain to rounding


class Solution(NamedTuple):
    predictor_gain: Array
    filter_gain: Array
    P_prior: Array
    P_posterior: Array
    poles: NDArray[Any]
    error: float  # of P_prior, in each variance


@quietly
def hidden_poles(A: Array, C: Array, R: Array) -> NDArray[Any]:
    """Return the poles on or outside the unit circle that C does not see."""
    n = len(A)
    E = A - np.eye(n)
    pace = max(float(np.abs(np.linalg.eigvals(np.abs(E))).max()), 1e-6)
    noise = deviations(R)
    C = C / np.where(noise > 0, noise, 1)[:, None]

    # Measure each state by its effect on the outputs, which takes its units out.
    weight = effect = np.abs(C).max(axis=0, initial=0)
    for _ in range(n):
        effect = np.minimum((effect[:, None] * np.abs(E)).max(axis=0, initial=0) / pace, 1e300)
        weight = np.maximum(weight, effect)
    seen = weight > 0
    apart = np.linalg.eigvals(A[np.ix_(~seen, ~seen)])
    E = weight[seen, None] * E[np.ix_(seen, seen)] / weight[seen] / pace
    C = C[:, seen] / weight[seen]

    # Peel off the directions that the outputs and their changes reveal, until none is new.
    unseen, revealed = np.eye(len(E)), C / np.abs(C).max(axis=1, keepdims=True, initial=plan.TINY)
    while unseen.size:
        _, sizes, directions = np.linalg.svd(revealed @ unseen)
        rank = np.count_nonzero(sizes > 200 * n * EPSILON * (1 + 1 / pace))
        if not rank:
            break
        revealed, unseen = directions[:rank] @ unseen.T @ E, unseen @ directions[rank:].T
    poles: NDArray[Any] = np.concatenate(
        [apart, 1 + pace * np.linalg.eigvals(unseen.T @ E @ unseen)]
    )
    return np.extract(np.abs(poles) > 1 - MARGINAL, poles)


@quietly
def solve(A: Array, C: Array, Q: Array, R: Array, N: Array) -> Solution | None:
    """Return the stabilizing solution, or None if float64 finds none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about conditioning, which `_refine` measures
        rough, x = _rough_solution(A, C, Q, R)
        y = deviations(congruence(C * x, np.eye(len(x))) + R)
        y[y == 0] = 1
        scaled = (
            A * x / x[:, None],
            C * x / y[:, None],
            symmetrize(rescale(Q, x)),
            symmetrize(rescale(R, y)),
            N / x[:, None] / y,
        )
        starts = [symmetrize(rescale(rough, x))]
        with suppress(ValueError):  # which LinAlgError is
            a, c, q, r, cross = scaled
            starts.insert(
                0, scipy.linalg.solve_discrete_are(a.T, c.T, q, r, s=cross, balanced=False)
            )
        for P in starts:
            with suppress(ValueError):
                if found := _refine(P, *scaled, floor=np.where(rough.diagonal() > 0, 1e-9, 1)):
                    gains, variances = x[:, None] / y, x[:, None] * x
                    K, now, prior, posterior, poles, error = found
                    return Solution(
                        K * gains,
                        now * gains,
                        prior * variances,
                        posterior * variances,
                        poles,
                        error,
                    )
    return None


def _rough_solution(A: Array, C: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """Return P as if the noises were all uncorrelated, and a power of two to scale each state by.

    Each pass doubles the number of filter steps taken, whatever the units.
    """
    noise = R.diagonal() + 1e-12 * congruence(C, Q).diagonal()
    P, information = Q, C.T / np.where(noise > 0, noise, 1) @ C
    for _ in range(64):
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
    for _ in range(60):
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
        if size < 16 * EPSILON or HOPELESS > size > 0.9 * before:
            terms = _residual(*map(np.abs, (P, change, K, Q, R, N))).diagonal()
            error = max(
                size, np.abs(rescale(_respond(change, np.diag(EPSILON * terms)), scale)).max()
            )
            now = np.linalg.solve(S, C @ P).T
            posterior = congruence(identity - now @ C, P) + congruence(now, R)
            return Solution(K, now, P, posterior, poles, error) if error < HOPELESS else None
        P = P + step
    return None


def _residual(P: Array, change: Array, K: Array, Q: Array, R: Array, cross: Array) -> Array:
    return congruence(change, P) + Q + congruence(K, R) + 2 * symmetrize(change @ P + K @ cross.T)


def _respond(change: Array, forcing: Array) -> Array:
    """Return the covariance at which the closed loop settles under this one."""
    return symmetrize(scipy.linalg.solve_discrete_lyapunov(np.eye(len(change)) + change, forcing))
