"""A regulator's equation in double-double, from the continuous plant and cost.

If the plant grows g-fold in a step, the weights of that step are about g² times the cost that the
best input leaves. Their rounding to float64 can then be all that is left of S.
"""

import math

import numpy as np

from ..double_double import DoubleDouble, widen
from ..exponential import log2_norm
from ..float_errors import ignore_float_errors
from ..types import Array
from .arithmetic import symmetric
from .equation import Equation

EXTRA_HALVINGS = 6  # each term of the series is then 6 bits smaller than the last, at least
TERMS = 16  # with the factorial, the first that is left out is below 2^-104


@ignore_float_errors
def regulator_equation(drift: Array, weight: Array, dt: float, n: int) -> Equation:
    """Return the dual equation of a plant with n states, whose input is held over the step dt.

    ``drift`` is [A B; 0 0]' and ``weight`` is [Q N; N' R]. Both are (n + m, n + m).
    """
    E, cost = _exponential_and_integral(drift, weight, dt)
    return Equation(E[:n, :n], E[n:, :n], cost[:n, :n], cost[n:, n:], cost[:n, n:])


def _exponential_and_integral(A: Array, W: Array, dt: float) -> tuple[DoubleDouble, DoubleDouble]:
    """Return exp(A dt), and the integral of exp(A s) W exp(A' s) from 0 to dt."""
    halvings = math.ceil(max(float(log2_norm(A)) + math.log2(dt), 0)) + EXTRA_HALVINGS
    h = math.ldexp(dt, -halvings)
    X = widen(A) * h
    change = term = X  # exp(A h) - I, so that slow modes survive the squaring
    integral = integral_term = widen(W) * h
    for k in range(2, TERMS + 1):
        term = term @ X / float(k)
        integral_term = symmetric(X @ integral_term) / (k / 2)
        change, integral = change + term, integral + integral_term
    identity = np.eye(len(A))
    for _ in range(halvings):
        E = change + identity
        integral = symmetric(integral + E @ integral @ E.mT)
        change = change * 2.0 + change @ change
    return change + identity, integral
