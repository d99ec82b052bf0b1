"""The site: the README, the pages in docs/, the notebooks with their outputs, and the reference."""

import re
from pathlib import Path

from sphinx.application import Sphinx

project = html_title = "bayescaw"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
root_doc = "docs/index"
include_patterns = ["CONTRIBUTING.md", "docs/**.md", "docs/api/*", "notebooks/*.ipynb"]
templates_path = [str(Path(__file__).parent / "_templates")]  # autosummary would look in the root

nb_execution_mode = "off"  # the tests run the notebooks
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
add_module_names = False

html_theme = "pydata_sphinx_theme"
html_theme_options = {
    "header_links_before_dropdown": 5,
    "secondary_sidebar_items": {"docs/**": ["page-toc"], "notebooks/*": []},  # code needs the width
}
html_sidebars = {"docs/index": [], "CONTRIBUTING": [], "docs/architecture": []}
html_copy_source = False


def begin_with_the_readme(app: Sphinx, name: str, source: list[str]) -> None:
    """Put the README on the first page, with its links as seen from docs/."""
    if name == root_doc:
        readme = (Path(app.srcdir) / "README.md").read_text(encoding="utf-8")
        source[0] = re.sub(r"\]\((?!https?:|#)", "](../", readme) + "\n" + source[0]


def hide_private_arguments(
    app: Sphinx, what: str, name: str, obj: object, options: object, signature: str, returns: str
) -> tuple[str, str]:
    """Show no signature for a result, which only the package makes."""
    return "" if what == "class" and re.search(r"[( ]_\w", signature or "") else signature, returns


def setup(app: Sphinx) -> None:
    """Sphinx calls this."""
    app.connect("source-read", begin_with_the_readme)
    app.connect("autodoc-process-signature", hide_private_arguments)
