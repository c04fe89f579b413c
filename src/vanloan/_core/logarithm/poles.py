"""Where the poles of a step lie, and whether rounding could have put them there."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesv

from ..float_errors import ignore_float_errors
from ..tolerances import EPSILON
from ..types import Array
from .basis import balancing_units, eigenvalues

MOST_POLES_TRIED = 4  # each costs an inverse, and the nearest few tell the cause
SMALL = 1e-2  # of the largest pole: one below this has died away, and a larger move scatters it


def solve(matrix: Array, right: Array) -> Array:
    """Return matrix⁻¹ right, or NaN if the matrix is singular."""
    if not right.size:
        return right.copy()
    *_, solution, singular = dgesv(matrix, right)
    return right * np.nan if singular else np.ascontiguousarray(solution)


@ignore_float_errors
def nearest_to_negative_axis(Ad: Array) -> tuple[NDArray[Any], float]:
    """Return the poles most easily moved to zero or below, and the change of Ad that it takes.

    The change is relative to each entry, and so free of units. To within a modest factor, a pole
    reaches z under a change of 1 / spectral radius(|(Ad - z I)⁻¹| |Ad|).
    """
    units, identity = balancing_units(Ad), np.eye(len(Ad))
    Ad = Ad * units / units[:, None]
    poles = eigenvalues(Ad)
    if len(on_axis := poles[(poles.imag == 0) & (poles.real <= 0)]):
        return np.unique(on_axis), 0.0
    targets = np.minimum(poles.real, 0)
    distances = np.abs(poles - targets)

    def change_to_reach(target: float) -> float:
        gains = np.abs(solve(Ad - target * identity, identity)) @ np.abs(Ad)
        return float(1 / np.abs(np.linalg.eigvals(gains)).max()) if np.isfinite(gains).all() else 0

    tried = list(dict.fromkeys(targets[np.argsort(distances)]))[:MOST_POLES_TRIED]
    change, target = min((change_to_reach(target), target) for target in tried)
    distances = np.abs(poles - target)
    return poles[distances == distances.min()], change


@ignore_float_errors
def only_scattered(Ad: Array, suspects: NDArray[Any]) -> bool:
    """Return whether these poles can reach the axis only because rounding scatters a cluster."""
    poles = eigenvalues(Ad)
    small = SMALL * np.abs(poles).max()
    if np.abs(suspects).min() <= small or Ad.trace() <= 0:
        return False
    if (suspects.real > 0).all():
        return True
    change = 2 * EPSILON * np.random.default_rng(0).standard_normal(Ad.shape)
    moved = eigenvalues(Ad * (1 - np.abs(change)))
    return bool(np.abs(suspects[:, None] - moved).min(axis=1).min() > small)
