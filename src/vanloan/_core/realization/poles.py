"""The poles of several denominators: which are multiple, and which are shared.

Rounded coefficients split a multiple pole, and move a shared one differently in each denominator.
Poles count as one where a change of the coefficients' last digits would make them so.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..tolerances import EPSILON
from ..types import Array, ComplexArray
from .polynomials import deflate, from_roots, taylor

PoleCounts = Counter[complex]  # of real poles, and of the upper one of each pair

_COEFFICIENT_ROUNDING = 64 * EPSILON  # if they came from a few products, or from eigenvalues
_NEWTON_STEPS = 3  # each doubles the digits of a start that has several already
_FITTED = 4 * EPSILON  # multiplying poles out leaves this much
_WEAKEST_DIRECTION = EPSILON**0.5  # weaker directions are beyond a linear step
_EIGENVALUE_LOSS = 1e4  # computed roots of a stiff polynomial are worse than its rounding
_CLUSTER_GAP = 1.5  # the roots of a split pole are at least this much nearer than any other


class Entry(NamedTuple):
    """An entry of a transfer matrix that is not zero. ``den`` is monic, and ``num`` as long."""

    row: int
    column: int
    num: Array
    den: Array
    poles: PoleCounts


def least_common_poles(entries: Iterable[Entry]) -> PoleCounts:
    """Return the poles of the least common denominator."""
    poles: PoleCounts = Counter()
    for entry in entries:
        poles |= entry.poles
    return poles


def shared_poles(
    denominators: Sequence[Array], discrete: bool, precision: float
) -> list[PoleCounts]:
    """Return the poles of each monic denominator. A shared pole is the same number in each.

    ``precision`` is the epsilon of the type in which the coefficients came.
    """
    rounding = max(_COEFFICIENT_ROUNDING, 2 * precision)
    candidates = [
        (_uncertainty(den, pole, count, discrete, rounding), owner, pole, count)
        for owner, den in enumerate(denominators)
        for pole, count in _poles(den, discrete, rounding).items()
    ]
    poles: list[PoleCounts] = [Counter() for _ in denominators]
    known: dict[complex, float] = {}
    for uncertainty, owner, pole, count in sorted(candidates, key=lambda item: item[0]):
        matches = [
            other
            for other, its_uncertainty in known.items()
            if abs(other - pole) <= uncertainty + its_uncertainty
            and bool(other.imag) == bool(pole.imag)
            and other not in poles[owner]
        ]
        same = matches[int(np.argmin(abs(np.array(matches) - pole)))] if matches else pole
        known.setdefault(same, uncertainty)
        poles[owner][same] += count
    return _refined(denominators, poles, discrete)


def plain_poles(den: Array, discrete: bool, precision: float) -> PoleCounts:
    """Return the poles of a monic denominator, joining none but integrators and delays."""
    return _poles(den, discrete, max(_COEFFICIENT_ROUNDING, 2 * precision), join=False)


def all_roots(poles: PoleCounts) -> list[complex]:
    """Return each pole as often as it occurs, with the conjugates."""
    return [*poles.elements(), *(pole.conjugate() for pole in poles.elements() if pole.imag)]


def _exact(discrete: bool) -> tuple[float, ...]:
    """Return the poles that are meant exactly: integrators and delays."""
    return (0.0, 1.0) if discrete else (0.0,)


def _poles(den: Array, discrete: bool, rounding: float, join: bool = True) -> PoleCounts:
    poles: PoleCounts = Counter()
    rest: ComplexArray = den
    for pole in _exact(discrete):
        while len(rest) > 1 and _is_root(den, pole, poles[pole] + 1, rounding):
            poles[pole] += 1
            rest = deflate(rest, pole)
    multiple = _multiple_poles(den, np.roots(rest), rounding) if join else Counter()
    for root in all_roots(multiple):
        rest = deflate(rest, root)
    simple = np.roots(rest.real).tolist() if np.isfinite(rest).all() else []
    poles += multiple + Counter(r if r.imag else r.real for r in simple if r.imag >= 0)
    return _refined([den], [poles], discrete)[0]


def _multiple_poles(den: Array, roots: ComplexArray, rounding: float) -> PoleCounts:
    """Return the clusters of roots that are one pole within rounding."""
    poles: PoleCounts = Counter()
    while len(roots) > 1:
        roots = roots[np.argsort(abs(roots - roots[np.argmax(roots.imag)]), kind="stable")]
        distances = np.r_[abs(roots - roots[0]), np.inf]
        used = 1
        for count in range(len(roots), 1, -1):
            radius = distances[count - 1]
            if radius > abs(roots[0]) or distances[count] <= _CLUSTER_GAP * radius:
                continue
            cluster = roots[:count]
            is_real = np.array_equal(np.sort(cluster), np.sort(cluster.conj()))
            if not is_real and cluster.imag.min() <= 0:
                continue
            if (pole := _joined(den, cluster, is_real, rounding)) is not None:
                poles[pole] += count
                used = count
                break
        roots = roots[used:][~np.isin(roots[used:], roots[:used][roots[:used].imag > 0].conj())]
    return poles


def _joined(den: Array, cluster: ComplexArray, is_real: bool, rounding: float) -> complex | None:
    """Return the multiple pole that rounding has split into this cluster, if there is one."""
    count, center = len(cluster), cluster.mean().real if is_real else cluster.mean()
    pole, radius = center, abs(cluster - center).max()
    for _ in range(_NEWTON_STEPS):  # it is a simple root of a derivative
        terms = taylor(den, pole, count + 1)
        pole = pole - terms[-2] / (count * terms[-1])
    # Roots that merely surround another multiple pole are further apart than rounding puts them.
    noise = _EIGENVALUE_LOSS * rounding * np.polyval(abs(den), abs(pole))
    split = (noise / abs(terms[-1])) ** (1 / count)
    if max(radius, abs(pole - center)) <= split and _is_root(den, pole, count, rounding):
        stayed = abs(pole - center) <= radius + _EIGENVALUE_LOSS * rounding * abs(pole)
        return pole.item() if stayed else None
    return None


def _is_root(den: Array, pole: complex, count: int, rounding: float) -> bool:
    """Return whether it is a root of that multiplicity, within rounding."""
    sizes = taylor(abs(den), abs(pole), count)
    return bool((abs(taylor(den, pole, count)) <= rounding * sizes).all())


def _uncertainty(den: Array, pole: complex, count: int, discrete: bool, rounding: float) -> float:
    """Return how far rounding can move a pole that keeps its multiplicity."""
    if pole in _exact(discrete):
        return 0.0
    size = taylor(abs(den), abs(pole), count)[-1]
    return float(rounding * size / abs(count * taylor(den, pole, count + 1)[-1]))


def _refined(
    denominators: Sequence[Array], poles: list[PoleCounts], discrete: bool
) -> list[PoleCounts]:
    """Fit the poles to all the coefficients at once, by Gauss-Newton steps while those help.

    A pole that was moved to match another must be made up for by its neighbours. And eigenvalues
    give a slow pole with an error in proportion to the fastest.
    """
    if [len(all_roots(counts)) + 1 for counts in poles] != [len(den) for den in denominators]:
        return poles
    free, slope, miss = _linearized(denominators, poles, discrete)
    for _ in range(_NEWTON_STEPS):
        if not (free and np.isfinite(slope).all() and _FITTED < abs(miss).max() < np.inf):
            break
        steps = np.linalg.lstsq(slope, miss, rcond=_WEAKEST_DIRECTION)[0] * np.abs(free)
        moved = {
            p: p + (s if p.imag else s.real) for p, s in zip(free, steps.tolist(), strict=True)
        }
        trial = [
            Counter({moved.get(p, p): count for p, count in counts.items()}) for counts in poles
        ]
        before = abs(miss).max()
        if [len(all_roots(counts)) for counts in trial] != [
            len(all_roots(counts)) for counts in poles
        ]:
            break
        free, slope, miss = _linearized(denominators, trial, discrete)
        if not abs(miss).max() < before:
            break
        poles = trial
    return poles


def _linearized(
    denominators: Sequence[Array], poles: list[PoleCounts], discrete: bool
) -> tuple[list[complex], ComplexArray, Array]:
    """Return the poles that may move, the coefficients' slopes in them, and their misses.

    Both are relative: to each pole, and to the terms that make up each coefficient.
    """
    every = dict.fromkeys(pole for counts in poles for pole in all_roots(counts))
    free = [pole for pole in every if pole not in _exact(discrete)]
    slopes, misses = [], []
    for den, counts in zip(denominators, poles, strict=True):
        roots = all_roots(counts)
        product, size = from_roots(roots), from_roots(-np.abs(roots))[1:]
        slope = np.zeros((len(roots), len(free)), complex)
        for pole, count in Counter(roots).items():
            if pole in free:
                slope[:, free.index(pole)] = -count * abs(pole) * deflate(product, pole)
        slopes.append(slope[size > 0] / size[size > 0, None])
        misses.append((den - product)[1:][size > 0] / size[size > 0])
    return free, np.vstack(slopes), np.concatenate(misses)
