"""What a sample of y measures, and the noise that it carries.

The noise on y is H w + M v, where H holds the columns of D for the inputs that are disturbances.
A sample carries the mean of that noise over the step that follows. With p outputs,
Rd_output is (..., p, p) and Nd is (..., n, p).
"""

from functools import partial

import numpy as np

from ..exponential import Engine, discretize
from ..matrices import block, congruence, divided, no_noise, symmetrize, transpose
from ..models import ContinuousModel
from ..types import Array
from .common import Found, integral_scale, mean, with_errors


def sensor_noise(
    model: ContinuousModel, dt: Array, other: tuple[Array, Array | float] | None
) -> Found:
    """Return Rd = R / dt, and Rd_output = M Rd M' plus the ``other`` noise on y."""
    Rd: Array
    on_output: Array
    if model.R is not None:
        density = symmetrize(model.R)
        Rd, on_output = divided(density, dt), divided(congruence(model.M, density), dt)
    elif model.Rd is not None:
        Rd = symmetrize(model.Rd)
        on_output = congruence(model.M, Rd)
    else:
        return {}
    total = with_errors(on_output) if other is None else with_errors(on_output + other[0], other[1])
    return {"Rd": with_errors(Rd), "Rd_output": total}


def correlated_noise(model: ContinuousModel, dt: Array, engine: Engine) -> Found:
    """Return Nd = ∫ exp(A s) ds L (Q H' + N M') / dt, for a point sample.

    Where there is an H, also return its part of Rd_output, (H Q H' + H N M' + M N' H') / dt.
    """
    A, (L, Q) = model.A, model.process_noise
    step = discretize(A, L, *no_noise(A), dt=dt[..., 0, 0], engine=engine)
    by_sensor = model.N @ transpose(model.M) if model.N is not None else 0.0
    found: Found = {}
    shared: Array | float = by_sensor
    if model.H is not None:
        H = model.H
        shared = Q @ transpose(H) + by_sensor
        found["Rd_output"] = with_errors(symmetrize(H @ (shared + by_sensor)) / dt)
    found["Nd"] = with_errors(mean(step.Bd, dt, L) @ shared, step.errors[1])
    return found


def averaging_sensor(model: ContinuousModel, dt: Array, engine: Engine) -> Found:
    """Return Cd, Dd, Nd and the part of Rd_output that involves w, for the mean of y over a step.

    Append p states with dz/dt = scale y. The sample is then z / T at the end of the step, with
    T = scale dt. In the blocks of that larger model's step, Cd = Ad[z, x] / T, Dd = Bd[z] / T,
    Nd = Qd[x, z] / T and Rd_output = Qd[z, z] / T².
    """
    A, B, C, D = model.A, model.B, model.C, model.D
    (p, n), scale = C.shape[-2:], integral_scale(dt)
    drift, span = block([[A, np.zeros((n, p))], [scale * C, None]]), scale * dt
    solve = partial(discretize, drift, dt=dt[..., 0, 0], engine=engine)
    L, Q = no_noise(drift)
    if model.Q is not None:
        Q = model.Q
        H = np.zeros((p, Q.shape[-1])) if model.H is None else model.H
        L = block([[model.L], [scale * H]])
    step = solve(block([[B], [scale * D]]), L, Q)
    found: Found = {
        "Cd": with_errors(mean(step.Ad[..., n:, :n], span, C), step.errors[0]),
        "Dd": with_errors(mean(step.Bd[..., n:, :], span, D), step.errors[1]),
    }
    if model.Q is None:
        return found
    with_z, errors = step.Qd[..., n:], step.errors[2]
    if model.N is not None:
        # v reaches z alone and directly, so its covariance with w acts as a held input does.
        cross = solve(L @ model.N @ transpose(scale * model.M), *no_noise(drift)).Bd
        with_z = with_z + block([[cross[..., :n, :]], [2 * symmetrize(cross[..., n:, :])]])
    with_y = mean(with_z, span)
    found["Nd"] = with_errors(with_y[..., :n, :].copy(), errors)
    found["Rd_output"] = with_errors(mean(with_y[..., n:, :], span), errors)
    return found
