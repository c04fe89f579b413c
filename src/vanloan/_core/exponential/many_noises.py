"""Many noise levels on few models. Qd is linear in Q, so each is a sum of fixed matrices."""

import math
from collections.abc import Callable

import numpy as np

from ..matrices import allocate, block, chunks, deviations, flat_part, packing, transpose
from ..tolerances import NEGLIGIBLE_ERROR
from ..types import Array, Shape
from .batch import StepResult

WORTHWHILE = 16  # items for each fixed matrix, which costs as much as 8 of them
SMALLEST_WEIGHT = 1e-100  # of the largest; times a small fixed matrix, a smaller one may underflow
MOST_CANCELLATION = 1e-2  # a variance this far below its terms has lost two digits


def combine(
    A: Array, L: Array, Q: Array, shape: Shape, models: int, solve: Callable[..., StepResult]
) -> Array | None:
    """Return Qd = Σ Q[a, b] basis[a, b] over ``shape``, or None if that is slow or unsafe.

    A is (..., n, n), L is (..., n, r) and Q is (..., r, r).
    ``solve(A, B, L, Q)`` discretizes at the batch's steps, of which there are ``models``.
    """
    n, r = L.shape[-2:]
    axes = tuple(range(Q.ndim - 2))
    largest = np.maximum(Q.max(axis=axes), -Q.min(axis=axes))
    rows, columns = np.nonzero(np.triu(largest))
    count = math.prod(shape)
    if not 0 < WORTHWHILE * len(rows) * models <= count:
        return None

    # Two copies of the model, driven by one noise through columns a and b of L, have the
    # matrix that multiplies Q[a, b] as the covariance between them.
    scale = deviations(largest)
    drives = np.moveaxis(L * scale, -1, 0)[..., None]
    paired_drives = block([[drives[rows]], [drives[columns]]])
    paired_A = block([[A, None], [None, A]])
    pairs = solve(paired_A[None], np.empty((2 * n, 0)), paired_drives, np.ones((1, 1)))
    if pairs.errors[2].max() > NEGLIGIBLE_ERROR:
        return None
    between = np.moveaxis(pairs.Qd[..., :n, n:], 0, -3)
    upper, places = packing(n)
    basis = (between + transpose(between)).reshape(*between.shape[:-2], n * n)[..., upper]
    if not np.abs(basis).sum() < math.inf:
        return None
    divisor = np.where(rows == columns, 2, 1) * scale[rows] * scale[columns]

    Qd = allocate(count, n * n)
    for part in chunks(count, r * r + n * n * (2 if models == 1 else len(rows))):
        entries, fixed = flat_part(Q, shape, part)[:, rows, columns], flat_part(basis, shape, part)
        weights = entries / divisor
        if ((np.abs(weights) < SMALLEST_WEIGHT) & (entries != 0)).any():
            return None
        packed = _weigh(weights, fixed)
        if len(rows) > np.count_nonzero(rows == columns):  # correlated noises may cancel
            sizes = _weigh(np.abs(weights), np.abs(fixed[..., places.diagonal()]))
            if (packed[:, places.diagonal()] < MOST_CANCELLATION * sizes).any():
                return None
        packed.take(places.ravel(), axis=1, out=Qd[part], mode="clip")
    return Qd.reshape(*shape, n, n)


def _weigh(weights: Array, fixed: Array) -> Array:
    return weights @ fixed[0] if len(fixed) == 1 else (weights[:, None] @ fixed)[:, 0]
