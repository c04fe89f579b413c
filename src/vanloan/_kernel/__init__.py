"""The compiled kernel: its C++ sources, and the loading of what ``pip install`` made of them.

Read ``interface.hpp`` first. It is all that the bindings and the arithmetic know of each other.

    bindings/         the Python module, whose functions ``_compiled.pyi`` documents
    arithmetic/       no Python; ``entry.cpp`` lists its files. It is compiled per instruction set.
    filtering/        the Kalman filter and smoother, compiled likewise, with their own interface
    hatch_build.py    compiles them all, for this machine or for the wheels of others

`kernel` is None where that failed, and `WHY_MISSING` then says what importing it raised.
"""

from typing import TYPE_CHECKING

WHY_MISSING = ""

if TYPE_CHECKING:
    from . import _compiled as kernel
else:
    try:
        import vanloan._kernel._compiled as kernel
    except ImportError as error:
        kernel, WHY_MISSING = None, str(error)

BUILT = kernel is not None

__all__ = ["BUILT", "WHY_MISSING", "kernel"]
