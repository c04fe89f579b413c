"""The short step, by series, for a stack of models.

Everything is held transposed (Y = h A'), so that blocks stack by rows and stay contiguous.
"""

import math

import numpy as np

from ..types import Array, Mask

BLOCK = 5  # powers per Paterson-Stockmeyer block
SERIES_TERMS = 4 * BLOCK  # 1 / 20! is below rounding, which is enough for ‖A‖ h <= 1
MOMENTS = 2 * BLOCK

# Row l combines the powers of X into the l-th orthonormal Legendre moment of exp(X t) on [0, 1].
# Row 0 is the mean of exp(X t). By Parseval, the moments times G are a factor of Qd / h.
MOMENT_WEIGHTS = np.array(
    [
        [
            math.sqrt(2 * row + 1) * math.perm(k, row) / math.factorial(k + row + 1)
            for k in range(SERIES_TERMS)
        ]
        for row in range(MOMENTS)
    ]
)
MEAN_BLOCKS = MOMENT_WEIGHTS[0].reshape(-1, BLOCK).copy()

# The series has converged if no entry of X^MOMENTS exceeds this multiple of the same entry of the
# mean: the terms and moments left out are then below rounding, entry by entry, in any units.
CONVERGED_TAIL = 500.0


def short_step(A: Array, B: Array, G: Array, h: Array) -> tuple[Array, Array, Array, Mask]:
    """Return (Ad - I)' = Y F, Bd' = h B' F and S with S' S = Qd, where F = Σ Y^k / (k + 1)!.

    A is (count, n, n), B is (count, n, m), G is (count, n, r) and h is (count,). S is
    (count, MOMENTS r, n). The last result says which items' series have converged.
    """
    count, n, _ = A.shape
    h = h[:, None, None]
    work = np.empty((BLOCK + 2 + len(MEAN_BLOCKS), count, n, n))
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
    spare *= CONVERGED_TAIL
    converged = np.ones(count, dtype=bool)
    converged[np.flatnonzero(np.abs(tail, out=tail) > spare) // max(n * n, 1)] = False
    return mean @ Y, (B.swapaxes(1, 2) * h) @ mean, S, converged


def _factor(first: Array, powers: Array, stride: Array, tail: Array) -> Array:
    """Return the rows Σ_k MOMENT_WEIGHTS[l, k] first Y^k for each l, from thin products only.

    ``first`` is (count, r, n), ``stride`` is Y^BLOCK and ``tail`` is Y^MOMENTS.
    """
    count, r, n = first.shape
    terms = np.empty((count, SERIES_TERMS * r, n))
    terms[:, :r] = first
    for done, more, power in (
        (1, 1, powers[1]),
        (2, 2, powers[2]),
        (4, 1, powers[4]),
        (BLOCK, BLOCK, stride),
        (MOMENTS, MOMENTS, tail),
    ):
        np.matmul(terms[:, : more * r], power, out=terms[:, done * r : (done + more) * r])
    moments: Array = MOMENT_WEIGHTS @ terms.reshape(count, SERIES_TERMS, r * n)
    return moments.reshape(count, MOMENTS * r, n)
