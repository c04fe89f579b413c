"""Steady-state Kalman filters."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._core import riccati
from .._core.matrices import batch_shape
from .._inputs.entries import checked_values
from .._inputs.matrix import Spec
from .._inputs.memory import reserve
from .._inputs.model import with_model
from .._inputs.options import check_name, read_options
from .._inputs.problem import named_batch, one_item
from .._inputs.step import with_step
from .._labels import build
from .._labels.bundle import check_bundle, require_variables, with_variables
from .._labels.compute import compute_bundle
from .._systems.building import build_system
from .._systems.labelled import LabelledSystem
from .._systems.python_control import own_name
from .._systems.reading import read_continuous
from .stabilizing import MessageTerms, accepted

GAINS = {
    "predictor_gain": Spec("state", "output"),
    "filter_gain": Spec("state", "output"),
    "P_prior": Spec("state", "state"),
    "P_posterior": Spec("state", "state"),
}
_NEEDED = ("Ad", "Cd", "Qd", "Rd_output")
_TERMS = MessageTerms(
    argument="bundle",
    goal="a stable steady-state filter",
    quality="detectable",
    unseen=(
        "no output sees the modes of the states {states} at the discrete poles {poles}, which do "
        "not decay. Add sensors for those states, or remove the modes from the model."
    ),
    noiseless=(
        "the modes of the states {states} at the discrete poles {poles} get no noise and do not "
        "decay, so their gain tends to zero. Give each of those states a little noise of its own, "
        "through L and Q."
    ),
    exact=(
        "The outputs {signals}, or a combination of them, are known exactly. Give each a little "
        "noise of its own, through R or Rd."
    ),
    doubtful=(
        "A mode that hardly decays in one step is barely seen, or gets almost no noise. Add "
        "sensors, or give every state a little noise of its own through L and Q."
    ),
    has_update=True,
)


class Estimator(NamedTuple):
    """A discrete Kalman filter as a system, and its gains as `kalman_gains` gives them."""

    system: Any
    gains: xr.Dataset


def kalman_gains(bundle: xr.Dataset) -> xr.Dataset:
    """Return the steady-state Kalman gains and error covariances, for a bundle or a whole sweep.

    With the innovation ``e = y[k] - Cd x[k|k-1] - Dd u[k]``:

    * ``x[k|k] = x[k|k-1] + filter_gain e``
    * ``x[k+1|k] = Ad x[k|k-1] + Bd u[k] + predictor_gain e``

    `control.dlqe` returns the predictor gain, and FilterPy's ``K`` tends to the filter gain.

    Parameters
    ----------
    bundle : xarray.Dataset
        It needs ``Qd`` and ``Rd_output``. ``Nd`` is used if it is there.

    Returns
    -------
    xarray.Dataset
        ``predictor_gain`` and ``filter_gain`` over (state, output), and ``P_prior`` and
        ``P_posterior``, the error covariances of x[k|k-1] and x[k|k]. Batch dims are kept.

    Raises
    ------
    ValueError
        If the plant is not detectable, no stable filter exists, or rounding would leave no
        right digit. The message names the states concerned.
    """
    return _gains(check_bundle(bundle), "bundle")


def _gains(bundle: xr.Dataset, argument: str) -> xr.Dataset:
    """Return the gains. ``argument`` is what the caller passed, for messages."""
    require_variables(bundle, _NEEDED, argument)
    problem = named_batch()
    problem = with_variables(problem, bundle, (*_NEEDED, "Nd"))
    n, p = problem.size("state"), problem.size("output")
    reserve(np.prod(list(problem.batch.sizes.values()), dtype=float) * 2 * n * (n + p))
    values, failures = checked_values(problem, "A filter in steady state needs a positive step.")
    given = [*(values[name] for name in _NEEDED), values.get("Nd", np.zeros((n, p)))]
    dims = tuple(problem.batch.sizes)
    shape = batch_shape(*values.values())
    given = [np.broadcast_to(matrix, shape + matrix.shape[-2:]) for matrix in given]
    found = {
        name: np.empty((*shape, n, problem.size(spec.columns))) for name, spec in GAINS.items()
    }
    terms = _TERMS._replace(
        argument=argument, states=problem.labels("state"), signals=problem.labels("output")
    )
    for item in np.ndindex(shape):
        equation = riccati.Equation(*(matrix[item] for matrix in given))
        place = failures.place(dims, item)
        solution = accepted(equation, riccati.solve(equation), terms._replace(place=place))
        for name in GAINS:
            found[name][item] = getattr(solution, name)
    return build.dataset(
        problem, build.matrices(GAINS, {k: (dims, v) for k, v in found.items()}), {}
    )


def kalmd(
    sys: Any,
    dt: Any,
    L: Any = None,
    Q: Any = None,
    M: Any = None,
    R: Any = None,
    *,
    Rd: Any = None,
    N: Any = None,
    disturbance_indices: Any = None,
    method: str = "zoh",
    sampling: str = "point",
    sqrt: bool = False,
    noise_inputs: bool = False,
    name: str | None = None,
) -> Estimator:
    """Design the discrete Kalman filter of a continuous plant, as MATLAB's ``kalmd`` does.

    The filter's inputs are the plant's inputs and then its outputs, under the same names, so that
    `control.interconnect` joins them. Its state is the prediction x[k|k-1]. Its outputs, named
    like ``pos_hat`` or ``x_hat[0]``, are the best estimate of x[k] that is known at time k:
    x[k|k] for point samples, and x[k|k-1] for an averaging sensor, whose y[k] comes a step later.

    Parameters
    ----------
    sys, dt, L, Q, M, R, Rd, N, disturbance_indices, method, sampling
        As for `c2d`. With "foh", the outputs estimate the physical state.
    sqrt, noise_inputs : bool
        Taken so that one set of keywords serves `c2d` and `kalmd`. They do not change the filter.
    name : str, optional
        The name of the filter.

    Returns
    -------
    system : control.StateSpace or scipy.signal.StateSpace
        The filter, from [u, y] to the state estimates.
    gains : xarray.Dataset
        As from `kalman_gains`.
    """
    check_name(name)
    plant = read_continuous("sys", sys)
    problem = one_item("For a sweep, use kalman_gains(c2d_batch(...)).")
    problem = with_model(problem, plant, disturbance_indices, L=L, Q=Q, M=M, R=R, Rd=Rd, N=N)
    options = read_options(method, sampling, sqrt)
    problem = with_step(problem, dt)
    bundle, matrices = compute_bundle(problem, options, None)
    gains = _gains(bundle, "sys, Q, R")

    A, B, C, D = (matrices[name] for name in ("Ad", "Bd", "Cd", "Dd"))
    ahead = gains["predictor_gain"].values
    now = gains["filter_gain"].values if sampling == "point" else np.zeros_like(ahead)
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
