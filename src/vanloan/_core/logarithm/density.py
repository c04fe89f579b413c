"""The density W of the white noise with Qd = ∫ exp(X t) W exp(X' t) dt, from 0 to 1."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from ..exponential import log2_norm_dt, safe_doublings
from ..matrices import deviations, rescale, symmetrize
from ..tolerances import EPSILON
from ..types import Array
from .principal import step

# The series of x / (exp(x) - 1). Its terms fall like (x / 2 pi)^k, and x is at most 1.
INVERSE_SERIES_TERMS = 25
_INVERSE_SERIES = scipy.special.bernoulli(INVERSE_SERIES_TERMS - 1) / scipy.special.factorial(
    np.arange(INVERSE_SERIES_TERMS)
)

LEAST_ROUNDING = 64 * EPSILON  # of the terms that make up W: a computed Qd is no better than this
# Rounding goes both ways, so a negative eigenvalue shows how large a positive one it can make.
BOTH_WAYS = 8
# A Qd from elsewhere may be worse than its last digits: 1e-10 is this many times `LEAST_ROUNDING`.
MOST_EXCESS = 1e4


class DensityFactor(NamedTuple):
    """G, such that G G' is a valid density near W."""

    G: Array
    indefinite: bool  # W has a negative eigenvalue that rounding does not explain
    weakest: float  # the weakest part that was kept, over the rounding below which none was


def density(X: Array, Qd: Array) -> Array:
    """Return W, which may be indefinite, or NaN. All are (n, n)."""
    sigma, W = deviations(Qd), np.zeros_like(Qd)
    if len(noisy := np.flatnonzero(sigma)):
        # In units of their own deviations, no variance is lost beside another.
        unit, among = sigma[noisy], np.ix_(noisy, noisy)
        scaled = _undo_step(X[among] * unit / unit[:, None], rescale(Qd[among], unit))
        W[among] = scaled * unit * unit[:, None]
    return W


def least_rounding(X: Array, Qd: Array, W: Array) -> Array:
    """Return the rounding of each entry of W, if the step does not magnify it."""
    size = deviations(np.abs(W) + np.abs(Qd) + np.abs(X) @ np.abs(Qd))
    rounding: Array = LEAST_ROUNDING * size * size[:, None]
    return rounding


def factor(W: Array, rounding: Array) -> DensityFactor:
    """DensityFactor W (n, n), without the parts that are below the ``rounding`` (n, n) of its entries."""
    G = np.zeros_like(W)
    if not (np.isfinite(W).all() and np.isfinite(rounding).all()):
        return DensityFactor(G * np.nan, False, 0.0)
    # A state that the noise does not drive gets exact zeros.
    driven = np.flatnonzero((np.abs(W) > rounding).any(axis=1))
    if not len(driven):
        return DensityFactor(G, False, 0.0)
    among = np.ix_(driven, driven)
    scale = deviations(rounding[among])
    values, vectors = np.linalg.eigh(rescale(W[among], scale))
    kept = values > np.clip(-BOTH_WAYS * values[0], 1, MOST_EXCESS)
    G[driven, : kept.sum()] = scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    return DensityFactor(G, values[0] < -MOST_EXCESS, values[kept][0] if kept.any() else 0.0)


def _undo_step(X: Array, Qd: Array) -> Array:
    """Undo each doubling, by solving Qd(2h) = Qd(h) + F Qd(h) F', and then invert the series.

    Unlike the usual Stein equation for W, this is regular for integrators and undamped modes.
    """
    n = len(X)
    if not np.isfinite(X).all():
        return X * np.nan
    halvings = int(safe_doublings(log2_norm_dt(X[None], np.ones(1))[0], n)) + 1
    term = Qd
    for k in range(1, halvings + 1):
        F, inverse = (step(sign * X, time=0.5**k)[0] for sign in (1, -1))
        try:
            term = 2 * symmetrize(scipy.linalg.solve_sylvester(inverse, F.T, inverse @ term))
        except ValueError:
            return X * np.nan
    short, W = X * 0.5**halvings, np.zeros((n, n))
    for weight in _INVERSE_SERIES:
        W += weight * term
        term = 2 * symmetrize(short @ term)
    return W
