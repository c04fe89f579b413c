"""The filter and the smoother, one row after another.

A covariance is never formed and never subtracted from. It is held as weighted columns, as in the
UD filter of Bierman and Thornton, so it stays semidefinite and spans twice as many decades.

The smoother inverts nothing. Each column carries further entries, which say how the e[j] of the
last row depend on those of this one. What all the readings say of the e[j] is then passed back.
"""

import math
from typing import NamedTuple

import numpy as np

from ..factors import root
from ..matrices import symmetrize
from ..types import Array
from .cancellation import careful_difference, careful_product
from .data import (
    ACCOUNTED_FOR,
    CONTRADICTION,
    DECAYED,
    FAINT,
    LEAST_VARIANCE,
    OVERFLOW,
    ROUNDED_VARIANCE,
    Estimates,
    Rows,
    Totals,
    UDState,
)
from .rounding import predict_rounding, update_rounding


class Reading(NamedTuple):
    """One reading of h x."""

    h: Array
    innovation: float
    variance: float  # of its noise
    depth: float  # the lowest weight that it can see
    rounding: float  # the variance of h x that is the same as none


def filter_rows(rows: Rows, state: UDState, later: UDState | None, out: Estimates) -> Totals:
    """Move ``state`` across the rows, in place, and fill the estimates.

    With ``later``, which is what the whole log says of the e[j] after the last row, they are
    smoothed, and ``later`` is moved back to before the first row.
    """
    count, n = len(rows.z), state.vectors.shape[1]
    noise = np.broadcast_to(root(rows.Qd), (count, n, n))
    rows = Rows._make(
        part if part is None else np.broadcast_to(part, (count, *part.shape[1:])) for part in rows
    )
    exact = rows.slack is not None
    log_determinant, squares, readings, records = 0.0, 0.0, 0, []
    for k in range(count):
        belief, rest = _predict(state, rows.Ad[k], noise[k], rows.drive[k, 0], exact)
        if state.rounding is not None and rows.rounding is not None:
            predict_rounding(state.rounding, rows.Ad[k], rows.rounding[k, 0])
        if out.predicted is not None and out.predicted_variance is not None:
            outputs = _outputs(belief, rows.C[k], rows.depth[k, 1])
            out.predicted[k], out.predicted_variance[k] = outputs
        terms = _take_readings(belief, state.rounding, rows, k)
        if terms is None:
            return Totals(failure=CONTRADICTION, row=k)
        nis = 0.0
        for i, innovation, variance in terms:
            log_determinant += np.log(variance)
            nis += innovation / variance * innovation
            if out.residual is not None and out.residual_variance is not None:
                out.residual[k, i], out.residual_variance[k, i] = innovation, variance
        squares, readings = squares + nis, readings + len(terms)
        state.vectors[:], state.weights[:] = belief.vectors[:, :n], belief.weights
        if not math.isfinite(log_determinant + state.vectors[0].sum() + state.weights.sum()):
            return Totals(failure=OVERFLOW, row=k)
        if later is not None:
            records.append((belief.vectors, rest))
        elif out.nis is not None:
            _report(out, k, state, rows)
            out.nis[k] = nis
    if later is not None:
        for k, (vectors, rest) in reversed(list(enumerate(records))):
            _report(out, k, _substitute(vectors[:, :n], later), rows)
            _step_back(later, vectors[:, n:], rest)
    return Totals(log_determinant, squares, readings)


