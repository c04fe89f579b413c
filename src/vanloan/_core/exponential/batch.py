"""The plain data that the paths and the engines pass to one another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..factors import noise_factor
from ..matrices import flat_part
from ..types import Array, Index, Mask, Shape, Triple

# Ad, Bd and Qd of a stack, to be filled. One that nobody wants is None.
Targets = tuple[Array | None, Array | None, Array | None]


class Outcome(NamedTuple):
    """Results that carry only the batch axes they depend on, and their measured errors.

    An error is relative: 0 where there was no reason to measure it, infinite where the result
    overflowed. ``errors`` holds one array for each result, which broadcasts to its batch.
    """

    Ad: Array
    Bd: Array
    Qd: Array
    errors: Triple


class Stack(NamedTuple):
    """Problems along one leading axis. G is a factor of the noise: G G' = L Q L'."""

    A: Array  # (count, n, n)
    B: Array  # (count, n, m)
    G: Array  # (count, n, r)
    dt: Array  # (count,)

    def take(self, items: Index | Mask | slice) -> "Stack":
        return Stack(*(part[items] for part in self))

    def empty_results(self) -> Triple:
        Ad, Bd, Qd = (np.empty(like.shape, self.A.dtype) for like in (self.A, self.B, self.A))
        return Ad, Bd, Qd


class Batch(NamedTuple):
    """Problems whose leading axes broadcast to ``shape``."""

    A: Array  # (..., n, n)
    B: Array  # (..., n, m)
    L: Array  # (..., n, r)
    Q: Array  # (..., r, r)
    dt: Array  # (...)
    shape: Shape

    def stack(self, items: slice | Index) -> Stack:
        """Return some items, counted along the flattened batch."""
        A, B, L, Q = (flat_part(matrix, self.shape, items) for matrix in self[:4])
        count = items.stop - items.start if isinstance(items, slice) else len(items)
        dt = flat_part(self.dt, self.shape, items, rank=0)
        parts = (A, B, noise_factor(L, Q), dt)
        return Stack(*(np.broadcast_to(part, (count, *part.shape[1:])) for part in parts))


class Engine(NamedTuple):
    """The arithmetic behind a batch. Scaling, retries and error estimates serve all engines.

    ``log2_norm_dt(A, dt)`` is `scaling.log2_norm_dt`.

    ``compute(stack, items, doublings, results, growth, converged)`` writes the results of
    ``items``, which come in order of falling ``doublings``. It also writes their
    `scaling.log2_error_growth`, which is infinite after an overflow, and whether their series
    converged.

    ``one_model(A, B, L, Q, dt)`` takes unchecked matrices. It returns None for bad input, and for
    a result whose error would have to be measured.
    """

    log2_norm_dt: Callable[[Array, Array], Array]
    compute: Callable[[Stack, Index, Index, Triple, Array, Mask], None]
    one_model: Callable[[Array, Array, Array, Array, float], Triple | None]
    threads: int
