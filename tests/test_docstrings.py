"""Every public docstring is a whole page of the API. test_docs.py runs the examples."""

import inspect
import pkgutil
import re

import pytest

import vanloan as vl

PUBLIC = [
    pytest.param(module, getattr(module, name), id=name)
    for module in (vl, vl.models)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
]


def sections_of(item):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(item.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def names_in(section):
    """Return the names that head a section's entries, as in ``a, b : description``."""
    heads = [line.split(" : ")[0] for line in section.splitlines() if line[:1].strip()]
    return [name.strip(" *") for head in heads for name in head.split(",")]


@pytest.mark.parametrize(("module", "item"), PUBLIC)
def test_a_docstring_has_an_example_working_links_and_every_parameter(module, item):
    sections = sections_of(item)
    assert ">>>" in sections.get("Examples", "")

    related = names_in(sections.get("See Also", ""))
    assert related
    for name in related:
        # Sphinx looks for a bare name in the page's own module only.
        whole = name if "." in name else f"{module.__name__}.{name}"
        assert pkgutil.resolve_name(whole) is not item

    if not (inspect.isclass(item) and issubclass(item, Exception)):
        described = sections.get("Attributes" if hasattr(item, "_fields") else "Parameters", "")
        assert sorted(names_in(described)) == sorted(inspect.signature(item).parameters)
