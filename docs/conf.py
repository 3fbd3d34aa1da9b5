"""Build with `python -m sphinx -W docs build/manual`."""

import re

import sklearn_graphopt

project = "sklearn_graphopt"
release = sklearn_graphopt.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator,tuple"}
napoleon_use_ivar = True
strip_signature_backslash = True
default_role = "literal"
myst_heading_anchors = 3
# Inherited docstrings link to labels in scikit-learn's own manual.
suppress_warnings = ["ref.ref", "ref.term"]
html_theme = "alabaster"

_MARKUP = re.compile(r"(`+[^`]*`+_?)|\||(?<=[( ])\*(?=\w)|(?<=\w)_\b(?! :)")


def _escape_formulas(app, what, name, obj, options, lines):
    """Docstrings write |x|, (*shape) and labels_ as plain text, where reST would see markup."""
    verbatim_from = None
    for number, line in enumerate(lines):
        depth = len(line) - len(line.lstrip())
        if line.strip() and verbatim_from is not None and depth <= verbatim_from:
            verbatim_from = None
        if line.lstrip().startswith(">>>"):
            verbatim_from = -1
        if verbatim_from is None and not line.startswith("**"):
            lines[number] = _MARKUP.sub(_escape, line)
            if line.endswith("::"):
                verbatim_from = depth


def _escape(match):
    return match[1] or "\\" + match[0]


def setup(app):
    app.connect("autodoc-process-docstring", _escape_formulas, priority=400)
