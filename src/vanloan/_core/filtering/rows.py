"""A chunk of a log, as discrete steps and independent readings."""

from typing import NamedTuple

import numpy as np

from ..exponential import Engine, discretize
from ..matrices import congruence, symmetrize, transpose
from ..sampling import cross_covariance, density_of_disturbances, worst
from ..tolerances import EPSILON
from ..types import Array, Index
from .data import CANCELLED, LEAST_VARIANCE, Log, Rows
from .rounding import rounding_of_steps

EXPLAINED = 64 * EPSILON  # a variance that falls to this share of itself has only rounding left
AGREEMENT = 1e-9  # of the largest reading: exact readings that differ by less are the same


class Chunk(NamedTuple):
    """Rows for an engine, and what turns its outputs into those of the log."""

    rows: Rows
    feedthrough: Array | float  # (count, p): D u
    noise_variances: Array  # (count or 1, p)
    errors: Array  # (count,): of each step's Ad, Bd and Qd


def sensor_steps(dt: Array) -> Array:
    """Return the time over which each sample averages white noise: until the next later sample.

    The last samples get the step before them. ``dt`` is that of a `Log`.
    """
    if len(dt) > 1 and dt[1:].all():
        return np.append(dt[1:], dt[-1])
    positive = dt[dt > 0]
    if not positive.size:
        return np.full(len(dt), np.nan)
    return np.append(positive, positive[-1])[np.cumsum(dt > 0)]


def chunk_of(
    log: Log, spans: Array | None, depth: Array, part: slice, engine: Engine, exact: bool
) -> Chunk:
    """Discretize the steps up to some samples.

    ``spans`` are the `sensor_steps`, if needed. ``exact`` says that an earlier chunk had a sensor
    without noise.
    """
    # The step up to a sample has the model and the input of the sample before it.
    before = (
        slice(part.start - 1, part.stop - 1)
        if part.start
        else np.maximum(np.arange(-1, part.stop - 1), 0)
    )
    model, dt = log.model.at(before), log.dt[part]
    A, n = model.A, model.A.shape[-1]
    B = np.empty((n, 0)) if log.u is None else model.B
    Ad, Bd, Qd, each_error = discretize(A, B, *model.process_noise, dt=dt, engine=engine)
    errors = np.asarray(worst(*each_error))
    drive = np.zeros((1, n)) if log.u is None else _times(Bd, log.u[before])
    if model.Q is None:
        Qd = np.zeros((1, n, n))
    whole_Qd = Qd

    if model.has_correlated_noise:
        Nd, Nd_errors = cross_covariance(model, dt[:, None, None], engine)
        Nd = np.where(dt[:, None, None] > 0, Nd, 0)  # no noise gathers over no time
        C, y, Rd, _ = _sensors(log, spans, before)
        Ad, Qd, drive = _without_sensor_noise(Ad, Qd, drive, Nd, *_independent(C, y, Rd))
        errors = np.maximum(errors, Nd_errors)

    C, y, Rd, feedthrough = _sensors(log, spans, part)
    variances = np.diagonal(Rd, axis1=1, axis2=2)
    H, z, r, depths = C, y, variances, np.array([[depth, depth]])
    if np.count_nonzero(Rd) > np.count_nonzero(variances):
        H, z, r, _ = _independent(C, y, Rd)
        # Each row of H is now mixed with those before it that have readings.
        depths[0, 0] = np.minimum.accumulate(np.where(np.isnan(y).all(axis=0), -1, depth))
    slack = rounding = None
    if exact or (r < LEAST_VARIANCE).any():
        largest = np.fmax.reduce(np.abs(log.y[part]), axis=0, initial=0)
        slack = AGREEMENT * largest[None, None]
        rounding = rounding_of_steps(A, dt, whole_Qd)
    parts = (Ad, Qd, drive[:, None], H, z[:, None], r[:, None], C)
    Ad, Qd, drive, H, z, r, C = (np.require(array, requirements=("C", "A")) for array in parts)
    rows = Rows(Ad, Qd, drive, H, z, r, C, depths, slack, rounding)
    return Chunk(rows, feedthrough, variances, errors)


def _times(matrices: Array, vectors: Array) -> Array:
    product: Array = np.einsum("...ij,...j->...i", matrices, vectors)
    return product


def _sensors(
    log: Log, spans: Array | None, rows: slice | Index
) -> tuple[Array, Array, Array, Array | float]:
    """Return C, y - D u, the covariance of the noise H w + M v on y, and D u."""
    model, y = log.model.at(rows), log.y[rows]
    p = y.shape[1]
    Rd = np.zeros((p, p)) if model.Rd is None else congruence(model.M, model.Rd)
    if spans is not None:
        density = density_of_disturbances(model)
        density = density if model.R is None else density + congruence(model.M, model.R)
        span = np.nan_to_num(spans[rows, None, None], nan=0.0)
        Rd = Rd + np.where(density == 0, 0, density / span)
    feedthrough: Array | float = 0.0
    if log.u is not None and model.D.any():
        feedthrough = _times(model.D, log.u[rows])
        y = y - feedthrough
    C = model.C
    return C.reshape(-1, *C.shape[-2:]), y, Rd.reshape(-1, p, p), feedthrough


def _independent(C: Array, y: Array, Rd: Array) -> tuple[Array, Array, Array, Array]:
    """Return H = T C, z = T y, r and T, with T Rd T' = diag(r) among each row's readings.

    T is unit lower triangular, so the likelihood of z is that of y. Its rows for missing readings
    are zero.
    """
    missing = np.isnan(y)
    present = ~missing if missing.any() else np.ones((1, y.shape[1]), dtype=bool)
    p = y.shape[1]
    left = np.where(present[:, :, None] & present[:, None, :], Rd, 0)
    variances = np.diagonal(left, axis1=1, axis2=2).copy()
    T, r = np.zeros(left.shape), np.ones(variances.shape)
    T[:, range(p), range(p)] = present
    for i in range(p):
        noisy = left[:, i, i] > EXPLAINED * variances[:, i]
        r[:, i] = np.where(noisy, left[:, i, i], ~present[:, i])
        shares = np.where(noisy[:, None], left[:, i + 1 :, i] / r[:, i, None], 0)[:, :, None]
        left[:, i + 1 :] -= shares * left[:, None, i]
        T[:, i + 1 :] -= shares * T[:, None, i]
    H = T @ C
    if not r.all():  # an exact reading of nothing but rounding would pass for information
        H[np.abs(H) < CANCELLED * (np.abs(T) @ np.abs(C))] = 0
    return H, np.where(missing, np.nan, _times(T, np.where(missing, 0, y))), r, T


def _without_sensor_noise(
    Ad: Array, Qd: Array, drive: Array, Nd: Array, H: Array, z: Array, r: Array, T: Array
) -> tuple[Array, Array, Array]:
    """Return Ad - J H, Qd - J diag(r) J' and drive + J z, where J = Nd T' diag(r)⁻¹.

    The noise e = z - H x of the readings before a step explains the part J e of its noise.
    """
    cross = Nd @ transpose(T)
    J = np.where(r[:, None] > 0, cross / r[:, None], 0)
    rest = symmetrize(Qd - J @ transpose(cross))
    noisy = np.diagonal(rest, axis1=1, axis2=2) > EXPLAINED * np.diagonal(Qd, axis1=1, axis2=2)
    rest *= noisy[:, :, None] & noisy[:, None, :]
    return Ad - J @ H, rest, drive + _times(J, np.nan_to_num(z))