def _take_readings(
    belief: UDState, rounding: Array | None, rows: Rows, k: int
) -> list[tuple[int, float, float]] | None:
    """Take the readings of row k one by one. Return None if the model rules one out.

    Otherwise return the column, the innovation and its variance for each that counts.
    """
    terms, n = [], rows.H.shape[-1]
    for i in np.flatnonzero(~np.isnan(rows.z[k, 0])).tolist():
        h = rows.H[k, i]
        reading = Reading(
            h,
            innovation=rows.z[k, 0, i] - h @ belief.vectors[0, :n],
            variance=rows.r[k, 0, i],
            depth=rows.depth[k, 0, i],
            rounding=0.0 if rounding is None else max(h @ rounding @ h, 0.0),
        )
        gain = _resolve_unknown(belief, reading)
        if gain is None:
            gain, variance = _update(belief, reading)
            if variance and not _account_for_decayed(belief, n, reading.depth):
                terms.append((i, reading.innovation, variance))
            slack = 0.0 if rows.slack is None else rows.slack[k, 0, i]
            if not variance and abs(reading.innovation) > slack + math.sqrt(reading.rounding):
                return None
        if rounding is not None:
            update_rounding(rounding, h, gain[:n])
    return terms


def _predict(
    state: UDState, Ad: Array, noise: Array, drive: Array, exact: bool
) -> tuple[UDState, tuple[Array, Array]]:
    """Return Ad x + drive + noise w, and the carried columns and weights that it leaves open."""
    m, n = len(state.weights), len(Ad)
    unknown = np.flatnonzero(state.weights < 0)
    W = np.vstack([state.vectors[1:] @ Ad.T, noise.T])
    if unknown.size:
        directions = careful_product(state.vectors[1 + unknown], Ad.T)
        directions[np.abs(directions).max(axis=1) < DECAYED] = 0
        W[unknown] = directions
    W = np.hstack([W, np.eye(m + n, m)])  # in a filter too, since BLAS rounds by the shapes
    weights = np.concatenate([np.maximum(state.weights, 0), np.ones(n)])

    moved = UDState(np.zeros((1 + m, W.shape[1])), np.zeros(m))
    moved.vectors[0, :n] = Ad @ state.vectors[0] + drive
    moved.vectors[1 + unknown], moved.weights[unknown] = W[unknown], state.weights[unknown]
    moved.vectors[1 : 1 + n], moved.weights[:n] = _triangularize(W, weights, n, exact)
    return moved, (W[:, n:], weights)


def _triangularize(W: Array, weights: Array, size: int, exact: bool) -> tuple[Array, Array]:
    """Return ``size`` unit triangular columns and their weights, by weighted Gram-Schmidt.

    They have the covariance of the first ``size`` entries of the columns W[j]. W is left with the
    part of its other entries that is independent of those.
    """
    columns, variances = np.eye(size, W.shape[1]), np.zeros(size)
    for i in range(size):
        covariances = (weights * W[:, i]) @ W
        rounding = ROUNDED_VARIANCE * (variances @ columns[:, i] ** 2) if exact else 0
        if not covariances[i] < max(LEAST_VARIANCE, rounding):
            columns[i], variances[i] = covariances / covariances[i], covariances[i]
        W -= W[:, i, None] * columns[i]
    return columns, variances


def _resolve_unknown(belief: UDState, reading: Reading) -> Array | None:
    """Solve a reading for an unknown e[j], whose column then stands for the reading's noise.

    Return the gain, or None if the reading sees nothing unknown.
    """
    h, innovation, r, depth, _ = reading
    columns = belief.vectors[1:]
    if len(columns) == len(h):
        return None
    # A column of finite weight may be huge, and what little a reading sees of it then matters.
    careful, states = (belief.weights < 0) | (r < LEAST_VARIANCE), columns[:, : len(h)]
    f = np.where(careful, careful_product(states, h), states @ h) * (belief.weights >= depth)
    seen = np.abs(f) * (belief.weights < 0)
    if r >= LEAST_VARIANCE:
        seen *= careful_product(states, h, FAINT) != 0
    pivot = np.argmax(seen)
    if seen[pivot] <= LEAST_VARIANCE:
        return None
    gain: Array = columns[pivot] / f[pivot]
    belief.vectors[0] += gain * innovation
    change = f[:, None] * gain
    columns[:] = np.where(careful[:, None], careful_difference(columns, change), columns - change)
    belief.weights[f != 0] = np.maximum(belief.weights[f != 0], belief.weights[pivot])
    columns[pivot], belief.weights[pivot] = gain, r
    return gain


