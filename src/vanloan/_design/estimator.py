"""The steady-state Kalman filter of a continuous plant, as a system."""

from __future__ import annotations

import re
from typing import Generic, NamedTuple, Unpack, overload

import numpy as np
import xarray as xr

from .._core.sampling import APPROXIMATIONS
from .._datasets.compute import compute_bundle, with_timing
from .._inputs.problem.methods import no_noise_model
from .._inputs.problem.model import with_model
from .._inputs.problem.options import check_name, read_options
from .._inputs.problem.problem import one_item
from .._systems.building import build_system
from .._systems.labelled import LabelledSystem
from .._systems.python_control import own_name
from .._systems.reading import read_continuous
from .._typing import (
    ControlStateSpace,
    ControlSystem,
    DelayLike,
    Hold,
    IndicesLike,
    KalmdKeywords,
    MatrixLike,
    OtherSystem,
    Sampling,
    ScipyStateSpace,
    SystemLike,
    SystemT,
    TimeLike,
)
from .filter_gains import filter_gains


class Estimator(NamedTuple, Generic[SystemT]):
    """A steady-state discrete Kalman filter, as `kalmd` returns it.

    Attributes
    ----------
    system : control.StateSpace or scipy.signal.StateSpace
        The filter as a discrete system, from the plant's inputs and outputs to the state estimates.
    gains : xarray.Dataset
        ``predictor_gain``, ``filter_gain``, ``P_prior`` and ``P_posterior``: see `kalman_gains`.

    See Also
    --------
    kalmd : Design the filter.
    kalman_gains : The gains alone.

    Examples
    --------
    >>> estimator = vl.kalmd(ct.ss(0, 1, 1, 0), 1.0, L=[1], Q=1.0, Rd=2.0)
    >>> estimator.system.output_labels, round(estimator.gains.filter_gain.item(), 6)
    (['x_hat[0]'], 0.5)
    """

    system: SystemT
    gains: xr.Dataset


@overload
def kalmd(
    sys: OtherSystem,
    dt: TimeLike,
    L: MatrixLike | None = None,
    Q: MatrixLike | None = None,
    M: MatrixLike | None = None,
    R: MatrixLike | None = None,
    **keywords: Unpack[KalmdKeywords],
) -> Estimator[ScipyStateSpace]: ...
@overload
def kalmd(
    sys: ControlSystem,
    dt: TimeLike,
    L: MatrixLike | None = None,
    Q: MatrixLike | None = None,
    M: MatrixLike | None = None,
    R: MatrixLike | None = None,
    **keywords: Unpack[KalmdKeywords],
) -> Estimator[ControlStateSpace]: ...
def kalmd(
    sys: SystemLike,
    dt: TimeLike,
    L: MatrixLike | None = None,
    Q: MatrixLike | None = None,
    M: MatrixLike | None = None,
    R: MatrixLike | None = None,
    *,
    Rd: MatrixLike | None = None,
    N: MatrixLike | None = None,
    disturbance_indices: IndicesLike | None = None,
    method: Hold = "zoh",
    sampling: Sampling = "point",
    sqrt: bool = False,
    noise_inputs: bool = False,
    name: str | None = None,
    input_delay: DelayLike | None = None,
    output_delay: DelayLike | None = None,
) -> Estimator:
    """Design the discrete Kalman filter of a continuous plant, as MATLAB's ``kalmd`` does.

    The result is the steady-state filter, as a discrete system. Below, x[k|j] is the estimate of
    the state at sample k from the readings up to sample j.

    * Its inputs are the plant's inputs and then its outputs. For a python-control plant they
      keep their names, so that `control.interconnect` joins the two systems. Any other plant, a
      model dataset too, gives SciPy's system, which has no names: see :doc:`/models`.
    * Its state is the prediction x[k|k-1].
    * Its outputs, named like ``pos_hat`` or ``x_hat[0]``, are the best estimate that is known at
      time k. That is x[k|k]. With ``sampling="average"`` it is x[k|k-1], because y[k] is then
      known only a step later.

    Parameters
    ----------
    sys, dt, L, Q, M, R, Rd, N, disturbance_indices, method, sampling
        As for `c2d`, with "zoh" or "foh". With "foh", the outputs estimate the physical state.
    sqrt, noise_inputs : bool
        These have no effect on the filter. They let you pass the same keywords as to `c2d`.
    name : str, optional
        The name of the filter.
    input_delay, output_delay
        As for `c2d`. The filter takes u as it is sent and y as it arrives. Its outputs are the
        plant's present state, followed by the states that the delays add.

    Returns
    -------
    system : control.StateSpace or scipy.signal.StateSpace
        The filter, from [u, y] to the state estimates.
    gains : xarray.Dataset
        As from `kalman_gains`.

    See Also
    --------
    kalman_gains : The gains alone, also for a sweep.
    kalman_filter : A time-varying filter, run over a recorded log.
    lqrd : The regulator to use with this filter.

    Examples
    --------
    The level of a tank drifts with a variance of 1 per step, and its gauge has a variance of 2. The
    filter then gives equal weight to its prediction and to the reading.

    >>> tank = ct.ss(0, 1, 1, 0, states="level", inputs="flow", outputs="gauge")
    >>> estimator, gains = vl.kalmd(tank, 1.0, L=[1], Q=1.0, Rd=2.0)
    >>> estimator.input_labels, estimator.output_labels
    (['flow', 'gauge'], ['level_hat'])
    >>> round(gains.filter_gain.item(), 6)
    0.5
    """
    check_name(name)
    plant = read_continuous("sys", sys)
    problem = one_item("For a sweep, use kalman_gains(c2d_batch(...)).")
    problem = with_model(problem, plant, disturbance_indices, L=L, Q=Q, M=M, R=R, Rd=Rd, N=N)
    options = read_options(method, sampling, sqrt)
    if options.method in APPROXIMATIONS:
        raise no_noise_model(options.method, "a Kalman filter")
    problem, options = with_timing(problem, options, dt, input_delay, output_delay)
    bundle, matrices = compute_bundle(problem, options, None)
    gains = filter_gains(bundle, "sys, Q, R")

    A, B, C, D = (matrices[name] for name in ("Ad", "Bd", "Cd", "Dd"))
    ahead = gains["predictor_gain"].values
    now = gains["filter_gain"].values if options.sampling == "point" else np.zeros_like(ahead)
    offset = matrices.get("hold_offset", 0.0)
    parts = (
        A - ahead @ C,
        np.hstack([B - ahead @ D, ahead]),
        np.eye(len(A)) - now @ C,
        np.hstack([offset - now @ D, now]),
    )
    states = problem.labels("state")
    inputs = problem.labels("input") + problem.labels("output")
    estimates = [re.sub(r"(\[\d+\])?$", r"_hat\1", x.replace(".", "_"), count=1) for x in states]
    if name is None and (known := own_name(plant)):
        name = f"{known}$estimator"
    system = LabelledSystem(parts, problem["dt"].values.item(), states, inputs, estimates, name)
    return Estimator(build_system(plant.library, system), gains)
