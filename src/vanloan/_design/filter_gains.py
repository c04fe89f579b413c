"""Steady-state Kalman gains, for one bundle or a whole sweep."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from .._core.types import Array
from .._datasets import build
from .._datasets.bundle import check_bundle, require_variables, with_variables
from .._datasets.chunks import over_batch
from .._inputs.problem.problem import named_batch
from .._inputs.problem.value_checks import Rules, check_entries
from .._inputs.values.matrix import Spec
from .._report.errors import choose
from .._report.failures import Failures
from .._report.memory import check_memory
from .._typing import OnError
from .diagnostics import MessageTerms
from .sweeps import solve_sweep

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


def kalman_gains(bundle: xr.Dataset, *, on_error: OnError = "raise") -> xr.Dataset:
    """Return the steady-state Kalman gains and error covariances, for a bundle or a whole sweep.

    Write x[k|j] for the estimate of the state at sample k from the readings up to sample j. With
    the innovation ``e = y[k] - Cd x[k|k-1] - Dd u[k]``:

    * ``x[k|k] = x[k|k-1] + filter_gain e``
    * ``x[k+1|k] = Ad x[k|k-1] + Bd u[k] + predictor_gain e``

    `control.dlqe` returns the predictor gain, and FilterPy's ``K`` tends to the filter gain.

    Parameters
    ----------
    bundle : xarray.Dataset
        A bundle from `c2d`, `c2d_batch` or `d2d`, with ``Qd`` and ``Rd_output``. ``Nd`` is used if
        it is there. If the bundle is backed by dask, the result is lazy.
    on_error : {"raise", "nan"}
        With "nan", an item that has no filter, or is NaN already, becomes NaN, and one
        `RuntimeWarning` counts such items.

    Returns
    -------
    xarray.Dataset
        ``predictor_gain`` and ``filter_gain`` over (state, output), and ``P_prior`` and
        ``P_posterior``, the error covariances of x[k|k-1] and x[k|k]. Batch dims are kept.

    Raises
    ------
    ValueError
        If the plant is not detectable, no stable filter exists, or rounding would leave no
        correct digit. The message names the states concerned.

    See Also
    --------
    kalmd : One filter, as a system.
    kalman_filter : A time-varying filter, run over a recorded log.
    lqr_gains : The regulators of a sweep.

    Examples
    --------
    A random walk is read every second, or every 4 s. The slower filter has a worse prediction, so
    it gives the reading more weight.

    >>> sweep = vl.c2d_batch(vl.models.integrator_chain(1, q=1.0), [1.0, 4.0], Rd=2.0)
    >>> gains = vl.kalman_gains(sweep)
    >>> gains.P_prior.values.ravel().round(3)
    array([2.   , 5.464])
    >>> gains.filter_gain.values.ravel().round(3)
    array([0.5  , 0.732])
    """
    tolerate = choose("on_error", on_error, ("raise", "nan")) == "nan"
    return filter_gains(check_bundle(bundle), "bundle", tolerate=tolerate)


def filter_gains(bundle: xr.Dataset, argument: str, *, tolerate: bool = False) -> xr.Dataset:
    """Return the gains. ``argument`` is what the caller passed, for messages."""
    require_variables(bundle, _NEEDED, argument)
    problem = with_variables(named_batch(lazy=True), bundle, (*_NEEDED, "Nd"))
    rules = Rules.of(problem, "A filter in steady state needs a positive step.")
    terms = _TERMS._replace(
        argument=argument, states=problem.labels("state"), signals=problem.labels("output")
    )
    shapes = {
        name: (problem.size("state"), problem.size(spec.columns)) for name, spec in GAINS.items()
    }
    found = over_batch(partial(_solve, rules, terms), problem, shapes, tolerate=tolerate)
    return build.dataset(problem, build.matrices(GAINS, found), {})


def _solve(
    rules: Rules, terms: MessageTerms, given: Mapping[str, Array], failures: Failures
) -> dict[str, Array]:
    """Return the gains of a whole batch, or of a chunk."""
    (p, n), shape = given["Cd"].shape[-2:], tuple(map(len, failures.ticks.values()))
    check_memory(math.prod(shape) * 2 * n * (n + p))
    values = check_entries(given, rules, failures)
    matrices = [*(values[name] for name in _NEEDED), values.get("Nd", np.zeros((n, p)))]
    return solve_sweep(matrices, shape, failures, terms)
