"""The matrices of a continuous model, and the rules on which of them go together."""

import numbers
from collections.abc import Mapping, Set
from contextlib import suppress
from typing import Any

import numpy as np

from .errors import KindError, counted, listing
from .matrix import ALIASES, Spec, is_zero, read
from .problem import Problem, add_matrix

MODEL = {
    "A": Spec("state", "state"),
    "B": Spec("state", "input", "column"),
    "C": Spec("output", "state", "row"),
    "D": Spec("output", "input"),
    "L": Spec("state", "disturbance", "column"),
    "Q": Spec("disturbance", "disturbance", "covariance"),
    "M": Spec("output", "sensor", "column"),
    "R": Spec("sensor", "sensor", "covariance"),
    "N": Spec("disturbance", "sensor"),
}


def add_plant(problem: Problem, given: Mapping[str, Any]) -> None:
    """Add A, B, C and D. An absent one is empty, or zero."""
    for name in "ABCD":
        value = given.get(name)
        # D=0 is written for any shape, and must not conjure up an input or an output.
        if value is not None and not (name == "D" and is_zero(value)):
            add_matrix(problem, name, value, MODEL[name])
    complete_plant(problem)


def complete_plant(problem: Problem, suffix: str = "") -> None:
    """Put zeros for those of A, B, C and D, named with ``suffix``, that the problem lacks."""
    for name in "ABCD":
        if name + suffix not in problem.values:
            spec = MODEL[name]
            sizes = [
                problem.sizes.setdefault(axis, (0, f"the system's 0 {axis}s")) for axis in spec[:2]
            ]
            problem.put(name + suffix, np.zeros((sizes[0][0], sizes[1][0])), spec)


def add_process_noise(problem: Problem, L: Any, Q: Any) -> None:
    """Add L and Q. Without L, the disturbances are the states."""
    if L is not None:
        add_matrix(problem, "L", L, MODEL["L"])
    if Q is None:
        return
    if "L" in problem.values:
        advice = "For noise on every state, omit L; for a sweep, pass a DataArray to c2d_batch."
        _add_behind(problem, "Q", Q, MODEL["Q"], advice)
        return
    n = problem.size("state")
    reading = read("Q", Q, MODEL["Q"], lazy=problem.lazy)
    on_inputs = reading.source is not None and "input" in reading.source.dims
    if n > 1 and (reading.rank == 0 or on_inputs or reading.values.shape[-1] != n):
        shape = reading.values.shape[reading.values.ndim - reading.rank :]
        raise ValueError(
            f"Q: expected shape {n, n} on the states, since there is no L, but found "
            f"{'one on the inputs' if on_inputs else shape or 'a scalar'}. Say where the noise "
            f"enters: L=sys.B for noise on the inputs, or L=np.eye({n}) for noise on every state."
        )
    add_matrix(problem, "Q", reading, Spec("state", "state", "covariance"))
    _identity(problem, "L", "state", "disturbance")


def add_sensor_noise(problem: Problem, M: Any, R: Any, Rd: Any, N: Any) -> None:
    """Add M, R or Rd, and N, after the process noise. Without M, the sensors are the outputs."""
    if R is not None and Rd is not None:
        raise ValueError(
            "R, Rd: expected one of them, but found both. Pass R for a spectral density, "
            "which becomes R/dt, or Rd for the covariance of one sample, which is kept."
        )
    if M is not None:
        add_matrix(problem, "M", M, MODEL["M"])
    axis = "output" if M is None else "sensor"
    for name, value in (("R", R), ("Rd", Rd)):
        if value is not None:
            advice = "For noise that is not one per output, pass M as well."
            _add_behind(problem, name, value, Spec(axis, axis, "covariance"), advice * (M is None))
            if M is None:
                _identity(problem, "M", "output", "sensor")
    if N is not None:
        if R is None or "Q" not in problem.values:
            missing = "R" if R is None else "Q"
            raise ValueError(
                f"N: expected the densities Q and R with it, but found no {missing}. "
                "N correlates two continuous noises: pass both, with R = Rd * dt in place of Rd."
            )
        reading = read("N", N, MODEL["N"], lazy=problem.lazy)
        _add_behind(problem, "N", reading, Spec(problem.specs["Q"].rows, axis))
        if not reading.batch and not problem.values["N"].any():
            del problem.values["N"]


