"""Whether matrices are covariances, judged free of units: each entry against its own deviations."""

import numpy as np

from .factors import correlations, root
from .matrices import chunks, deviations, flat_part, symmetrize, transpose
from .tolerances import EPSILON
from .types import Array, Mask

HARMLESS = 256 * EPSILON  # a defect that the core's own rounding hides
TEMPORARIES = 6  # matrices that `_measure` holds for each item


def defects(Q: Array) -> Array:
    """Return how asymmetric each entry is, as a correlation."""
    scale = np.sqrt(np.abs(np.diagonal(Q, axis1=-2, axis2=-1)))
    difference = np.abs(Q - transpose(Q))
    return np.where(difference > 0, difference / scale[..., :, None] / scale[..., None, :], 0)


def repair(Q: Array, tolerance: float) -> tuple[Array, Mask, Mask]:
    """Return Q cleaned of rounding, and which items are asymmetric, and indefinite, beyond it.

    Q itself is returned if nothing needed cleaning, and failed items are left as they are.
    """
    batch, r = Q.shape[:-2], Q.shape[-1]
    count = Q.size // (r * r)
    asymmetric, indefinite = np.zeros((2, count), dtype=bool)
    cleaned = Q
    for part in chunks(count, TEMPORARIES * r * r):
        matrices = flat_part(Q, batch, part)
        suspects = np.flatnonzero(np.maximum(*_measure(matrices)) > HARMLESS)
        if not len(suspects):
            continue
        matrices, items = matrices[suspects], part.start + suspects
        invalid = np.maximum(*_measure(matrices)) > tolerance
        matrices[invalid] = _without_cancelled_rows(matrices[invalid], tolerance)
        asymmetry, negativity = _measure(matrices)
        asymmetric[items], indefinite[items] = asymmetry > tolerance, negativity > tolerance
        good = np.maximum(asymmetry, negativity) <= tolerance
        factors = root(symmetrize(matrices[good]))
        cleaned = Q.copy() if cleaned is Q else cleaned
        cleaned.reshape(count, r, r)[items[good]] = symmetrize(factors @ transpose(factors))
    return cleaned, asymmetric.reshape(batch), indefinite.reshape(batch)


def _measure(Q: Array) -> tuple[Array, Array]:
    """Return each item's worst asymmetry, and how far its correlations are from semidefinite."""
    asymmetry: Array = np.zeros(len(Q))
    negativity: Array = np.zeros(len(Q))
    if (transpose(Q) != Q).any():
        asymmetry, Q = defects(Q).max(axis=(1, 2)), symmetrize(Q)
    if np.count_nonzero(Q) == np.count_nonzero(np.diagonal(Q, axis1=1, axis2=2) > 0):
        return asymmetry, negativity
    scale, scaled = correlations(Q)
    scaled = np.clip(scaled, -2, 2)
    try:
        np.linalg.cholesky(scaled + HARMLESS * np.eye(Q.shape[1]))
    except np.linalg.LinAlgError:
        negativity = -np.linalg.eigvalsh(scaled)[:, 0]
    if not scale.all():
        negativity[((scale == 0)[:, :, None] & (Q != 0)).any(axis=(1, 2))] = np.inf
    return asymmetry, negativity


def _without_cancelled_rows(Q: Array, tolerance: float) -> Array:
    """Zero the rows and columns that are only what rounding left of a cancellation.

    Such a row is tiny beside the largest variance, and coupled to a row that is not. A small
    block on its own was typed that way, and is judged at its own scale.
    """
    sizes = np.maximum(np.abs(Q), np.abs(transpose(Q)))
    # Cancellation leaves a few units in the last place, of float64 or of the type that Q came in.
    residue = max((100 * tolerance) ** 2, 16 * EPSILON)
    tiny = sizes.max(axis=2) <= residue * deviations(Q).max(axis=1, keepdims=True) ** 2
    kept = ~(tiny & ((sizes > 0) & ~tiny[:, None, :]).any(axis=2))
    return np.where(kept[:, :, None] & kept[:, None, :], Q, 0)
