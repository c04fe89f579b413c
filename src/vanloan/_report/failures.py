"""What happens to an item of a batch that fails: an error that names it, or NaN and a warning."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.tolerances import WARN_ABOVE
from .._core.types import Array, Dims, Mask
from .errors import AccuracyWarning, counted, warn

Item = tuple[int, ...]


@dataclass
class Failures:
    """The failures of one call. A mask has an axis for each of ``ticks``, or none at all."""

    ticks: Mapping[Hashable, Any]  # for each batch dim, the label of each position
    tolerate: bool = False
    in_a_chunk: bool = False  # they are those of a dask task, and not of the whole batch
    marked: list[tuple[Dims, Mask]] = field(default_factory=list)
    messages: list[str] = field(default_factory=list)
    inaccurate: list[tuple[float, str]] = field(default_factory=list)

    def place(self, dims: Dims, item: Item) -> str:
        """Return the words that locate an item."""
        if len(item) != len(self.ticks) or not dims:
            return f" at index {item[0] if len(item) == 1 else item}" if item else ""
        found = [
            (dim, self.ticks[dim][i])
            for dim, i in zip(self.ticks, item, strict=True)
            if dim in dims
        ]
        return " at " + ", ".join(_located(dim, tick) for dim, tick in found)

    def report(
        self,
        dims: Dims,
        bad: Mask,
        message: Callable[[Item, str], str],
        kind: type[Exception] = ValueError,
    ) -> None:
        """Raise for the first bad item, or note them all. What the whole batch shares raises."""
        item = first(bad)
        text = message(item, self.place(dims, item))
        if not (self.tolerate and dims):
            raise kind(text)
        self.marked.append((dims, bad))
        self.messages.append(text)

    def judge(self, name: str, dims: Dims, errors: Array | float) -> None:
        """Deal with the errors that the core measured for a result, and those computed with it."""
        if not isinstance(errors, np.ndarray) or not errors.size:
            return
        worst = float(errors.max() if errors.ndim else errors)
        if worst == np.inf:
            self.report(
                dims,
                np.isinf(errors),
                lambda _, place: (
                    f"A, dt: expected a result within float64, but {name} overflows{place}. "
                    "Shorten dt if the model is unstable, or rescale the states and the noise."
                ),
                OverflowError,
            )
            errors = np.where(np.isinf(errors), 0, errors)
            worst = errors.max()
        if worst > WARN_ABOVE:
            self.inaccurate.append((float(worst), self.place(dims, first(errors == worst))))

    def blank(self, values: Array, dims: Dims) -> None:
        """Set NaN in the failed items of a variable that has these batch dims."""
        for needed, bad in self.marked:
            if set(needed) <= set(dims):
                values[np.broadcast_to(bad, values.shape[:-2])] = np.nan

    def announce(self) -> None:
        """Warn once about the marked items, and once about the inaccurate ones."""
        if self.marked:
            failed = np.any(np.broadcast_arrays(*(bad for _, bad in self.marked)), axis=0)
            scope = " in a chunk" if self.in_a_chunk else ""
            warn(
                f"{counted(int(failed.sum()), 'item')} of {failed.size}{scope} failed, and "
                f"became NaN. The first cause: {self.messages[0]}",
                RuntimeWarning,
            )
        if self.inaccurate:
            error, place = max(self.inaccurate)
            warn(
                f"A: the result{place} may be wrong by {error:.0e} of its size, because over this "
                "step the model magnifies rounding errors that much. Shorten dt, or use a better "
                "conditioned realization.",
                AccuracyWarning,
            )


@dataclass(frozen=True)
class Position:
    """Stands in for a label that cannot locate its item, such as NaN."""

    index: int


def _located(dim: Hashable, tick: Any) -> str:
    if isinstance(tick, Position):
        return f"index {tick.index} of {dim}"
    return f"{dim}={str(tick)!r}" if isinstance(tick, str) else f"{dim}={tick}"


def first(mask: Mask) -> Item:
    return tuple(map(int, np.unravel_index(np.argmax(mask), np.shape(mask))))
