"""Gather the warnings of many fits, and report them once."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from sklearn_graphopt._utils._shared_setting import SharedSetting
from sklearn_graphopt._utils._warnings import collected_warnings

_MAX_QUOTED = 3  # kinds of message; more would bury the first
_WORDS_OF_A_KIND = 4  # messages that begin alike, but for numbers and names, are of one kind

_recorded: ContextVar[list[Warning] | None] = ContextVar("recorded", default=None)
_filters = SharedSetting()


def diverted_warnings() -> AbstractContextManager[None]:
    """While this is open, a warning of any library goes to its thread's `recorded_warnings`."""
    return _filters.held(_divert)


def _divert(undo: ExitStack) -> None:
    undo.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", UserWarning)
    warnings.simplefilter("always", RuntimeWarning)
    warnings.showwarning = _recording(warnings.showwarning)


def _recording(show: Any) -> Any:
    def record_or_show(message: Warning, *details: Any) -> None:
        recorded = _recorded.get()
        if recorded is None:
            show(message, *details)
        else:
            recorded.append(message)

    return record_or_show


@contextmanager
def recorded_warnings() -> Iterator[list[Warning]]:
    """Put the warnings of this thread in a list, and show none."""
    with diverted_warnings(), collected_warnings() as recorded:
        token = _recorded.set(recorded)
        try:
            yield recorded
        finally:
            _recorded.reset(token)


def quote_commonest(messages: Sequence[Sequence[str]]) -> str:
    """Given the messages of each fit, a line for each common kind, with its count of fits."""
    examples: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for of_one_fit in messages:
        by_kind = {_kind(message): message for message in of_one_fit}
        counts.update(by_kind.keys())
        examples = by_kind | examples
    commonest = counts.most_common(_MAX_QUOTED)
    return "".join(f"\n- {count:,} like this: {examples[kind]}" for kind, count in commonest)


def _kind(message: str) -> str:
    without_names = re.sub(r"\(.*?\)", "", message)
    words = re.findall(r"\b[A-Za-z]{2,}\b", without_names)
    return " ".join(word.rstrip("s") for word in words[:_WORDS_OF_A_KIND])
