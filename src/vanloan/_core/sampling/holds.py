"""How the input behaves between samples.

Every hold starts from the variables of the zero-order hold, and replaces or adds some.
"""

import numpy as np

from ..matrices import with_held_input
from ..models import ContinuousModel
from ..types import Array
from .common import Formulas, Options, Variables, integral_scale, mean, noiseless_step, with_errors


def _first_order_hold(model: ContinuousModel, dt: Array, options: Options) -> Variables:
    """Return Bd = F F B / dt, hold_offset = ∫ exp(A s) (1 - s / dt) B ds and Dd = D + C offset.

    F is the integral of exp(A s) over the step. Bd and the offset are (..., n, m). The discrete
    state is x - hold_offset u, as in python-control.
    """
    A, B = model.A, model.B
    n, m = B.shape[-2:]
    drift, scale = with_held_input(A, B), integral_scale(dt)
    identity = scale * np.eye(n + m)
    step = noiseless_step(drift, identity, dt, options.engine)
    means, errors = mean(step.Bd[..., :n, :], scale * dt), step.errors[1]
    offset = means[..., n:].copy()
    return {
        # Equal to Bd + (Ad - I) hold_offset, which cancels on a stiff model.
        "Bd": with_errors(means[..., :n] @ step.Ad[..., :n, n:], errors),
        "Dd": with_errors(model.D + model.C @ offset, errors),
        "hold_offset": with_errors(offset, errors),
    }


HOLDS = {
    "zoh": Formulas(lambda model, dt, options: {}, {}),
    "foh": Formulas(
        _first_order_hold,
        {"Bd": {"A", "B", "dt"}, "Dd": {"A", "B", "C", "D", "dt"}, "hold_offset": {"A", "B", "dt"}},
    ),
}
