"""The engines, by name."""

from .._core.exponential import numpy_engine as stacked
from .._core.types import Engine
from .errors import choose, require

LOADED = {"numpy": stacked.ENGINE}


def engine_named(name: str) -> Engine:
    choose("engine", name, ("numpy", "numba"))
    if name not in LOADED:
        require("numba", "fast", "engine='numba'")
        from .._core.exponential.compiled.stacked import ENGINE

        LOADED[name] = ENGINE
    return LOADED[name]
