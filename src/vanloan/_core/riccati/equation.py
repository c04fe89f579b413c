"""The equation, its solution, and the closed loop that a guess of the solution gives.

The operations here take float64 and double-double matrices alike, so each method is written once.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg.lapack import dgesv

from ..double_double import DOUBLE_DOUBLE_EPSILON, DoubleDouble, widen
from ..matrices import transpose
from ..tolerances import EPSILON
from ..types import Array, ComplexArray

Operand: TypeAlias = Any  # an Array or a DoubleDouble

# A power of a matrix counts as zero below this, which leaves room for any units of the states.
VANISHED = 1e-100
# A pole that is 5e-14 inside the unit circle vanishes in 2^52 steps. A slower one counts as on it.
MOST_DOUBLINGS = 52
SMALLEST_SCALE = 1e-150  # stands in for a deviation of zero; its square is still a normal number


class Equation(NamedTuple):
    A: Operand  # (n, n)
    C: Operand  # (p, n)
    Q: Operand  # (n, n)
    R: Operand  # (p, p)
    N: Operand  # (n, p)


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
    poles: ComplexArray  # (n,)
    errors: SolutionErrors

    @classmethod
    def without_states(cls, p: int) -> "Solution":
        gain, P, none = np.empty((0, p)), np.empty((0, 0)), np.empty(0)
        return cls(gain, gain, P, P, none, SolutionErrors(0.0, none, 0.0))


class ClosedLoop(NamedTuple):
    """The filter that is best if the prediction's covariance is P."""

    P: Operand
    S_inverse: Operand  # of the innovations' covariance, S = C P C' + R
    S: Operand
    K: Operand  # the predictor gain, (A P C' + N) / S
    F: Operand  # the closed loop, A - K C
    filter_gain: Operand  # P C' / S
    kept: Operand  # I - filter_gain C: the part of the prediction's error that a reading leaves
    P_posterior: Operand


def close_loop(equation: Equation, P: Operand) -> ClosedLoop:
    A, C, _, R, N = equation
    p, n = C.shape
    CP = C @ P
    S = symmetric(CP @ transpose(C) + R)
    solved = solve_linear(S, side_by_side(CP @ transpose(A) + transpose(N), CP, np.eye(p)), S)
    K, filter_gain, S_inverse = (
        transpose(solved[:, i : i + k]) for i, k in ((0, n), (n, n), (2 * n, p))
    )
    kept = np.eye(n) - filter_gain @ C
    posterior = symmetric(kept @ P @ transpose(kept) + filter_gain @ R @ transpose(filter_gain))
    return ClosedLoop(P, S_inverse, S, K, A - K @ C, filter_gain, kept, posterior)


def rounded(matrix: Operand) -> Array:
    values: Array = matrix.high if isinstance(matrix, DoubleDouble) else matrix
    return values


def precision(matrix: Operand) -> float:
    return DOUBLE_DOUBLE_EPSILON if isinstance(matrix, DoubleDouble) else EPSILON


def symmetric(matrix: Operand) -> Operand:
    return (matrix + transpose(matrix)) * 0.5


def side_by_side(*matrices: Operand) -> Operand:
    if not isinstance(matrices[0], DoubleDouble):
        return np.concatenate(matrices, axis=1)
    wide = [widen(matrix) for matrix in matrices]
    return DoubleDouble(np.hstack([M.high for M in wide]), np.hstack([M.low for M in wide]))


def largest(matrix: Operand) -> float:
    return float(np.abs(rounded(matrix)).max(initial=0))


def solve_linear(M: Operand, B: Operand, covariance: Operand) -> Operand:
    """Return X with M X = B, for M (n, n) and B (n, k). It is NaN if M is singular.

    The rows of M are in the units of the deviations of ``covariance``. Taking those out makes the
    choice of pivots the same in any units.
    """
    deviation = np.sqrt(np.abs(rounded(covariance).diagonal())) + SMALLEST_SCALE
    scale = np.ldexp(1.0, -np.frexp(deviation)[1])[:, None]
    if isinstance(M, DoubleDouble):
        return _gauss_jordan(M * scale, B * scale)
    if not B.size:
        return B
    *_, X, singular = dgesv(M * scale, B * scale)
    return np.full(B.shape, np.nan) if singular else X


def _gauss_jordan(M: DoubleDouble, B: Operand) -> DoubleDouble:
    """Eliminate with partial pivoting, dropping each column of M once it is done."""
    n = M.shape[0]
    rows: DoubleDouble = side_by_side(M, B)
    for k in range(n):
        order = np.arange(n)
        best = k + int(np.abs(rows.high[k:, 0]).argmax())
        order[k], order[best] = best, k
        rows = rows[order]
        pivot_row = rows[k : k + 1, 1:] / rows[k : k + 1, :1]
        rows = rows[:, 1:] - rows[:, :1] * pivot_row
        rows.high[k], rows.low[k] = pivot_row.high[0], pivot_row.low[0]
    return rows


def squarings(F: Operand) -> list[Operand] | None:
    """Return F, F², F⁴, ... until they vanish, or None if F (n, n) is not stable."""
    powers = []
    for _ in range(MOST_DOUBLINGS):
        powers.append(F)
        F = F @ F
        size = largest(F)
        if size < VANISHED:
            return powers
        if not np.isfinite(size):
            break
    return None


def solve_lyapunov(powers: list[Operand], W: Operand) -> Operand:
    """Return X = F X F' + W by Smith's method, given the `squarings` of F. W is (..., n, n)."""
    for F in powers:
        W = W + F @ W @ transpose(F)
    return symmetric(W)
