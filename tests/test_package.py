"""What importing the package does, and what happens without the extras."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import vanloan as vl


def python(program, **environment):
    run = subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    return run.stdout.strip() + run.stderr.strip()


def test_importing_loads_no_heavy_library():
    heavy = "{'control', 'matplotlib', 'numba', 'dask', 'flint', 'scipy.signal'}"
    assert python(f"import sys, vanloan; print({heavy} & set(sys.modules))") == "set()"


@pytest.mark.parametrize(
    ("module", "call", "extra"),
    [
        ("numba", "vl.discretize(1, 1, 1, engine='numba')", "fast"),
        ("flint", "vl.verify(vl.c2d_batch((1, 1, 1, 0), 1), (1, 1, 1, 0))", "verify"),
    ],
)
def test_a_missing_extra_is_named(module, call, extra):
    output = python(f"import sys; sys.modules['{module}'] = None; import vanloan as vl; {call}")
    assert "ImportError" in output
    assert f"vanloan[{extra}]" in output


def test_the_package_is_marked_as_typed():
    assert Path(vl.__file__).with_name("py.typed").exists()


CALL = "import vanloan as vl; print(vl.discretize(0, 2, 3, engine='numba').Bd)"


def test_compiled_code_is_loaded_from_disk_in_a_later_process():
    pytest.importorskip("numba")
    assert python(CALL) == "[[6.]]"
    hits = """
from vanloan._core.exponential.compiled.single import _single
print(len(_single().stats.cache_hits))"""
    assert python(CALL + hits) == "[[6.]]\n1"


def test_numba_works_where_nothing_can_be_written(tmp_path):
    pytest.importorskip("numba")
    package = tmp_path / "vanloan"
    shutil.copytree(Path(vl.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the place of a folder stops even the superuser.
    blocked = package / "_core" / "exponential" / "compiled" / "__pycache__"
    blocked.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    output = python(f"{CALL}; print(vl.__file__)", PYTHONPATH=str(tmp_path), **homes)
    assert output == f"[[6.]]\n{package / '__init__.py'}"
    assert not list(tmp_path.rglob("*.nbi"))
