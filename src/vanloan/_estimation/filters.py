"""Filter and smooth a log with a continuous model, and find its likelihood."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._inputs.problem import Problem
from .._labels import build
from .._labels.schema import SCHEMA
from .columns import read_signals
from .joining import Signals, log_coordinates, read_system, with_log
from .running import run
from .timeline import as_log, read_timeline

_OWN_DIMS = {"x": ("state",), "P": ("state", "state2"), "nis": (), "log_likelihood": ()}


def kalman_filter(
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
) -> xr.Dataset:
    """Estimate the state at each time of a log, from the readings up to that time.

    Each step between two times is discretized exactly, so the times may be irregular, repeated
    or unsorted. Rows of one time are taken one after another.

    Parameters
    ----------
    sys : system or model dataset
        The continuous model, as for `c2d_batch`. A matrix with the log's own dim, or with the dim
        ``time``, varies in time: row k holds at sample k and over the step after it.
    y : pandas.Series, pandas.DataFrame, xarray.DataArray, xarray.Dataset or array_like
        The log. Columns are matched to the outputs by name, and spare ones are ignored. Outputs
        without names of their own go by position. NaN is a missing reading, so a row of NaN asks
        for an estimate at that time. Other dims are a batch of logs, which dask may chunk.
    L, Q, M, R, Rd, N, disturbance_indices
        As for `c2d`. ``R`` becomes R/dt of the step to the next later time, so for a sensor whose
        error does not depend on the rate, pass ``Rd``. A Series, a DataFrame or an array with
        the log's rows gives each row its own variances.
    u : array_like, pandas or xarray object, str or list of str, optional
        The known inputs, each held over the step after its row: a row for each sample, one row
        for all, or the names of columns of ``y``. The default is zero.
    time : array_like or str, optional
        The times, or the name of their column. The default is the log's index or coordinate. They
        are datetimes, timedeltas or ISO text, for a model in seconds, or else numbers in the
        model's unit of time.
    x0, P0 : array_like, optional
        The mean and the covariance of the state at the first time, before its reading. The mean
        is zero by default. Without ``P0``, a stable model starts from its stationary covariance,
        and any other starts unknown. An infinite variance in ``P0`` makes that state unknown.

    Returns
    -------
    xarray.Dataset
        It has the log's times, in the log's order, and in UTC if they had a zone. ``x`` and ``P``
        are the state and its covariance, which is infinite until the data fix it. ``y`` is
        ``C x + D u``, and ``y_std`` its deviation, without the sensor's noise. ``y_measured`` has
        the readings. ``innovation`` is each reading less its prediction, and ``innovation_std``
        the deviation expected of that. ``nis`` is the normalized innovation squared, whose mean
        should be the number of readings in a row. It and ``innovation`` are NaN where there is no
        reading. ``log_likelihood`` is as the function of that name gives it.

    See Also
    --------
    kalman_smoother, fit_noise, plot_estimates, kalman_gains

    Examples
    --------
    >>> walk = vl.models.integrator_chain(1, q=1.0)
    >>> result = vl.kalman_filter(walk, [3.0, 7.0, np.nan], Rd=1.0, time=[0, 2, 5])
    >>> result.x.values.ravel(), result.P.values.ravel()
    (array([3., 6., 6.]), array([1.  , 0.75, 3.75]))
    """
    noise = {"L": L, "Q": Q, "M": M, "R": R, "Rd": Rd, "N": N}
    return _estimates("filter", *read_all(sys, y, noise, disturbance_indices, u, time, x0, P0))


def kalman_smoother(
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
) -> xr.Dataset:
    """Estimate the state at each time of a log, from all its readings, earlier and later.

    Parameters
    ----------
    sys, y, L, Q, M, R, Rd, N, disturbance_indices, u, time, x0, P0
        As for `kalman_filter`.

    Returns
    -------
    xarray.Dataset
        ``x``, ``P``, ``y``, ``y_std``, ``y_measured`` and ``log_likelihood``, as for
        `kalman_filter`.

    See Also
    --------
    kalman_filter, fit_noise, plot_estimates

    Examples
    --------
    A row of NaN interpolates.

    >>> walk = vl.models.integrator_chain(1, q=1.0)
    >>> vl.kalman_smoother(walk, [3.0, np.nan, 7.0], Rd=1.0, time=[0, 1, 2]).x.values.ravel()
    array([4., 5., 6.])
    """
    noise = {"L": L, "Q": Q, "M": M, "R": R, "Rd": Rd, "N": N}
    return _estimates("smoother", *read_all(sys, y, noise, disturbance_indices, u, time, x0, P0))


def log_likelihood(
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
) -> xr.DataArray:
    """Return the logarithm of the probability density of a log's readings, under a model.

    It keeps nothing for each sample, so a log may be very long. With an unknown start, it is the
    diffuse likelihood of Durbin and Koopman, as in statsmodels. That holds a constant which depends
    on the units of the states, so compare it only between models with the same unknown states.

    Parameters
    ----------
    sys, y, L, Q, M, R, Rd, N, disturbance_indices, u, time, x0, P0
        As for `kalman_filter`.

    Returns
    -------
    xarray.DataArray
        One number, or one for each item of the batch dims of the log and of the model.

    See Also
    --------
    fit_noise, fit, kalman_filter

    Examples
    --------
    >>> q = xr.DataArray([0.1, 1.0, 10.0], dims="q")
    >>> walk = vl.models.integrator_chain(1, q)
    >>> vl.log_likelihood(walk, [3.0, 5.0], Rd=1.0, time=[0, 2]).values.round(2)
    array([-3.14, -3.03, -3.47])
    """
    noise = {"L": L, "Q": Q, "M": M, "R": R, "Rd": Rd, "N": N}
    problem, signals, _ = read_all(sys, y, noise, disturbance_indices, u, time, x0, P0)
    found = run("likelihood", problem, signals.timeline)
    return build.dataset(problem, found, {})["log_likelihood"]


def read_all(
    sys: Any,
    y: Any,
    noise: Mapping[str, Any],
    disturbance_indices: Any,
    u: Any,
    time: Any,
    x0: Any,
    P0: Any,
) -> tuple[Problem, Signals, str | None]:
    """Return the whole problem, the log's part of it, and the model's name."""
    log = as_log(y)
    timeline = read_timeline(log, time)
    model, name = read_system("sys", sys, timeline, disturbance_indices, noise)
    signals = read_signals(model, log, u, timeline)
    return with_log(model, signals, x0, P0), signals, name


def _estimates(kind: str, problem: Problem, signals: Signals, name: str | None) -> xr.Dataset:
    found = run(kind, problem, signals.timeline)
    readings = signals.y.values
    found["y_measured"] = (
        signals.y.batch,
        np.array(readings) if type(readings) is np.ndarray else readings,
    )
    variables = {
        key: ((*dims, *_OWN_DIMS.get(key, ("output",))), values)
        for key, (dims, values) in found.items()
    }
    result = build.dataset(problem, variables, {"schema": SCHEMA} | build.named(name))
    coords = {key: own for key, own in log_coordinates(signals).items() if key not in variables}
    return result.assign_coords(coords)
