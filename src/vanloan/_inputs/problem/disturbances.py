"""``disturbance_indices``: the inputs of a plant that are its noise."""

import numbers
from collections.abc import Set
from contextlib import suppress
from typing import Any

import numpy as np

from ..._report.errors import ArgumentError, counted, listing
from ..values.matrix import Spec
from .problem import Matrix, Problem, labelled_axis


def split_disturbances(problem: Problem, indices: Any) -> Problem:
    """Move some columns of B to L, and the same columns of D to H unless they are zero."""
    labels = problem.labels("input")
    moved = _positions(indices, labels)
    kept = [i for i in range(len(labels)) if i not in moved]
    matrices = {}
    for whole, part, rows in (("B", "L", "state"), ("D", "H", "output")):
        matrix = problem[whole]
        matrices[whole] = matrix._replace(values=matrix.values[..., kept])
        columns = matrix.values[..., moved]
        if part == "L" or columns.any():  # this computes a lazy D: it decides what the bundle holds
            matrices[part] = Matrix(columns, Spec(rows, "disturbance"), matrix.dims, cut_from=whole)
    axes = {
        axis: labelled_axis(
            tuple(labels[i] for i in chosen),
            f"the {counted(len(chosen), axis)} of disturbance_indices",
        )
        for axis, chosen in (("input", kept), ("disturbance", moved))
    }
    return problem.with_matrices(**matrices).with_axes(**axes)


def _positions(indices: Any, labels: tuple[str, ...]) -> list[int]:
    """Read disturbance_indices as python-control does."""
    m = len(labels)
    if _is_integer(indices) and 0 <= indices <= m:
        return list(range(m - indices, m))
    if isinstance(indices, slice):
        with suppress(TypeError):
            return list(range(m)[indices])
    # A set has no order, and the order is that of Q.
    listed = np.iterable(indices) and not isinstance(indices, str | Set)
    groups = [channels_named(entry, labels) for entry in (indices if listed else [indices])]
    found = [position for group in groups for position in group]
    if not all(groups) or len(set(found)) < len(found) or _is_integer(indices):
        raise ArgumentError(
            f"disturbance_indices: expected distinct inputs among {listing(labels)}, but found "
            f"{indices!r}. Pass a list of their names or positions, or the count of last inputs."
        )
    return found


def channels_named(entry: Any, labels: tuple[str, ...]) -> list[int]:
    """Return the channels that a position or a name means. "w" means w[0], w[1], ..."""
    if isinstance(entry, str):
        whole = [i for i, label in enumerate(labels) if label == entry]
        return whole or [i for i, label in enumerate(labels) if label.startswith(f"{entry}[")]
    fits = _is_integer(entry) and -len(labels) <= entry < len(labels)
    return [int(entry) % len(labels)] if fits else []


def _is_integer(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)
