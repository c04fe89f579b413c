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
    "plot_4_fitting.py": ["statsmodels", "vanloan._kernel._compiled"],  # a minute without it
    "sweep_to_zarr.py": ["dask", "zarr"],
    "verify": ["flint"],
}
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_doctests(text, name, names):
    test = doctest.DocTestParser().get_doctest(text, names, name, name, 0)
    assert doctest.DocTestRunner(optionflags=FLAGS).run(test).failed == 0


def require_extras(name):
    for module in NEEDS.get(name, []):
        pytest.importorskip(module)


def test_the_readme():
    blocks = re.findall(r"```(\w*)\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    # .ci/run runs the three shell commands.
    assert [language for language, _ in blocks] == ["python", "sh", "sh", "python", "sh"]
    names = {}
    exec("".join(code for language, code in blocks if language == "python"), names)
    assert names["gains"].filter_gain.shape == (2, 1)
    assert names["late"].nstates == 3


def test_the_readme_and_the_front_page_list_every_page():
    readme, front = ((ROOT / name).read_text("utf-8") for name in ("README.md", "docs/index.rst"))
    pages = {page.stem for page in ROOT.glob("docs/*.rst")} - {"index", "sg_execution_times"}
    assert set(re.findall(r"\(docs/(\w+)\.rst\)", readme)) == pages
    assert pages <= set(front.split())


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/*.rst")), ids=lambda page: page.name)
def test_a_page_of_the_manual(page):
    require_extras(page.name)
    text = page.read_text("utf-8")
    assert not re.search(r"code-block::|\.\. code::|^(?! *\.\.).*::$", text, re.MULTILINE), (
        "use >>>"
    )
    assert not re.search(r"(list|csv)-table::$|\.\. image::", text, re.MULTILINE), "add a caption"
    run_doctests(text, page.name, {})


@pytest.mark.parametrize(
    "item",
    [getattr(module, name) for module in (vl, vl.models) for name in module.__all__],
    ids=lambda item: item.__name__,
)
def test_a_docstring(item):
    require_extras(item.__name__)
    run_doctests(item.__doc__, item.__name__, {"ct": ct, "np": np, "vl": vl, "xr": xr})


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("docs/examples/*.py")), ids=lambda path: path.name
)
def test_an_example(script, monkeypatch, capsys):
    require_extras(script.name)
    assert not re.search(r"# *(fmt:|noqa|isort:)", script.read_text("utf-8")), "the page shows it"
    monkeypatch.setattr(sys, "argv", [script.name])
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    runpy.run_path(str(script), run_name="__main__")
    output = capsys.readouterr().out
    assert output
    assert not re.search(r"\b(nan|inf)\b", output, re.IGNORECASE)
