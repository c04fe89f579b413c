"""The equation, its solution, and the closed loop that a guess of the solution gives."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..types import Array
from .arithmetic import Matrix, side_by_side, solve_linear, symmetric, transposed


class Equation(NamedTuple):
    A: Matrix  # (n, n)
    C: Matrix  # (p, n)
    Q: Matrix  # (n, n)
    R: Matrix  # (p, p)
    N: Matrix  # (n, p)


class SolutionErrors(NamedTuple):
    """Estimated relative errors."""

    overall: float  # of P_prior and the predictor gain, each against its largest entry
    by_state: Array  # (n,): of each state's row of those two, in the state's own units
    update: float  # of P_posterior and the filter gain, each against its largest entry

    @property
    def worst(self) -> float:
        """The largest error of P_prior and the predictor gain, by either measure."""
        return float(self.by_state.max(initial=self.overall))


class Solution(NamedTuple):
    predictor_gain: Array  # (n, p)
    filter_gain: Array  # (n, p)
    P_prior: Array  # (n, n)
    P_posterior: Array  # (n, n)
    poles: NDArray[Any]  # (n,)
    errors: SolutionErrors

    @classmethod
    def without_states(cls, p: int) -> "Solution":
        gain, P, none = np.empty((0, p)), np.empty((0, 0)), np.empty(0)
        return cls(gain, gain, P, P, none, SolutionErrors(0.0, none, 0.0))


class Loop(NamedTuple):
    """The filter that is best if the prediction's covariance is P."""

    P: Matrix
    S_inverse: Matrix  # of the innovations' covariance, S = C P C' + R
    S: Matrix
    K: Matrix  # the predictor gain, (A P C' + N) / S
    F: Matrix  # the closed loop, A - K C
    filter_gain: Matrix  # P C' / S
    kept: Matrix  # I - filter_gain C: the part of the prediction's error that a reading leaves
    P_posterior: Matrix


def close_loop(equation: Equation, P: Matrix) -> Loop:
    A, C, _, R, N = equation
    p, n = C.shape
    CP = C @ P
    S = symmetric(CP @ transposed(C) + R)
    solved = solve_linear(S, side_by_side(CP @ transposed(A) + transposed(N), CP, np.eye(p)), S)
    K, now, S_inverse = (transposed(solved[:, i : i + k]) for i, k in ((0, n), (n, n), (2 * n, p)))
    kept = np.eye(n) - now @ C
    posterior = symmetric(kept @ P @ transposed(kept) + now @ R @ transposed(now))
    return Loop(P, S_inverse, S, K, A - K @ C, now, kept, posterior)
