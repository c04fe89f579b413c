"""Some poles of a transfer matrix, realized with the fewest states.

A chain of sections 1 / (s - pole) behind each input gives every entry's part at these poles as a
row of weights on the chain's states. Multiplying the rows by (s - pole), for one pole after
another, gives rows that span the states which the outputs see. Gaussian elimination picks a basis
among them. For one pole, this is the method of Gilbert, or of Ho and Kalman. For several, it
avoids the cancellation between their partial fractions.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..tolerances import EPSILON
from ..types import Array, Index, Mask, Shape
from .poles import Entry, PoleCounts, least_common_poles
from .state_space import Realization

# A conversion from state space leaves this much, relative to the other terms, where a numerator
# should cancel an integrator.
_LEFT_BY_CONVERSION = 64 * EPSILON
_LEFT_OF_EQUAL_WEIGHTS = 64 * EPSILON  # by a few dozen operations


class PartialFractions(NamedTuple):
    """G(s) = Σ weights[:, :, k] x[k](s) + a part without these poles, with x = (sI - A)⁻¹ e₁."""

    poles: list[complex]  # of the sections, in order
    A: Array  # (n, n), block lower bidiagonal
    weights: Array  # (p, m, n)
    sizes: Array  # the same sums, of the terms' magnitudes
    leftovers: Array  # what a conversion from state space may have left in the weights


class Pivot(NamedTuple):
    """A state, as weights (m, n) with a 1 at ``place``, and a bound on their errors."""

    place: tuple[int, int]
    row: Array
    bounds: Array
    pole: complex


def expand(
    entries: list[Entry], shape: Shape, poles: Sequence[complex], discrete: bool, slowest: float
) -> PartialFractions:
    """Expand the entries' parts at these poles. Below the frequency ``slowest`` lie integrators."""
    every = least_common_poles(entries)
    chosen = Counter({pole: every[pole] for pole in poles})
    # With the slowest last, as in Horner's rule, no weight is a difference of much larger terms.
    sections = sorted(chosen.elements(), key=lambda pole: -abs(pole - discrete))
    A, last = _chain(sections, discrete, slowest or 1.0)
    factors = {pole: _factor(A, pole) for pole in every}
    integrators = sum(_order(p) for p in sections if abs(p) < slowest and not discrete)
    weights, sizes, leftovers = np.zeros((3, *shape, len(A)))
    for row, column, num, _, entry_poles in entries:
        if not entry_poles & chosen:
            continue
        # The weights are last num(A) Π (A - chosen poles it lacks) / Π (A - its other poles).
        rest: Array = np.eye(len(A))
        for pole in (entry_poles - chosen).elements():
            rest = rest @ factors[pole]
        rest = _inverse(rest)
        for pole in (chosen - entry_poles).elements():
            rest = rest @ factors[pole]
        powers = np.arange(len(num))[::-1]
        left = _LEFT_BY_CONVERSION * np.polyval(abs(num), slowest) / slowest**powers
        left = np.where(powers < integrators, left, 0)
        weights[row, column] = _horner(last, num, A) @ rest
        sizes[row, column] = _horner(last, abs(num), abs(A)) @ abs(rest)
        leftovers[row, column] = _horner(last, left, abs(A)) @ abs(rest)
    return PartialFractions(sections, A, weights, sizes, leftovers)


def realize_expansion(
    expansion: PartialFractions, rounding: float
) -> tuple[Realization, PoleCounts]:
    """Return a realization with a block triangular A, and its number of states at each pole.

    ``rounding`` is the relative error that the numerators' coefficients may have.
    """
    _, A, weights, sizes, leftovers = expansion
    basis = _basis(expansion, rounding * sizes + leftovers)
    if leftovers.any() and {pivot.pole for pivot in basis} != set(expansion.poles):
        basis = _basis(expansion, rounding * sizes)  # however weak, no integrator is dropped whole
    states = np.array([pivot.row for pivot in basis]).reshape(len(basis), *weights.shape[1:])
    dynamics = _coordinates(states @ A, basis)
    k = 0
    while k < len(basis):  # what lies above the diagonal blocks is rounding
        pole, after = basis[k].pole, k + _order(basis[k].pole)
        dynamics[k:after, after:] = 0
        if not pole.imag:
            dynamics[k, k] = pole.real
        k = after
    C, D = _coordinates(weights, basis), np.zeros(weights.shape[:2])
    return Realization(dynamics, states[..., 0], C, D), Counter(pivot.pole for pivot in basis)


def _order(pole: complex) -> int:
    return 2 if pole.imag else 1


