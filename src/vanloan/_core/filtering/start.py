"""The state of each log at its first time, before its reading.

The arrays here have a first axis for the logs, which is of length 1 where they all agree.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from ..exponential import Engine, discretize
from ..factors import root
from ..matrices import block as block_of
from ..matrices import transpose
from ..models import ContinuousModel
from ..tolerances import EPSILON
from ..types import Array, Index, Mask
from .data import Block, Start, UDState
from .rounding import careful_difference, careful_product

MARGINAL = 256 * EPSILON  # of the size of A: a pole this near the imaginary axis may be on it
TIME_CONSTANTS = 40  # and as many again for each state, since repeated poles decay more slowly
MOST_REMEMBERED = 4096  # numbers

T = TypeVar("T")


def _remembered(function: Callable[..., T]) -> Callable[..., T]:
    """Keep the last result of a function of small arrays. A fit of the noise alone repeats it."""
    last: list[tuple[object, T]] = []

    def wrapper(*arrays: Any) -> T:
        if sum(array.size for array in arrays) > MOST_REMEMBERED:
            return function(*arrays)
        key = [(array.shape, array.tobytes()) for array in arrays]
        remembered = last[:]  # another thread may replace it
        if not remembered or remembered[0][0] != key:
            last[:] = remembered = [(key, function(*arrays))]
        return remembered[0][1]

    return wrapper


def first_states(block: Block, engine: Engine) -> Start:
    """Return the starts that x0 and P0 describe.

    Without P0, a stable model has P0 = ∫ exp(A s) L Q L' exp(A' s) ds over all s > 0, with the
    matrices of its first row. Any other model's state is unknown. So is that of a model which
    inputs drive, unless x0 is given: it depends on what they did before the log began.
    """
    model = block.model_at(block.bounds[:-1])
    P0, errors = _covariance(block, model, engine)
    order = _outputs_by_first_reading(block)
    if block.varying_in_time & {"A", "C"}:  # what an output can observe is then decided row by row
        order = order[:, :0]
    columns, weights, depth = _columns(P0, model.A, model.C, order)
    logs, (m, n) = len(block.bounds) - 1, columns.shape[1:]
    state = UDState(np.empty((logs, 1 + m, n)), np.empty((logs, m)))
    state.vectors[:, :1] = 0 if block.x0 is None else block.x0
    state.vectors[:, 1:], state.weights[:] = columns, weights
    return Start(state, depth, errors)


@_remembered
def _columns(P0: Array, A: Array, C: Array, order: Index) -> tuple[Array, Array, Array]:
    """Return the columns of P0, their weights, and the depth of each output."""
    unknown, (p, n) = np.isinf(P0.diagonal(axis1=1, axis2=2)), C.shape[-2:]
    depth: Array = np.full((1, p), -1.0)
    if not unknown.any():
        return transpose(root(P0)), np.ones((1, n)), depth
    finite = root(np.where(unknown[:, None] | unknown[:, :, None], 0, P0))
    directions: Array = unknown[:, None] * np.eye(n)
    levels: Array = -1.0 * unknown
    if order.size:
        directions, levels, depth = _hide_unobservable(A, C, order, directions, levels)
    weights = np.hstack([np.ones(levels.shape), levels])
    return block_of([[transpose(finite)], [directions]]), weights, depth


def _covariance(block: Block, model: ContinuousModel, engine: Engine) -> tuple[Array, Array]:
    """Return P0, and the errors of those that are stationary."""
    if block.P0 is not None:
        return block.P0, np.zeros(1)
    n = model.A.shape[-1]
    unknown = np.zeros((1, n, n))
    unknown.flat[:: n + 1] = np.inf
    driven = _is_driven(block) if block.x0 is None else np.zeros(1, dtype=bool)
    decay = (
        np.zeros(1)
        if np.count_nonzero(driven) == driven.size
        else _slowest_decay(model.A.reshape(-1, n, n))
    )
    if not np.count_nonzero(decay):
        return unknown, np.zeros(1)
    long_time = np.where(decay > 0, TIME_CONSTANTS * (1 + n) / decay, 0)
    step = discretize(model.A, np.empty((n, 0)), *model.process_noise, dt=long_time, engine=engine)
    stationary = (decay > 0) & ~driven
    errors = np.where(stationary, step.errors[2], 0)
    return np.where((stationary & (errors < np.inf))[:, None, None], step.Qd, unknown), errors


def _is_driven(block: Block) -> Mask:
    """Return whether an input that is not always zero reaches the states."""
    if block.u is None:
        return np.zeros(1, dtype=bool)
    reaches_a_state, firsts = block.model.B.any(axis=-2), block.bounds[:-1]
    if reaches_a_state.ndim == 2:
        reaches_a_state = np.logical_or.reduceat(reaches_a_state, firsts)
    acts = reaches_a_state & np.logical_or.reduceat(block.u != 0, firsts)
    return np.asarray(acts.any(axis=1))


@_remembered
def _slowest_decay(A: Array) -> Array:
    """Return the least rate of decay of any mode, or 0 unless they all decay."""
    # The poles of |A| give a norm that the states' units do not change.
    poles, of_sizes = np.linalg.eigvals(np.array([A, np.abs(A)]))
    decay = -poles.real.max(axis=1)
    return np.where(decay > MARGINAL * np.abs(of_sizes).max(axis=1), decay, 0)


def _outputs_by_first_reading(block: Block) -> Index:
    count, p = block.y.shape
    if p == 1 or not np.count_nonzero(np.isnan(block.y[block.bounds[:-1]])):
        return np.arange(p)[None]
    rows = np.where(np.isnan(block.y), count, np.arange(count)[:, None])
    return np.argsort(np.minimum.reduceat(rows, block.bounds[:-1]), axis=1, kind="stable")


def _hide_unobservable(
    A: Array, C: Array, order: Index, directions: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Combine the unknown directions so that each output can never see those below its depth.

    Otherwise rounding would in time show an output what it cannot observe, and one reading would
    seem to fix that. The outputs go in the order of their first readings, each one deeper than the
    last. Return the directions, their weights and the depths.
    """
    p, n = C.shape[-2:]
    A, C = A.reshape(-1, n, n), C.reshape(-1, p, n)
    each = np.arange(max(map(len, (A, C, order, weights))))
    C, depth = C[each % len(C)], np.empty((len(each), p))
    hidden = weights[each % len(weights)] < 0
    for output in order.T:
        level = weights.min(axis=1, keepdims=True, initial=-1)
        depth[each, output] = level[:, 0]
        for row in _observable_rows(A, C[each, output]) if hidden.any() else ():
            seen = careful_product(directions, row[:, :, None])[:, :, 0] * hidden
            pivot = np.abs(seen).argmax(axis=1)
            largest = seen[each, pivot]
            hidden[each, pivot] &= largest == 0
            shares = np.where(hidden & (seen != 0), seen / largest[:, None], 0)
            taken = directions[each % len(directions), pivot]
            directions = careful_difference(directions, shares[:, :, None] * taken[:, None])
        weights = np.where(hidden, level - 1, weights)
    return directions, weights, depth


def _observable_rows(A: Array, c: Array) -> Iterator[Array]:
    """Yield a basis of c, c A, c A², ..., each row cleared of those before it by elimination."""
    each, n = np.arange(len(c)), c.shape[1]
    basis: list[tuple[Index, Array]] = []
    while c.any():
        pivot = np.abs(c).argmax(axis=1)
        basis.append((pivot, np.where(c != 0, c / c[each, pivot, None], 0)))
        yield basis[-1][1]
        if len(basis) == n:
            return
        c = careful_product(basis[-1][1][:, None], A)[:, 0]
        for place, row in basis:
            c = careful_difference(c, c[each, place, None] * row)
