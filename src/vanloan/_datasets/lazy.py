"""A bundle's variables from dask-backed input. Those with the same batch dims share their tasks."""

import operator
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._core.types import Array, Dims
from .._inputs.problem.methods import check_items
from .._inputs.problem.problem import Problem, align
from .._inputs.problem.value_checks import check_entries
from .._report.errors import require
from .._report.failures import IN_A_CHUNK
from .evaluate import Job, evaluate


def is_lazy(values: Any) -> bool:
    return not isinstance(values, np.ndarray)


def evaluate_lazily(job: Job, problem: Problem) -> dict[str, tuple[Dims, Any]]:
    """Return the wanted variables, lazy wherever a lazy input can reach them."""
    job = job._replace(options=job.options._replace(engine=job.options.engine.for_a_chunk()))
    failures = problem.failures(tolerate=job.tolerate)
    # What is already in memory is refused now, and not in the middle of a long run.
    known = {k: v for k, v in problem.aligned().items() if not is_lazy(v)}
    check_entries(check_items(known, job.options, job.rules.dims, failures), job.rules, failures)
    variables: dict[str, tuple[Dims, Any]] = {}
    for dims in dict.fromkeys(dims for dims, _ in job.wanted.values()):
        inside = [name for name in problem.matrices if set(problem[name].dims) <= set(dims)]
        if not {"Q", "R"} <= set(inside) and "N" in inside:
            inside.remove("N")  # it is valid only together with both
        stand_ins = {
            name: np.full(matrix.values.shape[-2:], float(name == "dt"))
            for name, matrix in problem.matrices.items()
            if name not in inside
        }
        wanted = {name: want for name, want in job.wanted.items() if set(want[0]) <= set(dims)}
        task = partial(
            _chunk, job._replace(wanted=wanted, scope=IN_A_CHUNK), dims, tuple(inside), stand_ins
        )
        given = [problem[name].values for name in inside]
        shapes = {name: shape for name, (own, shape) in wanted.items() if own == dims}
        if any(map(is_lazy, given)):
            found = map_chunks(
                task, problem, inside, {dim: failures.ticks[dim] for dim in dims}, shapes
            )
        else:
            found = task(*given, *(failures.ticks[dim] for dim in dims))
        variables |= {name: (dims, found[name]) for name in shapes}
    return {name: variables[name] for name in job.wanted}


def _chunk(
    job: Job, dims: Dims, names: tuple[str, ...], stand_ins: Mapping[str, Array], *arrays: Any
) -> dict[str, Array]:
    """Compute one chunk, from its matrices and then the labels along each of its dims.

    Matrices that vary along other dims cannot reach these variables, and have stand-ins.
    """
    given, ticks = chunk_operands({name: job.rules.dims[name] for name in names}, dims, arrays)
    return {
        name: values for name, (_, values) in evaluate(job, {**given, **stand_ins}, ticks).items()
    }


def chunk_operands(
    dims: Mapping[str, Dims], batch: Dims, arrays: Sequence[Any]
) -> tuple[dict[str, Array], dict[Hashable, Any]]:
    """Sort what `map_chunks` passes into aligned matrices, and the labels along each batch dim."""
    given = {
        name: align(np.asarray(values), dims[name], batch)
        for name, values in zip(dims, arrays, strict=False)
    }
    return given, dict(zip(batch, arrays[len(dims) :], strict=True))


def map_chunks(
    task: Any,
    problem: Problem,
    names: list[str],
    ticks: Mapping[Hashable, Any],
    shapes: Mapping[str, tuple[int, int]],
) -> dict[str, Any]:
    """Return lazy results of task(*matrices, *ticks), which gives a dict of them for a chunk."""
    dask = require("dask.array", "dask", "A lazy bundle")
    index = {dim: f"batch {i}" for i, dim in enumerate(ticks)}
    operands: list[Any] = []
    for name in names:
        values = problem[name].values
        # A copy, so that the caller may change an array before the result is computed.
        values = values if is_lazy(values) else dask.from_array(values.copy(), chunks=-1)
        whole_matrices = values.rechunk({values.ndim - 2: -1, values.ndim - 1: -1})
        own = [index[dim] for dim in problem[name].dims]
        operands += [whole_matrices, (*own, f"{name} rows", f"{name} columns")]
    for dim, labels in ticks.items():
        if isinstance(labels, range):
            operands += [dask.arange(len(labels), chunks=-1), (index[dim],)]
        else:
            operands += [dask.from_array(np.array(labels), chunks=-1), (index[dim],)]
    batch = tuple(index.values())
    meta = np.empty((0,) * len(batch), dtype=object)
    together = dask.blockwise(
        task, batch, *operands, concatenate=True, meta=meta, token="discretize"
    )
    return {
        name: dask.blockwise(
            operator.getitem,
            (*batch, "rows", "columns"),
            *(together, batch, name, None),
            new_axes={"rows": rows, "columns": columns},
            meta=np.empty((0,) * (len(batch) + 2)),
            token=name,
        )
        for name, (rows, columns) in shapes.items()
    }
