"""Each log of a batch, checked and run: one after another, or in dask's chunks."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.exponential import Engine
from .._core.filtering import (
    CONTRADICTION,
    Filtered,
    Log,
    Start,
    estimate,
    result_shapes,
)
from .._core.matrices import allocate
from .._core.types import Array, Dims, Index, Shape
from .._datasets.lazy import is_lazy
from .._inputs.problem import options
from .._inputs.problem.problem import Problem, align
from .._inputs.problem.value_checks import Rules, check_entries
from .._inputs.values.matrix import Labels
from .._report.errors import require
from .._report.failures import Failures
from .._report.memory import check_memory
from .._report.progress import progress
from .timeline import Timeline

_SIGNALS = ("y", "u", "dt", "order")
_VERBS = {"likelihood": "filtering", "filter": "filtering", "smoother": "smoothing"}
_IN_PIECES = (
    "Filter the log in pieces, or chunk many logs with dask. log_likelihood needs no such memory."
)


class Job(NamedTuple):
    """What running a log needs to know of a problem. It is small enough for a dask task."""

    dim: Hashable  # along the samples
    ticks: Mapping[Hashable, Any]  # the labels along each other batch dim
    rules: Rules
    unchecked: frozenset[str]  # the matrices that are checked with each log
    labels: Mapping[str, Labels]  # of y's and u's columns
    engine: Engine

    @property
    def shape(self) -> Shape:
        return tuple(map(len, self.ticks.values()))


class Item(NamedTuple):
    """One log of a batch, in the order of time."""

    log: Log
    order: Index | None  # where its rows were
    number: int  # its place in the flattened batch
    start: Start | None = None  # if it is known already


def prepare(problem: Problem, timeline: Timeline) -> tuple[Job, dict[str, Any]]:
    """Return a job and its arrays. Each has axes for the batch dims, the samples and a matrix."""
    failures, rules, dim = problem.failures(), Rules.of(problem), timeline.dim
    arrays = problem.aligned()
    model = {name: values for name, values in arrays.items() if name not in _SIGNALS}
    later = frozenset(
        name
        for name, values in model.items()
        if is_lazy(values)
        or (name in ("R", "Rd") and dim in rules.dims[name] and np.isnan(values).any())
    )
    arrays |= _checked(
        {k: values for k, values in model.items() if k not in later}, rules, failures
    )
    batch = tuple(problem.batch.sizes)
    for name, values in (("dt", timeline.dt), ("order", timeline.order)):
        if values is not None:
            arrays[name] = align(values[..., None, None], (*timeline.dims, dim), batch)
    ticks = {own: labels for own, labels in failures.ticks.items() if own != dim}
    labels = {"y": problem.labels("output"), "u": problem.labels("input")}
    job = Job(dim, ticks, rules, later, labels, options.AUTO)
    return job, {
        k: values[(None,) * (len(batch) + 2 - values.ndim)] for k, values in arrays.items()
    }


def items(job: Job, arrays: Mapping[str, Array], numbers: Index | None = None) -> Iterator[Item]:
    """Yield each log, checked. ``numbers`` are the places of a chunk's logs in the whole batch."""
    numbers = np.arange(math.prod(job.shape)).reshape(job.shape) if numbers is None else numbers
    for index in np.ndindex(numbers.shape):
        own = {}
        for name, values in arrays.items():
            rows = values[
                tuple(i if size > 1 else 0 for i, size in zip(index, values.shape, strict=False))
            ]
            own[name] = rows if job.dim in job.rules.dims.get(name, [job.dim]) else rows[0]
        with _located(job, int(numbers[index])):
            item = _item(job, own, int(numbers[index]))
        yield item


def judge(job: Job, item: Item, found: Filtered, failures: Failures) -> None:
    """Raise if a log failed, and note in ``failures`` how wrong its steps may be."""

    def row(place: int) -> int:
        return place if item.order is None else int(item.order[place])

    with _located(job, item.number):
        if found.error:
            failures.ticks = {"row": [row(found.error_row)]}
            failures.judge("Ad, Bd or Qd", ("row",), np.array([found.error]))
        if found.totals.failure == CONTRADICTION:
            raise ValueError(
                f"y: expected readings that the model allows, but the one in row "
                f"{row(found.totals.row)} has no noise, and differs from a value that was already "
                "certain. Give the sensor some noise, with Rd."
            )
        if found.totals.failure:
            raise OverflowError(
                f"sys: expected an estimate within float64, but it overflows in row "
                f"{row(found.totals.row)}. An unstable mode has gone too long without a reading: "
                "split the log there, or rescale the states and the noise."
            )


