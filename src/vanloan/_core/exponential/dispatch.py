"""The core's entry: send a broadcast batch down the cheapest path that is right for it."""

import math
from functools import partial

import numpy as np

from ..factors import noise_factor
from ..float_errors import quietly
from ..matrices import allocate, batch_shape, nonfinite
from ..types import Array, Engine, Index, Outcome, Targets
from . import many_models as models
from . import many_noises as linear
from . import many_steps as steps
from .error_estimate import TRUSTED
from .many_models import Batch

_NO_ERROR = np.zeros(())


@quietly
def discretize(A: Array, B: Array, L: Array, Q: Array, *, dt: Array, engine: Engine) -> Outcome:
    """Return Ad, Bd and Qd, each computed once over the batch axes that it depends on.

    The leading axes broadcast as in NumPy. Without noise, Qd is a read-only view of one zero.
    """
    alone = A.ndim == B.ndim == L.ndim == Q.ndim == 2 and dt.ndim == 0
    if alone and (found := engine.single(A, B, L, Q, float(dt))):
        return Outcome(*found, (_NO_ERROR,) * 3)
    n, timed = A.shape[-1], dt[..., None, None]
    bare = Batch(A, np.empty((n, 0)), *silence(A), dt, batch_shape(A, timed))
    driven = bare._replace(B=B, shape=batch_shape(A, B, timed))
    noisy = bare._replace(L=L, Q=Q, shape=batch_shape(A, L, Q, timed))
    base = noisy if noisy.shape == bare.shape else bare

    if driven.shape == bare.shape:
        Ad, Bd, Qd, (errors, Bd_errors, _) = _together(base._replace(B=B), engine)
    else:  # Bd is linear in B
        Ad, integral, Qd, (errors, _, _) = _together(base._replace(B=np.eye(n)), engine)
        Bd = integral @ B
        Bd_errors = np.where(nonfinite(Bd), np.inf, errors)
        if errors.max(initial=0) > TRUSTED:  # perhaps only in a direction that B leaves alone
            Ad, _, Qd, (errors, _, _) = _together(base, engine)
            _, Bd, _, (_, Bd_errors, _) = _together(driven, engine, keep_Ad=False)
    Qd, Qd_errors = (Qd, errors) if base is noisy else _noise_alone(noisy, engine)
    return Outcome(Ad, Bd, Qd, (errors, Bd_errors, Qd_errors))


def silence(A: Array) -> tuple[Array, Array]:
    """Return the L and Q of no noise."""
    return np.empty((A.shape[-1], 0)), np.empty((0, 0))


def _noise_alone(batch: Batch, engine: Engine) -> tuple[Array, Array]:
    """Return Qd and its errors, where the noise varies along axes of its own."""
    distinct = math.prod(batch_shape(batch.A, batch.L, batch.dt[..., None, None]))
    if batch.Q.size and math.prod(batch.shape) > distinct:
        # `combine` puts an axis of its own in front, so the others must all be there.
        A, L = (M[(None,) * (len(batch.shape) + 2 - M.ndim)] for M in (batch.A, batch.L))
        solve = partial(discretize, dt=batch.dt, engine=engine)
        if (Qd := linear.combine(A, L, batch.Q, batch.shape, distinct, solve)) is not None:
            return Qd, _NO_ERROR
    outcome = _together(batch, engine, keep_Ad=False)
    return outcome.Qd, outcome.errors[2]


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
