"""Paragraphs that several docstrings share."""

import re
from collections.abc import Callable, Mapping
from textwrap import indent
from typing import TypeVar

_Documented = TypeVar("_Documented")


def filled_from(paragraphs: Mapping[str, str]) -> Callable[[_Documented], _Documented]:
    """Replace each docstring line of the form {name} with that paragraph, at its indentation."""

    def fill(documented: _Documented) -> _Documented:
        if documented.__doc__:  # absent under python -OO
            documented.__doc__ = re.sub(
                r"^( *)\{(\w+)\}$",
                lambda line: indent(paragraphs[line[2]].strip(), line[1]),
                documented.__doc__,
                flags=re.MULTILINE,
            )
        return documented

    return fill
