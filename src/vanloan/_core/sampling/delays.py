"""The variables of a plant with delays, on the states [x; past inputs; past outputs].

    dx/dt = A x + B u(t - input_delay) + L w,   y = (C x + D u(t - input_delay))(t - output_delay)

The sensor noise is added to y after its delay. The model holds the delays as rows: (..., 1, m) and
(..., 1, p). Every item has the same states, and one with a shorter delay leaves the oldest unread.
"""

import numpy as np

from ..exponential import Engine
from ..matrices import block, transpose
from ..models import ContinuousModel
from ..types import Array
from .common import DelayStates, Found, Options, with_errors, worst
from .delay_lines import selection, shift
from .delayed_inputs import InputLines, held_response, linear_response
from .delayed_outputs import OutputLines, entering_factor, entering_noise, entering_values


def delay_uses(uses: dict[str, set[str]], given: set[str]) -> dict[str, set[str]]:
    """Return what the variables depend on, from what they would without the delays."""
    delays, late_outputs = {"dt", "input_delay", "output_delay"}, "output_delay" in given
    dynamics = {"A", "B"} | delays | ({"C", "D"} if late_outputs else set())
    noise = {"C", "output_delay"} if late_outputs else set()
    more = {
        "Ad": dynamics,
        "Bd": dynamics,
        "Cd": {"D"} | delays,
        "Dd": delays,
        "Qd": noise,
        "Qd_sqrt": noise,
        "hold_offset": delays,
    }
    return {name: used | more.get(name, set()) for name, used in uses.items()}


def with_delays(
    found: Found, model: ContinuousModel, dt: Array, options: Options, lines: DelayStates
) -> Found:
    """Return the variables with delays, from those of the zero-order hold without them."""
    inputs = InputLines.of(model, dt, lines)
    outputs = OutputLines.of(model, dt, lines)
    added = sum(lines.inputs) + sum(lines.outputs)
    found = found | _system(found["Ad"], model, inputs, outputs, dt, options)
    if model.Q is not None:
        found["Qd"] = _noise(found["Qd"], model, outputs, added, dt, options.engine)
    if options.sqrt:
        found["Qd_sqrt"] = _factor(found["Qd_sqrt"], model, outputs, added, dt, options.engine)
    for name in found.keys() & {"Nd", "hold_offset"}:
        found[name] = _padded(found[name][0], added, 0), found[name][1]
    return found


def with_whole_delays(found: Found, model: ContinuousModel, dt: Array, lines: DelayStates) -> Found:
    """Return any discrete system in series with delays of whole steps, before it and after it."""
    inputs = InputLines.of(model, dt, lines)
    outputs = OutputLines.of(model, dt, lines)
    Ad, Bd, Cd, Dd = (found[name][0] for name in ("Ad", "Bd", "Cd", "Dd"))
    past_u, past_y = sum(inputs.counts), sum(outputs.counts)
    shift_u, shift_y = shift(inputs.counts), shift(outputs.counts)
    forced = Bd @ inputs.select()
    direct = Dd @ inputs.select()
    read = selection(outputs.steps, outputs.counts)
    stored, prompt = shift_y[:, past_y:], read[..., past_y:]  # where the present outputs go
    A: list[list[Array | None]] = [
        [Ad, forced[..., :past_u], None],
        [None, shift_u[:, :past_u], None],
        [stored @ Cd, stored @ direct[..., :past_u], shift_y[:, :past_y]],
    ]
    B: list[list[Array | None]] = [
        [forced[..., past_u:]],
        [shift_u[:, past_u:]],
        [stored @ direct[..., past_u:]],
    ]
    C: list[list[Array | None]] = [[prompt @ Cd, prompt @ direct[..., :past_u], read[..., :past_y]]]
    delayed = block(A)
    return {
        "Ad": with_errors(delayed, np.broadcast_to(found["Ad"][1], delayed.shape[:-2])),
        "Bd": with_errors(block(B), found["Bd"][1]),
        "Cd": with_errors(block(C), found["Cd"][1]),
        "Dd": with_errors(prompt @ direct[..., past_u:], found["Dd"][1]),
    }


