"""Sphinx settings. Nothing here may need the network, which rules out intersphinx."""

import re

from docutils import nodes
from latex2mathml.converter import convert

import vanloan

project = "vanloan"
release = version = vanloan.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates", "examples"]
templates_path = ["_templates"]
default_role = "py:obj"
smartquotes = False  # "zoh" is code that a reader may copy
autodoc_typehints = "none"
autosummary_filename_map = {"vanloan.Fit": "vanloan.Fit-tuple"}  # on macOS, Fit is fit
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "tutorials",
    "ignore_pattern": r"(quickstart|sweep_to_zarr)\.py",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,  # so none is
    "show_signature": False,
    "abort_on_example_error": True,
}

html_theme = "pydata_sphinx_theme"
html_title = f"vanloan {version}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 5}
html_sidebars = {"**": []}
html_math_renderer = "mathml"
MATRIX_STYLE = "border-inline: 1px solid; border-radius: 0.5em; padding: 0.2em"


def mathml(formula, display):
    # Brackets stretch only with a mathematical font, so a matrix gets borders in their place.
    markup = convert(formula.replace("bmatrix", "matrix"), display=display)
    return markup.replace("<mtable", f'<mtable style="{MATRIX_STYLE}"')


def write_math(translator, node):
    """Write MathML, which browsers draw themselves. MathJax would be fetched by every reader."""
    if isinstance(node, nodes.math_block):
        for line in node.astext().split("\n\n"):
            # MathML breaks no lines, so each equation is an element that a narrow page can wrap.
            equations = "".join(mathml(part, "block") for part in re.split(r"\\q?quad", line))
            translator.body.append(f'<p class="equations">{equations}</p>')
    else:
        translator.body.append(mathml(node.astext(), "inline"))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
