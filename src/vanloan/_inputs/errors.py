"""Our exceptions and warnings, and the words that messages share."""

import importlib
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType, ModuleType

import numpy as np

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]


class AccuracyWarning(UserWarning):
    """A result was returned, but fewer of its digits are right than usual.

    The message says how large the error is. To make it an exception, use
    ``warnings.simplefilter("error", vanloan.AccuracyWarning)``.
    """


class KindError(TypeError, ValueError):
    """For input that is as much a wrong value as a wrong type, such as ``dt=True``."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the nearest caller outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, which could not be imported. "
            f"It comes with the extra '{extra}': install vanloan[{extra}]."
        ) from error


def choose(name: str, value: object, allowed: tuple[object, ...], remedy: str = "") -> None:
    """Refuse an option that is not among the allowed ones."""
    value = value.item() if isinstance(value, np.generic) else value
    if not any(isinstance(value, type(option)) and value == option for option in allowed):
        options = " or ".join(map(repr, allowed))
        raise KindError(f"{name}: expected {options}, but found {value!r}. {remedy}".strip())


def listing(items: Iterable[object], most: int = 8) -> str:
    """Return a list for a message, cut short if it is long."""
    shown = [repr(item) for item in items]
    return f"[{', '.join(shown[:most] + ['...'] * (len(shown) > most))}]"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def poles_text(poles: Iterable[complex]) -> str:
    return ", ".join(f"{pole if pole.imag else pole.real + 0:.6g}" for pole in poles)
