"""Each log of a batch, checked and run: one after another, or in dask's chunks."""

import math
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.filtering import CONTRADICTION, Filtered, Log, Start, estimate, result_shapes
from .._core.matrices import allocate
from .._core.models import ContinuousModel
from .._core.types import Array, Dims, Index, Shape
from .._datasets.chunks import is_lazy, over_batch
from .._inputs.problem import options
from .._inputs.problem.problem import Matrix, Problem
from .._inputs.problem.step import STEP
from .._inputs.problem.value_checks import Rules, check_entries
from .._inputs.values.matrix import Labels
from .._report.failures import Failures
from .._report.memory import check_memory
from .._report.progress import progress
from .arguments import Call
from .timeline import Timeline

_SIGNALS = ("y", "u", "dt", "order")
_IN_PIECES = (
    "Filter the log in pieces, or chunk many logs with dask. log_likelihood needs no such memory."
)


class Plan(NamedTuple):
    """What running a log needs to know of a problem. It is small enough for a dask task."""

    dim: Hashable  # along the samples
    rules: Rules
    unchecked: frozenset[str]  # the matrices that are checked with each log
    labels: Mapping[str, Labels]  # of y's and u's columns


class OneLog(NamedTuple):
    """One log of a batch, in the order of time."""

    log: Log
    order: Index | None  # where its rows were
    place: str  # words that locate it in the batch
    start: Start | None = None  # if it is known already


def prepare(problem: Problem, timeline: Timeline) -> tuple[Plan, Problem]:
    """Check the model, and add the steps and the order of the rows as further matrices."""
    rules, dim = Rules.of(problem), timeline.dim
    model = {name: values for name, values in problem.aligned().items() if name not in _SIGNALS}
    unchecked = frozenset(
        name
        for name, values in model.items()
        if is_lazy(values)
        or (name in ("R", "Rd") and dim in rules.dims[name] and np.isnan(values).any())
    )
    ready = {name: values for name, values in model.items() if name not in unchecked}
    matrices = {}
    for name, values in _checked(ready, rules, problem.failures()).items():
        dims = problem.batch_dims(name)
        shape = *(problem.batch.sizes[dim] for dim in dims), *values.shape[-2:]
        matrices[name] = Matrix(values.reshape(shape), problem[name].spec, dims)
    for name, rows in (("dt", timeline.dt), ("order", timeline.order)):
        if rows is not None:
            matrices[name] = Matrix(rows[..., None, None], STEP, (*timeline.dims, dim))
    labels = {"y": problem.labels("output"), "u": problem.labels("input")}
    return Plan(dim, rules, unchecked, labels), problem.with_matrices(**matrices)


def each_log(plan: Plan, arrays: Mapping[str, Array], failures: Failures) -> Iterator[OneLog]:
    """Yield each log, checked. The arrays have axes for the batch dims and the samples, or none."""
    for index in np.ndindex(*map(len, failures.ticks.values())):
        matrices = {}
        for name, values in arrays.items():
            if values.ndim > 2:
                values = values[tuple(map(min, index, np.subtract(values.shape, 1)))]
                values = values if plan.dim in plan.rules.dims.get(name, [plan.dim]) else values[0]
            matrices[name] = values
        place = failures.place(tuple(failures.ticks), index)
        with _located(place):
            log, order = _checked_log(plan, matrices)
        yield OneLog(log, order, place)


def judge(item: OneLog, found: Filtered, failures: Failures) -> None:
    """Raise if a log failed, and note in ``failures`` how wrong its steps may be."""

    def row(place: int) -> int:
        return place if item.order is None else int(item.order[place])

    with _located(item.place):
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


def run(kind: str, call: Call) -> dict[str, tuple[Dims, Any]]:
    """Return each result's batch dims and values, which are lazy if any argument is."""
    problem, timeline = call.problem, call.signals.timeline
    each_row = result_shapes(kind, problem.size("state"), problem.size("output"))
    shapes = {name: (timeline.length, *shape) for name, shape in each_row.items()}
    shapes["log_likelihood"] = ()
    plan, problem = prepare(
        problem if all(problem.batch.sizes.values()) else loaded(problem), timeline
    )
    compute = partial(_run_batch, kind, plan, shapes)
    results = over_batch(compute, problem, shapes, whole=(plan.dim,))
    return {
        name: ((*dims, plan.dim) if name in each_row else dims, values)
        for name, (dims, values) in results.items()
    }


