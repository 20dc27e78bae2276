"""Sphinx settings."""

from clusternp import __version__

project = "clusternp"
author = "The clusternp developers"
copyright = "2026, the clusternp developers"
release = __version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_output_stderr = "remove"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_use_ivar = True
html_theme_options = {"page_width": "1150px", "body_max_width": "none"}
