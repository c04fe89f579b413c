"""One model, prepared so that any one step takes a handful of NumPy calls.

A step is a whole number of spans and a remainder. The remainder and the lowest digit of that
number are a polynomial about a centre. Each higher digit is one join with a tabulated step.
The tables depend on the model alone and have a fixed size. A higher digit's is filled on first
use, and two threads that fill the same one write the same values, so there is no lock.
"""

import math
from typing import NamedTuple

import numpy as np

from ..float_errors import ignore_float_errors
from ..matrices import packing
from ..tolerances import NEGLIGIBLE_ERROR
from ..types import Array, Index, Triple
from .many_models import at_times
from .numpy_engine import ENGINE
from .taylor import expand, log2_longest_span, pack, recentre

MOST_NUMBERS = 2**21  # in the terms of all the centres
MOST_BITS = 8  # of one digit
LONGEST_SPAN = 6  # as a power of two, for models such as integrators that set no limit
SAFE = 1e300  # a bound below this rules out an overflow
MOST_DIGITS = 12  # each has a table, so this bounds the memory


class _TabulatedStep(NamedTuple):
    """A tabulated step. ``growth`` bounds the factor by which joining it enlarges any entry."""

    Ad: Array
    transposed: Array
    added: Array  # the rows of 0, Bd' and Qd
    growth: float


class StepTables:
    """Call `step` with a float. It returns None for what the tables do not reach."""

    @ignore_float_errors
    def __init__(self, A: Array, B: Array, G: Array) -> None:
        self.model = A, B, G
        n, m = B.shape
        span = 2.0 ** math.floor(min(log2_longest_span(A), LONGEST_SPAN))
        expansion = expand(A, B, G, span) if n else None
        self.rate, self.end = 1 / span, 0.0
        if expansion is None:
            return
        self.least, terms = expansion.least_tau, expansion.terms
        self.exponents = np.arange(max(map(len, terms)), dtype=float)[::-1].copy()
        size = len(self.exponents) * n * (2 * n + m)
        self.bits = min(int(math.log2(max(MOST_NUMBERS // size, 1))), MOST_BITS)
        self.radix = 2**self.bits
        self.end = float(self.radix ** min(-(-53 // self.bits), MOST_DIGITS)) if self.bits else 1.0
        self.centres = self._centres(terms)
        self.levels: dict[int, list[_TabulatedStep]] = {}

        # Where each entry of the results stands: in a row of packed terms, and in the rows of
        # Ad', Bd' and Qd that the joins work on.
        upper, places = packing(n)
        flat = np.arange(n * (2 * n + m))
        Ad, Bd = flat[: n * n].reshape(n, n), flat[n * n : n * (n + m)].reshape(n, m)
        self.packed: tuple[Index, ...] = (Ad, Bd, n * (n + m) + places)
        self.to_rows = np.concatenate([Ad.T, Bd.T, self.packed[2]])
        rows = flat.reshape(-1, n)
        self.from_rows = (rows[:n].T.copy(), rows[n : n + m].T.copy(), n * (n + m) + upper[places])
        self.covariance = slice(n + m, None)

    def step(self, dt: float) -> Triple | None:
        spans = dt * self.rate
        if not 0 <= spans < self.end or spans < self.least:
            return None
        whole = int(spans)
        digit = whole % self.radix
        table, bound = self.centres[digit]
        if not bound < SAFE or (not digit and 0 < spans - whole < self.least):
            return None
        found = ((spans - whole) ** self.exponents).dot(table)
        if whole == digit:
            Ad, Bd, Qd = self.packed
            return found[Ad], found[Bd], found[Qd]
        rows, level = found[self.to_rows], 0
        while whole := whole >> self.bits:
            level += 1
            if digit := whole % self.radix:
                steps = self.levels.get(level) or self._level(level)
                F, transposed, added, growth = steps[digit]
                if not (bound := bound * growth) < SAFE:
                    return None
                rows = rows.dot(transposed)
                rows[self.covariance] = F.dot(rows[self.covariance])
                rows += added
        found = rows.ravel()
        Ad, Bd, Qd = self.from_rows
        return found[Ad], found[Bd], found[Qd]

    def _digits(self, level: int) -> tuple[Triple, Array]:
        """Return the steps that each digit of a level stands for, and their errors."""
        times = np.arange(self.radix) * (self.radix**level / self.rate)
        return at_times(*self.model, times, ENGINE)

    def _centres(self, terms: Triple) -> list[tuple[Array, float]]:
        """Return each centre's packed terms side by side, and a bound on any entry of their sum."""
        starts, errors = self._digits(0)
        count = len(self.exponents)
        padded = [
            np.pad(part, ((0, 0), (count - part.shape[1], 0), (0, 0)))
            for part in pack(recentre(terms, starts))
        ]
        tables = np.concatenate(padded, axis=2)
        bounds = np.where(errors > NEGLIGIBLE_ERROR, np.inf, 1 + np.abs(tables).sum(axis=(1, 2)))
        return list(zip(tables, bounds.tolist(), strict=True))

    @ignore_float_errors
    def _level(self, level: int) -> list[_TabulatedStep]:
        (Ad, Bd, Qd), errors = self._digits(level)
        transposed = Ad.swapaxes(1, 2).copy()
        added = np.concatenate([np.zeros_like(Ad), Bd.swapaxes(1, 2), Qd], axis=1)
        growth = (1 + np.abs(Ad).sum(axis=(1, 2))) ** 2 + np.abs(added).sum(axis=(1, 2))
        growth[errors > NEGLIGIBLE_ERROR] = np.inf
        steps = self.levels[level] = list(
            map(_TabulatedStep, Ad, transposed, added, growth.tolist())
        )
        return steps
