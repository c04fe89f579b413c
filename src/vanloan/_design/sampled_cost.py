"""One step of a plant and of its continuous cost, for one item or a batch, with input delays."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core import exponential, riccati
from .._core.exponential import DEFAULT_ENGINE
from .._core.matrices import joint, nonfinite, transpose, with_held_input
from .._core.sampling import Lines, held_pieces, shift, worst
from .._core.types import Array
from .._inputs.delays import NO_ZERO_STEP, check_delays, with_delay, with_step_and_delay_states
from .._inputs.disturbances import split_disturbances
from .._inputs.entries import Rules, check_entries
from .._inputs.failures import Failures, Item
from .._inputs.matrix import Spec
from .._inputs.memory import reserve
from .._inputs.model import require_chosen_states, with_plant
from .._inputs.problem import Problem
from .._inputs.shapes import with_matrix
from .._inputs.step import NEEDS_A_STEP
from .._systems.reading import read_continuous

WEIGHTS = {
    "Q": Spec("state", "state", "covariance"),
    "R": Spec("input", "input", "covariance"),
    "N": Spec("state", "input", "column"),
}


class SampledCost(NamedTuple):
    """The discrete problem, on the states of `c2d` with the same delay.

    Every array has all the axes of ``problem.batch``, and may be a read-only view.
    """

    problem: Problem  # the labels of those states and of the inputs, the batch dims, and dt
    Ad: Array
    Bd: Array
    Q: Array
    R: Array
    N: Array
    errors: Array  # each item's relative error, where it is beyond rounding
    failures: Failures  # not yet announced; the numbers of a marked item mean nothing
    precise: Callable[[Item], riccati.Equation]  # an item's dual equation, in double-double
    lines: Lines | None


def sample_cost(
    problem: Problem,
    sys: Any,
    dt: Any,
    Q: Any,
    R: Any,
    N: Any,
    *,
    input_delay: Any,
    disturbance_indices: Any,
    tolerate: bool = False,
    no_zero_step: str = "",
) -> SampledCost:
    """Read a regulator's arguments into an empty problem, and discretize the plant and the cost."""
    problem = _with_cost(problem, sys, Q, R, N, disturbance_indices)
    problem = with_delay(problem, "input_delay", input_delay)
    n, m = problem.size("state"), problem.size("input")
    problem, lines = with_step_and_delay_states(problem, dt, tolerate=tolerate)
    shape, size = tuple(problem.batch.sizes.values()), problem.size("state")
    reserve(5 * math.prod(shape) * (size + m) ** 2)
    if problem.batching.kind == "none":
        no_zero_step = NEEDS_A_STEP
    rules = Rules.of(problem, no_zero_step or ("" if lines is None else NO_ZERO_STEP))
    failures = Failures.of(problem, tolerate=tolerate)
    values = check_entries(check_delays(problem.aligned(), rules.dims, failures), rules, failures)

    # The cost of a step is the Qd of the transposed plant, with the held input among its states.
    drift = transpose(with_held_input(values["A"], values["B"]))
    weight = joint(values["Q"], values["N"], values["R"])
    lengths = [values["dt"][..., 0, 0]]
    selections: list[Array] = []
    moves: Array = np.empty((0, m))
    if lines is not None:
        pieces = held_pieces(values["input_delay"], values["dt"], lines)
        lengths, selections = map(list, zip(*pieces, strict=True))
        moves = shift(lines.inputs)
    steps = [
        exponential.discretize(
            drift, np.empty((n + m, 0)), np.eye(n + m), weight, dt=length, engine=DEFAULT_ENGINE
        )
        for length in lengths
    ]
    held, cost = riccati.join_pieces([(step.Ad, step.Qd) for step in steps], selections, moves)
    errors = np.asarray(worst(*(step.errors[2] for step in steps)))
    if lines is not None:
        errors = np.where(nonfinite(held) | nonfinite(cost), np.inf, errors)
    errors = np.broadcast_to(errors, shape)
    failures.judge("the cost", tuple(problem.batch.sizes), errors)

    def whole(matrices: Array) -> Array:
        return np.broadcast_to(matrices, shape + matrices.shape[-2:])

    def precise(item: Item) -> riccati.Equation:
        own_lengths = [float(np.broadcast_to(length, shape)[item]) for length in lengths]
        own_selections = [whole(selection)[item] for selection in selections]
        return riccati.regulator_equation(
            whole(drift)[item], whole(weight)[item], own_lengths, own_selections, moves
        )

    x, u = slice(size), slice(size, None)
    held, cost = transpose(whole(held)), whole(cost)
    parts = held[..., x, x], held[..., x, u], cost[..., x, x], cost[..., u, u], cost[..., x, u]
    return SampledCost(problem, *parts, errors, failures, precise, lines)


def _with_cost(problem: Problem, sys: Any, Q: Any, R: Any, N: Any, disturbances: Any) -> Problem:
    plant = read_continuous("sys", sys, several=problem.batching.kind == "named")
    require_chosen_states("Q", plant)
    problem = with_plant(problem, {name: plant.matrices.get(name) for name in "AB"})
    if disturbances is not None:
        problem = split_disturbances(problem, disturbances)
    n, m = problem.size("state"), problem.size("input")
    for name, value in (("Q", Q), ("R", R), ("N", np.zeros((n, m)) if N is None else N)):
        problem = with_matrix(problem, name, value, WEIGHTS[name])
    return problem
