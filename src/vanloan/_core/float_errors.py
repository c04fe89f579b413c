"""Silence NumPy's floating-point warnings: overflow is found from the results."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


def ignore_float_errors(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    if not np.__version__.startswith("1."):
        return np.errstate(all="ignore")(function)

    @wraps(function)
    def wrapper(*arguments: Parameters.args, **options: Parameters.kwargs) -> Returned:
        with np.errstate(all="ignore"):  # as a decorator, NumPy 1's is not safe between threads
            return function(*arguments, **options)

    return wrapper
