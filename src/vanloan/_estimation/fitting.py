"""Fit a model's noise, or any of its parameters, to a log by maximum likelihood."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._core.filtering import Filtered, estimate, first_state
from .._core.types import Array
from .._inputs.problem.problem import Problem
from .._report.failures import Failures
from .._report.progress import progress
from .align import Signals, read_system, with_log
from .batch import Item, Job, items, judge, prepare
from .columns import read_signals
from .filters import read_all
from .fit_results import as_a_model, as_estimates, warn_of_fit
from .maximize import Maximum, maximize
from .ranges import Range, read_ranges
from .timeline import as_log, read_timeline
from .trials import Terms

Logs = tuple[Job, Iterable[Item]]  # the logs, each with the model at some values of its parameters


class Fit(NamedTuple):
    """A model fitted to a log, as `fit` and `fit_noise` return it.

    Attributes
    ----------
    model : xarray.Dataset
        The model with the fitted values, ready for `kalman_filter` or `c2d`.
    estimates : xarray.Dataset
        The ``value`` and ``std_error`` of each parameter, along the dim ``parameter``. It also has
        their ``covariance``, and the ``log_likelihood`` of the fitted model.

    See Also
    --------
    fit_noise : Fit the noise variances.
    fit : Fit any parameters.

    Examples
    --------
    For a random walk that is read exactly each second, the best Q is the mean square of its moves.

    >>> walk = vl.models.integrator_chain(1, q=1.0)
    >>> result = vl.fit_noise(walk, [0.0, 2.0, 0.0, 2.0, 4.0], Rd=0.0, time=range(5))
    >>> round(result.model.Q.item(), 2)
    4.0
    >>> round(result.estimates.std_error.sel(parameter="Q[w]").item(), 1)
    2.8
    """

    model: xr.Dataset
    estimates: xr.Dataset


class Variance(NamedTuple):
    """A diagonal entry of Q, R or Rd that is fitted."""

    matrix: str
    place: int
    name: str
    start: float  # 1 for one that differs between rows, whose factor is then the parameter


def fit_noise(
    sys: Any,
    y: Any,
    L: Any = None,
    Q: Any = None,
    M: Any = None,
    R: Any = None,
    *,
    Rd: Any = None,
    N: Any = None,
    disturbance_indices: Any = None,
    u: Any = None,
    time: Any = None,
    x0: Any = None,
    P0: Any = None,
) -> Fit:
    """Find the Q, and the R or Rd, under which a log is most likely.

    The noise that you give is the first guess, and each variance on its diagonal is fitted. A
    variance of zero stays zero, and correlation coefficients and ``P0`` do not change. A batch of
    logs gives one fit for them all.

    Parameters
    ----------
    sys, y, L, Q, M, R, Rd, N, disturbance_indices, u, time, x0, P0
        As for `kalman_filter`.

    Returns
    -------
    model : xarray.Dataset
        The model with the fitted noise, ready for `kalman_filter`.
    estimates : xarray.Dataset
        ``value`` and ``std_error`` over the dim ``parameter``, their ``covariance``, and the
        ``log_likelihood``. Parameters have names such as ``Q[w]`` and ``Rd[pos]``. If the given
        variance differs between rows or logs, one factor on all its values is fitted, and has a
        name such as ``Rd[pos] factor``.

    Warns
    -----
    RuntimeWarning
        If some variances did not converge, went to zero, or cannot be told apart by the data. The
        message names them.

    See Also
    --------
    fit : Fit other parameters too, such as a time constant.
    log_likelihood : What is maximized.
    kalman_smoother : Estimate the state with the fitted model.

    Examples
    --------
    A random walk of density 4 is read with a variance of 9. A hundred samples find both roughly.

    >>> rng = np.random.default_rng(0)
    >>> y = np.cumsum(2 * rng.normal(size=100)) + 3 * rng.normal(size=100)
    >>> walk = vl.models.integrator_chain(1, q=1.0)
    >>> model, estimates = vl.fit_noise(walk, y, Rd=1.0, time=np.arange(100))
    >>> estimates.parameter.values.tolist(), estimates.value.values.round()
    (['Q[w]', 'Rd[pos]'], array([3., 9.]))
    """
    noise = {"L": L, "Q": Q, "M": M, "R": R, "Rd": Rd, "N": N}
    problem, signals, name = read_all(sys, y, noise, disturbance_indices, u, time, x0, P0)
    problem = _computed(problem)
    _require_one_model(problem, signals)
    job, arrays = prepare(problem, signals.timeline)
    logs, variances = [_with_start(job, item) for item in items(job, arrays)], _variances(problem)
    starts = np.array([variance.start for variance in variances])

    def logs_at(values: Array) -> Logs:
        factors = values / starts
        scaled = (
            item._replace(log=item.log._replace(model=_scaled(item.log.model, variances, factors)))
            for item in logs
        )
        return job, scaled

    ranges = [Range(own.name, own.start, 0, math.inf) for own in variances]
    best, log_likelihood = _best(logs_at, ranges)

    given = {key: matrix.values for key, matrix in problem.matrices.items()}
    fitted = _scaled(given, variances, best.values / starts)
    matrices = {key: problem[key]._replace(values=values) for key, values in fitted.items()}
    return Fit(
        as_a_model(problem.with_matrices(**matrices), signals, name),
        as_estimates(ranges, best, log_likelihood),
    )


def fit(
    build: Callable[..., Any],
    y: Any,
    start: Mapping[str, float],
    *,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    u: Any = None,
    time: Any = None,
    x0: Any = None,
    P0: Any = None,
) -> Fit:
    """Find the parameters of a model under which a log is most likely.

    The search climbs from ``start`` to a local maximum of the likelihood. A frequency usually has
    many of those, so start it near its true value. A batch of logs gives one fit for them all.

    Parameters
    ----------
    build : callable
        A function that takes the parameters by name, as in ``build(**start)``, and returns a model
        dataset that includes its ``R`` or ``Rd``.
    y, u, time, x0, P0
        As for `kalman_filter`.
    start : dict
        The first guess of each parameter, by name.
    bounds : dict, optional
        ``(low, high)`` for some of the parameters, with None for no limit. Any other parameter
        keeps the sign of its start, and one that starts at zero is free.

    Returns
    -------
    model : xarray.Dataset
        The model that ``build`` gives for the fitted parameters.
    estimates : xarray.Dataset
        As for `fit_noise`, with the names in ``start``.

    Warns
    -----
    RuntimeWarning
        If some parameters did not converge, went to zero or to a bound, are held by the sign of
        their start, or cannot be told apart by the data. The message names them.

    See Also
    --------
    fit_noise : Fit only the noise variances, with no function to write.
    log_likelihood : What is maximized. Give it a sweep to look for other maxima.

    Examples
    --------
    Recover the size and the time constant of a simulated bias, to within three standard errors.

    >>> def build(sigma, tau):
    ...     return vl.models.gauss_markov(sigma, tau).assign(Rd=0.01)
    >>> log = vl.simulate(vl.c2d_batch(build(2.0, 5.0), 1.0), steps=100, rng=0).y
    >>> model, estimates = vl.fit(build, log, {"sigma": 1.0, "tau": 1.0})
    >>> bool((abs(estimates.value - [2, 5]) < 3 * estimates.std_error).all())
    True
    """
    if not callable(build):
        raise TypeError(
            f"build: expected a function of the parameters, but found {type(build).__name__}. "
            "To fit only the noise of a model, use fit_noise."
        )
    ranges, log = read_ranges(start, bounds), as_log(y)
    timeline = read_timeline(log, time)

    def model_at(values: Array) -> tuple[Problem, str | None]:
        given = {own.name: float(value) for own, value in zip(ranges, values, strict=True)}
        return read_system("build(...)", build(**given), timeline)

    starts = np.array([own.start for own in ranges])
    signals = read_signals(model_at(starts)[0], log, u, timeline)
    signals = signals._replace(y=signals.y._replace(values=np.asarray(signals.y.values)))

    def logs_at(values: Array) -> Logs:
        problem = _computed(with_log(model_at(values)[0], signals, x0, P0))
        _require_one_model(problem, signals)
        job, arrays = prepare(problem, timeline)
        return job, items(job, arrays)

    best, log_likelihood = _best(logs_at, ranges)
    problem, name = model_at(best.values)
    estimates = as_estimates(ranges, best, log_likelihood)
    return Fit(as_a_model(_computed(problem), signals, name), estimates)


def _best(logs_at: Callable[[Array], Logs], ranges: list[Range]) -> tuple[Maximum, float]:
    """Find the greatest log-likelihood, and tell the user of what is wrong at those values."""
    job, logs = logs_at(np.array([own.start for own in ranges]))
    logs = list(logs)
    if not any(found.totals.readings for found in _checked_run(job, logs)):
        raise ValueError(
            "y: expected readings to fit the model to, besides those that fix its unknown start, "
            "but found none. Pass a longer log, or state the start with x0 and P0."
        )
    with progress("fitting", None, " likelihoods") as advance:
        terms_at = partial(_terms, logs_at, advance)
        best = maximize(terms_at, ranges)
        warn_of_fit(best, ranges, terms_at, np.concatenate([_sizes(item.log.y) for item in logs]))
    return best, math.fsum(found.log_likelihood for found in _checked_run(*logs_at(best.values)))


def _sizes(y: Array) -> Array:
    """Return the largest reading of each output, once for each row, and flat."""
    return np.tile(np.fmax.reduce(abs(y), axis=0, initial=0), len(y))


def _checked_run(job: Job, logs: Iterable[Item]) -> list[Filtered]:
    """Filter each log, and raise or warn as `log_likelihood` does."""
    failures, results = Failures({}), []
    for item in logs:
        found = estimate(item.log, "likelihood", {}, job.engine, lambda rows: None, item.start)
        judge(job, item, found, failures)
        results.append(found)
    failures.announce()
    return results


def _with_start(job: Job, item: Item) -> Item:
    """Find a log's start once and for all, unless it depends on the noise."""
    start = first_state(item.log, job.engine) if len(item.log.dt) else None
    return item if start is None or start.stationary else item._replace(start=start)


