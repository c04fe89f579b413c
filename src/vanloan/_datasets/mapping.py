"""A computation on each item of a problem's batch, in memory or chunk by chunk."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from .._core.types import Array, Dims
from .._inputs.problem.problem import Problem
from .._report.failures import IN_A_CHUNK, Failures
from .lazy import chunk_operands, is_lazy, map_chunks

# From aligned matrices to results that have every batch dim. `Failures.ticks` gives the sizes.
Compute = Callable[[Mapping[str, Array], Failures], dict[str, Array]]


def over_batch(
    compute: Compute, problem: Problem, shapes: Mapping[str, tuple[int, int]], *, tolerate: bool
) -> dict[str, tuple[Dims, Any]]:
    """Return the results, which are matrices of these shapes. They are lazy if any input is."""
    failures = problem.failures(tolerate=tolerate)
    batch = tuple(failures.ticks)
    if any(is_lazy(matrix.values) for matrix in problem.matrices.values()):
        dims = {name: matrix.dims for name, matrix in problem.matrices.items()}
        task = partial(_chunk, compute, dims, batch, tolerate)
        found = map_chunks(task, problem, list(dims), failures.ticks, shapes)
    else:
        found = compute(problem.aligned(), failures)
    return {name: (batch, found[name]) for name in shapes}


def _chunk(
    compute: Compute, dims: Mapping[str, Dims], batch: Dims, tolerate: bool, *arrays: Any
) -> dict[str, Array]:
    """Compute one chunk, from its matrices and then the labels along each of its dims."""
    given, ticks = chunk_operands(dims, batch, arrays)
    return compute(given, Failures(ticks, tolerate, IN_A_CHUNK))
