"""Steady-state Kalman gains, for one bundle or a whole sweep."""

import numpy as np
import xarray as xr

from .._core import riccati
from .._core.matrices import batch_shape
from .._inputs.entries import checked_values
from .._inputs.matrix import Spec
from .._inputs.memory import reserve
from .._inputs.problem import named_batch
from .._labels import build
from .._labels.bundle import check_bundle, require_variables, with_variables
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
    return filter_gains(check_bundle(bundle), "bundle")


def filter_gains(bundle: xr.Dataset, argument: str) -> xr.Dataset:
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
