"""scipy.signal's systems."""

import sys
from typing import Any

from .._inputs.model import Plant
from .labelled import LabelledSystem


def owns(system: object) -> bool:
    signal = sys.modules.get("scipy.signal")
    return signal is not None and isinstance(system, signal.lti | signal.dlti)


def read(argument: str, system: Any) -> Plant:
    from scipy import signal

    realized = not isinstance(system, signal.StateSpace)
    try:
        model = system.to_ss() if realized else system
    except ValueError as error:
        raise ValueError(
            f"{argument}: expected a transfer function that SciPy can realize, but it says: "
            f"{error} Pass a proper one, or a StateSpace."
        ) from error
    # Only the class tells: to SciPy, dt=0 is discrete.
    dt = (True if system.dt is None else system.dt) if isinstance(system, signal.dlti) else None
    return Plant({name: getattr(model, name) for name in "ABCD"}, "scipy", dt, None, realized)


def build(system: LabelledSystem) -> Any:
    from scipy import signal

    return signal.StateSpace(*system.matrices, **({} if system.dt is None else {"dt": system.dt}))
