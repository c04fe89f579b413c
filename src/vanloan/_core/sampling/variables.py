"""Every variable of a bundle, from the matrices of a model.

Holds and sensors that need more than Ad, Bd and Qd get it from a larger model, through `route`.
The noise on y is H w + M v, and a sample carries its mean over the step that follows.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ..exponential.dispatch import discretize, silence
from ..exponential.square_root import covariance_factor
from ..float_errors import quietly
from ..matrices import block, congruence, nonfinite, symmetrize, transpose, with_held_input
from ..types import Array, Engine

Matrices = Mapping[str, Array]  # A, B, C, D, and any of L, Q, H, M, R, Rd, N
Found = dict[str, tuple[Array, Array | float]]  # each variable, with its errors


class Options(NamedTuple):
    method: str
    sampling: str
    sqrt: bool
    engine: Engine


def dependencies(given: set[str], options: Options) -> dict[str, set[str]]:
    """Return the variables that `sample` makes from the given matrices, and what each uses."""
    average, sensor = options.sampling == "average", given & {"R", "Rd"}
    timed, noise = {"A", "dt"}, {"A", "dt", "L", "Q"}
    uses = {"Ad": timed, "Bd": timed | {"B"}, "Cd": {"C"} | timed if average else {"C"}}
    uses["Dd"] = {"B", "C", "D"} | timed if average or options.method == "foh" else {"D"}
    on_output = {"M"} | sensor | ({"dt"} if "R" in given else set())
    if "Q" in given:
        uses["Qd"] = noise
    if "M" in given:
        uses["Md"] = {"M"}
    if sensor:
        uses["Rd"], uses["Rd_output"] = on_output - {"M"}, on_output
    if "Q" in given and (average or "H" in given):
        uses["Rd_output"] = {"Q", "H", "N", "dt"} | (on_output if sensor else set())
        uses["Rd_output"] |= {"C"} | noise if average else set()
    if "Q" in given and (average or given & {"H", "N"}):
        # N is valid only together with Q and R, so Nd can fail wherever those vary.
        uses["Nd"] = noise | {"H"} | ({"C"} if average else set())
        uses["Nd"] |= {"M", "N", "R"} if "N" in given else set()
    if options.sqrt:
        uses["Qd_sqrt"] = noise
    if options.method == "foh":
        uses["hold_offset"] = uses["Bd"]
    return {name: used & (given | {"dt"}) for name, used in uses.items()}


@quietly
def sample(model: Matrices, dt: Array, options: Options) -> Found:
    """Return the variables. None shares memory with the model. ``dt`` has two last axes of 1."""
    A, B = model["A"], model["B"]
    noise = (model["L"], model["Q"]) if "Q" in model else silence(A)
    step = discretize(A, B, *noise, dt=dt[..., 0, 0], engine=options.engine)
    found: Found = dict(
        zip(("Ad", "Bd", "Qd"), zip(step[:3], step.errors, strict=True), strict=True)
    )
    for name in ("C", "D", "M"):
        if name in model:
            found[f"{name}d"] = model[name].copy(), 0.0
    if options.sqrt:
        found["Qd_sqrt"] = covariance_factor(A, *noise, dt[..., 0, 0], step.Qd)
    if options.method == "foh":
        found |= _first_order_hold(model, dt, options.engine)
    if options.sampling == "average":
        found |= _averaging_sensor(model, dt, options.engine)
    elif "Q" in model and ("H" in model or "N" in model):
        found |= _correlated_noise(model, dt, options.engine)
    return found | _sensor_noise(model, dt, found.get("Rd_output"))


def _checked(values: Array, errors: Array | float = 0.0) -> tuple[Array, Array | float]:
    overflowed = nonfinite(values)
    return values, np.where(overflowed, np.inf, errors) if overflowed.any() else errors


def _mean(integral: Array, dt: Array, limit: Array | float = 0.0) -> Array:
    return np.where(dt > 0, integral / dt, limit)


def _sensor_noise(model: Matrices, dt: Array, other: tuple[Array, Array | float] | None) -> Found:
    """Return Rd, and Rd_output with the ``other`` noise on y added."""
    Rd: Array
    on_output: Array
    if "R" in model:
        density = symmetrize(model["R"])
        Rd, on_output = density / dt, congruence(model["M"], density) / dt
    elif "Rd" in model:
        Rd = symmetrize(model["Rd"])
        on_output = congruence(model["M"], Rd)
    else:
        return {}
    total = _checked(on_output) if other is None else _checked(on_output + other[0], other[1])
    return {"Rd": _checked(Rd), "Rd_output": total}


def _correlated_noise(model: Matrices, dt: Array, engine: Engine) -> Found:
    """Return Nd, and the part of Rd_output that involves w, for a point sample."""
    A, L, Q = model["A"], model["L"], model["Q"]
    step = discretize(A, L, *silence(A), dt=dt[..., 0, 0], engine=engine)
    by_sensor = model["N"] @ transpose(model["M"]) if "N" in model else 0.0
    found: Found = {}
    shared: Array | float = by_sensor
    if "H" in model:
        H = model["H"]
        shared = Q @ transpose(H) + by_sensor
        found["Rd_output"] = _checked(symmetrize(H @ (shared + by_sensor)) / dt)
    found["Nd"] = _checked(_mean(step.Bd, dt, L) @ shared, step.errors[1])
    return found


def _pace(dt: Array) -> float:
    """Return 1, or for extreme steps a power of two near 1 / dt.

    A factor of it on an integral over the step keeps that within float64 wherever its mean is.
    """
    exponents = np.frexp(dt[dt > 0])[1]
    middle = (int(exponents.min()) + int(exponents.max())) // 2 if exponents.size else 0
    return 2.0 ** -min(max(middle, -500), 500) if abs(middle) > 40 else 1.0


def _averaging_sensor(model: Matrices, dt: Array, engine: Engine) -> Found:
    """Append states z' = pace y, and read the sensor's matrices off z / (pace dt)."""
    A, B, C, D = (model[name] for name in "ABCD")
    (p, n), pace = C.shape[-2:], _pace(dt)
    drift, span = block([[A, np.zeros((n, p))], [pace * C, None]]), pace * dt
    solve = partial(discretize, drift, dt=dt[..., 0, 0], engine=engine)
    L, Q = silence(drift)
    if "Q" in model:
        Q = model["Q"]
        L = block([[model["L"]], [pace * model.get("H", np.zeros((p, Q.shape[-1])))]])
    step = solve(block([[B], [pace * D]]), L, Q)
    found: Found = {
        "Cd": _checked(_mean(step.Ad[..., n:, :n], span, C), step.errors[0]),
        "Dd": _checked(_mean(step.Bd[..., n:, :], span, D), step.errors[1]),
    }
    if "Q" not in model:
        return found
    with_z, errors = step.Qd[..., n:], step.errors[2]
    if "N" in model:
        # v reaches z alone and directly, so its covariance with w acts as a held input does.
        cross = solve(L @ model["N"] @ transpose(pace * model["M"]), *silence(drift)).Bd
        with_z = with_z + block([[cross[..., :n, :]], [2 * symmetrize(cross[..., n:, :])]])
    with_y = _mean(with_z, span)
    found["Nd"] = _checked(with_y[..., :n, :].copy(), errors)
    found["Rd_output"] = _checked(_mean(with_y[..., n:, :], span), errors)
    return found


def _first_order_hold(model: Matrices, dt: Array, engine: Engine) -> Found:
    """Append the input as states. The discrete state is x - hold_offset u, as in python-control."""
    A, B = model["A"], model["B"]
    n, m = B.shape[-2:]
    drift = with_held_input(A, B)
    pace = _pace(dt)
    step = discretize(drift, pace * np.eye(n + m), *silence(drift), dt=dt[..., 0, 0], engine=engine)
    means, errors = _mean(step.Bd[..., :n, :], pace * dt), step.errors[1]
    offset = means[..., n:].copy()
    return {
        # Equal to Bd + (Ad - I) hold_offset, which cancels on a stiff model.
        "Bd": _checked(means[..., :n] @ step.Ad[..., :n, n:], errors),
        "Dd": _checked(model["D"] + model["C"] @ offset, errors),
        "hold_offset": _checked(offset, errors),
    }
