"""How far a change of P, or the rounding of the equation's matrices, moves the solution.

To first order, with dF = dA - K dC:

    dP = F dP F' + dF P F' + F P dF' + dQ + K dR K' - K dN' - dN K'
    dK S = F dP C' + dF P C' + F P dC' + dN - K dR

The filter gain obeys the second line with I for A and zero for N.
"""

from functools import lru_cache

import numpy as np

from ..matrices import deviations, symmetrize
from ..tolerances import TINY
from ..types import Array
from .equation import (
    Equation,
    Loop,
    Matrix,
    SolutionErrors,
    precision,
    rounded,
    solve_lyapunov,
    symmetric,
    transposed,
)
from .modes import coupling_sizes

SAMPLES = 6  # random roundings: their mean effect is then within a factor of two or so
# Correct rounding is within 0.5 EPSILON, and a discretization adds a little. With this spread the
# estimates lie about the true errors of plants that grow hugely in a step.
SPREAD = 0.7
# A result that cancels to below this share of its terms counts as zero, and its error is taken
# against that share. A true zero would otherwise never have a right digit.
CANCELLED = 1e-8
FIRST_ORDER_LIMIT = 0.03  # S may be off by ten times the estimate, and must still be roughly right
NEAR_IDENTITY = 1e-3  # a diagonal entry of A this close to 1 is taken to come of a short step


def of_step(equation: Equation, loop: Loop, step: Matrix, floor: Array) -> SolutionErrors:
    """Return the errors that are left if P is off by ``step``."""
    dP = step[None]
    seen = dP @ transposed(equation.C) @ loop.S_inverse
    posterior = loop.kept @ dP @ transposed(loop.kept)
    return _relative(loop, floor, dP, loop.F @ seen, posterior, loop.kept @ seen)


def of_rounding(
    equation: Equation, loop: Loop, powers: list[Matrix], rounding: float, floor: Array
) -> SolutionErrors:
    """Return the errors that come of a relative error of ``rounding`` in the matrices' entries.

    ``powers`` are the squarings of the closed loop.
    """
    arithmetic = precision(loop.S)
    if isinstance(powers[0], np.ndarray):  # then float64 is enough for the rest too
        equation, loop = Equation(*map(rounded, equation)), Loop(*map(rounded, loop))
    dA, dC, dQ, dR, dN = _random_changes(Equation(*map(rounded, equation)), rounding)
    P, S_inverse, S, K, F, now, kept, _ = loop
    Ct, dCt = transposed(equation.C), transposed(dC)

    dF_P = (dA - K @ dC) @ P
    one_side = dF_P @ transposed(F) - dN @ transposed(K)
    forcing = symmetric(one_side) * 2.0 + dQ + K @ dR @ transposed(K)
    dP = solve_lyapunov(powers, forcing)

    # Solving with S rounds too, which shows in the gains if the innovations are nearly dependent.
    y = deviations(rounded(S))
    dS = _draws(y.size, arithmetic)[0] * (y[:, None] * y)
    seen = dP @ Ct + P @ dCt
    dK = (F @ seen + dF_P @ Ct + dN - K @ (dR + dS)) @ S_inverse
    dkept_P = -(now @ dC @ P)
    dnow = (kept @ seen + dkept_P @ Ct - now @ (dR + dS)) @ S_inverse
    posterior = symmetric((kept @ dP + dkept_P * 2.0) @ transposed(kept))
    errors = _relative(loop, floor, dP, dK, posterior + now @ dR @ transposed(now), dnow)

    # If a combination of the innovations is mostly rounding, the gain has adapted to that rounding
    # and hardly moves with more of it. The first order then says nothing.
    share = np.abs(rounded(S_inverse @ (equation.C @ dP @ Ct + dR + dS)).trace(0, 1, 2)).mean()
    if share > FIRST_ORDER_LIMIT:
        return SolutionErrors(
            max(errors.overall, 1), np.maximum(errors.by_state, 1), max(errors.update, 1)
        )
    return errors


def _random_changes(equation: Equation, rounding: float) -> Equation:
    """Return stacks of changes that rounding might have made."""
    A, C, Q, R, N = equation
    n, p = N.shape
    draws = _draws(n + p, rounding)
    plant, noise = draws[0], symmetrize(draws[1]) * np.sqrt(2)
    x, y = deviations(Q), deviations(R)
    # An integrator's 1 is exact, and near the identity no coupling has cancelled.
    turned = np.abs(A.diagonal() - 1) > NEAR_IDENTITY
    sizes = np.maximum(np.where(A == 1, 0, np.abs(A)), coupling_sizes(equation) * turned)
    return Equation(
        plant[:, :n, :n] * sizes,
        plant[:, n:, :n] * C,
        # A covariance is right relative to its two deviations, and its zeros are exact.
        noise[:, :n, :n] * (x[:, None] * x * (Q != 0)),
        noise[:, n:, n:] * (y[:, None] * y * (R != 0)),
        noise[:, :n, n:] * (x[:, None] * y * (N != 0)),
    )


def _draws(size: int, rounding: float) -> Array:
    """Return two stacks of square matrices of relative errors, the same on every call."""
    return _unit_draws(size) * rounding


@lru_cache(maxsize=4)
def _unit_draws(size: int) -> Array:
    return np.random.default_rng(0).uniform(-SPREAD, SPREAD, (2, SAMPLES, size, size))


def _relative(loop: Loop, floor: Array, *changes: Matrix) -> SolutionErrors:
    """Measure stacks of changes of P, K, P_posterior and the filter gain against those.

    ``floor`` (n,) is the deviation of each state that counts as zero.
    """
    dP, dK, dposterior, dnow = (np.abs(rounded(change)) for change in changes)
    P, _, S, K, _, now, _, posterior = map(rounded, loop)
    x = np.maximum(deviations(P), floor)
    per_x, y = np.where(x > 0, 1 / x, 0), deviations(S)
    variance, gain = x.max() ** 2, CANCELLED * (x.max() / y).max(initial=0)

    own_units = per_x[:, None] * y
    own_gain = np.abs(K * own_units).max(initial=CANCELLED)
    by_state = np.maximum(
        (dP * per_x[:, None] * per_x).max(axis=-1),
        (dK * own_units).max(axis=-1, initial=0) / own_gain,
    )
    overall = np.maximum(_in_norm(dP, P, variance), _in_norm(dK, K, gain))
    # Joseph's form leaves a zero P_posterior at the square of the rounding error.
    update = np.maximum(
        _in_norm(dposterior, posterior, CANCELLED**3 * variance), _in_norm(dnow, now, gain)
    )
    if (deviations(P) <= floor).all():  # P counts as zero, and so do the two that it bounds
        update = overall
    means = np.column_stack([overall, update, by_state]).mean(axis=0)
    means[np.isnan(means)] = np.inf
    return SolutionErrors(float(means[0]), means[2:], float(means[1]))


def _in_norm(changes: Array, value: Array, floor: float) -> Array:
    relative: Array = changes.max(axis=(-2, -1), initial=0) / np.abs(value).max(
        initial=max(floor, TINY)
    )
    return relative
