"""Compile the kernel during ``pip install``. If that fails, the package is built without it.

The compiler is ``$CXX``, or else ``c++``, and must take GCC's options, as Clang does. ``$CXXFLAGS``
and ``$LDFLAGS`` are added. With ``VANLOAN_REQUIRE_KERNEL=1``, a failure ends the build.
"""

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCES = Path(__file__).parent
LIBRARY = "_compiled.abi3.so"

FLAGS = [
    *("-std=c++17", "-O2", "-fPIC", "-fvisibility=hidden", "-Wall", "-Wextra"),
    *("-fno-exceptions", "-fno-rtti", "-fno-math-errno"),  # so it needs no C++ runtime
]
# Double-double needs every operation rounded as it is written, whatever the user's flags say.
EXACT = ["-fno-fast-math", "-fno-math-errno", "-ffp-contract=off"]
BASELINE: dict[str, list[str]] = {"baseline": []}
X86_64 = {
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"],
}


def compile_kernel(library: Path) -> None:
    """Compile the arithmetic for each instruction set, and link it with the bindings."""
    import numpy as np

    if sysconfig.get_config_var("Py_GIL_DISABLED") or os.name != "posix":
        raise OSError("it needs Linux or macOS, and a Python with the stable ABI")
    compiler = shlex.split(os.environ.get("CXX") or "c++")
    flags = [*FLAGS, *shlex.split(os.environ.get("CXXFLAGS", "")), *EXACT]
    macros = _run([*compiler, *flags, "-x", "c++", "-dM", "-E", os.devnull])
    instruction_sets = BASELINE | (X86_64 if "__x86_64__" in macros else {})

    headers = ["-isystem", sysconfig.get_path("include"), "-isystem", np.get_include()]
    units = {"module": [*headers, str(SOURCES / "bindings" / "module.cpp")]} | {
        name: [f"-DINSTRUCTION_SET={name}", *options, str(SOURCES / "arithmetic" / "entry.cpp")]
        for name, options in instruction_sets.items()
    }
    filtering = str(SOURCES / "filtering" / "entry.cpp")
    units |= {f"filter_{name}": [*units[name][:-1], filtering] for name in instruction_sets}
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = {name: str(Path(folder, f"{name}.o")) for name in units}
        commands = [[*compiler, *flags, "-c", *units[name], "-o", objects[name]] for name in units]
        list(pool.map(_run, reversed(commands)))  # the slowest first
        linking = shlex.split(os.environ.get("LDFLAGS", ""))
        linking += ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
        library.unlink(missing_ok=True)  # a running process may have it mapped
        _run([*compiler, "-shared", *objects.values(), *linking, "-o", str(library)])


def _run(command: list[str]) -> str:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise OSError(f"{shlex.join(command)} failed:\n{done.stderr}")
    print(done.stderr, end="", file=sys.stderr)
    return done.stdout


class KernelHook(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # An editable install imports the sources, so there the library goes beside them.
        self.folder = tempfile.TemporaryDirectory()
        library = (SOURCES if version == "editable" else Path(self.folder.name)) / LIBRARY
        try:
            compile_kernel(library)
        except OSError as error:
            library.unlink(missing_ok=True)  # an older one would not match these sources
            if os.environ.get("VANLOAN_REQUIRE_KERNEL") == "1":
                raise
            self.app.display_warning(f"vanloan will use NumPy alone: no kernel, because {error}")
            return
        if version != "editable":
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["force_include"][str(library)] = f"vanloan/_kernel/{LIBRARY}"
            build_data |= {"pure_python": False, "tag": f"cp311-abi3-{platform}"}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.folder.cleanup()
