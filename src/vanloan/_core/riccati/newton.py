"""Newton's method (Hewer, 1971): each step finds the covariance that the present gain achieves."""

import math
from typing import NamedTuple

import numpy as np

from ..double_double import DoubleDouble
from ..matrices import deviations, transpose
from ..tolerances import EPSILON, REFUSE_ABOVE
from ..types import Array
from . import errors
from .equation import (
    AnyPrecision,
    ClosedLoop,
    Equation,
    Solution,
    SolutionErrors,
    close_loop,
    rounded,
    solve_lyapunov,
    squarings,
    symmetric,
)

MOST_NEWTON_STEPS = 60  # far from the solution each halves the error, so this spans float64
CONVERGED_STEP = 64 * EPSILON  # a smaller step is the rounding of a float64 residual
STALLED = 0.9  # a step that is this share of the last may be rounding
# A small direction of P can still be halving while the step seems to stall. Double-double is the
# last resort, so it waits this often.
MOST_STALLS = 20


class NewtonSettings(NamedTuple):
    rounding: float  # the relative error of the equation's entries
    rate: float  # the largest distance of a pole of A from 1
    floor: Array  # (n,): the deviation of each state that counts as zero
    float64_steps: bool = False  # whether only the residual keeps the equation's own precision


def refine(equation: Equation, P: AnyPrecision, settings: NewtonSettings) -> Solution | None:
    """Return the solution, or None if the gain of P (n, n) or of a later step is not stable."""
    size, stalls = np.inf, 0
    patience = MOST_STALLS if isinstance(P, DoubleDouble) and not settings.float64_steps else 1
    for count in range(MOST_NEWTON_STEPS):
        loop = close_loop(equation, P)
        F, residual = loop.F, _residual(equation, loop)
        if settings.float64_steps:
            F, residual = rounded(F), rounded(residual)
        if (powers := squarings(F)) is None:
            return None
        step = solve_lyapunov(powers, residual)
        floor = _floor(equation, loop, settings)
        remaining = errors.of_step(equation, loop, step, floor)
        size, before = remaining.worst, size

        # After the first step the variances only fall, unless rounding has taken over.
        worst_state = remaining.by_state.argmax()
        rises = count > 1 and rounded(step)[worst_state, worst_state] > 0
        stalled = rises or REFUSE_ABOVE > size > STALLED * before
        stalls += stalled
        if size < CONVERGED_STEP or stalled:
            inherent = errors.of_rounding(equation, loop, powers, settings.rounding, floor)
            if size < max(CONVERGED_STEP, inherent.worst) or stalls == patience:
                return _solution(loop, remaining, inherent)
        P = P + step
    return None


def _residual(equation: Equation, loop: ClosedLoop) -> AnyPrecision:
    """Return F P F' - P + Q + K R K' - K N' - N K'."""
    A, C, Q, R, N = equation
    P, K = loop.P, loop.K
    # Work with F - I, so that a slow filter keeps its digits. The 1 comes off first where that is
    # exact, and last where a huge entry would swallow it.
    moderate = np.abs(rounded(A).diagonal()) < 2
    change = A - np.diag(1.0 * moderate) - K @ C - np.diag(1.0 * ~moderate)
    moved = change @ P
    return symmetric(moved @ transpose(change) + moved * 2.0 + Q + (K @ R - N * 2.0) @ transpose(K))


def _floor(equation: Equation, loop: ClosedLoop, settings: NewtonSettings) -> Array:
    """Return the deviations that count as zero, against what would feed each if nothing cancelled.

    What feeds a state adds up over the time of the fastest mode, of the plant or of the filter.
    """
    A = rounded(equation.A)
    rate = np.abs(rounded(loop.F).diagonal() - 1).max(initial=max(settings.rate, EPSILON))
    fed = np.abs(A - np.eye(len(A))) @ deviations(rounded(loop.P)) / rate
    floor: Array = np.maximum(math.sqrt(errors.ZERO_SHARE) * fed, settings.floor)
    return floor


def _solution(
    loop: ClosedLoop, remaining: SolutionErrors, inherent: SolutionErrors
) -> Solution | None:
    P, _, _, K, F, filter_gain, _, posterior = map(rounded, loop)
    total = SolutionErrors(
        remaining.overall + inherent.overall,
        remaining.by_state + inherent.by_state,
        remaining.update + inherent.update,
    )
    if not np.isfinite(total.overall):
        return None
    return Solution(K, filter_gain, P, posterior, np.linalg.eigvals(F), total)
