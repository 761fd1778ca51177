"""Settings of the documentation site."""

import os
import sys
import tomllib
from pathlib import Path

HERE = Path(__file__).parent
sys.path.append(str(HERE / "_extensions"))

project = "nx_dynhomophily"
release = tomllib.loads((HERE.parent / "pyproject.toml").read_text("utf-8"))["project"][
    "version"
]
copyright = "the nx_dynhomophily developers"

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "api_links",
]
templates_path = ["_templates"]
exclude_patterns = ["_*", "jupyter_execute", "**/.ipynb_checkpoints"]
default_role = "py:obj"
html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_theme_options = {"header_links_before_dropdown": 5, "show_toc_level": 2}
html_show_sourcelink = False
html_static_path = ["_static"]
html_css_files = ["site.css"]

autodoc_typehints = "none"
autodoc_default_options = {"members": True, "member-order": "bysource"}
numpydoc_show_class_members = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_execution_show_tb = True
# The notebooks inherit the environment, and under another backend they show no figure.
os.environ.pop("MPLBACKEND", None)
# A build downloads nothing: without the real networks, their notebooks show no output.
if not os.environ.get("NX_DYNHOMOPHILY_DATA"):
    nb_execution_excludepatterns = [
        "change.ipynb",
        "classroom.ipynb",
        "epidemic.ipynb",
        "high-school.ipynb",
        "statisticians.ipynb",
    ]
