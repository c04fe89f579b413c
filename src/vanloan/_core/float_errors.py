"""Silence NumPy's floating-point warnings: overflow is found from the results."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")


def ignore_float_errors(function: Callable[P, T]) -> Callable[P, T]:
    if not np.__version__.startswith("1."):
        return np.errstate(all="ignore")(function)

    @wraps(function)
    def wrapper(*arguments: P.args, **options: P.kwargs) -> T:
        with np.errstate(all="ignore"):  # as a decorator, NumPy 1's is not safe between threads
            return function(*arguments, **options)

    return wrapper
