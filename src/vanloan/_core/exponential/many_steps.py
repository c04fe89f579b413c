"""One model at many steps: one matrix product of powers of the steps with fixed Taylor terms.

This is the NumPy engine's way. A Taylor series is good for one span beyond the point about which it
is taken, its centre. Longer steps use a later multiple of the span as their centre, if enough of
them share it. Steps too scattered for that are split into a long part, which many share, and a
remainder. The remainders are then grouped by their centres in turn.

Each function writes step i to row ``rows[i]`` of the targets, and returns the rows that it left
undone. Those go to `many_models`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..composition import join
from ..matrices import CACHE, chunks, nonfinite, sum_of_squares
from ..tolerances import NEGLIGIBLE_ERROR, TINY
from ..types import Array, Index, Mask, Triple
from . import taylor
from .batch import Targets
from .engines import Engine
from .many_models import at_times
from .numpy_engine import workspace_size
from .scaling import log2_frobenius_dt
from .taylor import TaylorSeries

# A step on its own takes a time in proportion to its `workspace_size`. A centre's series costs:
CENTRE_ARITHMETIC = 8  # the arithmetic of this many steps,
CALL_OVERHEAD = 16_000  # and NumPy calls that take as long as a workspace of this size.
SMALLEST_WORKSPACE = 400  # a step with a smaller one is no quicker
EXPANSION_IN_CENTRES = 4  # the first series costs as much as this many later ones

FEWEST_LONG_PARTS = 16  # with fewer, the remainders are hardly less scattered than the steps
MOST_LONG_PARTS = 1024  # so that their table stays in cache
USUAL_STEPS = 0.99  # the share of steps that are split; a few long gaps must not set the unit
FEWEST_SHORTENED = 1 / 8  # a split that shortens fewer steps would recurse through every decade
JOIN_TEMPORARIES = 12  # n by n matrices that `join` holds for each step

_NOTHING: Index = np.empty(0, dtype=np.intp)


class _StepsJob(NamedTuple):
    model: Triple  # A, B, G
    series: TaylorSeries
    targets: Targets
    engine: Engine
    steps_per_centre: int


def _steps_per_centre(n: int, m: int, r: int) -> int:
    """Return how many steps must share a centre to pay for its series."""
    return CENTRE_ARITHMETIC + CALL_OVERHEAD // max(workspace_size(n, m, r), SMALLEST_WORKSPACE)


def is_quicker(steps: int, n: int, m: int, r: int) -> bool:
    """Return whether this path is quicker than doing the steps one by one."""
    return steps >= EXPANSION_IN_CENTRES * _steps_per_centre(n, m, r)


def fill(model: Triple, dt: Array, rows: Index | None, targets: Targets, engine: Engine) -> Index:
    """Write the steps dt (count,) of the model A (n, n), B (n, m) and G (n, r), with G G' = L Q L'.

    Without ``rows``, step i goes to row i.
    """
    A, B, G = model
    longest = float(dt.max())
    short = log2_frobenius_dt(sum_of_squares(A), longest) <= math.log2(taylor.MOST_NORM_SPAN)
    log2_limit = math.inf if short else taylor.log2_longest_span(A)
    one_span = longest == 0 or math.log2(longest) <= log2_limit
    span = (longest or TINY) if one_span else 2.0 ** math.floor(log2_limit)
    series = taylor.expand(A, B, G, span)
    if series and one_span and rows is None and dt.min() >= series.least_tau * span:
        _evaluate_about_zero(series, dt / span, None, targets)
        return _NOTHING
    rows = np.arange(len(dt)) if rows is None else rows
    if series is None:
        return rows
    job = _StepsJob(
        model, series, targets, engine, _steps_per_centre(len(A), B.shape[1], G.shape[1])
    )
    if one_span:
        return _about_zero(job, dt / span, rows)
    # In blocks, to bound the memory that sorting takes.
    parts = chunks(len(dt), 1, 2 * CACHE)
    return np.concatenate([_by_centre(job, dt[part], rows[part]) for part in parts])


def _evaluate_about_zero(
    series: TaylorSeries, tau: Array, rows: Index | None, targets: Targets
) -> None:
    Ad, Bd, Qd = taylor.pack(series.terms)
    taylor.evaluate((Ad[None], Bd[None], Qd[None]), [len(tau)], tau, rows, targets)


def _about_zero(job: _StepsJob, tau: Array, rows: Index) -> Index:
    """Do the steps of tau spans, but for those whose powers would underflow."""
    usable: Mask = (tau >= job.series.least_tau) | (tau == 0)
    _evaluate_about_zero(job.series, tau[usable], rows[usable], job.targets)
    return rows[~usable]


def _by_centre(job: _StepsJob, dt: Array, rows: Index) -> Index:
    """Group the steps by their centres, and send each group its own way."""
    span = job.series.span
    tau, spans = np.modf(dt / span)  # exact: the span is a power of two
    key = spans - spans.min()
    # NumPy sorts 16-bit integers in linear time.
    order = np.argsort(key.astype(np.uint16) if key.max() < 2**16 else key, kind="stable")
    spans = spans[order]
    edges = np.flatnonzero(np.concatenate([[True], spans[1:] != spans[:-1], [True]]))
    counts, centres = np.diff(edges), spans[edges[:-1]] * span

    worthwhile = (counts >= job.steps_per_centre) & (centres > 0) & (centres < math.inf)
    short = order[np.repeat(centres == 0, counts)]
    centred = order[np.repeat(worthwhile, counts)]
    scattered = order[np.repeat(~worthwhile & (centres > 0), counts)]
    return np.concatenate(
        [
            _about_zero(job, tau[short], rows[short]),
            _about_centres(
                job, centres[worthwhile], counts[worthwhile], tau[centred], rows[centred]
            ),
            _split(job, dt[scattered], rows[scattered]),
        ]
    )


def _about_centres(job: _StepsJob, centres: Array, counts: Index, tau: Array, rows: Index) -> Index:
    """Do the steps about each centre, given how many of them follow one another in ``tau``."""
    undone, edges = [_NOTHING], np.concatenate([[0], np.cumsum(counts)])
    for part in chunks(len(centres), sum(terms.size for terms in job.series.terms), 4 * CACHE):
        at_centres, errors = at_times(*job.model, centres[part], job.engine)
        tables = taylor.pack(taylor.recentre(job.series.terms, at_centres))
        here = slice(edges[part.start], edges[part.stop])
        taylor.evaluate(
            tables, np.cumsum(counts[part]).tolist(), tau[here], rows[here], job.targets
        )
        size = sum(np.einsum("aij,aij->a", table, table) for table in tables)
        if (failed := (errors > NEGLIGIBLE_ERROR) | ~np.isfinite(size)).any():
            undone.append(rows[here][np.repeat(failed, counts[part])])
    return np.concatenate(undone)


def _split(job: _StepsJob, dt: Array, rows: Index) -> Index:
    """Write dt = remainder + multiple * unit. Do the remainders, and join the long parts on."""
    long_parts = min(len(dt) // job.steps_per_centre, MOST_LONG_PARTS)
    if long_parts < FEWEST_LONG_PARTS or job.targets[0] is None:  # a join needs Ad
        return rows
    longest = np.quantile(dt, USUAL_STEPS, method="lower")
    unit = max(2.0 ** math.ceil(math.log2(longest / long_parts)), job.series.span)
    if np.count_nonzero(dt >= unit) < FEWEST_SHORTENED * len(dt):
        return rows

    usual = dt <= longest
    long_gaps, dt, rows = rows[~usual], dt[usual], rows[usual]
    remainder = np.fmod(dt, unit)
    multiple = ((dt - remainder) / unit).astype(np.intp)
    table, errors = at_times(*job.model, unit * np.arange(long_parts + 1.0), job.engine)

    inaccurate = rows[errors[multiple] > NEGLIGIBLE_ERROR]
    without_remainder = _by_centre(job, remainder, rows)
    overflowed = _join_on(job.targets, rows[multiple > 0], table, multiple[multiple > 0])
    return np.unique(np.concatenate([long_gaps, inaccurate, without_remainder, overflowed]))


def _join_on(targets: Targets, rows: Index, table: Triple, entries: Index) -> Index:
    """Follow the step in row ``rows[i]`` with step ``entries[i]`` of the table."""
    overflowed = [_NOTHING]
    for part in chunks(len(rows), JOIN_TEMPORARIES * table[0][0].size):
        here = rows[part]
        first = [None if target is None else target.take(here, axis=0) for target in targets]
        second = [values.take(entries[part], axis=0) for values in table]
        for target, result in zip(targets, join(first, second), strict=True):
            if target is not None and result is not None:
                target[here] = result
                overflowed.append(here[nonfinite(result)])
    return np.concatenate(overflowed)
