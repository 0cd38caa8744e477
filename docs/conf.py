"""Sphinx builds the site from the repository's own Markdown, with the README as its front page."""

import re
import shutil
from pathlib import Path

import wdrro

project, release, copyright = "wdrro", wdrro.__version__, "the wdrro developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "wdrro/data/README.md"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
html_theme, html_title = "furo", "wdrro"

_MEMBERS = {"Polyhedron": "box", "Problem": "loss", "WassersteinBall": "with_radius"}
_DOCUMENTED = {"Reference": wdrro, "Estimators": wdrro.estimators, "Theory": wdrro.theory}


def _directive(module, name):
    thing, path = getattr(module, name), f"{module.__name__}.{name}"
    if not isinstance(thing, type):
        return f".. autofunction:: {path}\n"
    return f".. autoclass:: {path}\n" + (f"   :members: {_MEMBERS[name]}\n" if name in _MEMBERS else "")


def _complete(app, page, source):
    """Add what only the site can show, so that the Markdown stays plain."""
    if page == root_doc:
        pages = re.findall(r"\]\(([\w/]+)\.md\)", source[0].partition("## Documentation")[2])
        source[0] += "\n```{toctree}\n:hidden:\n" + "\n".join(dict.fromkeys(pages)) + "\n```\n"
    if page == "docs/gallery":  # show each script below the line that links to it
        shown = r"\g<0>\n\n```{literalinclude} \1\n```"
        source[0] = re.sub(r"^Script: \[.*\]\((.*\.py)\)$", shown, source[0], flags=re.MULTILINE)
    if page == "docs/api":
        for title, module in _DOCUMENTED.items():
            names = sorted(
                module.__all__, key=lambda name: (name.endswith("Error"), not name.islower(), name)
            )
            directives = "\n".join(_directive(module, name) for name in names)
            source[0] += f"\n## {title}\n\n```{{eval-rst}}\n{directives}```\n"


def _add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", _complete)
    app.connect("build-finished", _add_index)
