"""One model at many steps: one matrix product of powers of the steps with fixed terms.

Long steps share anchors. Steps too scattered for that are split into a coarse part, which many
share, and a remainder. What is left after that goes to `models`.
"""

import math
from typing import NamedTuple

import numpy as np

from .audit import TRUSTED
from .expansion import REACH, Expansion, anchor, expand, longest_span, pack
from .fold import join
from .matrices import CACHE, chunks, nonfinite, packing
from .models import at_times
from .plan import log_reach
from .stacked import footprint
from .types import Array, Engine, Index, Mask, Targets, Triple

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
        _evaluate(expansion.terms, dt / span, None, targets)
        return _NOTHING
    rows = np.arange(len(dt)) if rows is None else rows
    if expansion is None:
        return rows
    job = _Job(model, expansion, targets, engine, crowd(len(A), B.shape[1], G.shape[1]))
    if whole:
        return _near_zero(job, dt / span, rows)
    return _anchored(job, dt, rows)


def _near_zero(job: _Job, tau: Array, rows: Index) -> Index:
    usable: Mask = (tau >= job.expansion.least) | (tau == 0)
    _evaluate(job.expansion.terms, tau[usable], rows[usable], job.targets)
    return rows[~usable]


def _anchored(job: _Job, dt: Array, rows: Index) -> Index:
    span = job.expansion.span
    tau, index = np.modf(dt / span)  # exact: the span is a power of two
    key = index - index.min()
    order = np.argsort(key.astype(np.uint16) if key.max() < 2**16 else key, kind="stable")
    tau, index, rows = tau[order], index[order], rows[order]
    edges = np.flatnonzero(np.r_[True, index[1:] != index[:-1], True])
    crowded = np.flatnonzero((np.diff(edges) >= job.crowd) & np.isfinite(index[edges[:-1]]))
    starts, errors = at_times(*job.model, index[edges[crowded]] * span, job.engine)
    scattered = np.ones(len(rows), dtype=bool)
    undone = [_NOTHING]
    for k, group in enumerate(crowded.tolist()):
        part = slice(edges[group], edges[group + 1])
        scattered[part] = False
        if index[part.start] == 0:
            undone.append(_near_zero(job, tau[part], rows[part]))
            continue
        terms = anchor(job.expansion.terms, (starts[0][k], starts[1][k], starts[2][k]))
        if errors[k] <= TRUSTED and sum(np.vdot(term, term) for term in terms) < math.inf:
            _evaluate(terms, tau[part], rows[part], job.targets)
        else:
            undone.append(rows[part])
    undone.append(_split(job, dt[order[scattered]], rows[scattered]))
    return np.concatenate(undone)


def _split(job: _Job, dt: Array, rows: Index) -> Index:
    """Do each step as a remainder followed by a multiple of a coarse unit."""
    Ad, Bd, Qd = job.targets
    digits = min(len(dt) // job.crowd, 1024)
    if digits < 16 or Ad is None:
        return rows
    unit = max(2.0 ** math.ceil(math.log2(max(dt.max() / digits, 1e-300))), job.expansion.span)
    remainder = np.fmod(dt, unit)
    digit = ((dt - remainder) / unit).astype(np.intp)
    if 2 * np.count_nonzero(digit) < len(dt) // digits:  # the rest would only be split again
        return rows
    coarse, errors = at_times(*job.model, unit * np.arange(digits + 1.0), job.engine)
    undone = [_anchored(job, remainder, rows), rows[errors[digit] > TRUSTED]]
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


def _evaluate(terms: Triple, tau: Array, rows: Index | None, targets: Targets) -> None:
    packed = pack(terms)
    places = packing(terms[0].shape[1])[1].ravel()
    # On small matrices a product with zeros and ones, which is exact, beats copying by index.
    unpack = np.eye(packed[2].shape[1])[:, places] if len(places) <= 16 else None
    count = max(map(len, packed))
    for part in chunks(len(tau), min(count + 2 * len(places), 256), CACHE):
        powers = _powers(tau[part], count)
        for target, table in zip(targets, packed, strict=True):
            if target is None or not target.size:
                continue
            flat = target.reshape(len(target), -1)
            out = flat[part] if rows is None else np.empty((powers.shape[1], flat.shape[1]))
            factors = powers[-len(table) :].T
            if table is not packed[2]:
                np.matmul(factors, table, out=out)
            elif unpack is not None:
                np.matmul(factors @ table, unpack, out=out)
            else:
                (factors @ table).take(places, axis=1, out=out, mode="clip")
            if rows is not None:
                whole_row = np.dtype((np.void, flat.strides[0]))
                flat.view(whole_row)[:, 0][rows[part]] = out.view(whole_row)[:, 0]


def _powers(tau: Array, count: int) -> Array:
    """Return the rows tau^(count - 1), ..., tau, 1."""
    powers = np.empty((max(count, 2), len(tau)))
    rising = powers[::-1]
    rising[0], rising[1] = 1, tau
    done = 1
    while more := min(done, len(powers) - 1 - done):
        np.multiply(rising[1 : more + 1], rising[done], out=rising[done + 1 : done + more + 1])
        done += more
    return powers
