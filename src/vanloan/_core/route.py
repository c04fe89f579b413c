"""The core's entry: send a broadcast batch down the cheapest path that is right for it."""

import math
from functools import partial

import numpy as np

from . import linear, models, steps
from .matrices import allocate, batch_shape, nonfinite
from .models import Batch
from .roots import noise_factor
from .types import Array, Engine, Index, Outcome, Targets

_NO_ERROR = np.zeros(())


def discretize(A: Array, B: Array, L: Array, Q: Array, *, dt: Array, engine: Engine) -> Outcome:
    """Return Ad, Bd and Qd, each computed once over the batch axes that it depends on.

    The leading axes broadcast as in NumPy. Without noise, Qd is a read-only view of one zero.
    """
    n = A.shape[-1]
    no_columns, no_noise = np.empty((n, 0)), np.empty((0, 0))
    alone = A.ndim == B.ndim == L.ndim == Q.ndim == 2 and dt.ndim == 0
    if alone and (found := engine.single(A, B, L, Q, float(dt))):
        return Outcome(*found, (_NO_ERROR,) * 3)
    timed = dt[..., None, None]
    shape = batch_shape(A, timed)
    input_shape, noise_shape = batch_shape(A, B, timed), batch_shape(A, L, Q, timed)
    own_input, own_noise = input_shape != shape, noise_shape != shape
    with np.errstate(all="ignore"):
        noise = (no_columns, no_noise) if own_noise else (L, Q)
        batch = Batch(A, np.eye(n) if own_input else B, noise[0], noise[1], dt, shape)
        Ad, Bd, Qd, (Ad_errors, Bd_errors, Qd_errors) = _together(batch, engine)
        if own_input:
            Bd = Bd @ B
            Bd_errors = np.where(nonfinite(Bd), np.inf, Ad_errors)
        if own_noise:
            solve = partial(discretize, dt=dt, engine=engine)
            distinct = math.prod(batch_shape(A, L, timed))
            swept = Q.size and math.prod(noise_shape) > distinct
            # `combine` puts an axis of its own in front, so the others must all be there.
            A, L = (M.reshape((1,) * (len(noise_shape) + 2 - M.ndim) + M.shape) for M in (A, L))
            combined = linear.combine(A, L, Q, noise_shape, distinct, solve) if swept else None
            if combined is None:
                batch = Batch(A, no_columns, L, Q, dt, noise_shape)
                _, _, Qd, (_, _, Qd_errors) = _together(batch, engine, keep_Ad=False)
            else:
                Qd, Qd_errors = combined, np.broadcast_to(Ad_errors, noise_shape)
    return Outcome(Ad, Bd, Qd, (Ad_errors, Bd_errors, Qd_errors))


def _together(batch: Batch, engine: Engine, *, keep_Ad: bool = True) -> Outcome:
    """Compute all three results over the whole of the batch's shape."""
    (n, m), r = batch.B.shape[-2:], batch.L.shape[-1]
    count = math.prod(batch.shape)
    targets = (
        allocate(count, n, n) if keep_Ad else None,
        allocate(count, n, m),
        allocate(count, n, n) if r else None,
    )
    errors = np.zeros(count)
    distinct = math.prod(batch_shape(*batch[:4]))
    if n and count:
        if count < 4 * steps.crowd(n, m, r) * distinct:
            models.fill(batch, targets, errors, engine)
        elif len(undone := _model_by_model(batch, targets, engine)):
            models.fill(batch, targets, errors, engine, undone)
    Ad, Bd, Qd = (
        np.broadcast_to(0.0, (*batch.shape, n, n))
        if target is None
        else target.reshape(batch.shape + target.shape[1:])
        for target in targets
    )
    return Outcome(Ad, Bd, Qd, (errors.reshape(batch.shape),) * 3)


def _model_by_model(batch: Batch, targets: Targets, engine: Engine) -> Index:
    """Run the many steps of each of a few models, and return the items left undone."""
    own = batch_shape(*batch[:4])
    dt = np.broadcast_to(batch.dt, batch.shape).reshape(-1)
    if math.prod(own) == 1:
        A, B, L, Q = (matrix.reshape(matrix.shape[-2:]) for matrix in batch[:4])
        return steps.fill((A, B, noise_factor(L, Q)), dt, None, targets, engine)
    own = (1,) * (len(batch.shape) - len(own)) + own
    places = np.arange(len(dt)).reshape(batch.shape)
    undone = []
    for index in np.ndindex(own):
        where = tuple(i if size > 1 else slice(None) for i, size in zip(index, own, strict=True))
        rows = places[where].ravel()
        A, B, G, _ = batch.stack(rows[:1])
        undone.append(steps.fill((A[0], B[0], G[0]), dt[rows], rows, targets, engine))
    return np.concatenate(undone)
