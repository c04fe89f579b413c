"""From one discrete step back to the continuous model."""

import inspect
import warnings

import numpy as np
import scipy.linalg
import scipy.special

from . import plan
from .matrices import deviations, rescale, symmetrize
from .models import at_times
from .quiet import quietly
from .roots import EPSILON, spectral_root
from .stacked import ENGINE
from .types import Array

# The series of x / (exp(x) - 1), whose terms fall like (x / 2 pi)^k.
_INVERSE_SERIES = scipy.special.bernoulli(24) / scipy.special.factorial(np.arange(25))


def balancing(Ad: Array) -> Array:
    """Return powers of two d for which Ad * d / d[:, None] is well scaled."""
    couplings = Ad - np.diag(Ad.diagonal())
    scale: Array = scipy.linalg.lapack.dgebal(couplings, scale=1, permute=0)[3]
    return scale


@quietly
def logarithm(Ad: Array) -> tuple[Array, float]:
    """Return the principal logarithm, and how much of it the rounding of Ad leaves open."""
    signs = np.random.default_rng(0).choice([-1, 1], Ad.shape)
    X, other = _logm(Ad), _logm(Ad * (1 + EPSILON * signs))
    return X, float(np.fmin(np.abs(X - other).max() / max(np.abs(X).max(), 1), 1))


def _logm(Ad: Array) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its own estimate of the error depends on the units
        if "disp" in inspect.signature(scipy.linalg.logm).parameters:  # before SciPy 1.18
            return np.array(scipy.linalg.logm(Ad, disp=False)[0].real)
        return np.array(scipy.linalg.logm(Ad).real)


@quietly
def held_input(X: Array, Bd: Array) -> Array:
    """Return B dt, given X = A dt."""
    n = len(X)
    (_, mean, _), _ = at_times(X, np.eye(n), np.empty((n, 0)), np.ones(1), ENGINE)
    return np.linalg.solve(mean[0], Bd)


@quietly
def white_noise(X: Array, Qd: Array) -> tuple[Array, float]:
    """Return the nearest covariance to W dt, and the lowest eigenvalue of W, scaled to unit size.

    Each doubling is undone by solving Qd(2h) = Qd(h) + F Qd(h) F'. Unlike the usual Stein
    equation for W, that is regular for integrators and undamped modes.
    """
    n = len(X)
    halvings = int(plan.safe_doublings(plan.reach(X[None], np.ones(1))[0], n)) + 1
    nothing, times = np.empty((n, 0)), 0.5 ** np.arange(1.0, halvings + 1)
    (backwards, _, _), _ = at_times(-X, nothing, nothing, times, ENGINE)
    (forwards, _, _), _ = at_times(X, nothing, nothing, times, ENGINE)
    term = Qd
    for F, inverse in zip(forwards, backwards, strict=True):
        term = 2 * symmetrize(scipy.linalg.solve_sylvester(inverse, F.T, inverse @ term))
    short, W = X / 2**halvings, np.zeros((n, n))
    for weight in _INVERSE_SERIES:
        W += weight * term
        term = 2 * symmetrize(short @ term)
    scale = deviations(np.abs(W) + np.abs(Qd) + np.abs(X) @ np.abs(Qd))
    scaled = rescale(W, scale)
    factor = spectral_root(scale, scaled, 256 * EPSILON)
    return symmetrize(factor @ factor.T), float(np.linalg.eigvalsh(scaled)[0])