def split_disturbances(problem: Problem, indices: Any) -> None:
    """Move some columns of B to L, and the same columns of D to H unless they are zero."""
    m = problem.size("input")
    labels = problem.labels_of("input")
    moved = _positions(indices, labels)
    kept = [i for i in range(m) if i not in moved]
    for whole, part, rows in (("B", "L", "state"), ("D", "H", "output")):
        values = problem.values[whole]
        problem.values[whole], columns = values[..., kept], values[..., moved]
        if part == "L" or columns.any():  # this computes a lazy D: it decides what the bundle holds
            problem.put(part, columns, Spec(rows, "disturbance"), problem.dims[whole])
            problem.shown_as[part] = whole
    for axis, chosen in (("input", kept), ("disturbance", moved)):
        problem.sizes[axis] = (
            len(chosen),
            f"the {counted(len(chosen), axis)} of disturbance_indices",
        )
        problem.labels[axis] = tuple(labels[i] for i in chosen)


def _add_behind(problem: Problem, name: str, value: Any, spec: Spec, advice: str = "") -> None:
    """Add a matrix that acts through L or M, which may be plain arrays and so go by position."""
    unlabelled = [axis for axis in spec[:2] if axis not in problem.labels]
    add_matrix(problem, name, value, spec, advice)
    for axis in unlabelled:
        own = problem.labels.get(axis, ())
        for signal in ALIASES[axis] if axis in ("disturbance", "sensor") else ():
            theirs = problem.labels.get(signal, ())
            if own != theirs and set(own) == set(theirs):
                through = "L" if axis == "disturbance" else "M"
                raise ValueError(
                    f"{name}: expected the {signal} labels in the order {listing(theirs)}, "
                    f"since the columns of {through} have no labels to match, but found "
                    f"{listing(own)}. Reorder {name}, or label the columns of {through}."
                )


def _identity(problem: Problem, name: str, axis: str, alias: str) -> None:
    problem.put(name, np.eye(problem.size(axis)), MODEL[name])
    problem.sizes[alias] = problem.sizes[axis]
    problem.same_as[alias] = axis


def _positions(indices: Any, labels: tuple[str, ...]) -> list[int]:
    """Read disturbance_indices as python-control does."""
    m = len(labels)
    if _is_integer(indices) and 0 <= indices <= m:
        return list(range(m - indices, m))
    if isinstance(indices, slice):
        with suppress(TypeError):
            return list(range(m)[indices])
    # A set has no order, and the order is that of Q.
    listed = np.iterable(indices) and not isinstance(indices, str | Set)
    groups = [_named_by(entry, labels) for entry in (indices if listed else [indices])]
    found = [position for group in groups for position in group]
    if not all(groups) or len(set(found)) < len(found) or _is_integer(indices):
        raise KindError(
            f"disturbance_indices: expected distinct inputs among {listing(labels)}, but found "
            f"{indices!r}. Pass a list of their names or positions, or the count of last inputs."
        )
    return found


def _named_by(entry: Any, labels: tuple[str, ...]) -> list[int]:
    """Return the inputs that a position or a name means. "w" means w[0], w[1], ..."""
    if isinstance(entry, str):
        whole = [i for i, label in enumerate(labels) if label == entry]
        return whole or [i for i, label in enumerate(labels) if label.startswith(f"{entry}[")]
    fits = _is_integer(entry) and -len(labels) <= entry < len(labels)
    return [int(entry) % len(labels)] if fits else []


def _is_integer(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)
