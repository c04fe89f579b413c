"""A model dataset, read as a plant."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex

from .._inputs.problem.model import MODEL, Plant
from .._inputs.values.arrays import FLOAT
from .._inputs.values.matrix import MATRIX_DIMS, Argument, Labels
from .schema import ARBITRARY_STATES, check_schema, name_in

_DIMS = {name: spec.dims for name, spec in MODEL.items()}


def read_model(argument: str, model: xr.Dataset) -> Plant:
    check_schema(argument, model)
    variables = dict(model.variables)
    static = "state" not in model.dims and {"D", "H"} & variables.keys() and "output" in model.dims
    if "A" not in variables and not static:
        raise ValueError(
            f"{argument}: expected a model dataset with a variable A, but found "
            f"{list(model.data_vars)}. Name the matrices {', '.join(MODEL)}."
        )
    names = [name for name in MODEL if name in variables]
    if "H" in names and "disturbance" not in variables["H"].dims:
        names.remove("H")  # it is the user's own: many books call C so
    given = _as_built(model, names) or {name: model[name] for name in names}
    if "A" not in given:  # a matrix without rows or columns is not stored
        for name in "ABCL" if "disturbance" in model.dims else "ABC":
            given[name] = Argument(np.zeros([model.sizes.get(a, 0) for a in MODEL[name][:2]]), 2)
    return Plant(given, name=name_in(model), realized=bool(model.attrs.get(ARBITRARY_STATES)))


def _as_built(model: xr.Dataset, names: list[str]) -> dict[str, Any] | None:
    """Read one model that is laid out just as we build them, and return None for any other.

    This makes no DataArrays, and so is many times quicker, which a sweep or a fit needs.
    """
    if "Q" in names and "L" not in names:
        return None
    variables, indexes = dict(model.variables), model.xindexes
    labels: dict[Hashable, Labels] = {}
    for dim in variables.keys() - names:
        index = indexes.get(dim)
        if dim not in MATRIX_DIMS or not isinstance(index, PandasIndex) or index.dim != dim:
            return None
        labels[dim] = own = tuple(index.to_pandas_index().tolist())
        if set(map(type, own)) != {str} or len(set(own)) < len(own):
            return None
    found = {}
    for name in names:
        variable, (rows, columns) = variables[name], _DIMS[name]
        if variable.dims != (rows, columns) or rows not in labels or columns not in labels:
            return None
        values = variable.data
        plain = type(values) is np.ndarray and values.dtype == FLOAT
        if not plain or "units" in variable.attrs or "unit" in variable.attrs:
            return None
        found[name] = Argument(values, 2, (labels[rows], labels[columns]))
    return found
