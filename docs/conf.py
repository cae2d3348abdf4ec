"""Sphinx's settings. It reads from the repository's root, so that a link means the same in both places."""

project = "qiskit-hamlearn"
extensions = ["myst_nb", "sphinx_external_toc"]
external_toc_path = "docs/contents.yml"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md", "tutorials/*.ipynb"]
exclude_patterns = [".*", "build"]
nitpicky = True

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # The tests run the tutorials. The site shows the outputs that they store.

html_theme = "furo"
html_title = project
html_show_copyright = False
