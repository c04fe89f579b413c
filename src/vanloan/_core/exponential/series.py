"""The short step, by series, for a stack of models.

Everything is held transposed (Y = h A'), so that blocks stack by rows and stay contiguous.
"""

import numpy as np

from ..types import Array, Mask
from .scaling import BLOCK, MEAN_BLOCKS, MOMENTS, SETTLED, TERMS, WEIGHTS


def short_step(A: Array, B: Array, G: Array, h: Array) -> tuple[Array, Array, Array, Mask]:
    """Return (Ad - I)', Bd', a tall S with S' S = Qd, and which items have settled."""
    count, n, _ = A.shape
    h = h[:, None, None]
    work = np.empty((BLOCK + 2 + len(MEAN_BLOCKS), count, n, n), A.dtype)
    powers, stride, tail, blocks = work[:BLOCK], work[BLOCK], work[BLOCK + 1], work[BLOCK + 2 :]
    powers[0] = np.eye(n)
    Y = np.multiply(A.swapaxes(1, 2), h, out=powers[1])
    for k in range(2, BLOCK + 1):
        np.matmul(work[k - 1], Y, out=work[k])
    np.matmul(stride, stride, out=tail)
    S = _factor(G.swapaxes(1, 2) * np.sqrt(h), powers, stride, tail)

    np.matmul(MEAN_BLOCKS, powers.reshape(BLOCK, -1), out=blocks.reshape(len(blocks), -1))
    mean, spare = blocks[-1], powers[0]
    for block in blocks[-2::-1]:
        block += np.matmul(mean, stride, out=spare)
        mean = block

    np.abs(mean, out=spare)
    spare *= SETTLED
    settled = np.ones(count, dtype=bool)
    settled[np.flatnonzero(np.abs(tail, out=tail) > spare) // max(n * n, 1)] = False
    return mean @ Y, (B.swapaxes(1, 2) * h) @ mean, S, settled


def _factor(first: Array, powers: Array, stride: Array, tail: Array) -> Array:
    """Return the Legendre moments of ``first`` exp(Y t), from products with thin blocks only."""
    count, r, n = first.shape
    terms = np.empty((count, TERMS * r, n), powers.dtype)
    terms[:, :r] = first
    for done, more, power in (
        (1, 1, powers[1]),
        (2, 2, powers[2]),
        (4, 1, powers[4]),
        (BLOCK, BLOCK, stride),
        (MOMENTS, MOMENTS, tail),
    ):
        np.matmul(terms[:, : more * r], power, out=terms[:, done * r : (done + more) * r])
    moments: Array = WEIGHTS @ terms.reshape(count, TERMS, r * n)
    return moments.reshape(count, MOMENTS * r, n)
