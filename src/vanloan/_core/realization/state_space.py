"""The matrices of a realization, and how its response is checked against the transfer function."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..tolerances import EPSILON
from ..types import Array, ComplexArray, Mask

# What it may cost not to repeat a pole. For a mode that does not decay it may cost up to
# WARN_ABOVE, since no estimator or regulator exists while that is repeated.
HARMLESS_ERROR = 1e-9

_MOST_CORNERS = 24  # frequencies of poles that are checked, besides a few beyond them
_BELOW, _ABOVE = 0.013, 7.3  # how far beyond; no round numbers, at which roots tend to lie
_BELOW_NYQUIST = 3.0  # radians per step: digital filters have zeros at π itself
_UNDAMPED = 1e-6  # a damping ratio, or a decay per step, that rounding can give a marginal pole
_CLEARLY_UNSTABLE = 1e-3  # further out than rounding moves even a fourfold marginal pole
_ROUNDED_INTEGRATOR = 1e-13  # a pole this much slower than the next is a zero that was rounded
_WELL_DETERMINED = 1e-12  # what rounding may do to a denominator at a point fit for the check
_NEAR = 20  # a point's size over its distance from a pole, beyond which that pole is to blame
_STOP_BAND = 1e-3  # gains further below the peak count as this: a stop band is a cancellation


class Realization(NamedTuple):
    """G(s) = C (sI - A)⁻¹ B + D, with A (n, n), B (n, m), C (p, n) and D (p, m)."""

    A: Array
    B: Array
    C: Array
    D: Array
    error: float = 0.0  # of its frequency response, relative to that of the transfer function


def static_gain(D: Array) -> Realization:
    outputs, inputs = D.shape
    return Realization(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), D)


def parallel(parts: Sequence[Realization]) -> Realization:
    """Return the sum of systems that have the same inputs and outputs."""
    A, B, C, D, _ = zip(*parts, strict=True)
    return Realization(block_diag(*A), np.vstack(B), np.hstack(C), np.sum(D, axis=0))


def dual(system: Realization) -> Realization:
    """Return a realization of the transposed transfer function."""
    return Realization(system.A.T, system.C.T, system.B.T, system.D.T, system.error)


def persistent(poles: ComplexArray, discrete: bool) -> Mask:
    """Return which poles' modes do not decay, as far as rounding lets one tell."""
    if discrete:
        return np.asarray(abs(poles) >= 1 - _UNDAMPED)
    return np.asarray((poles.real >= -_UNDAMPED * abs(poles)) | (abs(poles) < corners(poles)[0]))


def corners(poles: ComplexArray) -> Array:
    """Return the rising frequencies of continuous poles other than integrators, or else 1."""
    frequencies = np.unique(abs(poles[poles != 0]))
    gaps = np.flatnonzero(frequencies[:-1] < _ROUNDED_INTEGRATOR * frequencies[1:])
    return frequencies[gaps[0] + 1 if len(gaps) else 0 :] if len(frequencies) else np.ones(1)


def check_points(
    poles: ComplexArray, discrete: bool, denominators: Sequence[Array] = ()
) -> ComplexArray:
    """Return values of s or z at rising frequencies, on the boundary of stability or outside it.

    Next to a pole on the boundary, the response depends on the last bit of the denominators. The
    points then move outward, away from that pole, which compares responses over a finite time.
    """
    s_poles = np.asarray(poles, complex)  # if discrete, per step and without the delays
    frequencies = corners(np.log(s_poles[s_poles != 0]) if discrete else s_poles)
    if len(frequencies) > _MOST_CORNERS:
        frequencies = frequencies[np.linspace(0, len(frequencies) - 1, _MOST_CORNERS).astype(int)]
    slowest, fastest = frequencies[0], frequencies[-1]
    between = np.sqrt(frequencies[:-1]) * np.sqrt(frequencies[1:])
    frequencies = np.r_[_BELOW * slowest, frequencies, between, _ABOVE * fastest]
    frequencies = np.unique(np.minimum(frequencies, _BELOW_NYQUIST if discrete else np.inf))
    outside = abs(poles) - 1 if discrete else poles.real / abs(poles)
    marginal = poles[persistent(poles, discrete) & ~(outside > _CLEARLY_UNSTABLE)]
    if not len(marginal):
        return np.exp(1j * frequencies) if discrete else 1j * frequencies
    growth, most = _BELOW * frequencies, 1.0 if discrete else frequencies
    while True:
        points = np.exp(growth + 1j * frequencies) if discrete else growth + 1j * frequencies
        unfit = np.zeros(len(points), bool)
        for den in denominators:
            rounding = EPSILON * np.polyval(abs(den), abs(points))
            unfit |= rounding > _WELL_DETERMINED * abs(np.polyval(den, points))
        nearness = (abs(points) / abs(points - marginal[:, None])).max(axis=0)
        unfit &= (nearness > _NEAR) & (growth > 0) & (growth < most)
        if not unfit.any():
            return points
        growth = np.where(unfit, 4 * growth, growth)


def triangular_response(system: Realization, points: ComplexArray) -> ComplexArray:
    """Return the response (p, m, points) if A is lower triangular in blocks of one or two."""
    A, B, C, D, _ = system
    states = np.zeros((len(A), B.shape[1], len(points)), complex)

    def drive(state: int, known: int) -> ComplexArray:
        return np.asarray(B[state, :, None] + np.tensordot(A[state, :known], states[:known], 1))

    for k in range(len(A)):
        driven, divisor = drive(k, k), points - A[k, k]
        if k + 1 < len(A) and A[k, k + 1]:  # eliminate the block's second state
            through_second = A[k, k + 1] / (points - A[k + 1, k + 1])
            driven = driven + through_second * drive(k + 1, k)
            divisor = divisor - through_second * A[k + 1, k]
        states[k] = driven / divisor
    return np.asarray(np.tensordot(C, states, 1) + D[..., None])


def relative_error(actual: ComplexArray, wanted: ComplexArray) -> float:
    """Return the largest error of responses (p, m, points), each relative to its own gain.

    That gain is the largest at this or any higher frequency, so that neither a notch nor an
    integrator distorts it. An entry that is zero takes the gain of its row and column.
    """
    gain = np.maximum.accumulate(abs(wanted)[..., ::-1], axis=-1)[..., ::-1]
    peak = gain[..., 1:2] if gain.shape[-1] > 1 else gain  # from the slowest pole on
    gain = np.maximum(gain, _STOP_BAND * peak)
    if not gain.all():
        rows, columns = gain.max(axis=1, keepdims=True), gain.max(axis=0, keepdims=True)
        gain = np.where(gain > 0, gain, np.minimum(rows, columns))
    errors = np.where(actual == wanted, 0, abs(actual - wanted) / gain)
    return float(np.where(np.isnan(errors), np.inf, errors).max())
