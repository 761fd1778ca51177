"""Settings of the documentation site."""

import os
from importlib.metadata import version as installed

project = "nx_dynhomophily"
release = installed(project)
copyright = "the nx_dynhomophily developers"

extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["_templates"]
exclude_patterns = ["_*", "jupyter_execute", "**/.ipynb_checkpoints"]
default_role = "py:obj"
html_theme = "pydata_sphinx_theme"
html_title = project
html_theme_options = {"header_links_before_dropdown": 5, "show_toc_level": 2}
html_show_sourcelink = False

autodoc_typehints = "none"
autodoc_default_options = {"members": True, "member-order": "bysource"}
numpydoc_show_class_members = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_execution_show_tb = True
# A build downloads nothing: without the real networks, their notebooks show no output.
if not os.environ.get("NX_DYNHOMOPHILY_DATA"):
    nb_execution_excludepatterns = [
        "change.ipynb",
        "classroom.ipynb",
        "high-school.ipynb",
        "statisticians.ipynb",
    ]