def run(kind: str, problem: Problem, timeline: Timeline) -> dict[str, tuple[Dims, Any]]:
    """Return each result's batch dims and values, which are lazy if any argument is."""
    job, arrays = prepare(problem, timeline)
    each = result_shapes(kind, problem.size("state"), problem.size("output"))
    shapes = {name: (timeline.length, *shape) for name, shape in each.items()}
    shapes["log_likelihood"] = ()
    if any(map(is_lazy, arrays.values())) and timeline.length and math.prod(job.shape):
        found = _lazily(kind, job, arrays, shapes)
    else:
        arrays = {name: np.asarray(values) for name, values in arrays.items()}
        numbers = np.arange(math.prod(job.shape)).reshape(job.shape)
        found = _block(kind, job, shapes, arrays, numbers)
    return {
        name: ((*job.ticks, job.dim) if shapes[name] else tuple(job.ticks), values)
        for name, values in zip(shapes, found, strict=True)
    }


def _block(
    kind: str, job: Job, shapes: Mapping[str, Shape], arrays: Mapping[str, Array], numbers: Index
) -> tuple[Array, ...]:
    sorts = "order" in arrays
    check_memory((numbers.size + sorts) * sum(map(math.prod, shapes.values())), remedy=_IN_PIECES)
    results = {name: allocate(numbers.size, *shape) for name, shape in shapes.items()}
    total = numbers.size * arrays["dt"].shape[-3] * (2 if kind == "smoother" else 1)
    failures = Failures({})
    with progress(_VERBS[kind], total, "row") as advance:
        for i, item in enumerate(items(job, arrays, numbers)):
            own = {name: values[i] for name, values in results.items() if shapes[name]}
            out = {name: np.empty_like(values) for name, values in own.items()} if sorts else own
            found = estimate(item.log, kind, out, job.engine, advance)
            judge(job, item, found, failures)
            results["log_likelihood"][i] = found.log_likelihood
            for name in own if sorts else ():
                own[name][item.order] = out[name]
    failures.announce()
    return tuple(results[name].reshape(numbers.shape + shape) for name, shape in shapes.items())


def _lazily(
    kind: str, job: Job, arrays: Mapping[str, Any], shapes: Mapping[str, Shape]
) -> tuple[Any, ...]:
    dask = require("dask.array", "dask", "A lazy result")
    job = job._replace(engine=job.engine.for_a_chunk())
    empty = {name: np.empty(values.shape) for name, values in arrays.items() if not values.size}
    operands = {}
    for name in sorted(arrays.keys() - empty.keys()):
        # A copy, so that the caller may change an array before the result is computed.
        values = arrays[name] if is_lazy(arrays[name]) else dask.from_array(arrays[name].copy(), -1)
        operands[name] = values.rechunk(dict.fromkeys(range(values.ndim - 3, values.ndim), -1))
    numbers = dask.from_array(np.arange(math.prod(job.shape)).reshape(job.shape), -1)

    sizes = {f"{name}{i}": size for name in shapes for i, size in enumerate(shapes[name])}
    given = ",".join(f"(in_{name}0,in_{name}1,in_{name}2)" for name in operands)
    made = ",".join(f"({','.join(f'{k}{i}' for i in range(len(v)))})" for k, v in shapes.items())
    found = dask.apply_gufunc(
        partial(_chunk, partial(_block, kind, job, shapes), empty, tuple(operands)),
        f"(),{given}->{made}",
        numbers,
        *operands.values(),
        output_dtypes=[float] * len(shapes) if len(shapes) > 1 else float,
        output_sizes=sizes,
        allow_rechunk=True,
    )
    return tuple(found) if len(shapes) > 1 else (found,)


def _chunk(
    block: Callable[..., tuple[Array, ...]],
    empty: Mapping[str, Array],
    names: tuple[str, ...],
    numbers: Index,
    *arrays: Array,
) -> Any:
    found = block({**empty, **dict(zip(names, arrays, strict=True))}, np.asarray(numbers))
    return found if len(found) > 1 else found[0]


