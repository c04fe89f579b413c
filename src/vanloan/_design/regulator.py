"""Sampled-data LQ control: the exact cost of a held input, and its regulator."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._core import exponential
from .._core.exponential import NUMPY_ENGINE
from .._core.matrices import joint, transpose, with_held_input
from .._core.riccati import Equation
from .._core.types import Array
from .._inputs.entries import checked_values
from .._inputs.matrix import Spec
from .._inputs.memory import reserve
from .._inputs.model import require_chosen_states, with_plant
from .._inputs.problem import Problem, named_batch, one_item
from .._inputs.shapes import with_matrix
from .._inputs.step import NEEDS_A_STEP, with_step
from .._labels import build
from .._systems.reading import read_continuous
from .stabilizing import MessageTerms, stabilizing

WEIGHTS = {
    "Q": Spec("state", "state", "covariance"),
    "R": Spec("input", "input", "covariance"),
    "N": Spec("state", "input", "column"),
}
COSTS = {f"{name}_cost": spec for name, spec in WEIGHTS.items()}
_TERMS = MessageTerms(
    "sys, Q, R",
    "stabilizable",
    "no input moves",
    "Add an actuator",
    "a stabilizing optimum",
    "has no weight, or an input is free and has no effect",
)


class Regulator(NamedTuple):
    """The gain of ``u[k] = -K x[k]``, the cost-to-go matrix, and the closed loop's poles."""

    K: Array
    S: Array
    E: NDArray[Any]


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
    weights, _ = _sample(problem)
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
        If the plant is not stabilizable, or no stabilizing regulator is optimal.
    """
    problem = _with_cost(one_item("For a sweep, call lqrd on each item."), sys, dt, Q, R, N)
    (Qc, Rc, Nc), (Ad, Bd) = _sample(problem)
    if not Bd.size:
        raise ValueError(
            f"sys: expected states and inputs to regulate, but found B of shape {Bd.shape}. "
            "Pass a plant that has both."
        )
    dual = stabilizing(Equation(Ad.T, Bd.T, Qc, Rc, Nc), _TERMS)
    return Regulator(dual.predictor_gain.T.copy(), dual.P_prior, dual.poles)


def _with_cost(problem: Problem, sys: Any, dt: Any, Q: Any, R: Any, N: Any) -> Problem:
    plant = read_continuous("sys", sys, several=problem.batching.kind == "named")
    require_chosen_states("Q", plant)
    problem = with_plant(problem, {name: plant.matrices.get(name) for name in "AB"})
    n, m = problem.size("state"), problem.size("input")
    for name, value in (("Q", Q), ("R", R), ("N", np.zeros((n, m)) if N is None else N)):
        problem = with_matrix(problem, name, value, WEIGHTS[name])
    return with_step(problem, dt)


def _sample(problem: Problem) -> tuple[list[Array], tuple[Array, Array]]:
    """Return the three weights, and Ad and Bd."""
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
        drift, no_inputs, np.eye(n + m), weight, dt=dt, engine=NUMPY_ENGINE
    )
    failures.judge("the cost", tuple(problem.batch.sizes), step.errors[2])
    failures.announce()
    cost, held = step.Qd, transpose(step.Ad)
    weights = [part.copy() for part in (cost[..., :n, :n], cost[..., n:, n:], cost[..., :n, n:])]
    return weights, (held[..., :n, :n], held[..., :n, n:])