def loaded(problem: Problem) -> Problem:
    """Compute the matrices that are lazy."""
    matrices = {
        k: one._replace(values=np.asarray(one.values)) for k, one in problem.matrices.items()
    }
    return replace(problem, matrices=matrices)


def _run_batch(
    kind: str, plan: Plan, shapes: Mapping[str, Shape], arrays: Mapping[str, Array], batch: Failures
) -> dict[str, Array]:
    sizes, sorts = tuple(map(len, batch.ticks.values())), "order" in arrays
    count = math.prod(sizes)
    check_memory((count + sorts) * sum(map(math.prod, shapes.values())), remedy=_IN_PIECES)
    results = {name: allocate(count, *shape) for name, shape in shapes.items()}
    passes, verb = (2, "smoothing") if kind == "smoother" else (1, "filtering")
    engine = options.AUTO.for_a_chunk() if batch.in_a_chunk else options.AUTO
    failures = Failures({})
    with progress(verb, passes * count * arrays["dt"].shape[-3], "row") as advance:
        for i, item in enumerate(each_log(plan, arrays, batch)):
            rows = {name: values[i] for name, values in results.items() if shapes[name]}
            out = {name: np.empty_like(values) for name, values in rows.items()} if sorts else rows
            filtered = estimate(item.log, kind, out, engine, advance)
            judge(item, filtered, failures)
            results["log_likelihood"][i] = filtered.log_likelihood
            for name in rows if sorts else ():
                rows[name][item.order] = out[name]
    failures.announce()
    return {name: results[name].reshape(sizes + shape) for name, shape in shapes.items()}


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


def _checked_log(plan: Plan, matrices: dict[str, Any]) -> tuple[Log, Index | None]:
    """Return one log in the order of time, and where its rows were."""
    dt, y = matrices.pop("dt")[:, 0, 0], matrices.pop("y")[:, 0]
    order = matrices.pop("order")[:, 0, 0] if "order" in matrices else None
    u = matrices.pop("u", None)
    if plan.unchecked:
        matrices |= _without_unused_nan(matrices, y)
        matrices = _checked(matrices, plan.rules, Failures({plan.dim: range(len(dt))}))
    _refuse(plan, "y", y, np.isinf(y), "Write NaN for a missing reading.")
    if u is not None:
        u = np.broadcast_to(u, (len(dt), *u.shape[-2:]))[:, 0]
        remedy = "An input must be known at every time: to hold the last one, use ffill."
        _refuse(plan, "u", u, ~np.isfinite(u), remedy)
    model = ContinuousModel.of(matrices)
    if order is not None:
        model, y, u = model.at(order), y[order], None if u is None else u[order]
    log = Log(model, dt, y, u, matrices.get("x0"), matrices.get("P0"))
    _check_sensor_noise(log, order)
    return log, order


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


def _refuse(plan: Plan, name: str, values: Array, bad: Any, remedy: str) -> None:
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise ValueError(
            f"{name}: expected finite numbers, but found {values[row, column]} for "
            f"{plan.labels[name][column]!r} in row {row}, counting from 0. {remedy}"
        )


def _check_sensor_noise(log: Log, order: Index | None) -> None:
    """Refuse readings whose noise is not given, or is white and has no step to average over."""
    model = log.model
    if (model.Rd is not None and model.H is None) or np.isnan(log.y).all():
        return
    if not model.has_white_noise_on_y:
        raise ValueError(
            "R, Rd: expected the noise of the readings, but found none. Pass Rd for the variance "
            "of one reading, which is 0 for an exact one, or R for a spectral density. For fit, "
            "have build return the system with its noise, from models.from_system."
        )
    if not log.dt.any() and (model.H is not None or np.any(model.R)):
        raise ValueError(
            "R: expected two different times, since white noise on y becomes R/dt, but found one. "
            "Pass Rd, the covariance of one sample."
        )
    repeated = (log.dt[1:] == 0) & ~np.isnan(log.y[:-1]).all(axis=1)
    if model.has_correlated_noise and repeated.any():
        row = repeated.argmax() if order is None else order[repeated.argmax()]
        raise ValueError(
            f"time: expected a step after each reading, over which its noise is correlated with "
            f"the process noise, but row {row} shares its time with the next. Merge the rows of "
            "each time, as with groupby(...).mean()."
        )


@contextmanager
def _located(place: str) -> Iterator[None]:
    """Add to an error which log of the batch it is about."""
    try:
        yield
    except (ValueError, OverflowError) as error:
        if not place:
            raise
        raise type(error)(f"{error} That is{place}.") from None
