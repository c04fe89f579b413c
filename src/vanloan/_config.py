"""What this installation runs on."""

import platform
from importlib.metadata import PackageNotFoundError, version

from ._core.exponential import DEFAULT_ENGINE, thread_count
from ._kernel import BUILT, WHY_MISSING, kernel


def show_config() -> None:
    """Print the versions, the default engine, its instruction set and its threads.

    Use it to see whether the compiled kernel was built, and paste it into a bug report.

    Examples
    --------
    >>> vl.show_config()
    vanloan: ...
    """
    lines = {"vanloan": _version("vanloan"), "python": platform.python_version()}
    lines |= {name: _version(name) for name in ("numpy", "scipy", "xarray", "control")}
    lines |= {
        "engine": "compiled" if BUILT else f"numpy, since the kernel is missing ({WHY_MISSING})",
        "instruction set": kernel.INSTRUCTION_SET if BUILT else "that of NumPy's BLAS",
        "threads": str(thread_count(DEFAULT_ENGINE)),
    }
    for name, value in lines.items():
        print(f"{name}: {value}")


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:  # run from sources, or from a frozen application
        return "unknown"
