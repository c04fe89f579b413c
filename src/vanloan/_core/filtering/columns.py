"""One step forward or back, on weighted columns. This is part of the NumPy engine."""

import numpy as np
from scipy.linalg.lapack import dtpmqrt, dtpqrt

from ..types import Array
from .data import DECAYED, LEAST_VARIANCE, ROUNDED_VARIANCE, UDState
from .rounding import careful_product

REFLECTORS_AT_ONCE = 32  # LAPACK's usual block

Rest = tuple[Array, Array]  # columns and their weights


def predict(
    state: UDState, Ad: Array, noise: Array, drive: Array, *, exact: bool, carry: bool
) -> tuple[UDState, Rest]:
    """Return Ad x + drive + noise w.

    With ``carry``, each column gets further entries that say how the old e[j] depend on the new.
    What that leaves open of the old ones is returned too.
    """
    m, n = len(state.weights), len(Ad)
    unknown = np.flatnonzero(state.weights < 0)
    W = np.vstack([state.vectors[1:] @ Ad.T, noise.T])
    if unknown.size:
        directions = careful_product(state.vectors[1 + unknown], Ad.T)
        directions[np.abs(directions).max(axis=1) < DECAYED] = 0
        W[unknown] = directions
    W = np.hstack([W, np.eye(m + n, m)]) if carry else W
    weights = np.concatenate([np.maximum(state.weights, 0), np.ones(n)])

    moved = UDState(np.zeros((1 + m, W.shape[1])), np.zeros(m))
    moved.vectors[0, :n] = Ad @ state.vectors[0] + drive
    moved.vectors[1 + unknown], moved.weights[unknown] = W[unknown], state.weights[unknown]
    moved.vectors[1 : 1 + n], moved.weights[:n], rest = _triangularize(W, weights, n, exact)
    return moved, rest


def substitute(vectors: Array, later: UDState) -> UDState:
    """Return mean + Σ column[j] e[j], where e is distributed as ``later``."""
    found = later.vectors @ vectors[1:]
    found[0] += vectors[0]
    if (unknown := 1 + np.flatnonzero(later.weights < 0)).size:
        found[unknown] = careful_product(later.vectors[unknown], vectors[1:])
    return UDState(found, later.weights)


def step_back(later: UDState, carried: Array, rest: Rest) -> None:
    m = carried.shape[1]
    later.vectors[:] = substitute(carried, later).vectors
    W = np.vstack([later.vectors[1 : 1 + m], rest[0]])
    weights = np.concatenate([later.weights[:m], rest[1]])
    later.vectors[1 : 1 + m], later.weights[:m], _ = _triangularize(W, weights, m, exact=False)


def _triangularize(W: Array, weights: Array, size: int, exact: bool) -> tuple[Array, Array, Rest]:
    """Return ``size`` unit triangular columns and their weights, by weighted Gram-Schmidt.

    They have the covariance of the first ``size`` entries of the columns W[j]. The third result is
    the part of the other entries that is independent of those. The first entries round alike
    whether or not there are others.

    Householder's QR of W under a block of zeros is Gram-Schmidt, rounding errors included (Björck
    and Paige), so LAPACK does the work. But it cannot drop a variance that is only rounding.
    """
    scaled, zeros = W * np.sqrt(weights)[:, None], np.zeros((size, W.shape[1]))
    block = min(size, REFLECTORS_AT_ONCE)
    R, reflectors, factors, _ = dtpqrt(0, block, zeros[:, :size], scaled[:, :size])
    pivots = R.diagonal()
    least = np.maximum(LEAST_VARIANCE, exact * ROUNDED_VARIANCE * (R**2).sum(axis=0))
    if ((pivots != 0) & (pivots**2 < least)).any():
        return _gram_schmidt(W.copy(), weights, size, exact)
    rest = scaled[:, size:]
    if rest.size:
        carried, rest, _ = dtpmqrt(0, reflectors, factors, zeros[:, size:], rest, trans="T")
        R = np.hstack([R, carried])
    return R / np.where(pivots == 0, 1, pivots)[:, None], pivots**2, (rest, np.ones(len(rest)))


def _gram_schmidt(W: Array, weights: Array, size: int, exact: bool) -> tuple[Array, Array, Rest]:
    columns, variances = np.eye(size, W.shape[1]), np.zeros(size)
    for i in range(size):
        weighted = weights * W[:, i]
        covariances = np.append(weighted @ W[:, :size].copy(), weighted @ W[:, size:])
        rounding = ROUNDED_VARIANCE * (variances @ columns[:, i] ** 2) if exact else 0
        if not covariances[i] < max(LEAST_VARIANCE, rounding):
            columns[i], variances[i] = covariances / covariances[i], covariances[i]
        W -= W[:, i, None] * columns[i]
    return columns, variances, (W[:, size:], weights)
