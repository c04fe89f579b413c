"""Discretization of plain arrays."""

from typing import Any, NamedTuple

import numpy as np

from .._core import exponential
from .._core.exponential import Batch, Engine, covariance_factor, distances, one_exponential
from .._core.types import Array
from .._inputs.arrays import checked_batch
from .._inputs.errors import AccuracyWarning, warn
from .._inputs.failures import Failures, first
from .._inputs.options import AUTO, ENGINES, engine_named
from .._inputs.problem import numpy_batch
from .._kernel import BUILT, kernel

PAPER_TOLERANCE = 1e-10
_IN_KERNEL = frozenset(ENGINES) - {"numpy"} if BUILT else frozenset()
_new_tuple = tuple.__new__  # twice as quick as a named tuple's own constructor


class Step(NamedTuple):
    """One step of a discrete model: ``x[k+1] = Ad x[k] + Bd u[k] + wd[k]``, ``wd ~ N(0, Qd)``."""

    Ad: Array
    Bd: Array
    Qd: Array


class SqrtStep(NamedTuple):
    """A `Step` with a lower-triangular factor in place of Qd: ``Qd = Qd_sqrt @ Qd_sqrt.T``."""

    Ad: Array
    Bd: Array
    Qd_sqrt: Array


def discretize(
    A: Any, B: Any, dt: Any, *, L: Any = None, Q: Any = None, engine: str = "auto"
) -> Step:
    r"""Discretize :math:`dx/dt = A x + B u + L w` with a zero-order hold.

    .. math::

        A_d = e^{A \Delta t}, \quad
        B_d = \int_0^{\Delta t} e^{A s} B \, ds, \quad
        Q_d = \int_0^{\Delta t} e^{A s} L Q L^T e^{A^T s} \, ds

    The leading axes of the matrices, and the axes of ``dt``, broadcast as in NumPy.

    Parameters
    ----------
    A : array_like, shape (..., n, n)
        The dynamics.
    B : array_like, shape (..., n, m), or None
        The input matrix. A vector is one column. None gives an n by 0 ``Bd``.
    dt : float, timedelta or array_like
        The step in seconds. Zero is allowed.
    L : array_like, shape (..., n, r), optional
        Where the noise enters. A vector is one column. Without it, ``Q`` is n by n.
    Q : array_like, shape (..., r, r), optional
        The noise's spectral density, which is not a variance per step. A scalar is that times I,
        and a vector is a diagonal. None gives a zero ``Qd``.
    engine : {"auto", "compiled", "numpy"}
        "auto" is the compiled kernel if it was built, and NumPy otherwise: see `show_config`.
        "numba" is an old name for "auto".

    Returns
    -------
    Step
        New arrays ``Ad``, ``Bd`` and ``Qd``, each with the whole batch's leading axes.

    Raises
    ------
    OverflowError
        If a result is beyond float64.
    MemoryError
        If the results would not fit in memory.

    Warns
    -----
    AccuracyWarning
        If rounding leaves a result uncertain by more than 1e-6 of its size.

    Examples
    --------
    >>> Ad, Bd, Qd = vl.discretize([[0, 1], [0, 0]], [0, 1], 3.0, L=[0, 1], Q=2.0)
    >>> Qd
    array([[18.,  9.],
           [ 9.,  6.]])
    """
    # A filter loop passes plain arrays. The kernel takes those that are beyond doubt, and leaves
    # everything else, with every refusal, to `checked_batch`.
    if (
        type(engine) is str
        and engine in _IN_KERNEL
        and (found := kernel.one_model(A, B, dt, L, Q, False))
    ):
        return _new_tuple(Step, found)
    chosen = engine_named(engine)
    batch, failures = checked_batch(numpy_batch(), A, B, dt, L, Q)
    step = _solve(batch, failures, chosen)
    failures.announce()
    return step


def discretize_sqrt(A: Any, B: Any, dt: Any, *, L: Any = None, Q: Any) -> SqrtStep:
    """Discretize as `discretize` does, with a Cholesky-like factor in place of Qd.

    The factor is computed directly, so it exists where Qd is singular, and is accurate where
    `numpy.linalg.cholesky` of Qd fails, as it does on long chains of integrators.

    Parameters
    ----------
    A, B, dt, L, Q
        As for `discretize`.

    Returns
    -------
    SqrtStep
        ``Qd_sqrt`` is lower triangular, with a non-negative diagonal.
    """
    if BUILT and (found := kernel.one_model(A, B, dt, L, Q, True)):
        return _new_tuple(SqrtStep, found)
    batch, failures = checked_batch(numpy_batch(), A, B, dt, L, Q, copies=2)
    Ad, Bd, Qd = _solve(batch, failures, AUTO)
    factor, errors = covariance_factor(batch.A, batch.L, batch.Q, batch.dt, Qd, AUTO)
    failures.judge("Qd_sqrt", tuple(failures.ticks), errors)
    failures.announce()
    return SqrtStep(Ad, Bd, factor)


def single_exponential(A: Any, B: Any, dt: Any, *, L: Any = None, Q: Any = None) -> Step:
    r"""Discretize with the one matrix exponential of Dahdah and Forbes, as a reference.

    .. math::

        \Xi = \begin{bmatrix} A & L Q L^T & 0 & 0 \\ 0 & -A^T & 0 & 0 \\
        0 & 0 & A & B \\ 0 & 0 & 0 & 0 \end{bmatrix}, \quad \Upsilon = e^{\Xi \Delta t}

        A_d = \Upsilon_{11}, \quad B_d = \Upsilon_{34}, \quad Q_d = \Upsilon_{12} \Upsilon_{11}^T

    Qd is then made exactly symmetric. On a stiff model it is the small difference of huge
    numbers, and can be wrong in every digit, or NaN. Use `discretize` for real work.

    Parameters
    ----------
    A, B, dt, L, Q
        As for `discretize`.

    Returns
    -------
    Step
        What the formula gives, right or wrong.

    Warns
    -----
    AccuracyWarning
        If that differs from `discretize` by more than 1e-10, in norm or in any variance.
    """
    batch, failures = checked_batch(numpy_batch(), A, B, dt, L, Q, copies=12)
    trusted = _solve(batch, failures, AUTO)
    found = one_exponential(*batch.matrices, batch.dt)
    failures.announce()
    errors = distances(trusted, found)
    if (errors > PAPER_TOLERANCE).any():
        size = "all its digits" if errors.max() >= 1 else f"{errors.max():.0e} of its size"
        place = failures.place((), first(errors == errors.max()))
        warn(
            f"single_exponential: the result{place} "
            f"is wrong by {size}, because one exponential cannot hold this model's range of "
            "scales. Use vanloan.discretize, which takes the same arguments.",
            AccuracyWarning,
        )
    return Step(*found)


def _solve(batch: Batch, failures: Failures, engine: Engine) -> Step:
    """Run the core, and give each result the whole batch's shape."""
    outcome = exponential.discretize(*batch.matrices, dt=batch.dt, engine=engine)
    for errors in outcome.errors:
        failures.judge("Ad, Bd or Qd", tuple(failures.ticks), errors)
    return Step._make(
        part
        if part.shape[:-2] == batch.shape and part.flags.writeable
        else np.broadcast_to(part, batch.shape + part.shape[-2:]).copy()
        for part in outcome[:3]
    )
