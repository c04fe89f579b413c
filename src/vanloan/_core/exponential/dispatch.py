"""Send a batch down the cheapest path that is right for it.

Ad depends on A and dt alone. B and the noise may vary along further axes, and Ad is not computed
again along those.
"""

import math
from functools import partial

import numpy as np

from ..factors import noise_factor
from ..float_errors import ignore_float_errors
from ..matrices import allocate, batch_shape, no_noise, nonfinite
from ..tolerances import NEGLIGIBLE_ERROR
from ..types import Array, Index
from . import many_models, many_noises, many_steps
from .batch import Batch, Engine, Outcome, Targets

_NO_ERROR = np.zeros(())


@ignore_float_errors
def discretize(A: Array, B: Array, L: Array, Q: Array, *, dt: Array, engine: Engine) -> Outcome:
    """Return Ad = exp(A dt), Bd = ∫ exp(A s) B ds and Qd = ∫ exp(A s) L Q L' exp(A' s) ds.

    The integrals run from 0 to dt. A is (..., n, n), B is (..., n, m), L is (..., n, r), Q is
    (..., r, r) and dt is (...). The leading axes broadcast as in NumPy, and each result has only
    those that it depends on. Without noise, Qd is a read-only view of one zero.
    """
    is_one_model = A.ndim == B.ndim == L.ndim == Q.ndim == 2 and dt.ndim == 0
    if is_one_model and (found := engine.one_model(A, B, L, Q, float(dt))):
        return Outcome(*found, (_NO_ERROR,) * 3)

    no_inputs = np.empty((A.shape[-1], 0))
    dynamics = _batch(A, no_inputs, *no_noise(A), dt)
    with_noise = _batch(A, no_inputs, L, Q, dt)
    if with_noise.shape == dynamics.shape:
        return _with_inputs(with_noise, B, engine)

    Ad, Bd, _, (Ad_errors, Bd_errors, _) = _with_inputs(dynamics, B, engine)
    Qd, Qd_errors = _noise_alone(with_noise, engine)
    return Outcome(Ad, Bd, Qd, (Ad_errors, Bd_errors, Qd_errors))


def _batch(A: Array, B: Array, L: Array, Q: Array, dt: Array) -> Batch:
    return Batch(A, B, L, Q, dt, batch_shape(A, B, L, Q, dt[..., None, None]))


def _with_inputs(batch: Batch, B: Array, engine: Engine) -> Outcome:
    """Return Ad and Qd of a batch without inputs, and Bd for a B that may have more axes."""
    A, dt = batch.A, batch.dt
    with_B = _batch(A, B, *no_noise(A), dt)
    if with_B.shape == batch.shape:
        return _all_items(batch._replace(B=B), engine)

    # Bd is linear in B, so the integral of exp(A s) serves every B.
    Ad, integral, Qd, (errors, _, _) = _all_items(batch._replace(B=np.eye(A.shape[-1])), engine)
    if not errors.max(initial=0) > NEGLIGIBLE_ERROR:
        Bd: Array = integral @ B
        return Outcome(Ad, Bd, Qd, (errors, np.where(nonfinite(Bd), np.inf, errors), errors))

    # The integral is poor, but perhaps only in a direction that B leaves alone.
    Ad, _, Qd, (errors, _, _) = _all_items(batch, engine)
    _, Bd, _, (_, Bd_errors, _) = _all_items(with_B, engine, keep_Ad=False)
    return Outcome(Ad, Bd, Qd, (errors, Bd_errors, errors))


def _noise_alone(batch: Batch, engine: Engine) -> tuple[Array, Array]:
    """Return Qd and its errors, where the noise varies along axes of its own."""
    models = math.prod(batch_shape(batch.A, batch.L, batch.dt[..., None, None]))
    if batch.Q.size and math.prod(batch.shape) > models:
        # `combine` puts an axis of its own in front, so the others must all be there.
        A, L = (M[(None,) * (len(batch.shape) + 2 - M.ndim)] for M in (batch.A, batch.L))
        solve = partial(discretize, dt=batch.dt, engine=engine)
        Qd = many_noises.combine(A, L, batch.Q, batch.shape, models, solve)
        if Qd is not None:
            return Qd, _NO_ERROR
    outcome = _all_items(batch, engine, keep_Ad=False)
    return outcome.Qd, outcome.errors[2]


def _all_items(batch: Batch, engine: Engine, *, keep_Ad: bool = True) -> Outcome:
    """Compute all three results over the whole of the batch's shape."""
    (n, m), r = batch.B.shape[-2:], batch.L.shape[-1]
    count = math.prod(batch.shape)
    targets = (
        allocate(count, n, n) if keep_Ad else None,
        allocate(count, n, m),
        allocate(count, n, n) if r else None,
    )
    errors = np.zeros(count)
    if n and count:
        steps_per_model = count // math.prod(batch_shape(*batch[:4]))
        if not many_steps.pays(steps_per_model, n, m, r):
            many_models.fill(batch, targets, errors, engine)
        elif len(undone := _model_by_model(batch, targets, engine)):
            many_models.fill(batch, targets, errors, engine, undone)
    Ad, Bd, Qd = (
        np.broadcast_to(0.0, (*batch.shape, n, n))
        if target is None
        else target.reshape(batch.shape + target.shape[1:])
        for target in targets
    )
    return Outcome(Ad, Bd, Qd, (errors.reshape(batch.shape),) * 3)


def _model_by_model(batch: Batch, targets: Targets, engine: Engine) -> Index:
    """Run the many steps of each of a few models, and return the items left undone."""
    models = batch_shape(*batch[:4])
    dt = np.broadcast_to(batch.dt, batch.shape).reshape(-1)
    if math.prod(models) == 1:
        A, B, L, Q = (matrix.reshape(matrix.shape[-2:]) for matrix in batch[:4])
        return many_steps.fill((A, B, noise_factor(L, Q)), dt, None, targets, engine)
    models = (1,) * (len(batch.shape) - len(models)) + models
    all_rows = np.arange(len(dt)).reshape(batch.shape)
    undone = []
    for model in np.ndindex(models):
        where = tuple(i if size > 1 else slice(None) for i, size in zip(model, models, strict=True))
        rows = all_rows[where].ravel()
        A, B, G, _ = batch.stack(rows[:1])
        undone.append(many_steps.fill((A[0], B[0], G[0]), dt[rows], rows, targets, engine))
    return np.concatenate(undone)
