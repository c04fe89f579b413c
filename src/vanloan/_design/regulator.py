"""Sampled-data LQ control: the exact cost of a held input, and its regulator."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._core import exponential, riccati
from .._core.exponential import DEFAULT_ENGINE
from .._core.matrices import joint, transpose, with_held_input
from .._core.tolerances import EPSILON
from .._core.types import Array
from .._inputs.entries import checked_values
from .._inputs.failures import Failures
from .._inputs.matrix import Spec
from .._inputs.memory import reserve
from .._inputs.model import require_chosen_states, with_plant
from .._inputs.problem import Problem, named_batch, one_item
from .._inputs.shapes import with_matrix
from .._inputs.step import NEEDS_A_STEP, with_step
from .._labels import build
from .._systems.reading import read_continuous
from .stabilizing import MessageTerms, accepted

WEIGHTS = {
    "Q": Spec("state", "state", "covariance"),
    "R": Spec("input", "input", "covariance"),
    "N": Spec("state", "input", "column"),
}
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


class Regulator(NamedTuple):
    """The gain of ``u[k] = -K x[k]``, the cost-to-go matrix, and the closed loop's poles."""

    K: Array
    S: Array
    E: NDArray[Any]


class _Sampled(NamedTuple):
    """One step of a plant and its cost, with the held input among the states."""

    drift: Array  # [A B; 0 0]'
    weight: Array  # [Q N; N' R]
    dt: Array
    held: Array  # [Ad Bd; 0 I]'
    cost: Array  # the discrete weights, laid out as ``weight`` is
    errors: Array  # the relative error of those two, where it is beyond rounding
    failures: Failures


def discretize_cost(sys: Any, dt: Any, Q: Any, R: Any, N: Any = None) -> xr.Dataset:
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

    Returns
    -------
    xarray.Dataset
        ``Q_cost`` over (state, state2), ``R_cost`` over (input, input2), and ``N_cost`` over
        (state, input), with the batch dims of the arguments.
    """
    problem = _with_cost(named_batch(), sys, dt, Q, R, N)
    sampled = _sample(problem)
    sampled.failures.announce()
    weights = _weights(sampled.cost, problem.size("state"))
    found = {
        name: (tuple(problem.batch.sizes), part) for name, part in zip(COSTS, weights, strict=True)
    }
    return build.dataset(problem, build.matrices(COSTS, found), {})


def lqrd(sys: Any, dt: Any, Q: Any, R: Any, N: Any = None) -> Regulator:
    """Design the discrete regulator that minimizes a continuous cost, as MATLAB's ``lqrd`` does.

    Parameters
    ----------
    sys, dt
        One continuous system and one step, as for `c2d`.
    Q, R, N : array_like
        The weights, as for `discretize_cost`.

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
    problem = _with_cost(one_item("For a sweep, call lqrd on each item."), sys, dt, Q, R, N)
    drift, weight, dt, held, cost, errors, _ = _sample(problem)
    n, m = problem.size("state"), problem.size("input")
    if not (n and m):
        raise ValueError(
            f"sys: expected states and inputs to regulate, but found B of shape {(n, m)}. "
            "Pass a plant that has both."
        )
    equation = riccati.Equation(held[:n, :n], held[n:, :n], *_weights(cost, n))
    solution = riccati.solve(
        equation,
        rounding=max(float(errors), EPSILON),
        precise=partial(riccati.regulator_equation, drift, weight, float(dt), n),
        update=False,
    )
    terms = _TERMS._replace(states=problem.labels("state"), signals=problem.labels("input"))
    dual = accepted(equation, solution, terms)
    return Regulator(dual.predictor_gain.T.copy(), dual.P_prior, dual.poles)


def _with_cost(problem: Problem, sys: Any, dt: Any, Q: Any, R: Any, N: Any) -> Problem:
    plant = read_continuous("sys", sys, several=problem.batching.kind == "named")
    require_chosen_states("Q", plant)
    problem = with_plant(problem, {name: plant.matrices.get(name) for name in "AB"})
    n, m = problem.size("state"), problem.size("input")
    for name, value in (("Q", Q), ("R", R), ("N", np.zeros((n, m)) if N is None else N)):
        problem = with_matrix(problem, name, value, WEIGHTS[name])
    return with_step(problem, dt)


def _sample(problem: Problem) -> _Sampled:
    """Discretize the plant and the cost. An overflow raises, and a warning is left to announce."""
    n, m = problem.size("state"), problem.size("input")
    reserve(5 * math.prod(problem.batch.sizes.values()) * (n + m) ** 2)
    values, failures = checked_values(
        problem, NEEDS_A_STEP if problem.batching.kind == "none" else ""
    )
    A, B, Q, R, N = (values[name] for name in "ABQRN")

    # The cost of a step is the Qd of the transposed plant, with the held input among its states.
    drift = transpose(with_held_input(A, B))
    weight, no_inputs = joint(Q, N, R), np.empty((n + m, 0))
    dt = values["dt"][..., 0, 0]
    step = exponential.discretize(
        drift, no_inputs, np.eye(n + m), weight, dt=dt, engine=DEFAULT_ENGINE
    )
    failures.judge("the cost", tuple(problem.batch.sizes), step.errors[2])
    return _Sampled(drift, weight, dt, step.Ad, step.Qd, step.errors[2], failures)


def _weights(cost: Array, n: int) -> list[Array]:
    """Split [Q N; N' R] into Q, R and N."""
    return [part.copy() for part in (cost[..., :n, :n], cost[..., n:, n:], cost[..., :n, n:])]
