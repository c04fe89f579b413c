"""The plain data that the core passes around."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]  # float64, but for the few items that `audit` widens
Index = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Shape = tuple[int, ...]
Triple = tuple[Array, Array, Array]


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

    A: Array
    B: Array
    G: Array
    dt: Array

    def take(self, items: Index | Mask | slice) -> "Stack":
        return Stack(*(part[items] for part in self))

    def empty_results(self) -> Triple:
        Ad, Bd, Qd = (np.empty(like.shape, self.A.dtype) for like in (self.A, self.B, self.A))
        return Ad, Bd, Qd


class Engine(NamedTuple):
    """The arithmetic behind a batch. Planning, retries and audits are shared by all engines.

    ``reach(A, dt)`` is `plan.reach`. ``advance(stack, items, doublings, results, risk, settled)``
    writes the results of ``items``, which come in order of falling ``doublings``, with their
    `plan.risk` (infinite after an overflow) and whether their series settled.
    ``single(A, B, L, Q, dt)`` takes unchecked matrices, and returns None unless all is plain.
    """

    reach: Callable[[Array, Array], Array]
    advance: Callable[[Stack, Index, Index, Triple, Array, Mask], None]
    single: Callable[[Array, Array, Array, Array, float], Triple | None]
    threads: int