def _system(
    transition: tuple[Array, Array | float],
    model: ContinuousModel,
    inputs: InputLines,
    outputs: OutputLines,
    dt: Array,
    options: Options,
) -> Found:
    """Return Ad, Bd, Cd and Dd, and for the first-order hold the plant's rows of hold_offset."""
    (Ad, errors), C, D = transition, model.C, model.D
    n, past_u, past_y = Ad.shape[-1], sum(inputs.counts), sum(outputs.counts)
    found: Found = {}
    from_u: Array
    through: Array
    if options.method == "foh":
        forced, offset, forced_errors = linear_response(model, inputs, dt, options.engine)
        share = inputs.part / dt
        direct = (D * share) @ inputs.select() + (D * (1 - share)) @ inputs.select(1)
        # The discrete state is x - offset u, which takes u[k+1] out of the step.
        from_u, through = forced[..., past_u:] + Ad @ offset, direct[..., past_u:] + C @ offset
        found["hold_offset"] = with_errors(offset, forced_errors)
        through_errors = forced_errors
    else:
        forced, forced_errors = held_response(model, inputs, dt, options.engine)
        direct = D @ inputs.select()
        from_u, through, through_errors = forced[..., past_u:], direct[..., past_u:], 0.0
    errors = worst(errors, forced_errors)

    entering: Array = np.zeros((0, n + past_u + D.shape[-1]))
    if outputs.groups and options.method == "foh":
        # These delays are whole steps, so what enters a line is the present output.
        present = block([[C, direct[..., :past_u], through]])
        entering = shift(outputs.counts)[outputs.first_states(), past_y:] @ present
    elif outputs.groups:
        entering, entering_errors = entering_values(model, inputs, outputs, dt, options.engine)
        errors = worst(errors, entering_errors)
    into_y = np.zeros((*entering.shape[:-2], past_y, entering.shape[-1]))
    into_y[..., outputs.first_states(), :] = entering

    shift_u, shift_y = shift(inputs.counts), shift(outputs.counts)
    A: list[list[Array | None]] = [
        [Ad, forced[..., :past_u], None],
        [None, shift_u[:, :past_u], None],
        [into_y[..., :n], into_y[..., n : n + past_u], shift_y[:, :past_y]],
    ]
    B: list[list[Array | None]] = [[from_u], [shift_u[:, past_u:]], [into_y[..., n + past_u :]]]
    read = selection(outputs.steps, outputs.counts)
    prompt = transpose(outputs.steps == 0)  # the outputs that are read without delay
    readings = [np.where(prompt, rows, 0.0) for rows in (C, direct[..., :past_u])]
    return found | {
        "Ad": with_errors(block(A), errors),
        "Bd": with_errors(block(B), errors),
        "Cd": with_errors(block([[*readings, read[..., :past_y]]])),
        "Dd": with_errors(np.where(prompt, through, 0.0), through_errors),
    }


def _noise(
    plant: tuple[Array, Array | float],
    model: ContinuousModel,
    outputs: OutputLines,
    added: int,
    dt: Array,
    engine: Engine,
) -> tuple[Array, Array | float]:
    """Return Qd. Of the added states, only the first of each output's line gets noise."""
    Qd, errors = plant
    if not outputs.groups:
        return _padded(Qd, added, added), errors
    with_state, among, more_errors = entering_noise(model, outputs, dt, engine)
    joint = block([[Qd, with_state], [transpose(with_state), among]])
    return with_errors(_spread(joint, outputs, added), worst(errors, more_errors))


def _factor(
    plant: tuple[Array, Array | float],
    model: ContinuousModel,
    outputs: OutputLines,
    added: int,
    dt: Array,
    engine: Engine,
) -> tuple[Array, Array | float]:
    """Return the lower-triangular factor of Qd."""
    if not outputs.groups:
        return _padded(plant[0], added, added), plant[1]
    joint, errors = entering_factor(model, outputs, dt, engine)
    return with_errors(_spread(joint, outputs, added, in_order=True), errors)


def _spread(joint: Array, outputs: OutputLines, added: int, *, in_order: bool = False) -> Array:
    """Place a matrix on x and the entering values, by group or in order, among all the states."""
    first = sorted(outputs.first_states()) if in_order else outputs.first_states()
    n = joint.shape[-1] - len(first)
    noisy = np.r_[np.arange(n), n + added - sum(outputs.counts) + np.array(first)]
    whole = np.zeros((*joint.shape[:-2], n + added, n + added))
    whole[..., noisy[:, None], noisy] = joint
    return whole


def _padded(matrices: Array, rows: int, columns: int) -> Array:
    return np.pad(matrices, [*[(0, 0)] * (matrices.ndim - 2), (0, rows), (0, columns)])
