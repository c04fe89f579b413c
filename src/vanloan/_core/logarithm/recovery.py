"""The continuous model of a step, and how much of it the rounding of the step leaves open.

Time is counted in steps: X = A dt.

The model is found again from a few copies of the input whose last digits were changed at random.
Their scatter shows both what the input does not determine and what the computation loses.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from ..exponential import covariance_distance, log2_norm, log2_norm_dt, safe_doublings
from ..float_errors import ignore_float_errors
from ..matrices import congruence, deviations, rescale, symmetrize
from ..tolerances import EPSILON, TINY
from ..types import Array, Triple
from .basis import balancing_units, solve
from .principal import logarithm, step

COPIES = 4  # one copy is ten times too hopeful once in twelve; four are once in five thousand
LAST_PLACES_CHANGED = 1.5  # the deviation of a change; much less would be rounded away
OVERSTATEMENT = 3  # so much larger is such a change than the rounding of a computed matrix
ABOVE_SCATTER = 2  # an entry of W is real if it is this many times the most that a copy moved it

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


class RecoveryErrors(NamedTuple):
    """The relative errors of a result, which is the model or else its matrices at a new step."""

    A: float = 0.0  # these three in norm
    B: float = 0.0
    noise: float = 0.0
    variances: float = 0.0  # of the worst state, over the new step or else over a short one


class RecoveredModel(NamedTuple):
    """A dt, B dt and L Q L' dt, and how far they can be trusted."""

    A: Array
    B: Array
    W: Array
    errors: RecoveryErrors
    indefinite: bool = False  # whether the density had to be changed by more than rounding
    missed: float = 0.0  # by how much W, which is semidefinite, fails to give Qd back


class DensityFactor(NamedTuple):
    """G, such that G G' is a valid density near W."""

    G: Array
    indefinite: bool  # W has a negative eigenvalue that rounding does not explain
    weakest: float  # the weakest part that was kept, over the rounding below which none was


class _RawModel(NamedTuple):
    X: Array
    B: Array
    W: Array  # as solved for, and so perhaps indefinite


@ignore_float_errors
def recover(
    discrete: Triple, epsilons: Sequence[float], new_step: float | None, hold: str
) -> RecoveredModel:
    """Return X = log(Ad), and B and W with Bd = ∫ exp(X t) B dt and Qd = ∫ exp(X t) W exp(X' t) dt.

    The integrals run from 0 to 1. ``discrete`` holds Ad (n, n), Bd (n, m) and Qd (n, n), and
    ``epsilons`` the precision in which each came. With a ``new_step``, the errors are those of
    Ad, Bd and Qd at that step. If ``hold`` is "foh", Bd has that integral twice as a factor.
    """
    Ad, Bd, Qd = discrete
    units = balancing_units(Ad)
    Ad, Bd, Qd = Ad * units / units[:, None], Bd / units[:, None], rescale(symmetrize(Qd), units)
    model = _solve(Ad, Bd, Qd, hold)
    if not np.isfinite(model.X).all():
        return RecoveredModel(*model, RecoveryErrors(1, 1, 1, 1))

    # All the copies are needed: the changes in one can cancel exactly where they would matter.
    random = np.random.default_rng(0)
    copies = [_solve(*_changed((Ad, Bd, Qd), epsilons, random), hold) for _ in range(COPIES)]
    errors = _dynamics_errors(model, copies, units, new_step)
    X, B = model.X * units[:, None] / units, model.B * units[:, None]
    if not Qd.any():
        return RecoveredModel(X, B, Qd, RecoveryErrors(*errors))

    noise, rounding = _valid_noise(model, copies, Qd, units)
    # If the weakest noise keeps half its digits, what is below rounding was meant to be zero.
    clear_rank = noise.weakest > max(epsilons) ** -0.5
    noise_errors = _noise_errors(model, copies, noise.G, rounding, units, new_step, clear_rank)
    W = symmetrize(noise.G @ noise.G.T) * (units[:, None] * units)
    missed = float(covariance_distance(Qd, step(model.X, G=noise.G)[2]))
    return RecoveredModel(X, B, W, RecoveryErrors(*errors, *noise_errors), noise.indefinite, missed)


def _solve(Ad: Array, Bd: Array, Qd: Array, hold: str) -> _RawModel:
    X = logarithm(Ad)
    integral = step(X, np.eye(len(X)))[1]
    B = solve(integral, Bd)
    if hold == "foh":
        B = solve(integral, B)
    return _RawModel(X, B, _density(X, Qd))


def _changed(discrete: Triple, epsilons: Sequence[float], random: np.random.Generator) -> Triple:
    """Return Ad, Bd and Qd with other last digits."""
    Ad, Bd, Qd = (
        matrix
        + _last_place(matrix, epsilon) * LAST_PLACES_CHANGED * random.standard_normal(matrix.shape)
        for matrix, epsilon in zip(discrete, epsilons, strict=True)
    )
    # A diagonal entry of exactly 1 is an integrator's, and was not rounded.
    integrators = np.flatnonzero(discrete[0].diagonal() == 1)
    Ad[integrators, integrators] = 1
    return Ad, Bd, np.triu(Qd) + np.triu(Qd, 1).T


def _last_place(matrix: Array, epsilon: float) -> Array:
    return np.where(matrix == 0, 0, np.spacing(matrix) * (epsilon / EPSILON))


