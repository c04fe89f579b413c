"""What delayed inputs do to the plant within one step.

Write a delay as (d - 1) dt + f. A held input reaches the plant as u[k-d] for the first f of step k,
and as u[k-d+1] for the rest. The results act on [past; now], as ``delay_lines.py`` lays that out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..exponential import Engine
from ..matrices import block
from ..models import ContinuousModel
from ..types import Array
from .common import DelayStates, integral_scale, mean, noiseless_step, worst
from .delay_lines import equal_channels, selection, split_delay


class InputLines(NamedTuple):
    """The delays of m inputs."""

    steps: Array  # d, (..., 1, m)
    part: Array  # f, (..., 1, m)
    counts: Sequence[int]  # of each input's states
    groups: list[list[int]]  # the inputs with equal delays
    rounding: float  # as in `DelayStates`

    @classmethod
    def of(cls, model: ContinuousModel, dt: Array, lines: DelayStates) -> "InputLines":
        counts = lines.inputs
        delay = np.zeros((1, len(counts))) if model.input_delay is None else model.input_delay
        groups = equal_channels(delay, range(len(counts)))
        return cls(*split_delay(delay, dt, lines.rounding), counts, groups, lines.rounding)

    def select(self, later: Array | int = 0) -> Array:
        """Return the `selection` of u[k - d + later]."""
        return selection(self.steps - later, self.counts)


def held_response(
    model: ContinuousModel, lines: InputLines, time: Array, engine: Engine
) -> tuple[Array, Array | float]:
    """Return W, and its errors, in x(t) = exp(A t) x[k] + W [past; now], at t into the step.

    With t1 = min(t, f), t2 = t - t1 and G(t) = ∫ exp(A s) B ds from 0 to t, u[k-d] has the weight
    exp(A t2) G(t1), and u[k-d+1] has G(t2). W is (..., n, sum(counts) + m).
    """
    A, B = model.A, model.B
    older, newer = lines.select(), lines.select(1)
    total, errors = np.zeros((A.shape[-1], older.shape[-1])), worst()
    for group in lines.groups:
        change = np.minimum(time, lines.part[..., group[:1]])
        before = noiseless_step(A, B[..., group], change, engine)
        after = noiseless_step(A, B[..., group], time - change, engine)
        total = total + after.Ad @ before.Bd @ older[..., group, :]
        total = total + after.Bd @ newer[..., group, :]
        errors = worst(errors, before.errors[1], *after.errors[:2])
    return total, errors


def linear_response(
    model: ContinuousModel, lines: InputLines, dt: Array, engine: Engine
) -> tuple[Array, Array, Array | float]:
    """Return W, V and their errors in x[k+1] = Ad x[k] + W [past; now] + V u[k+1].

    The input is linear between samples. With c = f / dt, the plant sees it go from
    c u[k-d] + (1 - c) u[k-d+1] to u[k-d+1] in the first f of the step, and on to
    c u[k-d+1] + (1 - c) u[k-d+2] in the rest. W is as for `held_response`, and V is (..., n, m).
    """
    A, B = model.A, model.B
    n, m = B.shape[-2:]
    selections = [lines.select(later) for later in range(3)]
    total, ahead, errors = np.zeros((n, selections[0].shape[-1])), np.zeros((n, m)), worst()
    for group in lines.groups:
        part, steps = lines.part[..., group[:1]], lines.steps[..., group[:1]]
        early, late = part / dt, (dt - part) / dt
        _, start, before_change, first_errors = ramp_response(A, B[..., group], part, engine)
        rest, after_change, end, second_errors = ramp_response(A, B[..., group], dt - part, engine)
        weights = (
            early * (rest @ start),
            rest @ (late * start + before_change) + after_change + early * end,
            late * end,
        )
        for later, (weight, chosen) in enumerate(zip(weights, selections, strict=True)):
            total = total + weight @ chosen[..., group, :]
            ahead = ahead + (later - steps == 1) * weight @ np.eye(m)[group]
        errors = worst(errors, first_errors, second_errors)
    return total, ahead, errors


def ramp_response(
    A: Array, B: Array, time: Array, engine: Engine
) -> tuple[Array, Array, Array, Array | float]:
    """Return exp(A T), the weights of a linear input's first and last values, and their errors.

    The first is ∫ exp(A s) B s / T ds, which comes from exp([A I; 0 A] s) = [· s exp(A s); 0 ·].
    As the difference of two integrals, it would cancel on a stiff model.
    """
    n, scale = A.shape[-1], integral_scale(time)
    drift = block([[A, scale * np.eye(n)], [None, A]])
    step = noiseless_step(drift, block([[np.zeros(B.shape[-2:])], [B]]), time, engine)
    first = mean(step.Bd[..., :n, :], scale * time)
    return step.Ad[..., n:, n:], first, step.Bd[..., n:, :] - first, worst(*step.errors[:2])
