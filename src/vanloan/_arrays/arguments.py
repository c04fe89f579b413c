"""The arguments of the functions on plain arrays, checked and made a batch for the core."""

import math
from typing import Any

import numpy as np

from .._core.exponential import Batch, workspace_size
from .._core.matrices import batch_shape, no_noise
from .._inputs.problem.model import MODEL, given_noise, with_process_noise
from .._inputs.problem.problem import Problem
from .._inputs.problem.shapes import with_matrix
from .._inputs.problem.step import with_step
from .._inputs.problem.value_checks import checked_values
from .._inputs.values.matrix import is_empty
from .._report.failures import Failures
from .._report.memory import check_memory


def checked_batch(
    problem: Problem, A: Any, B: Any, dt: Any, L: Any, Q: Any, copies: int = 1
) -> tuple[Batch, Failures]:
    """Check the arguments, and that ``copies`` of their results fit in memory."""
    problem = with_matrix(problem, "A", A, MODEL["A"], "Pass a square matrix.")
    if B is not None and not (is_empty(B) and problem.size("state")):
        problem = with_matrix(problem, "B", B, MODEL["B"])
    noise = given_noise({"L": L, "Q": Q})
    problem = with_process_noise(problem, noise.get("L"), noise.get("Q"))
    problem = with_step(problem, dt)
    given = problem.aligned()
    try:
        shape = batch_shape(*given.values())
    except ValueError:
        found = ", ".join(
            f"{name} {part.shape[:-2]}" for name, part in given.items() if part.ndim > 2
        )
        raise ValueError(
            f"{', '.join(name for name in given if given[name].ndim > 2)}: expected batch shapes "
            f"that broadcast, but found {found}. To cross two sweeps, give each its own axis, "
            "as in dt[:, None]."
        ) from None
    n, m, r = (problem.size(axis) for axis in ("state", "input", "disturbance"))
    check_memory(copies * math.prod(shape) * (n * (2 * n + m) + 1) + workspace_size(n, m, r))
    values, failures = checked_values(problem)
    L, Q = (values["L"], values["Q"]) if "Q" in values else no_noise(values["A"])
    inputs = values.get("B", np.empty((n, 0)))
    return Batch(values["A"], inputs, L, Q, values["dt"][..., 0, 0], shape), failures