def _terms(
    logs_at: Callable[[Array], Logs], advance: Callable[[int], None], values: Array
) -> Terms | None:
    """Return the terms of all the logs' likelihood, or None if there is no such model."""
    advance(1)
    parts = []
    try:
        job, logs = logs_at(values)
        for item in logs:
            both = np.full((2, *item.log.y.shape), np.nan)
            out = {"residual": both[0], "residual_variance": both[1]}
            found = estimate(item.log, "terms", out, job.engine, lambda rows: None, item.start)
            if found.totals.failure:
                return None
            parts.append(both.reshape(2, -1))
    except (ValueError, ArithmeticError):
        return None
    return Terms(*np.concatenate(parts, axis=1))


def _computed(problem: Problem) -> Problem:
    """Load what is lazy, since a fit reads it hundreds of times."""
    loaded = {k: own._replace(values=np.asarray(own.values)) for k, own in problem.matrices.items()}
    return replace(problem, matrices=loaded)


def _require_one_model(problem: Problem, signals: Signals) -> None:
    if extra := [dim for dim in problem.batch.sizes if dim not in signals.y.batch]:
        raise ValueError(
            f"sys: expected one model to fit, but found the dims {extra}, which y does not have. "
            "Select one item. To compare the items, use log_likelihood."
        )


