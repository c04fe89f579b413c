"""A chunk of a log, as discrete steps and independent readings."""

from typing import NamedTuple

import numpy as np

from ..exponential import Engine, discretize
from ..matrices import congruence, no_noise, symmetrize, transpose
from ..models import ContinuousModel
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
    model = model_at(log, before)
    A, dt = model["A"], log.dt[part]
    n = A.shape[-1]
    B = np.empty((n, 0)) if log.u is None else model["B"]
    Ad, Bd, Qd, each_error = discretize(
        A, B, *ContinuousModel.of(model).process_noise, dt=dt, engine=engine
    )
    errors = np.maximum(each_error[0], np.maximum(*each_error[1:]))
    drive = np.zeros((1, n)) if log.u is None else _times(Bd, log.u[before])
    if "Q" not in model:
        Qd = np.zeros((1, n, n))
    whole_Qd = Qd

    if "Q" in model and spans is not None and ("H" in model or "N" in model):
        held = discretize(A, model["L"], *no_noise(A), dt=dt, engine=engine)
        Nd = held.Bd @ _shared_density(model) / np.nan_to_num(spans[before, None, None], nan=1)
        C, y, Rd, _ = _sensors(log, spans, before)
        Ad, Qd, drive = _without_sensor_noise(Ad, Qd, drive, Nd, *_independent(C, y, Rd))
        errors = np.maximum(errors, held.errors[1])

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


def model_at(log: Log, rows: slice | Index) -> dict[str, Array]:
    return {name: M[rows] if M.ndim == 3 else M for name, M in log.model.items()}


def _times(matrices: Array, vectors: Array) -> Array:
    product: Array = np.einsum("...ij,...j->...i", matrices, vectors)
    return product


def _shared_density(model: dict[str, Array]) -> Array:
    """Return Q H' + N M', the cross density of w and the noise on y."""
    shared: Array = np.zeros(())
    if "N" in model:
        shared = model["N"] @ transpose(model["M"])
    return shared + model["Q"] @ transpose(model["H"]) if "H" in model else shared


def _sensors(
    log: Log, spans: Array | None, rows: slice | Index
) -> tuple[Array, Array, Array, Array | float]:
    """Return C, y - D u, the covariance of the noise H w + M v on y, and D u."""
    model, y = model_at(log, rows), log.y[rows]
    p = y.shape[1]
    Rd = congruence(model["M"], model["Rd"]) if "Rd" in model else np.zeros((p, p))
    if spans is not None:
        density = congruence(model["M"], model["R"]) if "R" in model else np.zeros((p, p))
        if "H" in model and "Q" in model:
            H = model["H"]
            density = density + congruence(H, model["Q"])
            if "N" in model:
                density = density + 2 * symmetrize(H @ model["N"] @ transpose(model["M"]))
        span = spans[rows, None, None]
        Rd = Rd + np.where(density == 0, 0, density / np.nan_to_num(span, nan=0.0))
    feedthrough: Array | float = 0.0
    if log.u is not None and model["D"].any():
        feedthrough = _times(model["D"], log.u[rows])
        y = y - feedthrough
    C = model["C"]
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
