"""Sphinx's settings. The site loads nothing from elsewhere, so it works offline and from a disk."""

from importlib import metadata

project = "frsir"
author = "The frsir maintainers"
release = metadata.version("frsir")

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinxcontrib.katex",
    "website.docstrings",
]

# Headings and equations are written as GitHub reads them.
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
smartquotes = False

# Browsers set MathML themselves, so KaTeX needs none of the fonts and styles that it would fetch.
katex_options = 'output: "mathml", strict: false,'
katex_css_path = "manual.css"

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_numpy_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
python_maximum_signature_line_length = 400
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"frsir {release}"
html_static_path = ["static"]
html_show_search_summary = False  # a browser may not fetch the excerpts from a disk
html_copy_source = False
html_show_copyright = False
