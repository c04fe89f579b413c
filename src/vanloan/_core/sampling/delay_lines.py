"""The states that hold the past values of delayed channels.

A channel with c of them has its values of 1, 2, ..., c steps ago, in that order, and the channels
follow one another. The matrices here act on those states and then the present values: [past; now].
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ..float_errors import ignore_float_errors
from ..matrices import transpose
from ..types import Array, Index
from .common import DelayStates


@ignore_float_errors
def split_delay(delay: Array, dt: Array, rounding: float) -> tuple[Array, Array]:
    """Return the whole numbers d and the times f in delay = (d - 1) dt + f, with 0 < f ≤ dt.

    The arguments broadcast. A delay within that relative distance of whole steps has f = dt.
    """
    ratio = delay / dt
    nearest = np.round(ratio)
    whole = abs(ratio - nearest) <= rounding * np.maximum(nearest, 1)
    steps = np.where(whole, nearest, np.ceil(ratio))
    return steps, np.where(whole, dt, np.clip(delay - (steps - 1) * dt, 0, dt))


def selection(steps_back: Array, counts: Sequence[int]) -> Array:
    """Return S with (S [past; now])[j] = the value of channel j, steps_back[j] steps ago.

    ``steps_back`` is (..., 1, m), and S is (..., m, sum(counts) + m). The row of a value that is
    not held, such as a future one, is zero.
    """
    channels, ages = _layout(counts)
    own = channels == np.arange(len(counts))[:, None]
    return np.asarray(own & (ages == transpose(steps_back)), dtype=float)


def shift(counts: Sequence[int]) -> Array:
    """Return F with past[k+1] = F [past[k]; now[k]]. It is (sum(counts), sum(counts) + m)."""
    channels, ages = _layout(counts)
    past = slice(sum(counts))
    return np.asarray((channels[past, None] == channels) & (ages[past, None] == ages + 1), float)


def equal_channels(delay: Array, channels: Iterable[int]) -> list[list[int]]:
    """Group the channels whose delays (..., 1, m) are equal, since they share all exponentials."""
    groups: dict[bytes, list[int]] = {}
    for channel in channels:
        groups.setdefault(delay[..., channel].tobytes(), []).append(channel)
    return list(groups.values())


def held_pieces(delay: Array, dt: Array, lines: DelayStates) -> list[tuple[Array, Array]]:
    """Cut a step wherever a held input changes as the plant sees it.

    ``delay`` is (..., 1, m) and ``dt`` is (..., 1, 1). Each piece has its length (...), which may
    be zero, and the `selection` of the inputs that reach the plant during it.
    """
    counts = lines.inputs
    steps, part = split_delay(delay, dt, lines.rounding)
    distinct = [group[0] for group in equal_channels(delay, range(len(counts)))]
    changes = np.sort(part[..., distinct], axis=-1)
    ends = [*(changes[..., [i]] for i in range(len(distinct))), dt]
    return [
        ((end - start)[..., 0, 0], selection(np.where(end <= part, steps, steps - 1), counts))
        for start, end in zip([np.zeros(()), *ends], ends, strict=False)
    ]


def _layout(counts: Sequence[int]) -> tuple[Index, Index]:
    """Return the channel and the age in steps of each entry of [past; now]."""
    channels = np.arange(len(counts))
    ages = [age for count in counts for age in range(1, count + 1)] + [0] * len(counts)
    return np.r_[np.repeat(channels, np.array(counts, int)), channels], np.array(ages, int)
