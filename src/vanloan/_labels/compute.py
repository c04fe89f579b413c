"""From a problem to its bundle."""

import xarray as xr

from .._core.sampling import Options
from .._core.types import Array
from .._inputs.failures import Failures
from .._inputs.problem import Problem
from .._inputs.step import NEEDS_A_STEP
from . import build
from .evaluate import evaluate, plan_job
from .lazy import evaluate_lazily, is_lazy
from .schema import BUNDLE, SCHEMA


def compute_bundle(
    problem: Problem, options: Options, name: str | None, *, tolerate: bool = False
) -> tuple[xr.Dataset, dict[str, Array]]:
    """Return the bundle of a model and its step, and its matrices, empty ones included."""
    if options.sqrt and "Q" not in problem:
        raise ValueError("sqrt: expected a Q whose Qd it can factor, but found none. Pass Q.")
    no_zero_step = NEEDS_A_STEP if problem.batching.kind == "none" else ""
    job = plan_job(problem, options, tolerate=tolerate, no_zero_step=no_zero_step)
    if problem.batching.lazy and any(
        is_lazy(matrix.values) for matrix in problem.matrices.values()
    ):
        found = evaluate_lazily(job, problem)
    else:
        found = evaluate(job, problem.aligned(), Failures.of(problem).ticks)
    attrs = {"schema": SCHEMA, "method": options.method, "sampling": options.sampling}
    bundle = build.dataset(problem, build.matrices(BUNDLE, found), attrs | build.named(name))
    return bundle, {name: values for name, (_, values) in found.items()}