def _variances(problem: Problem) -> list[Variance]:
    found = []
    for matrix in ("Q", "R", "Rd"):
        labels = problem.labels(problem[matrix].spec.rows) if matrix in problem else ()
        for i, label in enumerate(labels):
            values, name = problem[matrix].values[..., i, i], f"{matrix}[{label}]"
            values = values[~np.isnan(values)]  # where there is no reading
            if values.size and np.ptp(values):
                found.append(Variance(matrix, i, f"{name} factor", 1.0))
            elif values.any():
                found.append(Variance(matrix, i, name, float(values.flat[0])))
    if not found:
        raise ValueError(
            "Q, R, Rd: expected a variance to fit, but found only zeros, which stay. Start each "
            "from a rough guess, such as 1."
        )
    return found


def _scaled(
    model: Mapping[str, Array], variances: list[Variance], factors: Array
) -> dict[str, Array]:
    """Multiply the variances by the factors, and their covariances by the roots of those."""
    roots = {name: np.ones(model[name].shape[-1]) for name in ("Q", "R", "Rd") if name in model}
    for variance, factor in zip(variances, factors, strict=True):
        roots[variance.matrix][variance.place] = math.sqrt(factor)
    found = {name: model[name] * np.outer(own, own) for name, own in roots.items()}
    if "N" in model:
        found["N"] = model["N"] * np.outer(roots["Q"], roots["R"])
    return {**model, **found}
