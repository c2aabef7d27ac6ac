"""Sphinx's settings. It builds from the checkout's root, so that links to the README and examples work."""

import re
from pathlib import Path
from typing import Any

project = "smpsim"
root_doc = "docs/contents"
include_patterns = ["README.md", "examples/README.md", "docs/**"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme = "furo"
html_title = "smpsim"
myst_heading_anchors = 3
default_role = "literal"
autodoc_default_options = {"members": True, "inherited-members": "object, BaseException"}
autodoc_typehints = "none"
numpydoc_show_class_members = False


def _plain_fences(app: Any, name: str, source: list[str]) -> None:
    """What follows a fence's language is for the tests of the examples. CSV has no highlighter."""
    source[0] = re.sub(r"(?m)^```(\w+) .*$", r"```\1", source[0])
    source[0] = re.sub(r"```(csv|txt)", "```text", source[0])


def _front_page(app: Any, error: Exception | None) -> None:
    Path(app.outdir, "index.html").write_text('<meta http-equiv="refresh" content="0; url=README.html">')


def setup(app: Any) -> None:
    app.connect("source-read", _plain_fences)
    app.connect("build-finished", _front_page)
