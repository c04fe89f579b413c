"""Double-double arithmetic, against exact fractions."""

import operator
from fractions import Fraction

import numpy as np
import pytest

from vanloan._core.double_double import widen

fractions = np.vectorize(Fraction, otypes=[object])


def exact(values):
    return fractions(values.high) + fractions(values.low)


def random(seed, *shape, decades=20):
    rng = np.random.default_rng(seed)
    return widen(rng.normal(size=shape) * 10 ** rng.uniform(-decades, decades, shape)) / 3


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_each_operation_keeps_30_digits(operation):
    a, b = random(0, 500), random(1, 500)
    expected = operation(exact(a), exact(b))
    assert abs(exact(operation(a, b)) / expected - 1).max() < 1e-30


@pytest.mark.parametrize("inner", [1, 2, 7, 16])
def test_a_product_of_stacks_is_right_in_every_entry(inner):
    a, b = random(0, 2, 3, inner), random(1, inner, 4)
    missed = abs(exact(a @ b) - exact(a) @ exact(b))
    assert (missed / (abs(exact(a)) @ abs(exact(b)))).max() < 1e-30


def test_arrays_mix_in_from_either_side():
    third, ones = widen(1.0) / 3, np.ones((2, 2))
    assert abs(exact(1 - ones @ (ones * third)) - Fraction(1, 3)).max() < 1e-31
    assert (widen(np.ones((2, 0))) @ np.ones((0, 3))).high.tolist() == [[0] * 3] * 2


def test_numbers_near_overflow_multiply():
    assert abs(exact(widen([1.5e308]) * 0.1)[0] / (Fraction(1.5e308) * Fraction(0.1)) - 1) < 1e-30
