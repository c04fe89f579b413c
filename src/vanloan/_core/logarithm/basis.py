"""Changes of the states that leave a system's response as it is."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dgesv

from ..double_double import widen
from ..float_errors import ignore_float_errors
from ..types import Array, ComplexArray, Index, Mask

# The first Schur vectors are those of a matrix within rounding, whose clustered poles may lie far
# from the true ones. The second are found from a nearly triangular matrix, and are right.
SCHUR_PASSES = 2


class System(NamedTuple):
    """A (n, n), B (n, m), C (p, n) and D (p, m), continuous or discrete."""

    A: Array
    B: Array
    C: Array
    D: Array


def solve(matrix: Array, right: Array) -> Array:
    """Return matrix⁻¹ right, or NaN if the matrix is singular."""
    if not right.size:
        return right.copy()
    *_, solution, singular = dgesv(matrix, right)
    return right * np.nan if singular else np.ascontiguousarray(solution)


def balancing_units(A: Array) -> Array:
    """Return powers of two u (n,), such that the rows and columns of A u / u' are of like size."""
    units: Array = scipy.linalg.lapack.dgebal(A - np.diag(A.diagonal()), scale=1, permute=0)[3]
    return units


def couplings(A: Array) -> Mask:
    """Return which states (columns) act on which (rows), directly or through others."""
    paths = (A != 0) | np.eye(len(A), dtype=bool)
    for _ in range(len(A).bit_length()):
        paths = paths.astype(float) @ paths > 0
    return np.asarray(paths)


def schur(A: Array) -> tuple[Array, Array]:
    """Return the real Schur form T and the vectors U, with A = U T U'."""
    order = _triangular_order(A)
    T, U = scipy.linalg.schur(A[np.ix_(order, order)])
    return T, U[np.argsort(order)]


def eigenvalues(A: Array) -> ComplexArray:
    order = _triangular_order(A)
    return np.linalg.eigvals(A[np.ix_(order, order)])


def _triangular_order(A: Array) -> Index:
    """Return an order of the states that makes A block upper triangular.

    In any other, LAPACK mixes the sections of a cascade, and rounding then scatters their poles.
    """
    paths = couplings(A)
    first_of_block = (paths & paths.T).argmax(axis=1)
    return np.lexsort((first_of_block, -paths.sum(axis=1)))


@ignore_float_errors
def in_schur_basis(system: System) -> System:
    """Return T⁻¹ A T, T⁻¹ B, C T and D, where the first is triangular but for rounding.

    In a companion form, clustered poles are tiny differences of the entries, and rounding moves
    them far. Here they are the entries themselves. The products are taken with 32 digits, so the
    response is that of the given numbers.
    """
    A, B, C = map(widen, system[:3])
    identity = np.eye(len(system.A))
    for _ in range(SCHUR_PASSES):
        shifted = (A - identity * A.high.diagonal().mean()).high
        if not np.isfinite(shifted).all():
            return system
        units = balancing_units(shifted)
        vectors = schur(shifted * units / units[:, None])[1]
        # The vectors are orthogonal only to rounding. One Newton step makes the inverse exact.
        inverse = widen(vectors.T) + vectors.T @ (identity - widen(vectors) @ vectors.T).high
        forward, inverse = units[:, None] * vectors, inverse * (1 / units)
        A, B, C = inverse @ A @ forward, inverse @ B, C @ forward
    return System(A.high, B.high, C.high, system.D)
