"""The likelihood of a fit's logs, as a function of the parameters' values."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from .._core.filtering import Filtered, estimate, first_state
from .._core.types import Array
from .._inputs.problem import options
from .._report.failures import Failures
from .._report.progress import progress
from .arguments import Call
from .batch import OneLog, each_log, judge, loaded, prepare
from .fit_results import as_estimates, warn_of_fit
from .maximize import maximize
from .ranges import Range
from .trials import Terms

LogsAt = Callable[[Array], list[OneLog]]  # each with the model at some values of its parameters


def logs_of(call: Call) -> list[OneLog]:
    """Return the logs that one model is fitted to, in memory."""
    if extra := [dim for dim in call.problem.batch.sizes if dim not in call.signals.y.batch]:
        raise ValueError(
            f"sys: expected one model to fit, but found the dims {extra}, which y does not have. "
            "Select one item. To compare the items, use log_likelihood."
        )
    plan, problem = prepare(loaded(call.problem), call.signals.timeline)
    ticks = {dim: labels for dim, labels in problem.failures().ticks.items() if dim != plan.dim}
    return list(each_log(plan, problem.aligned(), Failures(ticks)))


def with_its_start(one: OneLog) -> OneLog:
    """Find a log's start once and for all, unless it depends on the noise."""
    start = first_state(one.log, options.AUTO) if len(one.log.dt) else None
    return one if start is None or start.stationary else one._replace(start=start)


def best_estimates(logs_at: LogsAt, ranges: list[Range]) -> tuple[Array, xr.Dataset]:
    """Return the most likely values and their dataset, and warn of what is wrong at them."""
    logs = logs_at(np.array([one.start for one in ranges]))
    if not any(filtered.totals.readings for filtered in _checked_run(logs)):
        raise ValueError(
            "y: expected readings to fit the model to, besides those that fix its unknown start, "
            "but found none. Pass a longer log, or state the start with x0 and P0."
        )
    with progress("fitting", None, " likelihoods") as advance:
        terms_at = partial(_terms, logs_at, advance)
        best = maximize(terms_at, ranges)
        warn_of_fit(best, ranges, terms_at, np.concatenate([_sizes(one.log.y) for one in logs]))
    total = math.fsum(filtered.log_likelihood for filtered in _checked_run(logs_at(best.values)))
    return best.values, as_estimates(ranges, best, total)


def _sizes(y: Array) -> Array:
    """Return the largest reading of each output, once for each row, and flat."""
    return np.tile(np.fmax.reduce(abs(y), axis=0, initial=0), len(y))


def _checked_run(logs: list[OneLog]) -> list[Filtered]:
    """Filter each log, and raise or warn as `log_likelihood` does."""
    failures, results = Failures({}), []
    for one in logs:
        results.append(estimate(one.log, "likelihood", {}, options.AUTO, lambda _: None, one.start))
        judge(one, results[-1], failures)
    failures.announce()
    return results


def _terms(logs_at: LogsAt, advance: Callable[[int], None], values: Array) -> Terms | None:
    """Return the terms of all the logs' likelihood, or None if there is no such model."""
    advance(1)
    parts = []
    try:
        for one in logs_at(values):
            both = np.full((2, *one.log.y.shape), np.nan)
            out = {"residual": both[0], "residual_variance": both[1]}
            if estimate(
                one.log, "terms", out, options.AUTO, lambda _: None, one.start
            ).totals.failure:
                return None
            parts.append(both.reshape(2, -1))
    except (ValueError, ArithmeticError):
        return None
    return Terms(*np.concatenate(parts, axis=1))
