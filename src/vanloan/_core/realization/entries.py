"""The entries of a transfer matrix, and companion forms for groups of them."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..types import Array, Shape
from .companion import companion
from .poles import Poles, all_roots
from .polynomials import Complex, deflate, from_roots, padded
from .state_space import Realization


class Entry(NamedTuple):
    """One entry that is not zero. The denominator is monic, and the numerator as long."""

    row: int
    column: int
    num: Array
    den: Array
    poles: Poles


Group = list[Entry]  # entries of one column that share one companion form


def least_common_poles(entries: Iterable[Entry]) -> Poles:
    """Return the poles of the least common denominator."""
    poles: Poles = Counter()
    for entry in entries:
        poles |= entry.poles
    return poles


def grouped(entries: list[Entry], by_poles: bool) -> list[Group]:
    """Group each column's entries by equal denominators, or with ``by_poles`` by shared poles."""

    def belongs(entry: Entry, group: Group) -> bool:
        if group[0].column != entry.column:
            return False
        shares = by_poles and bool(least_common_poles(group) & entry.poles)
        return shares or np.array_equal(group[0].den, entry.den)

    groups: list[Group] = []
    for entry in sorted(entries, key=lambda entry: entry.column):
        joined = [other for group in groups if belongs(entry, group) for other in group]
        groups = [*(group for group in groups if not belongs(entry, group)), [*joined, entry]]
    return groups


def realize_group(group: Group, shape: Shape) -> Realization:
    """Return one companion form over the least common denominator of a column's entries."""
    poles = least_common_poles(group)
    longest = max(group, key=lambda entry: len(entry.den))
    den = np.convolve(longest.den, from_roots(all_roots(poles - longest.poles)))
    numerators = np.zeros((shape[0], len(den)))
    for entry in group:
        numerators[entry.row] = np.convolve(entry.num, from_roots(all_roots(poles - entry.poles)))
    A, B, C, D, _ = companion(numerators, den)
    column = np.eye(1, shape[1], longest.column)
    return Realization(A, B * column, C, D * column)


def without_poles(entry: Entry, poles: Iterable[complex]) -> Entry:
    """Return what is left of an entry once the partial fractions of these poles are taken out."""
    taken = Counter({pole: entry.poles[pole] for pole in poles if pole in entry.poles})
    if not taken:
        return entry
    num: Complex = entry.num - entry.num[0] * entry.den
    den: Complex = entry.den
    for root, count in Counter(all_roots(taken)).items():
        for _ in range(count):
            den = deflate(den, root)
        for _ in range(count):
            residue = np.polyval(num, root) / np.polyval(den, root)
            num = np.r_[0, deflate((num - residue * padded(den, len(num)))[1:], root)]
    num = num.real + entry.num[0] * den.real
    return entry._replace(num=num, den=den.real, poles=entry.poles - taken)