def _chain(poles: list[complex], discrete: bool, slowest: float) -> tuple[Array, Array]:
    """Return A, and the row that gives 1 / Π (s - poles) from its states."""
    n = sum(map(_order, poles))
    A, gain, k = np.zeros((n, n)), np.float64(1), 0
    for pole in poles:
        link = np.ldexp(1.0, np.frexp(abs(pole - discrete) or slowest)[1])
        for state in range(k, k + _order(pole)):
            A[state, state] = pole.real
            if state:
                A[state, state - 1], gain = link, gain * link
        if pole.imag:
            A[k, k + 1] = -pole.imag * (pole.imag / link)
        k += _order(pole)
    return A, np.eye(1, n, n - 1)[0] / gain


def _factor(A: Array, pole: complex) -> Array:
    """Return A - pole, times the same for the conjugate of a complex pole."""
    shifted = A - pole.real * np.eye(len(A))
    if not pole.imag:
        return shifted
    return np.asarray(shifted @ shifted + pole.imag * pole.imag * np.eye(len(A)))


def _inverse(matrix: Array) -> Array:
    try:
        return np.linalg.inv(matrix.T).T  # as an upper triangle, its zeros stay exact
    except np.linalg.LinAlgError:
        return matrix * np.nan


def _horner(row: Array, coefficients: Array, A: Array) -> Array:
    total = np.zeros(len(A))
    for coefficient in coefficients:
        total = total @ A + coefficient * row
    return total


def _basis(expansion: PartialFractions, bounds: Array) -> list[Pivot]:
    """Return the states, each of which only those before it drive.

    A weight within its error bound is never a pivot. So the number of states does not depend on
    the units of time, of the inputs or of the outputs.
    """
    poles, A, rows, _, _ = expansion
    orders = [_order(pole) for pole in poles]
    section_of: Index = np.repeat(np.arange(len(poles)), orders)
    levels = []
    for section, pole in reversed(list(enumerate(poles))):
        levels.append((pole, rows, bounds))
        factor = _factor(A, pole) * (section_of < section)
        rows, bounds = rows @ factor, bounds @ abs(factor)
    basis: list[Pivot] = []
    for pole, rows, bounds in reversed(levels):
        at_pole = np.repeat(np.array(poles) == pole, orders)
        rows, bounds = _eliminate(rows, bounds, basis)
        while (first := _pivot(rows, bounds, at_pole, pole, 1.0)) is not None:
            pivots = [first]
            if pole.imag:  # the second state of a pair is the derivative of the first
                shifted = A - pole.real * np.eye(len(A))
                derivative = first.row[None] @ shifted, first.bounds[None] @ abs(shifted)
                second = _pivot(*_eliminate(*derivative, [*basis, first]), at_pole, pole, 0.0)
                if second is None:
                    break
                pivots.append(second)
            basis += pivots
            rows, bounds = _eliminate(rows, bounds, pivots)
    return basis


def _pivot(rows: Array, bounds: Array, at_pole: Mask, pole: complex, least: float) -> Pivot | None:
    """Return the row with the best-known weight on the pole's own states, if that is known."""
    significance = np.nan_to_num(abs(rows) / bounds) * at_pole
    if not significance.max() > least:
        return None
    i, j, k = map(int, np.unravel_index(significance.argmax(), rows.shape))
    return Pivot((j, k), rows[i] / rows[i, j, k], bounds[i] / abs(rows[i, j, k]), pole)


def _eliminate(rows: Array, bounds: Array, pivots: list[Pivot]) -> tuple[Array, Array]:
    """Subtract the multiples of the pivots that clear their places, and carry the error bounds."""
    for (j, k), row, errors, _ in pivots:
        factors, factor_errors = rows[:, j, k, None, None], bounds[:, j, k, None, None]
        bounds = bounds + abs(factors) * errors + factor_errors * abs(row)
        rows = _difference(rows, factors * row)
    return rows, bounds


def _difference(first: Array, second: Array) -> Array:
    """Subtract, with an exact zero where only rounding is left. That keeps the relative degrees."""
    difference = first - second
    return np.where(abs(difference) <= _LEFT_OF_EQUAL_WEIGHTS * abs(first), 0.0, difference)


def _coordinates(rows: Array, basis: list[Pivot]) -> Array:
    coordinates = np.zeros((len(rows), len(basis)))
    for state, ((j, k), row, _, _) in enumerate(basis):
        coordinates[:, state] = rows[:, j, k]
        rows = _difference(rows, coordinates[:, state, None, None] * row)
    return coordinates