def _checked(model: dict[str, Array], rules: Rules, failures: Failures) -> dict[str, Array]:
    """Check a model's entries. An infinite variance in P0 says that a state is unknown."""
    if "P0" not in model or not np.isinf(model["P0"]).any():
        return check_entries(model, rules, failures)
    unknown = np.diagonal(model["P0"], axis1=-2, axis2=-1) == np.inf
    infinite = unknown[..., None] & np.eye(unknown.shape[-1], dtype=bool)
    if (np.isinf(model["P0"]) & unknown[..., None] & ~infinite).any():
        raise ValueError(
            "P0: expected infinite entries only on the diagonal, but found infinite covariances. "
            "A filter's P has those while its readings have fixed only combinations of some "
            "states, and it does not say which. Filter the earlier rows and the new ones in one "
            "call, or go on from a later row. If no reading can ever fix those states, start "
            "them with finite variances."
        )
    # A covariance with a state that is unknown says nothing.
    idle = (unknown[..., None] | unknown[..., None, :]) & np.isfinite(model["P0"])
    finite = np.where(infinite | idle, 0, model["P0"])
    found = check_entries(model | {"P0": finite}, rules, failures)
    return found | {"P0": np.where(infinite, np.inf, found["P0"])}


def _item(job: Job, own: dict[str, Any], number: int) -> Item:
    dt, y = own.pop("dt")[:, 0, 0], own.pop("y")[:, 0]
    order = own.pop("order")[:, 0, 0] if "order" in own else None
    u = (
        np.broadcast_to(own.pop("u"), (len(dt), 1, own["B"].shape[-1]))[:, 0]
        if "u" in own
        else None
    )
    if job.unchecked:
        own = _checked(
            own | _without_unused_nan(own, y), job.rules, Failures({job.dim: range(len(dt))})
        )
    _refuse(job, "y", y, np.isinf(y), "Write NaN for a missing reading.")
    if u is not None:
        remedy = "An input must be known at every time: to hold the last one, use ffill."
        _refuse(job, "u", u, ~np.isfinite(u), remedy)
    if order is not None:
        own = {name: values[order] if values.ndim == 3 else values for name, values in own.items()}
        y, u = y[order], None if u is None else u[order]
    log = Log(own, dt, y, u)
    _check_sensor_noise(log, order)
    return Item(log, order, number)


def _without_unused_nan(model: Mapping[str, Array], y: Array) -> dict[str, Array]:
    """Return the sensor noise with 0 for NaN where a row has no reading that it would reach."""
    found = {}
    for name in ("R", "Rd"):
        if name in model and model[name].ndim == 3:
            used = (~np.isnan(y)[:, :, None] & (model["M"] != 0)).any(axis=1)
            unused = ~(used[:, :, None] & used[:, None, :])
            blank = np.isnan(np.diagonal(model[name], axis1=1, axis2=2))
            cleared = np.isnan(model[name]) | blank[:, :, None] | blank[:, None, :]
            found[name] = np.where(unused & cleared, 0, model[name])
    return found


def _refuse(job: Job, name: str, values: Array, bad: Any, remedy: str) -> None:
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise ValueError(
            f"{name}: expected finite numbers, but found {values[row, column]} for "
            f"{job.labels[name][column]!r} in row {row}, counting from 0. {remedy}"
        )


def _check_sensor_noise(log: Log, order: Index | None) -> None:
    """Refuse readings whose noise is not given, or is white and has no step to average over."""
    model, through = log.model, {"H", "Q"} <= log.model.keys()
    if ("Rd" in model and not through) or np.isnan(log.y).all():
        return
    if not (through or "R" in model):
        raise ValueError(
            "R, Rd: expected the noise of the readings, but found none. Pass Rd for the variance "
            "of one reading, which is 0 for an exact one, or R for a spectral density. For fit, "
            "have build return the system with its noise, from models.from_system."
        )
    if not log.dt.any() and (through or model["R"].any()):
        raise ValueError(
            "R: expected two different times, since white noise on y becomes R/dt, but found one. "
            "Pass Rd, the covariance of one sample."
        )
    repeated = (log.dt[1:] == 0) & ~np.isnan(log.y[:-1]).all(axis=1)
    if (through or "N" in model) and repeated.any():
        row = repeated.argmax() if order is None else order[repeated.argmax()]
        raise ValueError(
            f"time: expected a step after each reading, over which its noise is correlated with "
            f"the process noise, but row {row} shares its time with the next. Merge the rows of "
            "each time, as with groupby(...).mean()."
        )


@contextmanager
def _located(job: Job, number: int) -> Iterator[None]:
    """Add to an error which log of the batch it is about."""
    try:
        yield
    except (ValueError, OverflowError) as error:
        if not job.ticks:
            raise
        item = tuple(map(int, np.unravel_index(number, job.shape)))
        place = Failures(job.ticks).place(tuple(job.ticks), item)
        raise type(error)(f"{error} That is{place}.") from None
