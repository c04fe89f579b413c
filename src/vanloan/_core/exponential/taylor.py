"""One model's Ad, Bd and Qd as polynomials in the step.

With t = anchor + span * tau and 0 <= tau <= 1, each is a sum of tau^k times a fixed matrix.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..matrices import packing
from ..types import Array, Triple
from . import scaling as plan

REACH = 1.5  # rate * span at most. Beyond it, the alternating terms of a fast mode cost digits.
NEGLIGIBLE = 2.0**-55
MOST_TERMS = 256
MOST_NUMBERS = 2**23  # in the terms of one matrix


class Expansion(NamedTuple):
    """Terms of Ad, Bd and Qd about t = 0, highest power first so that small ones add up first.

    Below ``least`` a power of tau that matters would underflow.
    """

    span: float
    terms: Triple
    least: float


def longest_span(A: Array) -> float:
    """Return log2 of the longest span over which A may be expanded."""
    by_norm = plan.log_reach(np.vdot(A, A), 1.0)
    return math.log2(REACH) - float(min(plan.rate(A), by_norm))


def expand(A: Array, B: Array, G: Array, span: float) -> Expansion | None:
    """Return the terms that settle every entry, or None if there would be too many."""
    n = len(A)
    powers = np.stack([np.eye(n), A * span])
    while len(powers) <= MOST_TERMS and 2 * powers.size <= MOST_NUMBERS:
        powers = _extend(powers)
        if len(powers) <= 32:
            continue
        integrals = (span / np.arange(1.0, len(powers) + 1))[:, None, None]
        Bd, Qd = np.zeros((len(powers) + 1, *B.shape)), np.zeros((len(powers) + 1, n, n))
        np.multiply(_times(powers, B), integrals, out=Bd[1:])
        np.multiply(_convolve(_times(powers, G)), integrals, out=Qd[1:])
        sizes = [np.abs(terms) for terms in (powers, Bd, Qd)]
        totals = [size.sum(axis=0) for size in sizes]
        if not sum(total.sum() for total in totals) < math.inf:
            return None
        counts = [_needed(size, total) for size, total in zip(sizes, totals, strict=True)]
        if max(counts) < len(powers) - 1:
            a, b, q = (slice(count - 1, None, -1) for count in counts)
            return Expansion(
                span,
                (powers[a].copy(), Bd[b].copy(), Qd[q].copy()),
                max(map(_least, sizes, totals)),
            )
    return None


def anchor(terms: Triple, starts: Triple) -> Triple:
    """Return the terms about each of the times at which the model's results are ``starts``."""
    F = starts[0][:, None]
    count, n, _ = terms[2].shape
    half = terms[2].reshape(count * n, n) @ starts[0].swapaxes(1, 2).copy()
    Ad, Bd, Qd = F @ terms[0], F @ terms[1], F @ half.reshape(-1, count, n, n)
    Bd[:, -1], Qd[:, -1] = starts[1], starts[2]
    return Ad, Bd, Qd


def pack(terms: Triple) -> Triple:
    """Flatten each term to a row, keeping only the upper triangle of Qd's."""
    Ad, Bd, Qd = (part.reshape(*part.shape[:-2], -1) for part in terms)
    return Ad, Bd, Qd.take(packing(terms[2].shape[-1])[0], axis=-1)


def _extend(powers: Array) -> Array:
    """Go from X^k / k! for k <= K to the same for k <= 2 K."""
    more = _times(powers[1:], powers[-1]) * _inverse_binomials(len(powers) - 1)
    return np.concatenate([powers, more])


@lru_cache
def _inverse_binomials(k: int) -> Array:
    return np.array([1 / math.comb(k + j, j) for j in range(1, k + 1)])[:, None, None]


def _times(stack: Array, matrix: Array) -> Array:
    """Return stack @ matrix, as one product."""
    count, rows, columns = stack.shape
    product: Array = stack.reshape(count * rows, columns).dot(matrix)
    return product.reshape(count, rows, matrix.shape[1])


def _convolve(V: Array) -> Array:
    """Return the sums of V[i] V[j]' over i + j = k, for each k."""
    count, n, r = V.shape
    rows = np.zeros((2 * count - 1, r, n))
    rows[count - 1 :] = V.swapaxes(1, 2)
    windows: Array = np.ndarray((count, count * r, n), buffer=rows, strides=rows.strides)
    return rows[count - 1 :][::-1].reshape(count * r, n).T @ windows


def _needed(sizes: Array, total: Array) -> int:
    """Return how many terms it takes to settle every entry."""
    counted = np.flatnonzero(sizes > NEGLIGIBLE * total)
    return int(counted[-1]) // total.size + 1 if len(counted) else 1


def _least(sizes: Array, total: Array) -> float:
    large = 2.0**40  # an underflow beside a smaller term loses only what is itself near underflow
    if total.max(initial=0) <= large:
        return 0.0
    highest = np.flatnonzero(sizes > large / len(sizes))[-1] // total.size
    return float(2.0 ** (-1000 / max(highest, 1)))
