"""Systems given as tuples, and how one of them is told from a list of several."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._inputs.problem.model import Plant
from . import transfer
from .libraries import library_of

LENGTHS = (2, 3, 4)  # (num, den), (z, p, k) and (A, B, C, D), as in scipy.signal.cont2discrete


def read_tuple(argument: str, parts: Sequence[Any]) -> Plant:
    if len(parts) == 2:
        num, den = parts
        return Plant(transfer.from_coefficients(argument, num, den, False), realized=True)
    if len(parts) == 3:
        z, p, k = parts
        return Plant(transfer.from_roots(argument, z, p, k, False), realized=True)
    if parts[0] is None:
        raise TypeError(
            f"{argument}: expected a matrix A, but found None. For no states, pass a 0 by 0 A."
        )
    return Plant(dict(zip("ABCD", parts, strict=True)))


def is_collection(value: Any, *, several: bool) -> bool:
    """Tell several systems from the parts of one. ``several`` says whether they may be meant."""
    if isinstance(value, Mapping):
        return not isinstance(value, xr.Dataset)
    if not isinstance(value, tuple | list):
        return False
    if not value:
        return isinstance(value, list)
    if any(map(_holds_an_object, value)):
        return True
    if not all(map(_could_be_a_system, value)):
        return False
    first, last = value[0], value[-1]
    if len(value) == 2 and _is_flat(last) and (_is_flat(first) or _is_rows(first)):
        # Either a denominator of four coefficients, or a system of four scalars.
        if isinstance(value, list) and isinstance(last, tuple):
            return True
        like_systems = isinstance(last, tuple) or (isinstance(value, list) and _is_flat(first))
        return several and like_systems
    if len(value) == 4 and _width(first) == len(first):
        # Either a square A and its B, C and D, or four systems.
        if len(first) == 4:
            return False
        like_systems = all(isinstance(v, tuple) and not isinstance(v[0], tuple) for v in value)
        return (several and like_systems) or None in map(_width, value)
    return True


def _holds_an_object(value: Any) -> bool:
    """Return whether it is, or starts with, a library's system, a dataset or a dict."""
    while isinstance(value, tuple | list) and value:
        value = value[0]
    return library_of(value) is not None or isinstance(value, Mapping)


def _could_be_a_system(value: Any) -> bool:
    if not (isinstance(value, tuple | list) and len(value) in LENGTHS):
        return False
    return len(value) == 4 or not _is_flat(value)


def _is_flat(value: Any) -> bool:
    return not any(map(np.iterable, value))


def _is_rows(value: Any) -> bool:
    return all(np.iterable(row) and _is_flat(row) for row in value)


def _width(value: Any) -> int | None:
    """Return the length of a matrix's rows, or None if it is no matrix."""
    widths = {len(row) for row in value} if _is_rows(value) else set()
    return widths.pop() if len(widths) == 1 else None
