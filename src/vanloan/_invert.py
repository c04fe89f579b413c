"""From a discrete system back to the continuous one, and on to another step."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ._arrays.errors import AccuracyWarning, poles_text, warn
from ._arrays.model import add_plant, add_process_noise, add_sensor_noise
from ._arrays.problem import Problem, add_matrix, add_step
from ._arrays.values import screened
from ._convert import Discretized
from ._core import inverse
from ._core.audit import TOLERATED
from ._core.matrices import rescale, symmetrize
from ._core.quiet import quietly
from ._core.types import Array
from ._labels import build
from ._labels.schema import BUNDLE
from ._systems.intake import own_name, read_discrete, require_chosen_states
from ._systems.plant import Blueprint, Plant
from ._systems.python_control import sampled_name, unsampled_name
from ._systems.road import USE_BATCH, build_system, read_options, to_bundle, to_system

UNREACHABLE = 1e-8  # how indefinite the recovered density may be from rounding, at unit scale
LOST = 1e-2  # the uncertainty at which a pole counts as zero


class Continuous(NamedTuple):
    """A continuous system, in the discrete one's library, and its model dataset."""

    system: Any
    model: xr.Dataset


def d2c(sysd: Any, Qd: Any = None, Rd: Any = None) -> Continuous:
    """Return the continuous system and noise whose zero-order hold gives this discrete one.

    Of the many that do, it is the one with no mode above the Nyquist frequency.

    Parameters
    ----------
    sysd : control.StateSpace, scipy.signal.StateSpace or transfer function
        A discrete system with a known step.
    Qd : array_like, optional
        The covariance of the process noise over one step.
    Rd : array_like, optional
        The covariance of the noise on the outputs, such as a bundle's ``Rd_output``.

    Returns
    -------
    system : control.StateSpace or scipy.signal.StateSpace
        In the library of ``sysd``, with its labels.
    model : xarray.Dataset
        A model for `c2d_batch`. Only the product L Q L' can be recovered, so ``L`` is I and ``Q``
        is that product. ``R`` is ``Rd * dt``.

    Raises
    ------
    ValueError
        If a pole is zero or on the negative real axis, or if no white noise gives this ``Qd``.

    Warns
    -----
    AccuracyWarning
        If a mode decays so far in one step that rounding leaves it uncertain.
    """
    plant, problem = _continuous(sysd, Qd, Rd)
    values = problem.values
    A, B, C, D = (values[name].copy() for name in "ABCD")
    x, u, y = map(problem.labels_of, ("state", "input", "output"))
    system = build_system(plant.library, Blueprint((A, B, C, D), None, x, u, y, plant.name))
    return Continuous(system, build.model_dataset(problem, own_name(plant)))


def d2d(sysd: Any, dt: Any, Qd: Any = None, Rd: Any = None) -> Discretized:
    """Resample a discrete system and its noise: `d2c`, then `c2d`.

    Parameters
    ----------
    sysd, Qd
        As for `d2c`.
    dt : float or timedelta
        The new step.
    Rd : array_like, optional
        As for `d2c`. It is read as sampled white noise, so it scales with the old step over the
        new. For a sensor whose noise per sample is fixed, use `d2c` and pass ``Rd`` to `c2d`.

    Returns
    -------
    Discretized
        The system and the bundle at the new step.
    """
    plant, problem = _continuous(sysd, Qd, Rd)
    bundle, matrices = to_bundle(problem, dt, read_options(), own_name(plant))
    name = sampled_name(plant.name)
    return Discretized(to_system(plant.library, problem, matrices, False, name), bundle)


def _continuous(sysd: Any, Qd: Any, Rd: Any) -> tuple[Plant, Problem]:
    """Return the plant under its continuous name, and the problem of its continuous matrices."""
    plant, given = read_discrete("sysd", sysd), Problem("none", "Convert one item at a time.")
    if Qd is not None:
        require_chosen_states("Qd", plant)
    add_plant(given, plant.matrices)
    for name, value, spec in (("Qd", Qd, BUNDLE["Qd"]), ("Rd", Rd, BUNDLE["Rd_output"])):
        if value is not None:
            add_matrix(given, name, value, spec)
    add_step(given, plant.dt)
    given.coarse.add("Qd")
    found = _invert(screened(given, "Pass a system with its sample time.")[0])
    if overflowed := [name for name, matrix in found.items() if not np.isfinite(matrix).all()]:
        raise OverflowError(
            f"sysd: expected a result within float64, but {overflowed[0]} overflows. Rescale time."
        )
    problem = Problem("none", USE_BATCH, sizes=given.sizes, labels=given.labels)
    add_plant(problem, found)
    add_process_noise(problem, None, found.get("Q"))
    add_sensor_noise(problem, None, found.get("R"), None, None)
    return plant._replace(name=unsampled_name(plant.name)), problem


@quietly
def _invert(values: dict[str, Array]) -> dict[str, Array]:
    dt, Ad = values["dt"].item(), values["A"]
    found = {name: values[name].copy() for name in "ABCD"}
    if "Rd" in values:
        found["R"] = symmetrize(values["Rd"]) * dt
    if not len(Ad):
        return found
    units = inverse.balancing(Ad)
    X = _logarithm(Ad * units / units[:, None])
    found["A"] = X * units[:, None] / units / dt
    found["B"] = inverse.held_input(X, values["B"] / units[:, None]) * units[:, None] / dt
    if "Qd" in values:
        W, lowest = inverse.white_noise(X, rescale(symmetrize(values["Qd"]), units))
        if lowest < -UNREACHABLE:
            raise ValueError(
                "Qd: expected the covariance of continuous white noise over one step, but no white "
                f"noise gives it: the density would be indefinite (eigenvalue {lowest:.2g} at unit "
                "scale). Noise held over a step, or a diagonal tuned by hand, is often like this. "
                "Convert without Qd, and choose a continuous Q."
            )
        found["Q"] = W * (units[:, None] * units) / dt
    return found


def _logarithm(Ad: Array) -> Array:
    poles = np.linalg.eigvals(Ad)
    # Rounding splits a repeated pole by about the square root of itself.
    bad = poles[(poles.real <= 0) & (np.abs(poles.imag) <= 1e-7 * np.abs(poles))]
    if not len(bad):
        X, doubt = inverse.logarithm(Ad)
        bad = poles[[np.abs(poles).argmin()] if doubt > LOST else []]
    if len(bad):
        raise ValueError(
            "sysd: expected no pole at zero or on the negative real axis, within rounding, but "
            f"found {poles_text(bad)}. No real continuous system has such a step: it is a delay, "
            "or a mode too fast for dt. Remove those states, or sample faster."
        )
    if doubt > TOLERATED:
        warn(
            f"sysd: rounding leaves A uncertain by {doubt:.0e} of its size, because the pole "
            f"{poles_text(poles[[np.abs(poles).argmin()]])} is almost lost. Sample faster.",
            AccuracyWarning,
        )
    return X
