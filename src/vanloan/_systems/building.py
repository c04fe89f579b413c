"""The road that every conversion takes: system, checked arrays, core, bundle, system."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._core.sampling.variables import Options
from .._core.types import Array
from .._inputs.errors import choose
from .._inputs.failures import Faults
from .._inputs.options import engine_named
from .._inputs.problem import Problem, add_step
from .._labels import build
from .._labels.evaluate import evaluate, plan_job
from .._labels.lazy import evaluate_lazily, is_lazy
from .._labels.schema import BUNDLE, SCHEMA
from . import python_control, scipy_signal
from .plant import Blueprint

LIBRARIES = {"control": python_control, "scipy": scipy_signal}
USE_BATCH = "For a sweep, use c2d_batch."
NEEDS_A_STEP = "A discrete system needs a positive step; c2d_batch and discretize take 0."


def read_options(
    method: str = "zoh", sampling: str = "point", sqrt: bool = False, engine: str = "numpy"
) -> Options:
    choose(
        "method",
        method,
        ("zoh", "foh"),
        "Other methods, such as 'tustin', have no exact noise model: use control.c2d for those.",
    )
    choose("sampling", sampling, ("point", "average"))
    choose("sqrt", sqrt, (False, True))
    if method == "foh" and sampling == "average":
        raise ValueError(
            "method, sampling: expected 'foh' or 'average', but found both. The mean of y over a "
            "step would depend on the next input, which no state-space system can express. "
            "Use method='zoh' or sampling='point'."
        )
    return Options(method, sampling, sqrt, engine_named(engine))


def to_bundle(
    problem: Problem, dt: Any, options: Options, name: str | None, *, tolerate: bool = False
) -> tuple[xr.Dataset, dict[str, Array]]:
    """Return the bundle, and its matrices, empty ones included."""
    if options.sqrt and "Q" not in problem.values:
        raise ValueError("sqrt: expected a Q whose Qd it can factor, but found none. Pass Q.")
    add_step(problem, dt)
    no_zero_step = NEEDS_A_STEP if problem.batching == "none" else ""
    job = plan_job(problem, options, tolerate=tolerate, no_zero_step=no_zero_step)
    if problem.lazy and any(map(is_lazy, problem.values.values())):
        found = evaluate_lazily(job, problem)
    else:
        found = evaluate(job, problem.aligned(), Faults.of(problem).ticks)
    attrs = {"schema": SCHEMA, "method": options.method, "sampling": options.sampling}
    bundle = build.dataset(problem, build.matrices(BUNDLE, found), attrs | build.named(name))
    return bundle, {name: values for name, (_, values) in found.items()}


def to_system(
    library: str,
    problem: Problem,
    matrices: Mapping[str, Array],
    noise_inputs: bool,
    name: str | None,
) -> Any:
    """Return the discrete system, which shares no memory with the bundle."""
    choose("noise_inputs", noise_inputs, (False, True))
    A, B, C, D = (matrices[name].copy() for name in ("Ad", "Bd", "Cd", "Dd"))
    states, inputs, outputs = map(problem.labels_of, ("state", "input", "output"))
    if noise_inputs:
        B, D = np.hstack([B, np.eye(len(A))]), np.hstack([D, np.zeros_like(C)])
        inputs += tuple(f"wd[{i}]" for i in range(len(A)))
    return build_system(
        library, Blueprint((A, B, C, D), problem.values["dt"].item(), states, inputs, outputs, name)
    )


def build_system(library: str, plan: Blueprint) -> Any:
    return LIBRARIES[library].build(plan)


def check_name(name: object) -> None:
    if not (name is None or isinstance(name, str)):
        raise TypeError(f"name: expected a string, but found {name!r}.")
