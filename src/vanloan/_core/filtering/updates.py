"""The readings of one row, taken one by one. This is part of the NumPy engine."""

import math
from typing import NamedTuple

import numpy as np

from ..types import Array
from .data import ACCOUNTED_FOR, FAINT, LEAST_VARIANCE, Rows, UDState
from .rounding import careful_difference, careful_product, update_rounding


class Reading(NamedTuple):
    """One reading of h x."""

    h: Array
    innovation: float
    variance: float  # of its noise
    depth: float  # the lowest weight that it can see
    rounding: float  # the variance of h x that is the same as none


class Term(NamedTuple):
    """A reading that counts in the likelihood."""

    output: int
    innovation: float
    variance: float  # of the innovation
    gain: Array


def take_readings(state: UDState, rounding: Array | None, rows: Rows, k: int) -> list[Term] | None:
    """Take the readings of row k one by one. Return None if the model rules one out."""
    terms, n = [], rows.H.shape[-1]
    for i in np.flatnonzero(~np.isnan(rows.z[k, 0])).tolist():
        h = rows.H[k, i]
        reading = Reading(
            h,
            innovation=rows.z[k, 0, i] - h @ state.vectors[0, :n],
            variance=rows.r[k, 0, i],
            depth=rows.depth[0, 0, i],
            rounding=0.0 if rounding is None else max(h @ rounding @ h, 0.0),
        )
        gain = _resolve_unknown(state, reading)
        if gain is None:
            gain, variance = _update(state, reading)
            if variance and not _account_for_decayed(state, n, reading.depth):
                terms.append(Term(i, reading.innovation, variance, gain))
            slack = 0.0 if rows.slack is None else rows.slack[k, 0, i]
            if not variance and abs(reading.innovation) > slack + math.sqrt(reading.rounding):
                return None
        if rounding is not None:
            update_rounding(rounding, h, gain[:n])
    return terms


def _resolve_unknown(state: UDState, reading: Reading) -> Array | None:
    """Solve a reading for an unknown e[j], whose column then stands for the reading's noise.

    Return the gain, or None if the reading sees nothing unknown.
    """
    h, innovation, r, depth, _ = reading
    columns = state.vectors[1:]
    if len(columns) == len(h):
        return None
    # A column of finite weight may be huge, and what little a reading sees of it then matters.
    careful, states = (state.weights < 0) | (r < LEAST_VARIANCE), columns[:, : len(h)]
    f = np.where(careful, careful_product(states, h), states @ h) * (state.weights >= depth)
    seen = np.abs(f) * (state.weights < 0)
    if r >= LEAST_VARIANCE:
        seen *= careful_product(states, h, FAINT) != 0
    pivot = np.argmax(seen)
    if seen[pivot] <= LEAST_VARIANCE:
        return None
    gain: Array = columns[pivot] / f[pivot]
    state.vectors[0] += gain * innovation
    change = f[:, None] * gain
    columns[:] = np.where(careful[:, None], careful_difference(columns, change), columns - change)
    state.weights[f != 0] = np.maximum(state.weights[f != 0], state.weights[pivot])
    columns[pivot], state.weights[pivot] = gain, r
    return gain


def _account_for_decayed(state: UDState, n: int, depth: float) -> bool:
    """Return whether a reading would have fixed an unknown direction, had that not decayed to zero.

    Such a reading adds nothing to the likelihood either. Otherwise a model whose modes are too fast
    for float64 to follow would be judged on more readings than a slower one.
    """
    if len(state.weights) == n:
        return False
    decayed = (state.weights == depth) & ~state.vectors[1:, :n].any(axis=1)
    if decayed.any():
        state.weights[decayed.argmax()] = ACCOUNTED_FOR
    return bool(decayed.any())


def _update(state: UDState, reading: Reading) -> tuple[Array, float]:
    """Take one reading by Bierman's method.

    Return the gain and the innovation's variance. Both are zero if the reading was known already.
    """
    h, r = reading.h, reading.variance
    columns, weights = state.vectors[:0:-1], state.weights[::-1]  # so they stay triangular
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
    state.vectors[0] += gains[-1] * (reading.innovation / totals[-1])
    return gains[-1] / totals[-1], float(totals[-1])
