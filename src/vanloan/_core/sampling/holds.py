"""How the input behaves between samples.

Every hold starts from the variables of the zero-order hold, and replaces or adds some.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..exponential import Engine, discretize
from ..matrices import no_noise, with_held_input
from ..models import ContinuousModel
from ..types import Array
from .common import Found, integral_scale, mean, with_errors


class Hold(NamedTuple):
    """``compute(model, dt, engine)`` returns the variables that ``uses`` lists.

    ``uses`` names the matrices that each of them depends on, which gives it its batch dims.
    """

    compute: Callable[[ContinuousModel, Array, Engine], Found]
    uses: Mapping[str, set[str]]


def _first_order_hold(model: ContinuousModel, dt: Array, engine: Engine) -> Found:
    """Return Bd = F F B / dt, hold_offset = ∫ exp(A s) (1 - s / dt) B ds and Dd = D + C offset.

    F is the integral of exp(A s) over the step. Bd and the offset are (..., n, m). The discrete
    state is x - hold_offset u, as in python-control.
    """
    A, B = model.A, model.B
    n, m = B.shape[-2:]
    drift, scale = with_held_input(A, B), integral_scale(dt)
    identity = scale * np.eye(n + m)
    step = discretize(drift, identity, *no_noise(drift), dt=dt[..., 0, 0], engine=engine)
    means, errors = mean(step.Bd[..., :n, :], scale * dt), step.errors[1]
    offset = means[..., n:].copy()
    return {
        # Equal to Bd + (Ad - I) hold_offset, which cancels on a stiff model.
        "Bd": with_errors(means[..., :n] @ step.Ad[..., :n, n:], errors),
        "Dd": with_errors(model.D + model.C @ offset, errors),
        "hold_offset": with_errors(offset, errors),
    }


HOLDS = {
    "zoh": Hold(lambda model, dt, engine: {}, {}),
    "foh": Hold(
        _first_order_hold,
        {"Bd": {"A", "B", "dt"}, "Dd": {"A", "B", "C", "D", "dt"}, "hold_offset": {"A", "B", "dt"}},
    ),
}
