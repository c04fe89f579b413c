"""From a short step to a long one, for a stack of models. Transposed, as in `series`."""

from collections.abc import Callable

import numpy as np

from .types import Array, Index

Widen = Callable[[Array, Array], None]


def diagonal(matrices: Array) -> Array:
    """Return a writable view of the diagonals of a contiguous stack."""
    count, n, _ = matrices.shape
    return matrices.reshape(count, n * n)[:, :: n + 1]


def double(E: Array, Bd: Array, noise: Array, doublings: Index, widen: Widen) -> Array:
    """Double each item in place, turn E = (Ad - I)' into Ad', and return the diagonal's peak.

    ``doublings`` falls along the stack, so the items still at work are always its head.
    ``widen(noise, Ad')`` doubles the noise in place.

    Squaring Ad rounds slow modes away, and squaring Ad - I loses those that have decayed. So
    Ad is held as diag(ones) + E, and a 1 is folded into E once its entry has fallen below 1/2.
    """
    ones = np.ones(E.shape[:2])
    peak = np.zeros(E.shape[:2])
    done = 0
    while count := np.count_nonzero(doublings > done):
        until = int(doublings[count - 1])
        _square(
            E[:count], ones[:count], Bd[:count], noise[:count], peak[:count], until - done, widen
        )
        done = until
    diagonal(E)[:] += ones
    highest: Array = np.asfortranarray(peak).max(axis=1, initial=0)
    return highest


def _square(
    E: Array, ones: Array, Bd: Array, noise: Array, peak: Array, times: int, widen: Widen
) -> None:
    Ad = np.empty_like(E)
    entries, whole_entries, rows = diagonal(E), diagonal(Ad), ones[:, :, None]
    for _ in range(times):
        np.maximum(peak, np.abs(entries), out=peak)
        folded = ones * (entries < -0.5)
        entries += folded
        ones -= folded
        Ad[...] = E
        whole_entries += ones
        Bd += Bd @ Ad
        widen(noise, Ad)
        square = E @ Ad
        E *= rows
        E += square


def widen_covariance(Qd: Array, Ad: Array) -> None:
    if Qd.size:
        Qd += Ad.swapaxes(1, 2) @ (Qd @ Ad)
