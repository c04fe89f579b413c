"""Run the kernel's tests on each instruction set that this machine has.

Run by ``tox -e instruction-sets``, and with ``--sanitized`` by ``tox -e sanitizers``.
"""

import os
import subprocess
import sys
from pathlib import Path

TESTS = Path(__file__).parents[1]
ASK = "from vanloan._kernel import kernel; print(kernel.INSTRUCTION_SET)"

environment = dict(os.environ)
if "--sanitized" in sys.argv:
    # Python itself is not sanitized, so the runtime has to be loaded before it. It needs the C++
    # library too, or it fails on the first exception that another extension throws.
    libraries = [
        subprocess.check_output(["c++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    environment |= {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0:allocator_may_return_null=1",  # Python never frees it all
        "PYTHONMALLOC": "malloc",
    }
    chosen = [TESTS / "kernel", TESTS / "core" / "exponential" / "test_hard_models.py"]
else:
    chosen = [TESTS / "kernel", TESTS / "core" / "exponential", TESTS / "arrays"]

for name in ("baseline", "avx2", "avx512"):
    environment["VANLOAN_INSTRUCTION_SET"] = name
    used = subprocess.check_output([sys.executable, "-c", ASK], env=environment, text=True).strip()
    print(
        f"Instruction set {name}:", "testing" if used == name else "not on this machine", flush=True
    )
    if used == name:
        # Forks and signals do not depend on the instruction set, so once is enough.
        left_out = "not numpy" if name == "baseline" else "not numpy and not test_process"
        # pytest's usual capturing would swallow a sanitizer's report.
        options = ["-q", "--capture=sys", "-p", "no:cacheprovider", "-k", left_out]
        subprocess.run(
            [sys.executable, "-m", "pytest", *options, *chosen], env=environment, check=True
        )
