"""Gather the warnings of many fits, and report them once."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from threading import Lock
from typing import Any

from sklearn_graphopt._utils._warnings import collected_warnings

_MAX_QUOTED = 3  # kinds of message; more would bury the first
_WORDS_OF_A_KIND = 4  # messages that begin alike, but for numbers and names, are of one kind

_recorded: ContextVar[list[Warning] | None] = ContextVar("recorded", default=None)
# The filters of `warnings` belong to the whole process. So the first thread that needs them
# replaces them, and the last to end restores them.
_lock = Lock()
_n_holders = 0
_filters = ExitStack()


@contextmanager
def diverted_warnings() -> Iterator[None]:
    """While this is open, a warning of any library goes to its thread's `recorded_warnings`."""
    global _n_holders
    with _lock:
        if _n_holders == 0:
            _filters.enter_context(warnings.catch_warnings())
            warnings.simplefilter("always", UserWarning)
            warnings.simplefilter("always", RuntimeWarning)
            warnings.showwarning = _recording(warnings.showwarning)
        _n_holders += 1
    try:
        yield
    finally:
        with _lock:
            _n_holders -= 1
            if _n_holders == 0:
                _filters.close()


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
