"""The one way in for the five functions on logs.

To add an option, give `LogOptions` a field, and the functions a keyword of the same name.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .._inputs.problem.problem import Problem
from .align import Signals, read_system, with_log
from .columns import read_signals
from .timeline import as_log, read_timeline


class LogOptions(NamedTuple):
    """The arguments besides the model and the log, as they were given."""

    L: Any = None
    Q: Any = None
    M: Any = None
    R: Any = None
    Rd: Any = None
    N: Any = None
    disturbance_indices: Any = None
    u: Any = None
    time: Any = None
    x0: Any = None
    P0: Any = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "LogOptions":
        """Pick the options out of a function's ``locals()``."""
        return cls(**{name: arguments[name] for name in cls._fields if name in arguments})


class Call(NamedTuple):
    """The arguments of a call, read and matched to one another."""

    model: Problem
    problem: Problem  # the model, the log and the start
    signals: Signals
    options: LogOptions
    name: str | None  # of the model


def read_call(argument: str, sys: Any, y: Any, options: LogOptions) -> Call:
    """Read a model and a log. ``argument`` is what messages call the model.

    A fit reads many models for one log, and passes the `Signals` of its first call as ``y``.
    """
    log = y.log if isinstance(y, Signals) else as_log(y)
    timeline = y.timeline if isinstance(y, Signals) else read_timeline(log, options.time)
    noise = {name: getattr(options, name) for name in ("L", "Q", "M", "R", "Rd", "N")}
    model, name = read_system(argument, sys, timeline, options.disturbance_indices, noise)
    signals = y if isinstance(y, Signals) else read_signals(model, log, options.u, timeline)
    return Call(model, with_log(model, signals, options.x0, options.P0), signals, options, name)
