"""How far a change of P, or the rounding of the equation's matrices, moves the solution.

To first order, with dF = dA - K dC:

    dP = F dP F' + dF P F' + F P dF' + dQ + K dR K' - K dN' - dN K'
    dK S = F dP C' + dF P C' + F P dC' + dN - K dR

The filter gain M obeys the second line with I for A and zero for N.
"""

from functools import lru_cache

import numpy as np

from ..matrices import deviations, symmetrize, transpose
from ..tolerances import TINY
from ..types import Array
from .equation import (
    AnyPrecision,
    ClosedLoop,
    Equation,
    SolutionErrors,
    precision,
    rounded,
    solve_lyapunov,
    symmetric,
)
from .modes import coupling_sizes

SAMPLES = 6  # random roundings: their mean effect is then within a factor of two or so
# Correct rounding is within 0.5 EPSILON, and a discretization adds a little. With this spread the
# estimates lie about the true errors of plants that grow hugely in a step.
SPREAD = 0.7
# A result that cancels to below this share of its terms counts as zero, and its error is taken
# against that share. A true zero would otherwise never have a right digit.
ZERO_SHARE = 1e-8
FIRST_ORDER_LIMIT = 0.03  # S may be off by ten times the estimate, and must still be roughly right
NEAR_IDENTITY = 1e-3  # a diagonal entry of A this close to 1 is taken to come of a short step


def of_step(
    equation: Equation, loop: ClosedLoop, step: AnyPrecision, floor: Array
) -> SolutionErrors:
    """Return the errors that are left if P is off by ``step``."""
    dP = step[None]
    seen = dP @ transpose(equation.C) @ loop.S_inverse
    posterior = loop.kept @ dP @ transpose(loop.kept)
    return _relative(loop, floor, dP, loop.F @ seen, posterior, loop.kept @ seen)


def of_rounding(
    equation: Equation, loop: ClosedLoop, powers: list[AnyPrecision], rounding: float, floor: Array
) -> SolutionErrors:
    """Return the errors that come of a relative error of ``rounding`` in the matrices' entries.

    ``powers`` are the squarings of the closed loop.
    """
    arithmetic = precision(loop.S)
    if isinstance(powers[0], np.ndarray):  # then float64 is enough for the rest too
        equation, loop = Equation(*map(rounded, equation)), ClosedLoop(*map(rounded, loop))
    dA, dC, dQ, dR, dN = _random_changes(Equation(*map(rounded, equation)), rounding)
    P, S_inverse, S, K, F, M, kept, _ = loop
    Ct, dCt = transpose(equation.C), transpose(dC)

    dF_P = (dA - K @ dC) @ P
    one_side = dF_P @ transpose(F) - dN @ transpose(K)
    forcing = symmetric(one_side) * 2.0 + dQ + K @ dR @ transpose(K)
    dP = solve_lyapunov(powers, forcing)

    # Solving with S rounds too, which shows in the gains if the innovations are nearly dependent.
    sigma = deviations(rounded(S))
    dS = _draws(sigma.size)[0] * arithmetic * (sigma[:, None] * sigma)
    seen = dP @ Ct + P @ dCt
    dK = (F @ seen + dF_P @ Ct + dN - K @ (dR + dS)) @ S_inverse
    dkept_P = -(M @ dC @ P)
    dM = (kept @ seen + dkept_P @ Ct - M @ (dR + dS)) @ S_inverse
    posterior = symmetric((kept @ dP + dkept_P * 2.0) @ transpose(kept))
    errors = _relative(loop, floor, dP, dK, posterior + M @ dR @ transpose(M), dM)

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
    draws = _draws(n + p) * rounding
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


@lru_cache(maxsize=4)
def _draws(size: int) -> Array:
    """Return two stacks of square matrices of errors, in roundings, the same on every call."""
    return np.random.default_rng(0).uniform(-SPREAD, SPREAD, (2, SAMPLES, size, size))


def _relative(loop: ClosedLoop, floor: Array, *changes: AnyPrecision) -> SolutionErrors:
    """Measure stacks of changes of P, K, P_posterior and the filter gain against those.

    ``floor`` (n,) is the deviation of each state that counts as zero.
    """
    dP, dK, dposterior, dM = (np.abs(rounded(change)) for change in changes)
    P, _, S, K, _, M, _, posterior = map(rounded, loop)
    state_sigma = np.maximum(deviations(P), floor)
    per_state, output_sigma = np.where(state_sigma > 0, 1 / state_sigma, 0), deviations(S)
    variance, gain = (
        state_sigma.max() ** 2,
        ZERO_SHARE * (state_sigma.max() / output_sigma).max(initial=0),
    )

    gain_units = per_state[:, None] * output_sigma
    scaled_gain = np.abs(K * gain_units).max(initial=ZERO_SHARE)
    by_state = np.maximum(
        (dP * per_state[:, None] * per_state).max(axis=-1),
        (dK * gain_units).max(axis=-1, initial=0) / scaled_gain,
    )
    overall = np.maximum(_in_norm(dP, P, variance), _in_norm(dK, K, gain))
    # Joseph's form leaves a zero P_posterior at the square of the rounding error.
    update = np.maximum(
        _in_norm(dposterior, posterior, ZERO_SHARE**3 * variance), _in_norm(dM, M, gain)
    )
    if (deviations(P) <= floor).all():  # P counts as zero, and so do the two that it bounds
        update = overall
    means = np.column_stack([overall, update, by_state]).mean(axis=0)
    means[np.isnan(means)] = np.inf
    return SolutionErrors(float(means[0]), means[2:], float(means[1]))


def _in_norm(changes: Array, value: Array, floor: float) -> Array:
    size = np.abs(value).max(initial=max(floor, TINY))
    return np.asarray(changes.max(axis=(-2, -1), initial=0) / size)
