"""The principal logarithm, by inverse scaling and squaring of the Schur form.

SciPy's ``logm`` works likewise, but it warns and draws from NumPy's global random state. It is also
right in norm only, and the small variances over a short step depend on the small entries.
"""

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import ztrtrs

from ..exponential import DEFAULT_ENGINE, at_times, log2_norm
from ..types import Array, ComplexArray, Triple
from .basis import couplings, schur

LOG2_NORM_FOR_SERIES = -1  # of Ad - I; the terms of the series then halve
LOGARITHM_TERMS = 60  # so this many reach rounding; each state may delay that by two
LOG2_NORM_FOR_PADE = -2  # of T - I; degree 7 then reaches rounding in norm
PADE_DEGREE = 12  # and the rest is for the small entries
MOST_ROOTS = 128  # each halves the logarithm, and none that needs more has a right digit

# log(I + E) = ∫ (I + t E)⁻¹ E dt over [0, 1]. Gauss's rule for that is the Padé approximant.
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(PADE_DEGREE)
_GAUSS_RULE = list(zip((_GAUSS_NODES + 1) / 2, _GAUSS_WEIGHTS / 2, strict=True))


def step(X: Array, B: Array | None = None, G: Array | None = None, time: float = 1.0) -> Triple:
    """Return Ad, Bd and Qd of dx/dt = X x + B u + G w after ``time``, or NaN."""
    B, G = (np.empty((len(X), 0)) if matrix is None else matrix for matrix in (B, G))
    if not all(np.isfinite(matrix).all() for matrix in (X, B, G, time)):
        return X * np.nan, B * np.nan, X * np.nan
    (Ad, Bd, Qd), _ = at_times(X, B, G, np.array([time]), DEFAULT_ENGINE)
    return Ad[0], Bd[0], Qd[0]


def logarithm(Ad: Array) -> Array:
    """Return the real X with exp(X) = Ad and no mode beyond ±πi, or NaN. Both are (n, n)."""
    identity = np.eye(len(Ad))
    if not np.isfinite(E := Ad - identity).all():
        return Ad * np.nan
    if log2_norm(E) <= LOG2_NORM_FOR_SERIES:
        X: Array = np.zeros_like(E)
        for k in range(2 * len(Ad) + LOGARITHM_TERMS, 0, -1):
            X = E @ (identity / k - X)
        return X

    T, U = scipy.linalg.rsf2csf(*schur(Ad))
    poles = T.diagonal()
    if ((poles.imag == 0) & (poles.real <= 0)).any() or not (roots := _repeated_roots(T)):
        return Ad * np.nan
    near = roots[-1] - identity
    inverses = [(ztrtrs(identity + t * near, identity)[0], weight) for t, weight in _GAUSS_RULE]
    log_T = 2.0 ** len(roots) * sum(weight * inverse for inverse, weight in inverses) @ near
    np.fill_diagonal(log_T, np.log(poles))
    coupled = couplings(Ad)  # X is zero elsewhere
    X = coupled * (U @ log_T @ U.conj().T).real

    # One Newton step mends the small entries. The residual passes through each stage's derivative.
    change = U.conj().T @ (Ad - step(X)[0]) @ U
    for root in roots:
        change = 2 * _derivative_of_root(root, change)
    change = sum(weight * inverse @ change @ inverse for inverse, weight in inverses)
    X += coupled * (U @ change @ U.conj().T).real
    return X


def _repeated_roots(T: ComplexArray) -> list[ComplexArray]:
    """Return T^(1/2), T^(1/4) and so on, until one is near I. Return none if that fails."""
    roots: list[ComplexArray] = []
    while len(roots) < MOST_ROOTS and np.isfinite(T).all():
        roots.append(T := _square_root(T))
        if log2_norm(np.abs(T - np.eye(len(T)))) <= LOG2_NORM_FOR_PADE:
            return roots
    return []


def _square_root(T: ComplexArray) -> ComplexArray:
    """Return the upper triangular R with R R = T, column by column."""
    diagonal = np.sqrt(T.diagonal())
    R = np.zeros(T.shape, dtype=complex, order="F")
    for j, column in enumerate(np.triu(T, 1).T):
        np.fill_diagonal(R, diagonal + diagonal[j])
        R[:j, j] = ztrtrs(R, column)[0][:j]
    np.fill_diagonal(R, diagonal)
    return R


def _derivative_of_root(R: ComplexArray, E: ComplexArray) -> ComplexArray:
    """Return Y with R Y + Y R = E. LAPACK's solver would alter poles that are tiny beside R."""
    shifted, Y = np.array(R, order="F"), np.zeros(R.shape, dtype=complex, order="F")
    for j in range(len(R)):
        np.fill_diagonal(shifted, R.diagonal() + R[j, j])
        Y[:, j] = ztrtrs(shifted, E[:, j] - Y[:, :j] @ R[:j, j])[0]
    return Y
