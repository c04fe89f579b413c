"""Warnings for a stable model with inputs, whose default start knows nothing of earlier inputs."""

from collections.abc import Callable

import numpy as np

from .._core.exponential import Engine
from .._core.filtering import Log, Start, first_belief, misfit_of_start
from .._core.types import Array
from .._inputs.errors import warn
from .ranges import Range
from .search import gain_from

IMPOSSIBLE_NIS = 36  # six deviations, which chance exceeds twice in a billion logs
MOST_GAIN = 4.5  # of a log-likelihood: what three standard errors cost
_REMEDY = (
    "Without P0, a stable model starts near x0, or zero, whatever its inputs did before the log. "
    "Pass P0=np.inf to start it unknown."
)


def doubtful_start(log: Log, engine: Engine) -> Start | None:
    """Return the log's start if it is the default one of a stable model with inputs."""
    if log.u is None or "P0" in log.model or not log.u.any():
        return None
    start = first_belief(log, engine)
    return start if start.stationary else None


def with_unknown_start(log: Log) -> Log:
    return log._replace(model={**log.model, "P0": np.diag([np.inf] * log.model["A"].shape[-1])})


def check_first_readings(log: Log, engine: Engine) -> None:
    start = doubtful_start(log, engine)
    if start and misfit_of_start(log, start, engine) > IMPOSSIBLE_NIS:
        warn(f"x0, P0: the first readings are far from the start. {_REMEDY}", UserWarning)


def check_fit(unknown_start: Callable[[Array], float], ranges: list[Range], best: Array) -> None:
    """Warn if the start has moved a fit, which can bend its parameters until the start looks right.

    ``unknown_start`` is the log-likelihood without that start. If the start was right, leaving it
    out gains less than ½ for each parameter, on average.
    """
    if gain_from(unknown_start, ranges, best) > len(best) / 2 + MOST_GAIN:
        warn(f"x0, P0: the start moves the fit by several standard errors. {_REMEDY}", UserWarning)