def _dynamics_errors(
    model: _RawModel, copies: Sequence[_RawModel], units: Array, new_step: float | None
) -> tuple[float, float]:
    """Return the errors of A and B, or of Ad and Bd at the new step."""
    (A, B), *others = (
        one[:2] if new_step is None else step(one.X, one.B, time=new_step)[:2]
        for one in (model, *copies)
    )
    if new_step is not None and not (np.isfinite(A).all() and np.isfinite(B).all()):
        return 0.0, 0.0  # an overflow, which the caller will meet
    other_A, other_B = zip(*others, strict=True)
    # In the caller's units one huge entry could hide all the others, so balanced ones count too.
    A_error = max(_norm_error(A, other_A, units[:, None] / units), _norm_error(A, other_A, 1.0))
    return A_error, _norm_error(B, other_B, units[:, None])


def _valid_noise(
    model: _RawModel, copies: Sequence[_RawModel], Qd: Array, units: Array
) -> tuple[DensityFactor, Array]:
    """Return a factor of the density, and the rounding below which its entries were dropped."""
    scatter = np.abs([copy.W - model.W for copy in copies]).max(axis=0)
    rounding = np.maximum(ABOVE_SCATTER * scatter, _least_rounding(model.X, Qd, model.W))
    noise = _factor(model.W, rounding)
    if not noise.indefinite:
        return noise, rounding
    # The Qd may be right in norm only, as that of a plain exponential is.
    entry_units = units[:, None] * units
    in_norm = np.maximum(
        rounding, LEAST_ROUNDING * np.abs(model.W * entry_units).max() / entry_units
    )
    again = _factor(model.W, in_norm)
    fits = (np.abs(again.G @ again.G.T - model.W) <= in_norm).all()
    return (again, in_norm) if fits else (noise, rounding)


def _noise_errors(
    model: _RawModel,
    copies: Sequence[_RawModel],
    G: Array,
    rounding: Array,
    units: Array,
    new_step: float | None,
    clear_rank: bool,
) -> tuple[float, float]:
    """Return the errors of W, or of Qd at the new step: in norm, and in the worst variance."""
    if not np.isfinite(G).all():
        return 1.0, 1.0
    # A step too short for the modes to hide any of W shows its small entries, free of units.
    time = 0.5 ** max(float(log2_norm(model.X)) + 1, 1) if new_step is None else new_step
    factors = [_factor(copy.W, rounding).G for copy in copies]
    Qd = step(model.X, G=G, time=time)[2]
    if not np.isfinite(Qd).all():
        return 0.0, 0.0  # an overflow, which the caller will meet
    other_Qd = [step(copy.X, G=F, time=time)[2] for copy, F in zip(copies, factors, strict=True)]
    variances = _typical(covariance_distance(Qd, other) for other in other_Qd)
    entry_units = units[:, None] * units
    if new_step is not None:
        return _norm_error(Qd, other_Qd, entry_units), variances
    # Unless the rank is clear, what was dropped as rounding may have been real.
    others = [F @ F.T for F in factors] if clear_rank else [copy.W for copy in copies]
    return _norm_error(G @ G.T, others, entry_units), variances


def _norm_error(result: Array, others: Iterable[Array], units: Array | float) -> float:
    size = np.abs(result * units).max(initial=TINY)
    return _typical(np.abs((other - result) * units).max(initial=0) / size for other in others)


def _typical(distances: Iterable[Array | float]) -> float:
    """Return the error that the distances of the copies suggest: at most 1, and 1 for NaN."""
    return float(np.fmin(np.sqrt(np.mean(np.array(list(distances)) ** 2)) / OVERSTATEMENT, 1))


def _density(X: Array, Qd: Array) -> Array:
    """Return W with Qd = ∫ exp(X t) W exp(X' t) dt, from 0 to 1. All are (n, n).

    W may be indefinite, or NaN.
    """
    sigma, W = deviations(Qd), np.zeros_like(Qd)
    if len(noisy := np.flatnonzero(sigma)):
        # In units of their own deviations, no variance is lost beside another.
        unit, among = sigma[noisy], np.ix_(noisy, noisy)
        scaled = _undo_step(X[among] * unit / unit[:, None], rescale(Qd[among], unit))
        W[among] = scaled * unit * unit[:, None]
    return W


def _least_rounding(X: Array, Qd: Array, W: Array) -> Array:
    """Return the rounding of each entry of W, if the step does not magnify it."""
    size = deviations(np.abs(W) + np.abs(Qd) + np.abs(X) @ np.abs(Qd))
    rounding: Array = LEAST_ROUNDING * size * size[:, None]
    return rounding


def _factor(W: Array, rounding: Array) -> DensityFactor:
    """Factor W (n, n), without the parts that are below the ``rounding`` (n, n) of its entries."""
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
        try:
            term = 2 * _first_half(X, 0.5**k, term)
        except ValueError:
            return X * np.nan
    short, W = X * 0.5**halvings, np.zeros((n, n))
    for weight in _INVERSE_SERIES:
        W += weight * term
        term = 2 * symmetrize(short @ term)
    return W


def _first_half(X: Array, h: float, Qd: Array) -> Array:
    """Return H with H + F H F' = Qd, where F = exp(X h). All are (n, n)."""
    F, inverse = (step(sign * X, time=h)[0] for sign in (1, -1))

    def solve_for(total: Array) -> Array:
        return symmetrize(scipy.linalg.solve_sylvester(inverse, F.T, inverse @ total))

    # The product with the inverse loses digits that Qd still has, if one mode grows and another
    # decays. Every copy of the input can lose them alike, so their scatter would not show it.
    # The residual needs no inverse, and a step of refinement gets those digits back.
    H = solve_for(Qd)
    return H + solve_for(Qd - H - congruence(F, H))
