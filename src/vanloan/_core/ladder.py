"""One model, prepared so that any one step takes a handful of NumPy calls.

A step is a whole number of spans and a remainder. The remainder and the lowest digit of that
number are a polynomial about an anchor. Each higher digit is one join with a tabulated step.
The tables depend on the model alone, have a fixed size, and are filled on first use. Two threads
that fill the same entry write the same values, so there is no lock.
"""

import math
from typing import NamedTuple

import numpy as np

from .audit import TRUSTED
from .expansion import anchor, expand, longest_span, pack
from .matrices import packing
from .models import at_times
from .quiet import quietly
from .stacked import ENGINE
from .types import Array, Index, Triple

MOST_NUMBERS = 2**21  # in the terms of all the anchors
MOST_BITS = 8  # of one digit
LONGEST_SPAN = 6  # as a power of two, for models such as integrators that set no limit
SAFE = 1e300


class _Rung(NamedTuple):
    """A tabulated step. ``growth`` bounds the factor by which joining it enlarges any entry."""

    start: Triple
    transposed: Array
    added: Array  # the rows of 0, Bd' and Qd
    growth: float


class Ladder:
    """Call `step` with a float. It returns None for what the tables do not reach."""

    @quietly
    def __init__(self, A: Array, B: Array, G: Array) -> None:
        self.model = A, B, G
        n, m = B.shape
        span = 2.0 ** math.floor(min(longest_span(A), LONGEST_SPAN))
        self.expansion = expand(A, B, G, span) if n else None
        self.rate, self.end = 1 / span, 0.0
        if self.expansion is None:
            return
        self.least = self.expansion.least
        self.exponents = np.arange(max(map(len, self.expansion.terms)), dtype=float)[::-1].copy()
        first = self._table(self.expansion.terms)
        self.bits = min(int(math.log2(max(MOST_NUMBERS // first[0].size, 1))), MOST_BITS)
        self.radix = 2**self.bits
        self.end = float(self.radix ** min(-(-53 // self.bits), 12)) if self.bits else 1.0
        self.anchors: list[tuple[Array, float] | None] = [first] + [None] * (self.radix - 1)
        self.levels: dict[int, list[_Rung]] = {}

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
        table, bound = self.anchors[digit] or self._anchor(digit)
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
                rungs = self.levels.get(level) or self._level(level)
                start, transposed, added, growth = rungs[digit]
                if not (bound := bound * growth) < SAFE:
                    return None
                rows = rows.dot(transposed)
                rows[self.covariance] = start[0].dot(rows[self.covariance])
                rows += added
        found = rows.ravel()
        Ad, Bd, Qd = self.from_rows
        return found[Ad], found[Bd], found[Qd]

    def _table(self, terms: Triple) -> tuple[Array, float]:
        """Return the packed terms side by side, and a bound on any entry of their sum."""
        count = len(self.exponents)
        table = np.hstack([np.pad(part, ((count - len(part), 0), (0, 0))) for part in pack(terms)])
        return table, 1 + float(np.abs(table).sum())

    @quietly
    def _anchor(self, digit: int) -> tuple[Array, float]:
        assert self.expansion is not None
        rung = (self.levels.get(0) or self._level(0))[digit]
        F, held, noise = rung.start
        Ad, Bd, Qd = anchor(self.expansion.terms, (F[None], held[None], noise[None]))
        table, bound = self._table((Ad[0], Bd[0], Qd[0]))
        made = self.anchors[digit] = table, bound if rung.growth < math.inf else math.inf
        return made

    @quietly
    def _level(self, level: int) -> list[_Rung]:
        times = np.arange(self.radix) * (self.radix**level / self.rate)
        (Ad, Bd, Qd), errors = at_times(*self.model, times, ENGINE)
        transposed = Ad.swapaxes(1, 2).copy()
        added = np.concatenate([np.zeros_like(Ad), Bd.swapaxes(1, 2), Qd], axis=1)
        growth = (1 + np.abs(Ad).sum(axis=(1, 2))) ** 2 + np.abs(added).sum(axis=(1, 2))
        growth[errors > TRUSTED] = np.inf
        starts = zip(Ad, Bd, Qd, strict=True)
        rungs = self.levels[level] = list(map(_Rung, starts, transposed, added, growth.tolist()))
        return rungs
