"""The two datasets of a fit."""

import numpy as np
import xarray as xr

from .._inputs.problem import Problem
from .._labels import build
from .._labels.schema import LONG_NAMES, SCHEMA
from .joining import Signals, log_coordinates
from .ranges import Range
from .search import Maximum


def as_a_model(problem: Problem, signals: Signals, name: str | None) -> xr.Dataset:
    model = build.model_dataset(problem, name)
    coords = log_coordinates(signals) if signals.timeline.dim in model.dims else {}
    return model.assign_coords(
        {k: own for k, own in coords.items() if set(own.dims) <= set(model.dims)}
    )


def as_estimates(ranges: list[Range], best: Maximum, log_likelihood: float) -> xr.Dataset:
    names = np.array([own.name for own in ranges], dtype=object)
    variables = {
        "value": (("parameter",), best.values),
        "std_error": (("parameter",), np.sqrt(best.covariance.diagonal())),
        "covariance": (("parameter", "parameter2"), best.covariance),
        "log_likelihood": ((), log_likelihood),
    }
    return xr.Dataset(
        {k: (dims, own, {"long_name": LONG_NAMES[k]}) for k, (dims, own) in variables.items()},
        {"parameter": names, "parameter2": names.copy()},
        {"schema": SCHEMA},
    )
