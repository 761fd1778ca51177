"""Link the public names that a page puts in backticks to the API reference.

The pages then need no Sphinx roles, and read as well in the repository as on the site.
"""

import re

from docutils import nodes
from sphinx.addnodes import pending_xref

import nx_dynhomophily as dh

# `fit`, `dh.fit(...)` or `model.formation.levels`; not `rank=0` or `"logit"`.
NAME = re.compile(r"(?:dh\.)?([\w.]+)(?:\(.*\))?")
OWNER = {
    "model.formation.": "Part.",
    "model.dissolution.": "Part.",
    "model.strength.": "Part.",
    "model.": "Model.",
}
# This page sets our names beside those of R, some of which are spelled alike. Only
# the first column of its tables is sure to be ours.
BESIDE_R = "from-r"


def public_names():
    names = set(dh.__all__) - {"datasets"}
    names |= {f"datasets.{name}" for name in dh.datasets.__all__}
    for kind in (dh.Model, dh.Part, dh.Panel):
        names |= {f"{kind.__name__}.{name}" for name in vars(kind) if name[0] != "_"}
    return names


def target_of(text, names):
    match = NAME.fullmatch(text)
    if not match:
        return None
    name = match[1]
    for variable, kind in OWNER.items():
        if name.startswith(variable):
            name = kind + name.removeprefix(variable)
    return next((one for one in (name, f"datasets.{name}") if one in names), None)


def in_first_column(literal):
    cell = literal.parent.parent
    return isinstance(cell, nodes.entry) and cell is cell.parent[0]


def link_names(app, doctree):
    page, names = app.env.docname, public_names()
    if page.startswith("generated/"):  # docstrings make their own links
        return
    for literal in list(doctree.findall(nodes.literal)):
        if isinstance(literal.parent, nodes.reference | nodes.title | pending_xref):
            continue
        if isinstance(literal.parent.parent, pending_xref):  # a link to another page
            continue
        if page == BESIDE_R and not in_first_column(literal):
            continue
        if target := target_of(literal.astext(), names):
            link = pending_xref(
                refdomain="py",
                reftype="obj",
                reftarget=f"{dh.__name__}.{target}",
                refdoc=page,
                refwarn=True,
            )
            literal.replace_self(link)
            link.append(literal)


def setup(app):
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
