"""How Sphinx builds the manual. Its source is the top folder, so that links work there and here."""

import re
from typing import Any

import romwave

project, release, html_title, html_theme = "romwave", romwave.__version__, "romwave", "furo"
root_doc = "docs/index"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "docs/*.rst",
    "notebooks/*.*",
]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # the notebooks are stored with their outputs, and the tests run them
default_role = "literal"
autodoc_member_order, autodoc_typehints = "bysource", "signature"
autodoc_default_options = {"members": True}
python_maximum_signature_line_length = 90
napoleon_use_ivar = True


def _plain_bars(app: Any, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """Docstrings write norms as |x|, and powers with stars, which are no markup there."""
    for index, line in enumerate(lines):
        parts = re.split(r"(`[^`]*`)", line)
        parts[::2] = [re.sub(r"([|*])", r"\\\1", part) for part in parts[::2]]
        lines[index] = "".join(parts)


def _plain_types(app: Any, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """Nor is the star in an attribute's shape, which Napoleon copies from its annotation."""
    lines[:] = [x.replace("*", r"\*") if x.startswith(":vartype") else x for x in lines]


def setup(app: Any) -> None:
    """Sphinx calls this."""
    app.connect("autodoc-process-docstring", _plain_bars, priority=100)
    app.connect("autodoc-process-docstring", _plain_types, priority=900)
