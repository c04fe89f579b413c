"""The options of a call: the hold, the sensor, the engine and a name."""

from .._core.exponential import NUMPY_ENGINE, Engine, numba_engine
from .._core.sampling import HOLDS, Options
from .errors import choose, require

LOADED = {"numpy": NUMPY_ENGINE}


def engine_named(name: str) -> Engine:
    name = choose("engine", name, ("numpy", "numba"))
    if name not in LOADED:
        require("numba", "fast", "engine='numba'")
        LOADED[name] = numba_engine()
    return LOADED[name]


def read_options(
    method: str = "zoh", sampling: str = "point", sqrt: bool = False, engine: str = "numpy"
) -> Options:
    method = choose(
        "method",
        method,
        tuple(HOLDS),
        "Other methods, such as 'tustin', have no exact noise model: use control.c2d for those.",
    )
    sampling = choose("sampling", sampling, ("point", "average"))
    sqrt = choose("sqrt", sqrt, (False, True))
    if method != "zoh" and sampling == "average":
        raise ValueError(
            f"method, sampling: expected {method!r} or 'average', but found both. The mean of y "
            "over a step would depend on the next input, which no state-space system can "
            "express. Use method='zoh' or sampling='point'."
        )
    return Options(method, sampling, sqrt, engine_named(engine))


def check_name(name: object) -> None:
    if not (name is None or isinstance(name, str)):
        raise TypeError(f"name: expected a string, but found {name!r}.")
