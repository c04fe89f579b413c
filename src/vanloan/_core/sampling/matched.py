"""Matched poles and zeros, for one system with one input and one output."""

import numpy as np

from .. import realization
from ..models import ContinuousModel
from ..tolerances import EPSILON, REFUSE_ABOVE
from ..types import Array, ComplexArray
from .common import Options, Variables

# With a zero s beyond this many e-foldings a step, z - exp(s dt) is a constant to all digits.
FAR_ZERO = 40.0


def matched(model: ContinuousModel, dt: Array, options: Options) -> Variables:
    """Return a realization of k Π f(p) / (z - exp(p dt)) Π (z - exp(s dt)) / f(s).

    The model is k Π (· - s) / Π (· - p), and f(r) = (exp(r dt) - 1) / r. Each factor then agrees
    with the continuous one at low frequencies, also for r = 0, where f = dt. As in python-control,
    zeros at infinity stay there. The states are not the model's.
    """
    given = [model.A, model.B, model.C, model.D]
    zeros, poles, gain, error = realization.zeros_poles_gain(*given)
    h = dt.item()
    far = zeros.real * h > FAR_ZERO
    roots = np.r_[zeros[~far], poles]
    powers = np.r_[np.full(np.count_nonzero(~far), -1), np.ones(len(poles))]
    x = roots * h
    factors = matched_factors(roots, h)
    # In logarithms, since the product of many factors may leave float64 on its way.
    logarithm = np.log(complex(gain)) + np.log(-zeros[far]).sum() + powers @ np.log(factors)
    gain = np.exp(logarithm).real if gain else 0.0

    # A root at a multiple of the sampling frequency lands on z = 1, where no gain can be matched.
    aliasing = EPSILON * h * abs(np.exp(x) / factors).max(initial=0)
    overflowed = not np.isfinite(np.exp(x)).all()
    if not overflowed and not max(error, aliasing) <= REFUSE_ABOVE:
        return _found(given, 1.0)
    if overflowed or not np.isfinite(gain):
        return _found(given, np.inf)
    z, p = (realization.conjugate_pairs(np.exp(r * h))[0] for r in (zeros[~far], poles))
    *matrices, own_error = realization.realize_roots([z], p, np.array([gain]), True)
    finite = all(np.isfinite(matrix).all() for matrix in matrices)
    return _found(matrices, max(error, aliasing, own_error) if finite else np.inf)


def matched_factors(roots: ComplexArray, dt: float) -> ComplexArray:
    """Return f(r) = (exp(r dt) - 1) / r, the ratio of z - exp(r dt) to s - r at rest."""
    x = roots * dt
    return dt * np.where(x == 0, 1, np.expm1(x) / x)


def _found(matrices: list[Array], error: float) -> Variables:
    errors: list[Array | float] = [np.array(error), 0.0, 0.0, 0.0]
    names = ("Ad", "Bd", "Cd", "Dd")
    return {name: (M + 0.0, e) for name, M, e in zip(names, matrices, errors, strict=True)}
