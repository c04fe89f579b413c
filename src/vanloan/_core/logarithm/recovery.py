"""From one discrete step back to the continuous model. Time is counted in steps: X = A dt."""

import inspect
import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from ..exponential import (
    NUMPY_ENGINE,
    at_times,
    covariance_distance,
    log2_norm,
    log2_norm_dt,
    safe_doublings,
)
from ..factors import spectral_root
from ..float_errors import ignore_float_errors
from ..matrices import block, deviations, rescale, symmetrize
from ..tolerances import EPSILON
from ..types import Array, Triple

LOG_SERIES_TERMS = 60  # they halve, so this many reach rounding; each state may delay that by two
# An eigenvalue of the recovered density within these bounds may be no more than rounding.
LEAST_ROUNDING, MOST_ROUNDING = 256 * EPSILON, 1e-10

# The series of x / (exp(x) - 1), whose terms fall like (x / 2 pi)^k.
_INVERSE_SERIES = scipy.special.bernoulli(24) / scipy.special.factorial(np.arange(25))


class Recovered(NamedTuple):
    """A dt, B dt and L Q L' dt, and how far each can be trusted. Errors are relative."""

    A: Array
    B: Array
    W: Array
    A_error: float  # what rounding of the input leaves open
    W_error: float  # the same, in the variances over a short step or over the new step
    missed: float  # by how much W, which is made semidefinite, fails to give Qd back


@ignore_float_errors
def recover(Ad: Array, Bd: Array, Qd: Array, new_step: float) -> Recovered:
    """Return X = log(Ad), and B and W with Bd = ∫ exp(X t) B dt and Qd = ∫ exp(X t) W exp(X' t) dt.

    The integrals run from 0 to 1. Ad and Qd are (n, n), and Bd is (n, m). Ad has no pole on the
    negative real axis. The errors come from a second run, with the entries perturbed.
    """
    units: Array = scipy.linalg.lapack.dgebal(Ad - np.diag(Ad.diagonal()), scale=1, permute=0)[3]
    Ad, Bd, Qd = Ad * units / units[:, None], Bd / units[:, None], rescale(symmetrize(Qd), units)
    signs = np.random.default_rng(0).choice([-2, -1, 1, 2], (2, *Ad.shape))
    # An entry of exactly 1 is an integrator's, and was not rounded.
    X, other_X = _logarithm(Ad), _logarithm(Ad * (1 + EPSILON * signs[0] * (Ad != 1)))
    A_error = float(np.fmin(np.abs(X - other_X).max() / max(np.abs(X).max(), 1), 1))
    if A_error == 1:
        return Recovered(X, Bd, Qd, 1, 1, 1)
    G, other_G = _noise(X, Qd), _noise(other_X, symmetrize(Qd * (1 + EPSILON * signs[1])))
    W, (_, integral, again) = symmetrize(G @ G.T), _step(X, G)
    # W is judged by its Qd over a step too short for the modes to hide it, which is free of units.
    short = min(new_step, 0.5 ** max(float(log2_norm(X)) + 1, 1))
    W_error = covariance_distance(_step(X, G, short)[2], _step(other_X, other_G, short)[2])
    return Recovered(
        X * units[:, None] / units,
        np.linalg.solve(integral, Bd) * units[:, None],
        W * (units[:, None] * units),
        A_error,
        float(W_error),
        float(covariance_distance(Qd, again)),
    )


def _step(X: Array, G: Array | None = None, time: float = 1.0) -> Triple:
    """Return exp(X t), its integral, and the covariance that the noise G gives."""
    G = np.empty((len(X), 0)) if G is None else G
    (Ad, integral, Qd), _ = at_times(X, np.eye(len(X)), G, np.array([time]), NUMPY_ENGINE)
    return Ad[0], integral[0], Qd[0]


def _logarithm(Ad: Array) -> Array:
    """Return the principal logarithm, or NaN.

    Its small entries are right too, since over a short step the small variances depend on them.
    """
    n = len(Ad)
    E = Ad - np.eye(n)
    X: Array = np.zeros((n, n))
    if log2_norm(E) <= -1:
        for k in range(2 * n + LOG_SERIES_TERMS, 0, -1):
            X = E @ (np.eye(n) / k - X)
        return X
    X = _logm(Ad)
    # SciPy's is right in norm only. One Newton step, by the block form of the derivative.
    if np.isfinite(X).all() and 0 < (size := np.abs(missed := Ad - _step(X)[0]).max()) < np.inf:
        X += size * _logm(block([[Ad, missed / size], [None, Ad]]))[:n, n:]
    return X


def _logm(Ad: Array) -> Array:
    prints = "disp" in inspect.signature(scipy.linalg.logm).parameters  # before SciPy 1.18
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its own estimate of the error depends on the units
        try:
            return np.array(
                (scipy.linalg.logm(Ad, disp=False)[0] if prints else scipy.linalg.logm(Ad)).real
            )
        except ValueError:
            return np.full(Ad.shape, np.nan)


def _noise(X: Array, Qd: Array) -> Array:
    """Return a factor of the covariance that is nearest to the density."""
    sigma = deviations(Qd)
    noisy = np.flatnonzero(sigma)
    G = np.zeros((len(X), len(noisy)))
    if len(noisy):
        # In units of their own deviations, no variance is lost beside another.
        unit, among = sigma[noisy], np.ix_(noisy, noisy)
        drift, spread = X[among] * unit / unit[:, None], rescale(Qd[among], unit)
        W = _density(drift, spread)
        scale = deviations(np.abs(W) + np.abs(spread) + np.abs(drift) @ np.abs(spread))
        if np.isfinite(scaled := rescale(W, scale)).all():
            # Rounding goes both ways, so a slightly negative eigenvalue tells its size.
            rounding = np.clip(-8 * np.linalg.eigvalsh(scaled)[0], LEAST_ROUNDING, MOST_ROUNDING)
            G[noisy] = unit[:, None] * spectral_root(scale, scaled, rounding)
    return G


def _density(X: Array, Qd: Array) -> Array:
    """Undo each doubling, by solving Qd(2h) = Qd(h) + F Qd(h) F', and then invert the series.

    Unlike the usual Stein equation for W, this is regular for integrators and undamped modes.
    """
    n = len(X)
    halvings = int(safe_doublings(log2_norm_dt(X[None], np.ones(1))[0], n)) + 1
    term = Qd
    for k in range(1, halvings + 1):
        F, inverse = (_step(sign * X, time=0.5**k)[0] for sign in (1, -1))
        try:
            term = 2 * symmetrize(scipy.linalg.solve_sylvester(inverse, F.T, inverse @ term))
        except ValueError:
            return np.full((n, n), np.nan)
    short, W = X / 2**halvings, np.zeros((n, n))
    for weight in _INVERSE_SERIES:
        W += weight * term
        term = 2 * symmetrize(short @ term)
    return W
