"""A bundle's variables, from a problem: checked, computed, and marked where they failed."""

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.exponential import workspace_size
from .._core.models import ContinuousModel
from .._core.sampling import APPROXIMATIONS, Options, dependencies, sample
from .._core.types import Array, Dims
from .._inputs.problem.methods import check_items, without_singular
from .._inputs.problem.problem import Problem
from .._inputs.problem.value_checks import Rules, check_entries
from .._report.failures import Failures
from .._report.memory import check_memory
from .schema import BUNDLE


class Job(NamedTuple):
    """What to compute from a problem's values, or from any chunk of them."""

    wanted: Mapping[str, tuple[Dims, tuple[int, int]]]  # each variable's batch dims and shape
    rules: Rules
    options: Options
    tolerate: bool
    scope: str = ""


def plan_job(problem: Problem, options: Options, *, tolerate: bool, no_zero_step: str) -> Job:
    given = frozenset(problem.matrices)
    if not no_zero_step and ("R" in given or {"H", "Q"} <= given):
        no_zero_step = (
            "White noise on y has infinite variance over no time. Drop repeated timestamps, "
            "or give the covariance of a sample as Rd."
        )
    wanted = {
        name: (problem.batch_dims(*used), (problem.size(rows), problem.size(columns)))
        for name, used in dependencies(given, options).items()
        for rows, columns, _ in [BUNDLE[name]]
    }
    return Job(wanted, Rules.of(problem, no_zero_step), options, tolerate)


def evaluate(
    job: Job, given: Mapping[str, Array], ticks: Mapping[Hashable, Any]
) -> dict[str, tuple[Dims, Array]]:
    """Return the wanted variables. The values have an axis for each of ``ticks``, or none."""
    shapes = {
        name: (*(len(ticks[dim]) if dim in dims else 1 for dim in ticks), *matrix)
        if ticks
        else matrix
        for name, (dims, matrix) in job.wanted.items()
    }
    # The others discretize a larger model as well, or parts of the step.
    plain = job.options[:2] == ("zoh", "point") and job.options.lines is None
    n, m = given["B"].shape[-2:]
    workspace = workspace_size(n, m, given["L"].shape[-1] if "Q" in given else 0)
    check_memory((1 if plain else 4) * sum(map(math.prod, shapes.values())) + workspace)

    failures = Failures(ticks, job.tolerate, job.scope)
    if not plain:
        given = check_items(given, job.options, job.rules.dims, failures)
    values = check_entries(given, job.rules, failures)
    found = sample(ContinuousModel.of(values), values["dt"], job.options)
    if job.options.method in APPROXIMATIONS and "Ad" in job.wanted:
        found = without_singular(found, values["dt"], job.options, job.wanted["Ad"][0], failures)
    for name, (dims, _) in job.wanted.items():
        failures.judge("Ad, Bd or Qd" if name in ("Ad", "Bd", "Qd") else name, dims, found[name][1])
    variables = {}
    for name, (dims, matrix) in job.wanted.items():
        result = found[name][0]
        if result.size != math.prod(shapes[name]) or not result.flags.writeable:
            result = np.broadcast_to(result, shapes[name]).copy()
        if ticks:
            result = result.reshape(shapes[name])
            failures.blank(result, dims)
            result = result.reshape(*(len(ticks[dim]) for dim in dims), *matrix)
        variables[name] = dims, result
    failures.announce()
    return variables
