"""Sampled-data LQ control: the exact cost of a held input, and its regulator."""

from functools import partial
from typing import Any, NamedTuple

import xarray as xr
from numpy.typing import NDArray

from .._core import riccati
from .._core.tolerances import EPSILON
from .._core.types import Array
from .._inputs.problem import named_batch, one_item
from .._labels import build
from .._labels.delays import dataset_with_delays
from .sampled_cost import WEIGHTS, sample_cost
from .stabilizing import MessageTerms, accepted

COSTS = {f"{name}_cost": spec for name, spec in WEIGHTS.items()}
_TERMS = MessageTerms(
    argument="sys, Q, R",
    goal="a stabilizing optimum",
    quality="stabilizable",
    unseen=(
        "no input moves the modes of the states {states} at the discrete poles {poles}, which do "
        "not decay. Add actuators for those states, or remove the modes from the model."
    ),
    noiseless=(
        "the modes of the states {states} at the discrete poles {poles} have no weight and do not "
        "decay, so it is cheapest to leave them alone. Add a little to Q's diagonal for those "
        "states."
    ),
    exact=(
        "The inputs {signals}, or a combination of them, are free and have no effect on the cost. "
        "Add a little to R's diagonal for those inputs."
    ),
    doubtful=(
        "A mode that hardly decays in one step is barely moved, or has almost no weight. Add "
        "actuators, or add a little to Q's diagonal."
    ),
    has_update=False,
)
# An input that arrives in a later step has no weight in this one, so it looks free.
_LATE = (
    "The inputs {signals} arrive late or cost nothing. If the plant grows manyfold over the delay, "
    "which magnifies rounding errors, shorten input_delay. Otherwise add a little to the diagonals "
    "of R and Q."
)


class Regulator(NamedTuple):
    """The gain of ``u[k] = -K x[k]``, the cost-to-go matrix, and the closed loop's poles."""

    K: Array
    S: Array
    E: NDArray[Any]


def discretize_cost(
    sys: Any,
    dt: Any,
    Q: Any,
    R: Any,
    N: Any = None,
    *,
    input_delay: Any = None,
    disturbance_indices: Any = None,
) -> xr.Dataset:
    r"""Return the discrete LQ weights that equal a continuous cost while the input is held.

    .. math::

        \int_0^{\Delta t} (x^T Q x + u^T R u + 2 x^T N u) \, dt
        = x_0^T Q_{cost} x_0 + u^T R_{cost} u + 2 x_0^T N_{cost} u

    The cross weight is not zero even when ``N`` is.

    Parameters
    ----------
    sys, dt
        As for `c2d_batch`. Only A and B are used.
    Q, R : array_like
        The weights on the states and on the inputs, not noise densities. A scalar is that times
        I, and a vector is a diagonal.
    N : array_like, optional
        The cross weight, with a row for each state. ``[Q N; N' R]`` must be semidefinite.
    input_delay : optional
        As for `c2d_batch`. The cost weighs u as it reaches the plant. Q and N are on the plant's
        states, and the result is on the states of `c2d` with the same delay.
    disturbance_indices : optional
        The inputs that are no actuators, as for `c2d`. R, N and the result leave them out.

    Returns
    -------
    xarray.Dataset
        ``Q_cost`` over (state, state2), ``R_cost`` over (input, input2), and ``N_cost`` over
        (state, input), with the batch dims of the arguments.
    """
    step = sample_cost(
        named_batch(),
        sys,
        dt,
        Q,
        R,
        N,
        input_delay=input_delay,
        disturbance_indices=disturbance_indices,
    )
    step.failures.announce()
    dims, weights = tuple(step.problem.batch.sizes), (step.Q, step.R, step.N)
    found = {name: (dims, part.copy()) for name, part in zip(COSTS, weights, strict=True)}
    return dataset_with_delays(step.problem, build.matrices(COSTS, found), {}, step.lines)


def lqrd(
    sys: Any,
    dt: Any,
    Q: Any,
    R: Any,
    N: Any = None,
    *,
    input_delay: Any = None,
    disturbance_indices: Any = None,
) -> Regulator:
    """Design the discrete regulator that minimizes a continuous cost, as MATLAB's ``lqrd`` does.

    Parameters
    ----------
    sys, dt
        One continuous system and one step, as for `c2d`.
    Q, R, N : array_like
        The weights, as for `discretize_cost`.
    input_delay, disturbance_indices : optional
        As for `discretize_cost`. K then fits `c2d` and `kalmd` with the same keywords: it has a
        row for each actuator, and acts on the plant's states and then the past inputs.

    Returns
    -------
    K : numpy.ndarray
        The gain of ``u[k] = -K x[k]``.
    S : numpy.ndarray
        ``x @ S @ x`` is the continuous cost from the state x onwards.
    E : numpy.ndarray
        The poles of the discrete closed loop.

    Raises
    ------
    ValueError
        If the plant is not stabilizable, no stabilizing regulator is optimal, or rounding would
        leave no right digit. The message names the states concerned.
    """
    problem = one_item("For a sweep, call lqrd on each item.")
    step = sample_cost(
        problem, sys, dt, Q, R, N, input_delay=input_delay, disturbance_indices=disturbance_indices
    )
    problem = step.problem
    n, m = problem["B"].values.shape
    if not (n and m):
        raise ValueError(
            f"sys: expected states and inputs to regulate, but found B of shape {(n, m)}. "
            "Pass a plant that has both."
        )
    equation = riccati.Equation(step.Ad.T, step.Bd.T, step.Q.copy(), step.R.copy(), step.N.copy())
    solution = riccati.solve(
        equation,
        rounding=max(float(step.errors), EPSILON),
        precise=partial(step.precise, ()),
        update=False,
    )
    terms = _TERMS._replace(states=problem.labels("state"), signals=problem.labels("input"))
    if step.lines is not None:
        terms = terms._replace(exact=_LATE)
    dual = accepted(equation, solution, terms)
    return Regulator(dual.predictor_gain.T.copy(), dual.P_prior, dual.poles)
