"""The options of a call: the hold, the sensor, the engine and a name."""

from functools import partial

from .._core.exponential import DEFAULT_ENGINE, NUMPY_ENGINE, Engine
from .._core.sampling import HOLDS, Options
from .._kernel import BUILT, WHY_MISSING
from .errors import choose
from .progress import progress

ENGINES = ("auto", "compiled", "numpy", "numba")  # "numba" is an old name for "auto"

AUTO = DEFAULT_ENGINE._replace(progress=partial(progress, "discretizing"))
_NUMPY = NUMPY_ENGINE._replace(progress=AUTO.progress)


def engine_named(name: str) -> Engine:
    name = choose("engine", name, ENGINES)
    if name == "compiled" and not BUILT:
        raise ImportError(
            f"engine: 'compiled' needs the kernel, which could not be loaded ({WHY_MISSING}). "
            "Install GCC or Clang with C++17 and Python's headers, and then install vanloan again "
            "with pip's --force-reinstall --no-cache-dir. Or pass engine='auto'."
        )
    return _NUMPY if name == "numpy" else AUTO


def read_options(
    method: str = "zoh", sampling: str = "point", sqrt: bool = False, engine: str = "auto"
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
