"""The delays and the start that a model carries: added together, overridden, or refused."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core.types import Array
from ..values.arrays import is_dask
from ..values.matrix import is_empty
from .delays import DELAYS, check_delays, with_delay
from .model import Plant
from .problem import Problem
from .start import with_start
from .value_checks import Rules, check_entries


def overridden(plant: Plant, **arguments: Any) -> dict[str, Any]:
    """Return a plant's delays and start, with the arguments that were given in their place."""
    given = {k: v for k, v in arguments.items() if v is not None and not is_empty(v)}
    return plant.carried | given


def with_carried(problem: Problem, carried: Mapping[str, Any]) -> Problem:
    """Add the delays and the start, after the plant."""
    for name in DELAYS:
        problem = with_delay(problem, name, carried.get(name))
    return with_start(problem, carried.get("x0"), carried.get("P0"))


def checked_model(problem: Problem) -> dict[str, Array]:
    """Check the entries of a model and of what it carries. Return those that are in memory."""
    values = {name: values for name, values in problem.aligned().items() if not is_dask(values)}
    rules, failures = Rules.of(problem), problem.failures()
    # A row's accuracy may be missing beside a missing reading, which only the log can tell.
    blank = {k: np.isnan(values[k]) for k in values.keys() & {"R", "Rd"} if problem[k].dims}
    known = {name: np.where(missing, 0, values[name]) for name, missing in blank.items()}
    checked = check_entries(check_delays(values | known, rules.dims, failures), rules, failures)
    return checked | {name: values[name] for name, missing in blank.items() if missing.any()}


def require_no_delays(argument: str, plant: Plant, remedy: str) -> None:
    rows = {f"{name}s": row for name, row in plant.carried.items() if name in DELAYS}
    if names := [name for name, row in rows.items() if row.values.any()]:
        raise ValueError(
            f"{argument}: expected a model without delays, but found {' and '.join(names)}. "
            f"{remedy} To leave them out, pass model.drop_vars({names})."
        )
