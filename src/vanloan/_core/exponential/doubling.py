"""From a short step to a long one, for a stack of models. Transposed, as in `series`."""

from collections.abc import Callable

import numpy as np

from ..types import Array, Index

DoubleNoise = Callable[[Array, Array], None]


def diagonal(matrices: Array) -> Array:
    """Return a writable view of the diagonals of a contiguous stack."""
    count, n, _ = matrices.shape
    return matrices.reshape(count, n * n)[:, :: n + 1]


def double(E: Array, Bd: Array, noise: Array, doublings: Index, double_noise: DoubleNoise) -> Array:
    """Repeat Bd ← Bd + Ad Bd, Qd ← Qd + Ad Qd Ad' and Ad ← Ad², in place.

    E = (Ad - I)' is (count, n, n), and becomes Ad'. Bd is transposed too, (count, m, n).
    ``double_noise(noise, Ad')`` doubles the noise, be it Qd or a factor. ``doublings`` falls along
    the stack, so the items still at work are always its head. Return each item's cancellation, as
    `scaling.log2_error_growth` defines it.

    Squaring Ad rounds slow modes away, and squaring Ad - I loses those that have decayed. So
    Ad is held as diag(ones) + E, and a 1 is moved into E once its entry has fallen below 1/2.
    """
    ones = np.ones(E.shape[:2])
    sizes = np.ones((doublings[0] + 1, *E.shape[:2]))
    done = 0
    while count := np.count_nonzero(doublings > done):
        until = int(doublings[count - 1])
        _square(
            E[:count],
            ones[:count],
            Bd[:count],
            noise[:count],
            sizes[done + 1 : until + 1, :count],
            double_noise,
        )
        done = until
    diagonal(E)[:] += ones
    largest = np.abs(sizes.transpose(2, 0, 1).copy()).max(axis=0, initial=1)
    reached = np.arange(len(sizes) - 1)[:, None] < doublings
    cancellation: Array = (largest[:-1] / largest[1:] * largest[:-1]).max(
        axis=0, initial=1, where=reached
    )
    return cancellation


def _square(
    E: Array, ones: Array, Bd: Array, noise: Array, sizes: Array, double_noise: DoubleNoise
) -> None:
    """Double once for each row of ``sizes``, and record the diagonal there."""
    Ad = np.empty_like(E)
    entries, whole_entries, rows = diagonal(E), diagonal(Ad), ones[:, :, None]
    for size in sizes:
        moved = ones * (entries < -0.5)
        entries += moved
        ones -= moved
        Ad[...] = E
        whole_entries += ones
        Bd += Bd @ Ad
        double_noise(noise, Ad)
        square = E @ Ad
        E *= rows
        E += square
        size[...] = entries


def double_covariance(Qd: Array, Ad: Array) -> None:
    """Qd ← Qd + Ad Qd Ad', given Ad'. Both are (count, n, n)."""
    if Qd.size:
        Qd += Ad.swapaxes(1, 2) @ (Qd @ Ad)
