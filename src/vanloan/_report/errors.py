"""Our exceptions and warnings, and the words that messages share."""

import importlib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType, ModuleType
from typing import TypeVar

import numpy as np

T = TypeVar("T")

# Our own frames, and those of the libraries that wrap our functions or call them back.
_NOT_THE_CALLER = {"vanloan", "numpy", "scipy", "xarray", "pandas", "contextlib"}


class AccuracyWarning(UserWarning):
    """A result was returned, but fewer of its digits are right than usual.

    The message says how large the error is. To make it an exception, use
    ``warnings.simplefilter("error", vanloan.AccuracyWarning)``.

    See Also
    --------
    verify : Measure the true error of a bundle.

    Examples
    --------
    An oscillator turns by 1e17 radians in this step, so the last bit of ``dt`` decides the result.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", vl.AccuracyWarning)
    ...     vl.discretize([[0, 1], [-1, 0]], None, 1e17)
    Traceback (most recent call last):
    vanloan.AccuracyWarning: A: the result may be wrong by ...
    """

    __module__ = "vanloan"  # as tracebacks show it


class ArgumentError(TypeError, ValueError):
    """An argument that is as much a wrong type as a wrong value, such as ``dt=True``.

    It is both a `TypeError` and a `ValueError`, so catch it as either. Other bad arguments raise a
    plain `TypeError` or `ValueError`, which catching this class would miss.

    See Also
    --------
    AccuracyWarning : For valid arguments whose result has lost digits.

    Examples
    --------
    >>> try:
    ...     vl.c2d(ct.ss(-1, 1, 1, 0), dt=True)
    ... except ValueError as error:
    ...     print(type(error).__name__, error)
    ArgumentError dt: expected a step in seconds or a timedelta, but found True. ...
    """

    __module__ = "vanloan"


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the nearest line of the user's own code."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and _package_of(frame) in _NOT_THE_CALLER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, which could not be imported. "
            f"It comes with the extra '{extra}': install vanloan[{extra}]."
        ) from error


def choose(name: str, value: object, allowed: tuple[T, ...], remedy: str = "") -> T:
    """Return the allowed option that is meant, in whatever letter case, or refuse the value."""
    if type(value) is type(allowed[0]) and value in allowed:
        return allowed[allowed.index(value)]
    if isinstance(value, np.generic | np.ndarray) and value.size == 1:
        value = value.item()
    for option in allowed:
        if isinstance(value, str) and isinstance(option, str):
            if value.casefold() == option.casefold():
                return option
        elif isinstance(value, type(option)) and value == option:
            return option
    options = " or ".join(map(repr, allowed))
    raise ArgumentError(f"{name}: expected {options}, but found {value!r}. {remedy}".strip())


def listing(items: Iterable[object], most: int = 8) -> str:
    """Return a list for a message, cut short if it is long."""
    shown = [repr(item) for item in items]
    return f"[{', '.join(shown[:most] + ['...'] * (len(shown) > most))}]"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def poles_text(poles: Iterable[complex]) -> str:
    return ", ".join(f"{pole if pole.imag else pole.real + 0:.6g}" for pole in poles)
