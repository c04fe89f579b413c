"""The values that enter the delay lines of the outputs, and the process noise that they carry.

Write a delay as (e - 1) dt + g. The line's first state takes C x + D u at g before the end of the
step, and e - 1 more states shift it to the reading.
"""

from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from ..exponential import Engine, StepResult, covariance_factor, discretize
from ..factors import triangularize
from ..matrices import block, congruence, transpose
from ..models import ContinuousModel
from ..types import Array
from .common import DelayStates, noiseless_step, worst
from .delay_lines import equal_channels, split_delay
from .delayed_inputs import InputLines, held_response


class OutputLines(NamedTuple):
    """The delays of p outputs."""

    steps: Array  # e, (..., 1, p)
    part: Array  # g, (..., 1, p)
    counts: Sequence[int]  # of each output's states
    groups: list[list[int]]  # the outputs with equal delays, of those that have states

    @classmethod
    def of(cls, model: ContinuousModel, dt: Array, lines: DelayStates) -> "OutputLines":
        counts = lines.outputs
        if model.output_delay is None:
            return cls(np.zeros((1, len(counts))), np.zeros((1, len(counts))), counts, [])
        delay, delayed = model.output_delay, [i for i, count in enumerate(counts) if count]
        return cls(*split_delay(delay, dt, lines.rounding), counts, equal_channels(delay, delayed))

    def first_states(self) -> list[int]:
        """Return where each line starts among the outputs' states, in the order of ``groups``."""
        return [sum(self.counts[:output]) for group in self.groups for output in group]


def entering_values(
    model: ContinuousModel, inputs: InputLines, outputs: OutputLines, dt: Array, engine: Engine
) -> tuple[Array, Array | float]:
    """Return Y, and its errors, in y(dt - g) = Y [x; past inputs; u], without noise.

    Y has a row for each delayed output, in the order of the groups.
    """
    A, C, D = model.A, model.C, model.D
    rows, errors = [], worst()
    for group in outputs.groups:
        early, steps = outputs.part[..., group[:1]], outputs.steps[..., group[:1]]
        free = noiseless_step(A, A[..., :0], dt - early, engine)
        forced, forced_errors = held_response(model, inputs, dt - early, engine)
        # A held input has its new value from the instant of the change, and two delays whose sum
        # is whole but for rounding meet that instant.
        rounding = inputs.rounding * (inputs.steps + steps) * dt
        changed = (inputs.part + early <= dt + rounding) & (inputs.part < dt) & (early < dt)
        direct = D[..., group, :] @ inputs.select(changed.astype(float))
        rows.append([C[..., group, :] @ free.Ad, C[..., group, :] @ forced + direct])
        errors = worst(errors, free.errors[0], forced_errors)
    return block(rows), errors


def entering_noise(
    model: ContinuousModel, outputs: OutputLines, dt: Array, engine: Engine
) -> tuple[Array, Array, Array | float]:
    """Return the covariances of the entering values with x[k+1] and with themselves, and errors.

    With w(t) the noise gathered since the step began, E[w(s) w(t)'] = Qd(s) exp(A' (t - s)) for
    s ≤ t. For q delayed outputs, the covariances are (..., n, q) and (..., q, q).
    """
    A, (L, Q) = model.A, model.process_noise
    early = [outputs.part[..., group[:1]] for group in outputs.groups]
    C = [model.C[..., group, :] for group in outputs.groups]

    def noise_until(before_end: Array) -> StepResult:
        return discretize(A, A[..., :0], L, Q, dt=(dt - before_end)[..., 0, 0], engine=engine)

    gathered = [noise_until(time) for time in early]
    errors = worst(*(step.errors[2] for step in gathered))
    with_state = [step.Qd @ transpose(rows) for step, rows in zip(gathered, C, strict=True)]
    among: list[list[Array | None]] = [[None] * len(C) for _ in C]
    for i, j in combinations(range(len(C)), 2):
        between = noiseless_step(A, A[..., :0], abs(early[i] - early[j]), engine)
        # Which of the two is taken first may differ from item to item.
        pair = np.where(
            early[i] >= early[j],
            transpose(C[j] @ between.Ad @ with_state[i]),
            C[i] @ between.Ad @ with_state[j],
        )
        among[i][j], among[j][i] = pair, transpose(pair)
        errors = worst(errors, between.errors[0])
    at_end = []
    for i, time in enumerate(early):
        among[i][i] = congruence(C[i], gathered[i].Qd)
        rest = noiseless_step(A, A[..., :0], time, engine)
        at_end.append(rest.Ad @ with_state[i])
        errors = worst(errors, rest.errors[0])
    return block([at_end]), block(among), errors


def entering_factor(
    model: ContinuousModel, outputs: OutputLines, dt: Array, engine: Engine
) -> tuple[Array, Array | float]:
    """Return a triangular factor of the covariance of [x[k+1]; entering values], and its errors.

    The instants at which outputs are taken cut the step into pieces with independent noise. The
    factor of each piece is carried to every later instant, and QR joins them, so that no computed
    covariance is factored. The entering values are in the order of the outputs.
    """
    A, (L, Q) = model.A, model.process_noise
    n = A.shape[-1]
    # Times count back from the end of the step, where x itself is taken.
    early = [np.zeros((1, 1)), *(outputs.part[..., group[:1]] for group in outputs.groups)]
    rows = [np.eye(n), *(model.C[..., group, :] for group in outputs.groups)]
    ends = np.sort(block([early]), axis=-1)
    cuts = [*(ends[..., [i]] for i in range(len(early))), dt]
    blocks: list[list[Array | None]] = [[] for _ in rows]
    errors = worst()
    for end, start in pairwise(cuts):
        length = (start - end)[..., 0, 0]
        Qd = discretize(A, A[..., :0], L, Q, dt=length, engine=engine).Qd
        factor, own_errors = covariance_factor(A, L, Q, length, Qd, engine)
        for own, C, time in zip(blocks, rows, early, strict=True):
            carried = noiseless_step(A, A[..., :0], np.maximum(end - time, 0), engine)
            own.append(np.where(end >= time, C @ carried.Ad @ factor, 0.0))
            errors = worst(errors, own_errors, carried.errors[0])
    wide = block(blocks)[..., np.r_[np.arange(n), n + np.argsort(outputs.first_states())], :]
    return transpose(triangularize(transpose(wide))), errors