def _account_for_decayed(belief: UDState, n: int, depth: float) -> bool:
    """Return whether a reading would have fixed an unknown direction, had that not decayed to zero.

    Such a reading adds nothing to the likelihood either. Otherwise a model whose modes are too fast
    for float64 to follow would be judged on more readings than a slower one.
    """
    if len(belief.weights) == n:
        return False
    decayed = (belief.weights == depth) & ~belief.vectors[1:, :n].any(axis=1)
    if decayed.any():
        belief.weights[decayed.argmax()] = ACCOUNTED_FOR
    return bool(decayed.any())


def _update(belief: UDState, reading: Reading) -> tuple[Array, float]:
    """Take one reading by Bierman's method.

    Return the gain and the innovation's variance. Both are zero if the reading was known already.
    """
    h, r = reading.h, reading.variance
    columns, weights = belief.vectors[:0:-1], belief.weights[::-1]  # so they stay triangular
    exact = r < LEAST_VARIANCE
    f = careful_product(columns[:, : len(h)], h) if exact else columns[:, : len(h)] @ h
    f[weights < 0] = 0
    totals = np.cumsum(np.append(r, weights * f * f))
    totals[totals < LEAST_VARIANCE] = 0
    if exact and totals[-1] <= reading.rounding:
        return np.zeros(len(h)), 0.0
    gains = np.cumsum((weights * f)[:, None] * columns, axis=0)
    before, after = totals[:-1], totals[1:]
    change = np.where(before > 0, f / before, 0)[1:, None] * gains[:-1]
    columns[1:] = careful_difference(columns[1:], change) if exact else columns[1:] - change
    weights *= np.where(after > 0, before / after, 1)
    belief.vectors[0] += gains[-1] * (reading.innovation / totals[-1])
    return gains[-1] / totals[-1], float(totals[-1])


def _substitute(vectors: Array, later: UDState) -> UDState:
    """Return mean + Σ column[j] e[j], where e is distributed as ``later``."""
    found = later.vectors @ vectors[1:]
    found[0] += vectors[0]
    if (unknown := 1 + np.flatnonzero(later.weights < 0)).size:
        found[unknown] = careful_product(later.vectors[unknown], vectors[1:])
    return UDState(found, later.weights)


def _step_back(later: UDState, carried: Array, rest: tuple[Array, Array]) -> None:
    m = carried.shape[1]
    later.vectors[:] = _substitute(carried, later).vectors
    W = np.vstack([later.vectors[1 : 1 + m], rest[0]])
    weights = np.concatenate([later.weights[:m], rest[1]])
    later.vectors[1 : 1 + m], later.weights[:m] = _triangularize(W, weights, m, exact=False)


def _outputs(belief: UDState, C: Array, depth: Array) -> tuple[Array, Array]:
    """Return the mean and the variances of C x."""
    states = belief.vectors[:, : C.shape[1]]
    found = states @ C.T
    variances = np.maximum(belief.weights, 0) @ found[1:] ** 2
    if (unknown := belief.weights < 0).any():
        seen = careful_product(states[1:][unknown], C.T, FAINT) * (
            belief.weights[unknown, None] >= depth
        )
        variances[seen.any(axis=0)] = np.inf
    return found[0], variances


def _report(out: Estimates, k: int, belief: UDState, rows: Rows) -> None:
    if out.x is None or out.P is None or out.y is None or out.y_variance is None:
        return
    columns = belief.vectors[1:]
    P = symmetrize(columns.T * np.maximum(belief.weights, 0) @ columns)
    for signs in np.sign(columns[belief.weights < 0]):
        reached = np.outer(signs, signs)
        P = np.where(reached, reached * np.inf, P)
    out.x[k], out.P[k] = belief.vectors[0], P
    out.y[k], out.y_variance[k] = _outputs(belief, rows.C[k], rows.depth[k, 1])
