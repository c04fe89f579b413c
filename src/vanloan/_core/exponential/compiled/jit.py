"""How this package compiles: without fast-math, without the GIL, and cached where it can be."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from .. import scaling

F = TypeVar("F", bound=Callable[..., Any])

for _rule in (
    scaling.log2_root_of_power,
    scaling.log2_frobenius_dt,
    scaling.safe_doublings,
    scaling.first_doublings,
    scaling.log2_error_growth,
):
    register_jitable(_rule)


def readable(ndim: int) -> Any:
    """Return the type that every array of ``ndim`` axes converts to, so one compilation serves."""
    return numba.types.Array(numba.float64, ndim, "A", readonly=True)


def inner(function: F) -> F:
    """Compile a function that only compiled code calls, and that allocates nothing."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def writable(ndim: int, dtype: Any = numba.float64) -> Any:
    return numba.types.Array(dtype, ndim, "C")


def entry(*arguments: Any, allocates: bool = False) -> Callable[[F], Callable[[], F]]:
    """Replace a function by one that returns it compiled, for exactly these argument types."""

    def build(function: F) -> F:
        compiled = numba.njit(
            nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=allocates
        )(function)
        with suppress(RuntimeError):  # no writable folder, neither here nor in the user's home
            compiled.enable_caching()
        compiled.compile(arguments)
        compiled.disable_compile()
        return cast(F, compiled)

    return lambda function: cache(partial(build, function))
