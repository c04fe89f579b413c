"""The state at the first time, before its reading."""

from collections.abc import Iterator

import numpy as np

from ..exponential import Engine, discretize
from ..factors import root
from ..tolerances import EPSILON
from ..types import Array
from .cancellation import careful_difference, careful_product
from .data import Log, Start, UDState

MARGINAL = 256 * EPSILON  # of the size of A: a pole this near the imaginary axis may be on it
TIME_CONSTANTS = 40  # and as many again for each state, since repeated poles decay more slowly


def first_state(log: Log, engine: Engine) -> Start:
    """Return the start that x0 and P0 describe, for a log that has rows.

    Without P0, a stable model has P0 = ∫ exp(A s) L Q L' exp(A' s) ds over all s > 0, with the
    matrices of its first row. Any other model's state is unknown. So is that of a model which
    inputs drive, unless x0 is given: it depends on what they did before the log began.
    """
    model, decay, error = log.model.at(0), 0.0, 0.0
    A, n = model.A, len(model.A)
    if log.P0 is not None:
        P0 = log.P0
    elif (log.x0 is not None or not _is_driven(log)) and (decay := _slowest_decay(A)):
        long_time = np.array(TIME_CONSTANTS * (1 + n) / decay)
        step = discretize(
            A,
            np.empty((n, 0)),
            *model.process_noise,
            dt=long_time,
            engine=engine,
        )
        P0, error = step.Qd, float(step.errors[2])
    else:
        P0 = np.diag(np.full(n, np.inf))

    unknown = np.isinf(P0.diagonal())
    columns = root(np.where(unknown | unknown[:, None] | (error == np.inf), 0, P0)).T
    vectors, weights = np.vstack([np.zeros(n) if log.x0 is None else log.x0, columns]), np.ones(n)
    depth = np.full(log.y.shape[1], -1.0)
    if unknown.any():
        directions, levels = np.diag(unknown).astype(float), -1.0 * unknown
        if log.model.A.ndim == log.model.C.ndim == 2:
            depth = _hide_unobservable(A, model.C, log.y, directions, levels)
        vectors, weights = np.vstack([vectors, directions]), np.concatenate([weights, levels])
    return Start(UDState(np.ascontiguousarray(vectors), weights), depth, decay > 0, error)


def _is_driven(log: Log) -> bool:
    """Return whether an input that is not always zero reaches the states."""
    if log.u is None:
        return False
    B = log.model.B
    reaches_a_state = B.any(axis=tuple(range(B.ndim - 1)))
    return bool((reaches_a_state & log.u.any(axis=0)).any())


def _hide_unobservable(A: Array, C: Array, y: Array, directions: Array, weights: Array) -> Array:
    """Combine the unknown directions so that each output can never see those below its depth.

    Otherwise rounding would in time show an output what it cannot observe, and one reading would
    seem to fix that. The outputs go by their first readings, each one deeper than the last. The
    directions and their weights are changed in place, and the depths are returned.
    """
    first_rows = [read.argmax() if read.any() else len(y) for read in ~np.isnan(y.T)]
    depth, hidden = np.empty(len(C)), weights < 0
    for output in np.argsort(first_rows, kind="stable"):
        depth[output] = level = weights.min()
        for row in _observable_rows(A, C[output]) if hidden.any() else ():
            f = careful_product(directions, row) * hidden
            if f.any():
                pivot = np.abs(f).argmax()
                shares = f / f[pivot]
                hidden[pivot], shares[pivot] = False, 0
                directions[:] = careful_difference(directions, shares[:, None] * directions[pivot])
        weights[hidden] = level - 1
    return depth


def _observable_rows(A: Array, c: Array) -> Iterator[Array]:
    """Yield a basis of c, c A, c A², ..., each row cleared of those before it by elimination."""
    basis: list[tuple[int, Array]] = []
    while c.any() and len(basis) < len(A):
        pivot = int(np.abs(c).argmax())
        basis.append((pivot, c / c[pivot]))
        yield basis[-1][1]
        c = careful_product(basis[-1][1], A)
        for place, row in basis:
            c = careful_difference(c, c[place] * row)


def _slowest_decay(A: Array) -> float:
    """Return the least rate of decay of any mode, or 0 unless they all decay."""
    decay = -np.linalg.eigvals(A).real.max()
    if decay <= 0:
        return 0.0
    size = np.abs(np.linalg.eigvals(np.abs(A))).max()  # a norm that the states' units do not change
    return float(decay) if decay > MARGINAL * size else 0.0
