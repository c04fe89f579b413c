"""The state at the first time, before its reading."""

from collections.abc import Mapping

import numpy as np

from ..exponential import Engine, discretize
from ..factors import root
from ..matrices import no_noise
from ..tolerances import EPSILON
from ..types import Array
from .data import UNKNOWN, Belief

MARGINAL = 256 * EPSILON  # of the size of A: a pole this near the imaginary axis may be on it
TIME_CONSTANTS = 40  # and as many again for each state, since repeated poles decay more slowly


def first_belief(model: Mapping[str, Array], engine: Engine) -> tuple[Belief, float]:
    """Return the belief that x0 and P0 describe, and the relative error of a P0 that was computed.

    Without P0, a stable model has P0 = ∫ exp(A s) L Q L' exp(A' s) ds over all s > 0, with the
    matrices of its first row. Any other model's state is unknown.
    """
    first = {name: matrix[0] if matrix.ndim == 3 else matrix for name, matrix in model.items()}
    A, error = first["A"], 0.0
    n = len(A)
    if "P0" in first:
        P0 = first["P0"]
    elif decay := _slowest_decay(A):
        noise = (first["L"], first["Q"]) if "Q" in first else no_noise(A)
        long_time = np.array(TIME_CONSTANTS * (1 + n) / decay)
        step = discretize(A, np.empty((n, 0)), *noise, dt=long_time, engine=engine)
        P0, error = step.Qd, float(step.errors[2])
    else:
        P0 = np.diag(np.full(n, np.inf))

    unknown = np.isinf(P0.diagonal())
    columns = root(np.where(unknown | unknown[:, None] | (error == np.inf), 0, P0)).T
    vectors, weights = np.vstack([first.get("x0", np.zeros(n)), columns]), np.ones(n)
    if unknown.any():
        vectors = np.vstack([vectors, np.diag(unknown)])
        weights = np.concatenate([weights, np.where(unknown, UNKNOWN, 0)])
    return Belief(np.ascontiguousarray(vectors), weights), error


def _slowest_decay(A: Array) -> float:
    """Return the least rate of decay of any mode, or 0 unless they all decay."""
    decay = -np.linalg.eigvals(A).real.max()
    if decay <= 0:
        return 0.0
    size = np.abs(np.linalg.eigvals(np.abs(A))).max()  # a norm that the states' units do not change
    return float(decay) if decay > MARGINAL * size else 0.0
