"""A model dataset, read as a plant."""

import xarray as xr

from .._inputs.model import MODEL, Plant
from .schema import check_schema, name_in


def read_model(argument: str, model: xr.Dataset) -> Plant:
    check_schema(argument, model)
    if "A" not in model:
        raise ValueError(
            f"{argument}: expected a model dataset with a variable A, but found "
            f"{list(model.data_vars)}. Name the matrices {', '.join(MODEL)}."
        )
    given = {name: model[name] for name in (*MODEL, "Rd") if name in model}
    return Plant(given, name=name_in(model))
