"""Arrays with about 32 digits, each number held as the sum of two float64.

This is Dekker's arithmetic (1971). It needs only IEEE rounding, so it gives the same digits on any
processor. A product of matrices is right entry by entry, relative to |A| |B|, in any units.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .matrices import chunks
from .types import Array, Shape

DOUBLE_DOUBLE_EPSILON = 2.0**-104
_LEADING_BITS = np.int64(-(2**27))  # a mask for the sign, the exponent and 26 bits of a float64


@dataclass(frozen=True, slots=True)
class DoubleDouble:
    """The numbers ``high + low``, where ``high`` is their rounding to float64.

    The operators take another DoubleDouble, an array or a float, and broadcast as NumPy's do.
    """

    high: Array
    low: Array

    __array_ufunc__ = None  # so that ``array + self`` comes here

    @property
    def shape(self) -> Shape:
        return self.high.shape

    def swapaxes(self, first: int, second: int) -> "DoubleDouble":
        return DoubleDouble(self.high.swapaxes(first, second), self.low.swapaxes(first, second))

    def __getitem__(self, index: Any) -> "DoubleDouble":
        return DoubleDouble(self.high[index], self.low[index])

    def __neg__(self) -> "DoubleDouble":
        return DoubleDouble(-self.high, -self.low)

    def __add__(self, other: Any) -> "DoubleDouble":
        other = widen(other)
        total, error = _two_sum(self.high, other.high)
        return DoubleDouble(*_two_sum(total, error + (self.low + other.low)))

    def __sub__(self, other: Any) -> "DoubleDouble":
        return self.__add__(-widen(other))

    def __rsub__(self, other: Any) -> "DoubleDouble":
        return (-self).__add__(other)

    def __mul__(self, other: Any) -> "DoubleDouble":
        return DoubleDouble(*_two_sum(*_product(self, widen(other))))

    def __truediv__(self, other: Any) -> "DoubleDouble":
        other = widen(other)
        quotient = self.high / other.high
        remainder = self - other * quotient
        return DoubleDouble(*_two_sum(quotient, remainder.high / other.high))

    def __matmul__(self, other: Any) -> "DoubleDouble":
        """Multiply matrices, or stacks of them. Vectors are not taken."""
        other = widen(other)
        total = widen(self.high[..., :0] @ other.high[..., :0, :])
        for inner in chunks(self.shape[-1], total.high.size):
            high, low = _product(self[..., inner, None], other[..., None, inner, :])
            total = total + _sum_of_rows(high, low)
        return total

    def __rmatmul__(self, other: Any) -> "DoubleDouble":
        return widen(other) @ self

    __radd__, __rmul__ = __add__, __mul__


def widen(values: Any) -> DoubleDouble:
    """Return float64 values as double-double."""
    if isinstance(values, DoubleDouble):
        return values
    high = np.asarray(values, dtype=float)
    return DoubleDouble(high, np.zeros(high.shape))


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """Return a + b, rounded, and exactly what the rounding lost."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def _product(a: DoubleDouble, b: DoubleDouble) -> tuple[Array, Array]:
    """Return the product of the high parts, rounded, and the rest of a b."""
    product = a.high * b.high
    (a1, a2), (b1, b2) = _halves(a.high), _halves(b.high)
    lost = ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2
    return product, lost + (a.high * b.low + a.low * b.high)


def _halves(values: Array) -> tuple[Array, Array]:
    """Split into parts short enough to multiply. A mask, unlike a factor, cannot overflow."""
    leading = (np.asarray(values).view(np.int64) & _LEADING_BITS).view(np.float64)
    return leading, values - leading


def _sum_of_rows(high: Array, low: Array) -> DoubleDouble:
    """Sum along the last axis but one, in pairs."""
    rest = low.sum(axis=-2)
    while (count := high.shape[-2]) > 1:
        half = count // 2
        pairs, lost = _two_sum(high[..., :half, :], high[..., half : 2 * half, :])
        high = np.concatenate([pairs, high[..., 2 * half :, :]], axis=-2)
        rest = rest + lost.sum(axis=-2)
    return DoubleDouble(high[..., 0, :], rest)
