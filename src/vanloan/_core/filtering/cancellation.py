"""Sums in which an exact zero matters, because it decides what a reading can tell."""

import numpy as np

from ..types import Array
from .data import CANCELLED


def careful_product(left: Array, right: Array, tolerance: float = CANCELLED) -> Array:
    """Return left @ right, with zero for what is only the rounding of a cancellation."""
    product = left @ right
    return np.where(np.abs(product) < tolerance * (np.abs(left) @ np.abs(right)), 0, product)


def careful_difference(left: Array, right: Array) -> Array:
    """Return left - right, with the same care."""
    difference = left - right
    return np.where(np.abs(difference) < CANCELLED * np.abs(left), 0, difference)
