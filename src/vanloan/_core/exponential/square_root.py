"""A triangular factor of Qd, computed without forming Qd.

The factor of the short step comes from `series`, and doubles by QR. A computed Qd is never
factored: for a long chain of integrators it is not even definite in float64.
"""

import math

import numpy as np

from ..float_errors import quietly
from ..matrices import chunks, flat_part, nonfinite, transpose
from ..types import Array
from . import scaling as plan
from .doubling import double
from .error_estimate import covariance_distance
from .many_models import Batch
from .numpy_engine import footprint
from .series import short_step


def triangularize(tall: Array) -> Array:
    """Return the square upper-triangular R with R' R = tall' tall and a non-negative diagonal."""
    *batch, rows, n = tall.shape
    R = np.zeros((*batch, n, n))
    if tall.size:
        R[..., : min(rows, n), :] = np.linalg.qr(tall, mode="r")
    signs: Array = np.where(np.diagonal(R, axis1=-2, axis2=-1) < 0, -1.0, 1.0)
    return signs[..., None] * R + 0.0  # adding zero turns -0.0 into 0.0


@quietly
def covariance_factor(A: Array, L: Array, Q: Array, dt: Array, Qd: Array) -> tuple[Array, Array]:
    """Return lower-triangular S with S S' = Qd, and its errors. Qd serves only to measure those."""
    n, r = L.shape[-2:]
    shape = Qd.shape[:-2]
    batch = Batch(A, np.empty((n, 0)), L, Q, dt, shape)
    factors = np.empty((math.prod(shape), n, n))
    errors = np.empty(len(factors))
    for part in chunks(len(factors), footprint(n, 0, r)):
        stack = batch.stack(part)
        # At least n - 1 short steps, which also gives the factor its full rank.
        doublings = plan.safe_doublings(plan.reach(stack.A, stack.dt), n).astype(np.int16)
        order = np.argsort(-doublings)
        A, B, G, dt = stack.take(order)
        E, Bd, S, _ = short_step(A, B, G, np.ldexp(dt, -doublings[order]))
        R = triangularize(S)
        double(E, Bd, R, doublings[order], _widen)
        factors[part][order] = transpose(R)
        squares = factors[part] @ transpose(factors[part])
        errors[part] = covariance_distance(flat_part(Qd, shape, part), squares)
        errors[part][nonfinite(squares)] = np.inf
    return factors.reshape(*shape, n, n), errors.reshape(shape)


def _widen(R: Array, Ad: Array) -> None:
    R[...] = triangularize(np.concatenate([R, R @ Ad], axis=1))
