"""Have mypy and pyright read inferred_types.py, and every example of the manual.

Other libraries' types cause errors in the examples too. So each is read twice, the second time with
``vl`` as ``Any``, and only the errors that this removes are ours.
"""

import doctest
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import vanloan as vl

ROOT = Path(__file__).parents[1]
IMPORTS = "import control as ct, numpy as np, xarray as xr\nimport vanloan as vl\n"
MYPY_SETTINGS = """
[mypy]
check_untyped_defs = True
allow_redefinition = True
ignore_missing_imports = True
[mypy-control.*,scipy,scipy.signal.*]
follow_untyped_imports = True
[mypy-inferred_types]
warn_unused_ignores = True
disallow_any_generics = True
"""
PYRIGHT_SETTINGS = {
    "typeCheckingMode": "standard",
    "enableTypeIgnoreComments": True,
    "reportUnnecessaryTypeIgnoreComment": "error",
}


def code_of(text):
    """Return the doctests of a text as a program, less those that show a refusal."""
    examples = doctest.DocTestParser().get_examples(text)
    return "".join(example.source for example in examples if example.exc_msg is None)


def programs():
    readme = (ROOT / "README.md").read_text("utf-8")
    yield "readme", "".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL))
    for script in ROOT.glob("docs/examples/*.py"):
        yield f"example_{script.stem}", script.read_text("utf-8")
    for page in ROOT.glob("docs/*.rst"):
        yield f"page_{page.stem}", code_of(page.read_text("utf-8"))
    for module in (vl, vl.models):
        for index, name in enumerate(module.__all__):  # on macOS, Fit and fit would be one file
            yield f"docstring_{index}_{name}", IMPORTS + code_of(getattr(module, name).__doc__)


def write_programs(folder):
    for name, code in programs():
        untyped = code.replace("import vanloan as vl", "import typing; vl: typing.Any = None")
        (folder / f"{name}.py").write_text(code, "utf-8")
        (folder / f"untyped_{name}.py").write_text(untyped, "utf-8")
    shutil.copy(ROOT / "tests/inferred_types.py", folder)
    (folder / "mypy.ini").write_text(MYPY_SETTINGS)
    (folder / "pyrightconfig.json").write_text(json.dumps(PYRIGHT_SETTINGS))


def output_of(folder, *command):
    run = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    if run.returncode not in (0, 1) or not run.stdout:
        sys.exit(f"{command[0]} could not check the examples:\n{run.stdout}{run.stderr}")
    return run.stdout


def mypy_errors(folder):
    cache = ROOT / ".mypy_cache" / "examples"
    output = output_of(folder, "mypy", "--output=json", f"--cache-dir={cache}", ".")
    for error in map(json.loads, output.strip().splitlines()):
        if error["severity"] == "error":
            yield Path(error["file"]).name, error["line"], error["code"], error["message"]


def pyright_errors(folder):
    output = output_of(folder, "basedpyright", "--outputjson", "--pythonpath", sys.executable)
    for error in json.loads(output)["generalDiagnostics"]:
        if error["severity"] == "error":
            line = error["range"]["start"]["line"] + 1
            yield Path(error["file"]).name, line, error.get("rule"), error["message"]


def our_errors(folder, errors):
    errors = list(errors)
    places = {(file, line, rule) for file, line, rule, _ in errors}
    for file, line, rule, message in errors:
        if not file.startswith("untyped_") and (f"untyped_{file}", line, rule) not in places:
            source = (folder / file).read_text("utf-8").splitlines()[line - 1]
            yield f"{file}: {source.strip()}\n    {message} [{rule}]"


def main():
    failed = False
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_programs(folder)
        for checker, errors in (("mypy", mypy_errors), ("pyright", pyright_errors)):
            reports = list(our_errors(folder, errors(folder)))
            print(*reports, f"{checker}: {len(reports)} errors from vanloan's types", sep="\n")
            failed |= bool(reports)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
