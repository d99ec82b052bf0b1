"""The site: the README, the pages in docs/, the notebooks with their outputs, and the reference."""

project = html_title = "bayescaw"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md", "docs/api/*", "notebooks/*.ipynb"]
templates_path = ["_templates"]

nb_execution_mode = "off"  # the tests run the notebooks
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
add_module_names = False

html_theme = "pydata_sphinx_theme"
html_theme_options = {"show_prev_next": True}
html_copy_source = False
