"""Coefficients, written down as a controller companion form."""

import numpy as np

from ..double_double import widen
from ..float_errors import ignore_float_errors
from ..types import Array, ComplexArray
from .polynomials import ratios
from .state_space import Realization, check_points, relative_error, static_gain

MODERATE = 1e50  # no product or ratio of such coefficients, or of their inverses, leaves float64
LEAST_DAMPING = 1e-3  # a resonance magnifies a rounding by the inverse of its damping ratio


@ignore_float_errors
def realize_coefficients(numerators: Array, denominator: Array, discrete: bool) -> Realization:
    """Realize y[i] = numerators[i](s) / denominator(s) u, with the states of SciPy's tf2ss.

    numerators is (p, n + 1) and denominator (n + 1,), with a first entry that is not zero.
    """
    system = companion(numerators, denominator)
    if not all(np.isfinite(matrix).all() for matrix in system[:4]):
        return system._replace(error=np.inf)
    if len(denominator) == 1 or (denominator[0] == 1 and not system.D.any()):
        return system  # it holds the coefficients themselves
    if not (discrete or system.D.any()) and _is_insensitive(numerators, denominator):
        return system
    monic = denominator / denominator[0]
    points = check_points(np.roots(monic), discrete, [monic])
    wanted = ratios(numerators, denominator, points)[:, None]
    return system._replace(error=relative_error(companion_response(system, points), wanted))


def _is_insensitive(numerators: Array, denominator: Array) -> bool:
    """Tell a continuous lag or a damped pair, whose response survives one rounding of each entry.

    A fit realizes those by the thousand, and measuring their error would take most of its time.
    """
    sizes = [abs(entry) for entry in (*numerators.flat, *denominator) if entry]
    if len(denominator) > 3 or min(sizes) < 1 / MODERATE or max(sizes) > MODERATE:
        return False
    if len(denominator) == 2:
        return True
    mass, damping, stiffness = denominator
    return bool(damping**2 >= 4 * LEAST_DAMPING**2 * abs(mass * stiffness))


def companion(numerators: Array, denominator: Array) -> Realization:
    """Return A = [-a; I 0], B = e₁, C = b - D a and D = b₀, where both are divided by a₀."""
    order = len(denominator) - 1
    a, b = denominator[1:] / denominator[0], numerators / denominator[0]
    if not order:
        return static_gain(b)
    A = np.eye(order, k=-1)
    A[0] -= a
    D = b[:, :1]
    C = (b[:, 1:] - widen(D) * a).high if D.any() else b[:, 1:]
    return Realization(A, np.eye(order, 1), C, D)


@ignore_float_errors
def balanced(system: Realization) -> Realization:
    """Scale state k of a continuous companion form by rate^k, which evens out the entries of A.

    The rate is a power of two near the geometric mean of the poles, so nothing is rounded.
    """
    A, B, C, D, error = system
    if not A[:1].any():
        return system
    last = np.flatnonzero(A[0])[-1]
    powers = np.arange(len(A)) * round(int(np.frexp(A[0, last])[1]) / (last + 1))
    A = np.ldexp(A, powers[:, None] - powers)
    return Realization(A, np.ldexp(B, powers[:, None]), np.ldexp(C, -powers), D, error)


def companion_response(system: Realization, points: ComplexArray) -> ComplexArray:
    """Return the response (p, m, points) of a companion form whose B has only a first row."""
    if not len(system.A):
        return np.repeat(system.D[..., None], len(points), axis=-1)
    dynamics = ratios(system.C, np.r_[1.0, -system.A[0]], points)
    return dynamics[:, None] * system.B[0, :, None] + system.D[..., None]
