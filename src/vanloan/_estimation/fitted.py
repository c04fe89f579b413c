"""The two datasets of a fit."""

import numpy as np
import xarray as xr

from .._core.matrices import block, transpose
from .._inputs.model import MODEL
from .._inputs.problem import Axis, Matrix, Problem
from .._labels import build
from .._labels.schema import LONG_NAMES, SCHEMA
from .joining import Signals, log_coordinates
from .ranges import Range
from .search import Maximum

_MATRICES = MODEL | {"Rd": MODEL["R"]}


def as_a_model(problem: Problem, signals: Signals, name: str | None) -> xr.Dataset:
    if "H" in problem and "Q" in problem:
        problem = _with_disturbances_as_sensors(problem)
    found = {k: (problem[k].dims, problem[k].values.copy()) for k in _MATRICES if k in problem}
    attrs = {"schema": SCHEMA} | build.named(name)
    model = build.dataset(problem, build.matrices(_MATRICES, found), attrs)
    coords = log_coordinates(signals) if signals.timeline.dim in model.dims else {}
    return model.assign_coords(
        {k: own for k, own in coords.items() if set(own.dims) <= set(model.dims)}
    )


def _with_disturbances_as_sensors(problem: Problem) -> Problem:
    """Write the noise H w + M v on y as [H M] (w, v), since a model dataset has no H."""
    if "Rd" in problem:
        raise ValueError(
            "Rd: expected R, since a disturbance reaches y directly, and a model dataset cannot "
            "hold both a density and a covariance on y. Pass R = Rd * dt."
        )
    parts = [name for name in ("H", "Q", "M", "R", "N") if name in problem]
    dims, aligned = problem.batch_dims(*parts), problem.aligned()
    H, Q = aligned["H"], aligned["Q"]
    M, R = (
        (aligned["M"], aligned["R"])
        if "R" in problem
        else (np.empty((H.shape[-2], 0)), np.empty((0, 0)))
    )
    N = aligned.get("N", np.zeros((Q.shape[-1], R.shape[-1])))
    joined = {"M": block([[H, M]]), "R": block([[Q, N], [transpose(N), R]]), "N": block([[Q, N]])}
    whole = [size if dim in dims else 1 for dim, size in problem.batch.sizes.items()]
    sizes = [problem.batch.sizes[dim] for dim in dims]
    matrices = {}
    for name, values in joined.items():
        shape, spec = values.shape[-2:], MODEL[name]
        matrices[name] = Matrix(
            np.broadcast_to(values, (*whole, *shape)).reshape(*sizes, *shape), spec, dims
        )
    return problem.with_matrices(**matrices).with_axes(sensor=Axis(joined["R"].shape[-1], "R"))


def as_estimates(ranges: list[Range], best: Maximum) -> xr.Dataset:
    names = np.array([own.name for own in ranges], dtype=object)
    variables = {
        "value": (("parameter",), best.values),
        "std_error": (("parameter",), np.sqrt(best.covariance.diagonal())),
        "covariance": (("parameter", "parameter2"), best.covariance),
        "log_likelihood": ((), best.log_likelihood),
    }
    return xr.Dataset(
        {k: (dims, own, {"long_name": LONG_NAMES[k]}) for k, (dims, own) in variables.items()},
        {"parameter": names, "parameter2": names.copy()},
        {"schema": SCHEMA},
    )
