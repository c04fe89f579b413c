"""From a discrete system back to the continuous one, and on to another step."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ._convert import Discretized
from ._core.float_errors import ignore_float_errors
from ._core.logarithm import Recovered, recover
from ._core.matrices import symmetrize
from ._core.tolerances import REFUSE_ABOVE, WARN_ABOVE
from ._core.types import Array
from ._inputs.entries import checked_values
from ._inputs.errors import AccuracyWarning, poles_text, warn
from ._inputs.model import Plant, require_chosen_states, with_model, with_plant
from ._inputs.options import read_options
from ._inputs.problem import Problem, one_item
from ._inputs.shapes import with_matrix
from ._inputs.step import NEEDS_A_STEP, with_step
from ._labels import build
from ._labels.compute import compute_bundle
from ._labels.schema import BUNDLE
from ._systems.building import build_system, to_system
from ._systems.labelled import LabelledSystem
from ._systems.python_control import own_name, sampled_name, unsampled_name
from ._systems.reading import read_discrete

FLOAT32_MISS = 1e-3  # how far float32 input may be from any white noise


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
        If rounding leaves A or the noise uncertain by more than 1e-6 of its size.
    """
    plant, problem = _continuous(sysd, Qd, Rd)
    A, B, C, D = (problem[name].values.copy() for name in "ABCD")
    x, u, y = map(problem.labels, ("state", "input", "output"))
    system = build_system(plant.library, LabelledSystem((A, B, C, D), None, x, u, y, plant.name))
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
    step = one_item("For a sweep, pass the model from d2c to c2d_batch.")
    step = with_step(step, dt)
    plant, problem = _continuous(sysd, Qd, Rd, checked_values(step, NEEDS_A_STEP)[0]["dt"].item())
    problem = with_step(problem, dt)
    bundle, matrices = compute_bundle(problem, read_options(), own_name(plant))
    name = sampled_name(plant.name)
    return Discretized(to_system(plant.library, problem, matrices, False, name), bundle)


def _continuous(sysd: Any, Qd: Any, Rd: Any, dt: float | None = None) -> tuple[Plant, Problem]:
    """Return the plant under its continuous name, and the problem of its continuous matrices.

    ``dt`` is the step at which the result will be used, if that is known.
    """
    plant, given = read_discrete("sysd", sysd), one_item("Convert one item at a time.")
    if Qd is not None:
        require_chosen_states("Qd", plant)
    given = with_plant(given, plant.matrices)
    for name, value, spec in (("Qd", Qd, BUNDLE["Qd"]), ("Rd", Rd, BUNDLE["Rd_output"])):
        if value is not None:
            given = with_matrix(given, name, value, spec)
    given = with_step(given, plant.dt)
    float32 = any(matrix.low_precision for matrix in given.matrices.values())
    tolerance = FLOAT32_MISS if float32 else WARN_ABOVE
    if Qd is not None:  # it was computed, so it carries more than the rounding of storage
        given = given.with_matrices(Qd=given["Qd"]._replace(low_precision=True))
    found = _invert(checked_values(given, "Pass a system with its sample time.")[0], dt, tolerance)
    if overflowed := [name for name, matrix in found.items() if not np.isfinite(matrix).all()]:
        raise OverflowError(
            f"sysd: expected a result within float64, but {overflowed[0]} overflows. Rescale time."
        )
    problem = with_model(
        replace(one_item("For a sweep, use c2d_batch."), axes=given.axes), Plant(found)
    )
    return plant._replace(name=unsampled_name(plant.name)), problem


@ignore_float_errors
def _invert(values: dict[str, Array], new_dt: float | None, tolerance: float) -> dict[str, Array]:
    dt, Ad = values["dt"].item(), values["A"]
    found = {name: values[name].copy() for name in "ABCD"}
    if "Rd" in values:
        found["R"] = symmetrize(values["Rd"]) * dt
    if not len(Ad):
        return found
    poles = np.linalg.eigvals(Ad)
    # Rounding splits a double pole by about the square root of itself.
    _refuse_poles(poles[(poles.real <= 0) & (np.abs(poles.imag) <= 1e-7 * np.abs(poles))])
    shorter = 1.0 if new_dt is None else min(new_dt / dt, 1.0)
    back = recover(Ad, values["B"], values.get("Qd", 0 * Ad), shorter)
    if back.A_error > WARN_ABOVE:
        from_the_axis = np.where(poles.real < 0, np.abs(poles.imag), np.abs(poles))
        worst = poles[from_the_axis == from_the_axis.min()]
        if back.A_error > REFUSE_ABOVE:
            _refuse_poles(worst)
        warn(
            f"sysd: rounding leaves A uncertain by {back.A_error:.0e} of its size, because the "
            f"pole {poles_text(worst)} is almost lost. Sample faster.",
            AccuracyWarning,
        )
    found |= {"A": back.A / dt, "B": back.B / dt}
    if "Qd" in values:
        _judge_noise(back, tolerance)
        found["Q"] = back.W / dt
    return found


def _refuse_poles(poles: NDArray[Any]) -> None:
    if len(poles):
        raise ValueError(
            "sysd: expected no pole at zero or on the negative real axis, within rounding, but "
            f"found {poles_text(poles)}. No real continuous system has such a step: it is a delay, "
            "or a mode too fast for dt. Remove those states, or sample faster."
        )


def _judge_noise(back: Recovered, tolerance: float) -> None:
    if back.W_error > REFUSE_ABOVE:
        raise ValueError(
            "Qd: expected one that determines its density, but rounding leaves that open: the "
            "model grows, decays or integrates too much in one step. Convert without Qd, and "
            "choose a continuous Q."
        )
    if back.missed > max(tolerance, 100 * back.W_error):
        raise ValueError(
            "Qd: expected the covariance of continuous white noise over one step, but no white "
            "noise gives it: the density would be indefinite, and the nearest valid one misses by "
            f"{back.missed:.0e}. Noise held over a step, or a diagonal tuned by hand, is often "
            "like this. Convert without Qd, and choose a continuous Q."
        )
    if (error := max(back.W_error, back.missed)) > tolerance:
        warn(
            f"Qd: rounding leaves the noise uncertain by {error:.0e} of its size, because the "
            "model grows, decays or integrates much in one step.",
            AccuracyWarning,
        )
