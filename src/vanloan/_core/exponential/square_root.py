"""A triangular factor of Qd, computed without forming Qd.

The factor of the short step comes from `series`, and doubles by QR. A computed Qd is never
factored: for a long chain of integrators it is not even definite in float64.
"""

import math

import numpy as np

from ..factors import triangularize
from ..float_errors import ignore_float_errors
from ..matrices import chunks, flat_part, nonfinite, transpose
from ..types import Array
from . import many_models, scaling
from .batch import Batch
from .doubling import double
from .engines import Engine
from .error_estimate import covariance_distance
from .numpy_engine import workspace_size
from .series import short_step


@ignore_float_errors
def covariance_factor(
    A: Array, L: Array, Q: Array, dt: Array, Qd: Array, engine: Engine
) -> tuple[Array, Array]:
    """Return lower-triangular S with S S' = Qd, and its errors.

    The shapes are those of `dispatch.discretize`, and S is shaped as Qd, against which the NumPy
    engine measures its errors.
    """
    n, r = L.shape[-2:]
    shape = Qd.shape[:-2]
    batch = Batch(A, np.empty((n, 0)), L, Q, dt, shape)
    factors = np.empty((math.prod(shape), n, n))
    errors = np.zeros(len(factors))
    if engine.uses_kernel(n):
        many_models.fill(batch, (None, None, factors), errors, engine, factor=True)
        return factors.reshape(*shape, n, n), errors.reshape(shape)
    for part in chunks(len(factors), workspace_size(n, 0, r)):
        stack = batch.stack(part)
        log2_norm_dt = scaling.log2_norm_dt(stack.A, stack.dt)
        # At least n - 1 short steps, which also gives the factor its full rank.
        doublings = scaling.safe_doublings(log2_norm_dt, n).astype(np.int16)
        order = np.argsort(-doublings)
        A, B, G, dt = stack.take(order)
        E, Bd, S, _ = short_step(A, B, G, np.ldexp(dt, -doublings[order]))
        R = triangularize(S)
        double(E, Bd, R, doublings[order], _double_factor)
        factors[part][order] = transpose(R)
        squares = factors[part] @ transpose(factors[part])
        errors[part] = covariance_distance(flat_part(Qd, shape, part), squares)
        errors[part][nonfinite(squares)] = np.inf
    return factors.reshape(*shape, n, n), errors.reshape(shape)


def _double_factor(R: Array, Ad: Array) -> None:
    """R ← the triangle of [R; R Ad'], given Ad'. Both are (count, n, n)."""
    R[...] = triangularize(np.concatenate([R, R @ Ad], axis=1))
