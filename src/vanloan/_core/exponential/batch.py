"""The plain data that the paths and the engines pass to one another."""

from typing import NamedTuple

import numpy as np

from ..._kernel import kernel
from ..factors import noise_factor
from ..matrices import flat_part
from ..types import Array, Index, Mask, Shape, Triple

# Ad, Bd and Qd of a stack, to be filled. One that nobody wants is None.
Targets = tuple[Array | None, Array | None, Array | None]


class StepResult(NamedTuple):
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

    def results_in(self, targets: Targets = (None, None, None)) -> Triple:
        """Return the targets, with a new array for each that is None."""
        Ad, Bd, Qd = (
            np.empty(like.shape) if target is None else target
            for target, like in zip(targets, (self.A, self.B, self.A), strict=True)
        )
        return Ad, Bd, Qd

    def solve_in_kernel(self, results: Triple) -> Array:
        """Write Ad, Bd and Qd, and return their errors."""
        errors = np.zeros(len(self.dt))
        kernel.fill(*self, *results, errors, False, None)
        return errors


class Batch(NamedTuple):
    """Problems whose leading axes broadcast to ``shape``."""

    A: Array  # (..., n, n)
    B: Array  # (..., n, m)
    L: Array  # (..., n, r)
    Q: Array  # (..., r, r)
    dt: Array  # (...)
    shape: Shape

    @property
    def matrices(self) -> tuple[Array, Array, Array, Array]:
        return self.A, self.B, self.L, self.Q

    def stack(self, items: slice | Index, *, same_model: bool = False) -> Stack:
        """Return some items, counted along the flattened batch.

        With ``same_model``, they all get a view of the first one's matrices.
        """
        first = slice(items.start, items.start + 1) if isinstance(items, slice) else items[:1]
        models = first if same_model else items
        A, B, L, Q = (flat_part(matrix, self.shape, models) for matrix in self.matrices)
        count = items.stop - items.start if isinstance(items, slice) else len(items)
        dt = flat_part(self.dt, self.shape, items, rank=0)
        parts = (A, B, noise_factor(L, Q), dt)
        return Stack(*(np.broadcast_to(part, (count, *part.shape[1:])) for part in parts))
