"""Every code block of the README, the manual and the docstrings runs, and so does every example."""

import doctest
import re
import runpy
import sys
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import vanloan as vl

ROOT = Path(__file__).parents[1]
NEEDS = {
    "batches.rst": ["dask"],
    "numerics.rst": ["flint"],
    "sweep_to_zarr.py": ["dask", "zarr"],
}
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_doctests(text, name, names):
    test = doctest.DocTestParser().get_doctest(text, names, name, name, 0)
    assert doctest.DocTestRunner(optionflags=FLAGS).run(test).failed == 0


def require_extras(path):
    for module in NEEDS.get(path.name, []):
        pytest.importorskip(module)


def test_the_readme():
    blocks = re.findall(r"```(\w*)\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    # .ci/run runs the two shell commands.
    assert [language for language, _ in blocks] == ["sh", "sh", "python"]
    names = {}
    exec(blocks[-1][1], names)
    assert names["gain"].shape == (2, 1)


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/*.rst")), ids=lambda page: page.name)
def test_a_page_of_the_manual(page):
    require_extras(page)
    text = page.read_text("utf-8")
    assert not re.search(r"code-block::|\.\. code::|^(?! *\.\.).*::$", text, re.MULTILINE), (
        "use >>>"
    )
    run_doctests(text, page.name, {})


@pytest.mark.parametrize(
    "item",
    [getattr(module, name) for module in (vl, vl.models) for name in module.__all__],
    ids=lambda item: item.__name__,
)
def test_a_docstring(item):
    run_doctests(item.__doc__, item.__name__, {"ct": ct, "np": np, "vl": vl, "xr": xr})


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("docs/examples/*.py")), ids=lambda path: path.name
)
def test_an_example(script, monkeypatch, capsys):
    require_extras(script)
    monkeypatch.setattr(sys, "argv", [script.name])
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    runpy.run_path(str(script), run_name="__main__")
    output = capsys.readouterr().out
    assert output
    assert not re.search(r"\b(nan|inf)\b", output, re.IGNORECASE)
