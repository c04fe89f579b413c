"""One model at many steps: one matrix product of powers of the steps with fixed terms.

Long steps share anchors. Steps too scattered for that are split into a coarse part, which many
share, and a remainder. What is left after that goes to `models`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..composition import join
from ..matrices import CACHE, chunks, nonfinite
from ..types import Array, Engine, Index, Mask, Targets, Triple
from .error_estimate import TRUSTED
from .many_models import at_times
from .numpy_engine import footprint
from .polynomial import evaluate
from .scaling import log_reach
from .taylor import REACH, Expansion, anchor, expand, longest_span, pack

_NOTHING: Index = np.empty(0, dtype=np.intp)


class _Job(NamedTuple):
    model: Triple  # A, B, G
    expansion: Expansion
    targets: Targets
    engine: Engine
    crowd: int


def crowd(n: int, m: int, r: int) -> int:
    """Return how many steps must share an anchor to pay for it."""
    return 8 + 16_000 // max(footprint(n, m, r), 400)


def fill(model: Triple, dt: Array, rows: Index | None, targets: Targets, engine: Engine) -> Index:
    """Write step i to row ``rows[i]`` (or i) of the targets. Return the rows left undone."""
    A, B, G = model
    longest = float(dt.max())
    short = log_reach(np.vdot(A, A), longest) <= math.log2(REACH)
    limit = math.inf if short else longest_span(A)
    whole = longest == 0 or math.log2(longest) <= limit
    span = (longest or 1e-300) if whole else 2.0 ** math.floor(limit)
    expansion = expand(A, B, G, span)
    if expansion and whole and rows is None and dt.min() >= expansion.least * span:
        _from_zero(expansion, dt / span, None, targets)
        return _NOTHING
    rows = np.arange(len(dt)) if rows is None else rows
    if expansion is None:
        return rows
    job = _Job(model, expansion, targets, engine, crowd(len(A), B.shape[1], G.shape[1]))
    if whole:
        return _near_zero(job, dt / span, rows)
    # In blocks, to bound the memory that sorting takes.
    parts = chunks(len(dt), 1, 2 * CACHE)
    return np.concatenate([_anchored(job, dt[part], rows[part]) for part in parts])


def _from_zero(expansion: Expansion, tau: Array, rows: Index | None, targets: Targets) -> None:
    Ad, Bd, Qd = pack(expansion.terms)
    evaluate((Ad[None], Bd[None], Qd[None]), [len(tau)], tau, rows, targets)


def _near_zero(job: _Job, tau: Array, rows: Index) -> Index:
    usable: Mask = (tau >= job.expansion.least) | (tau == 0)
    _from_zero(job.expansion, tau[usable], rows[usable], job.targets)
    return rows[~usable]


def _anchored(job: _Job, dt: Array, rows: Index) -> Index:
    span = job.expansion.span
    tau, index = np.modf(dt / span)  # exact: the span is a power of two
    key = index - index.min()
    order = np.argsort(key.astype(np.uint16) if key.max() < 2**16 else key, kind="stable")
    index = index[order]
    edges = np.flatnonzero(np.concatenate([[True], index[1:] != index[:-1], [True]]))
    counts, times = np.diff(edges), index[edges[:-1]] * span
    crowded = (counts >= job.crowd) & (times > 0) & (times < math.inf)
    near_zero, shared, scattered = (
        order[np.repeat(groups, counts)] for groups in (times == 0, crowded, ~crowded & (times > 0))
    )
    return np.concatenate(
        [
            _near_zero(job, tau[near_zero], rows[near_zero]),
            _about(job, times[crowded], counts[crowded], tau[shared], rows[shared]),
            _split(job, dt[scattered], rows[scattered]),
        ]
    )


def _about(job: _Job, times: Array, counts: Index, tau: Array, rows: Index) -> Index:
    """Do the steps about each anchor, given how many follow one another in ``tau``."""
    undone, edges = [_NOTHING], np.concatenate([[0], np.cumsum(counts)])
    for part in chunks(len(times), sum(terms.size for terms in job.expansion.terms), 4 * CACHE):
        starts, errors = at_times(*job.model, times[part], job.engine)
        tables = pack(anchor(job.expansion.terms, starts))
        here = slice(edges[part.start], edges[part.stop])
        evaluate(tables, np.cumsum(counts[part]).tolist(), tau[here], rows[here], job.targets)
        size = sum(np.einsum("aij,aij->a", table, table) for table in tables)
        if (failed := (errors > TRUSTED) | ~np.isfinite(size)).any():
            undone.append(rows[here][np.repeat(failed, counts[part])])
    return np.concatenate(undone)


def _split(job: _Job, dt: Array, rows: Index) -> Index:
    """Do each step as a remainder followed by a multiple of a coarse unit."""
    Ad, Bd, Qd = job.targets
    digits = min(len(dt) // job.crowd, 1024)
    if digits < 16 or Ad is None:
        return rows
    # A few long gaps must not set the unit, so the longest steps are left undone.
    usual = dt <= (longest := np.quantile(dt, 0.99, method="lower"))
    unit = max(2.0 ** math.ceil(math.log2(longest / digits)), job.expansion.span)
    if 8 * np.count_nonzero(dt >= unit) < len(dt):  # too many decades: splitting would never end
        return rows
    gaps, dt, rows = rows[~usual], dt[usual], rows[usual]
    remainder = np.fmod(dt, unit)
    digit = ((dt - remainder) / unit).astype(np.intp)
    coarse, errors = at_times(*job.model, unit * np.arange(digits + 1.0), job.engine)
    undone = [gaps, _anchored(job, remainder, rows), rows[errors[digit] > TRUSTED]]
    rows, digit = rows[digit > 0], digit[digit > 0]
    for part in chunks(len(rows), 12 * job.model[0].size):
        here = rows[part]
        first = [None if target is None else target.take(here, axis=0) for target in (Ad, Bd, Qd)]
        second = [values.take(digit[part], axis=0) for values in coarse]
        for target, result in zip(job.targets, join(first, second), strict=True):
            if target is not None and result is not None:
                target[here] = result
                undone.append(here[nonfinite(result)])
    return np.unique(np.concatenate(undone))
