"""The passes along a log: discretize a chunk, filter it, and move on.

So a likelihood needs no memory for each step, and Ctrl-C gets through between the chunks. The
smoother keeps the state at the start of each chunk, and takes the chunks again from the last. An
engine must round alike both times: what is passed back refers to the very columns that were kept.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from ..._kernel import kernel
from ..exponential import Engine
from ..float_errors import ignore_float_errors
from ..types import Array, Shape
from . import numpy_engine
from .data import OVERFLOW, Estimates, Filtered, Log, Start, Totals, UDState
from .rounding import rounding_of_state
from .rows import Chunk, chunk_of, sensor_steps
from .start import first_state

CHUNK_NUMBERS = 2**20  # of a chunk's matrices: some milliseconds of the kernel's work
SMOOTHER_SHARE = 4  # its chunks are this much shorter, since it also keeps a record of each row
NUMPY_ROWS = 1024  # in a chunk at most, so that a progress bar moves
FIRST_ROWS = 32  # in the first chunk of an unknown start, which is slower; the next ones grow
SHORT_LOG = 512  # rows for which a second chunk costs more than it saves
# The results that an engine first writes something else into
_WRITTEN_AS = {
    "y_std": "y_variance",
    "innovation": "predicted",
    "innovation_std": "predicted_variance",
}


def result_shapes(kind: str, n: int, p: int) -> dict[str, Shape]:
    """Return what a "likelihood", its "terms", a "filter" or a "smoother" has for each row."""
    if kind == "terms":
        return {"residual": (p,), "residual_variance": (p,)}
    if kind == "likelihood":
        return {}
    shapes: dict[str, Shape] = {"x": (n,), "P": (n, n), "y": (p,), "y_std": (p,)}
    if kind == "filter":
        shapes |= {"innovation": (p,), "innovation_std": (p,), "nis": ()}
    return shapes


@ignore_float_errors
def estimate(
    log: Log,
    kind: str,
    out: Mapping[str, Array],
    engine: Engine,
    advance: Callable[[int], None],
    first: Start | None = None,
) -> Filtered:
    """Return log p(y) = -½ Σ (log 2π + log s + v² / s), over innovations v with variances s.

    The sum leaves out the readings that fix the unknown states, so it is the density of the others
    given those. ``out`` has a contiguous array for each of `result_shapes`, with a leading axis of
    K, which is filled. ``advance`` is called with the rows that are done, and a smoother does each
    row twice. ``first`` is the log's `first_state`, if that is known already.
    """
    if not len(log.dt):
        return Filtered(0.0, Totals(), 0.0, 0)
    spans = sensor_steps(log.dt) if log.model.has_white_noise_on_y else None
    first = first or first_state(log, engine)
    empty_rows = _rows_while_all_is_unknown(log, first)
    if not empty_rows:
        return _walk(log, spans, first, kind, out, engine, advance)

    # A state that is wholly unknown is so still at the first reading. Moving it there would only
    # lose the modes that decay meanwhile. The steps matter only to what a smoother says of those
    # first rows.
    earlier: dict[str, Array] = {}
    if kind == "smoother":
        found = _walk(log, spans, first, kind, out, engine, lambda rows: advance(0))
        if found.totals.failure:
            return found
        earlier = {name: values[:empty_rows].copy() for name, values in out.items()}
    dt = log.dt.copy()
    dt[: empty_rows + 1] = 0
    found = _walk(log._replace(dt=dt), spans, first, kind, out, engine, advance)
    for name, values in earlier.items():
        out[name][:empty_rows] = values
    return found


def _rows_while_all_is_unknown(log: Log, first: Start) -> int:
    """Return how many rows precede the first reading, or 0 if anything is known at the start."""
    n = first.state.vectors.shape[1]
    if np.count_nonzero(first.state.weights < 0) < n or not np.isnan(log.y[0]).all():
        return 0
    return int(np.isnan(log.y).all(axis=1).argmin())


def _walk(
    log: Log,
    spans: Array | None,
    first: Start,
    kind: str,
    out: Mapping[str, Array],
    engine: Engine,
    advance: Callable[[int], None],
) -> Filtered:
    """Filter the chunks from the first to the last, and for a smoother take them back again."""
    count, n = len(log.dt), log.model.A.shape[-1]
    state, depth, error = first.state.copy(), first.depth, first.error
    longest, error_row = _rows_in_a_chunk(log, kind, engine), 0
    totals = Totals(failure=OVERFLOW if error == np.inf else 0)
    starts: list[tuple[slice, UDState]] = []
    start, last_weights = 0, state.weights
    while start < count and not totals.failure:
        unknown = len(state.weights) > n
        length = longest
        if unknown:  # twice the columns take four times the memory
            length = min(
                count if count <= SHORT_LOG else max(FIRST_ROWS, 3 * start), longest // 4 + 1
            )
        part = slice(start, min(start + length, count))
        chunk = chunk_of(log, spans, depth, part, engine, exact=state.rounding is not None)
        if chunk.rows.rounding is not None and state.rounding is None:
            state = state._replace(rounding=rounding_of_state(state, start))
        if (worst := float(chunk.errors.max())) > error:
            error, error_row = worst, start + int(chunk.errors.argmax())
        if error == np.inf:
            return Filtered(math.nan, Totals(failure=OVERFLOW, row=error_row), error, error_row)
        if kind == "smoother":
            starts.append((part, state.copy()))
        found = _run(log, chunk, part, state, None, {} if kind == "smoother" else out, engine)
        sums = (total + more for total, more in zip(totals[:3], found[:3], strict=True))
        totals = Totals._make((*sums, found.failure, start + found.row))
        if unknown and _is_all_fixed(state, depth):
            last_weights = state.weights
            state = UDState(state.vectors[: 1 + n], state.weights[:n], state.rounding)
        start = part.stop
        advance(part.stop - part.start)

    if starts and not totals.failure:
        later = _nothing_later(state.weights, n)
        for part, state in reversed(starts):
            if part.stop < count:  # the last chunk is still at hand
                chunk = chunk_of(log, spans, depth, part, engine, exact=state.rounding is not None)
            if later.vectors.shape[1] < len(state.weights):
                later = _widened(later, last_weights)
            _run(log, chunk, part, state, later, out, engine)
            advance(part.stop - part.start)
    terms = totals.readings * math.log(2 * math.pi) + totals.log_determinant + totals.squares
    return Filtered(0.0 - terms / 2, totals, error, error_row)


def _rows_in_a_chunk(log: Log, kind: str, engine: Engine) -> int:
    p, n = log.model.C.shape[-2:]
    inputs = 0 if log.u is None else log.u.shape[1]
    varying = sum(matrix[0].size for matrix in log.model.varying.values())
    numbers = n * (2 * n + inputs) + p * (n + p) + varying + 8
    rows = max(CHUNK_NUMBERS // numbers // (SMOOTHER_SHARE if kind == "smoother" else 1), 1)
    return rows if engine.uses_kernel(n) else min(rows, NUMPY_ROWS)


def _run(
    log: Log,
    chunk: Chunk,
    part: slice,
    state: UDState,
    later: UDState | None,
    out: Mapping[str, Array],
    engine: Engine,
) -> Totals:
    """Run an engine on a chunk, and turn what it wrote into the results."""
    own = {name: values[part] for name, values in out.items()}
    in_kernel = engine.uses_kernel(state.vectors.shape[1])
    filter_rows = kernel.filter_rows if in_kernel else numpy_engine.filter_rows
    written = Estimates(**{_WRITTEN_AS.get(name, name): values for name, values in own.items()})
    totals = Totals(*filter_rows(chunk.rows, state, later, written))
    if "y" in own:
        own["y"] += chunk.feedthrough
        np.sqrt(own["y_std"], out=own["y_std"])
    if "nis" in own:
        own["innovation"][:] = log.y[part] - chunk.feedthrough - own["innovation"]
        np.sqrt(own["innovation_std"] + chunk.noise_variances, out=own["innovation_std"])
        own["nis"][np.isnan(log.y[part]).all(axis=1)] = np.nan
    return totals


def _nothing_later(weights: Array, n: int) -> UDState:
    """Return the distribution of the last state's e[j], with the unknown ones in last columns."""
    m = len(weights)
    vectors = np.vstack([np.zeros(m), np.eye(m), np.eye(m)[n:]])
    return UDState(vectors, np.concatenate([np.maximum(weights, 0), np.minimum(weights[n:], 0)]))


def _is_all_fixed(state: UDState, depth: Array) -> bool:
    """Return whether each unknown column was resolved, or has decayed and awaits no reading."""
    n = state.vectors.shape[1]
    columns, weights = state.vectors[1 + n :], state.weights[n:]
    decayed = (weights < 0) & ~columns.any(axis=1) & ~np.isin(weights, depth)
    return bool(((weights == 0) | decayed).all())


def _widened(later: UDState, weights: Array) -> UDState:
    """Add the columns that a state of these weights dropped. The log says nothing of them."""
    n = len(weights) // 2
    wide = _nothing_later(weights, n)
    wide.vectors[: 1 + n, :n], wide.weights[:n] = later.vectors, later.weights
    return wide
