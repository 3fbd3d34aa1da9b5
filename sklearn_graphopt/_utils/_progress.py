"""The one way in which work reports its progress.

A solver calls `report` after each step. Who hears it is set by the caller, for the current thread:
`watched` starts a call, and `within` a part of one. Steps nest, and `verbose` is the number of
levels that are printed. A listener hears the outermost level.
"""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Any, Protocol


class Listener(Protocol):
    """`wants_stop` stays true once it is."""

    wants_stop: bool

    def step(self, name: str) -> None: ...

    def series(self, name: str, total: int) -> AbstractContextManager[Any]:
        """While this is open, the steps are those of one series."""


class Abandoned(Exception):
    """Ends a task on a worker thread, once nobody waits for its result."""


@dataclass(frozen=True)
class Scope:
    """`levels` of steps are still printed, and `place` names the parts that the work is in."""

    title: str = ""
    levels: int = 0
    place: tuple[str, ...] = ()
    listener: Listener | None = None
    abandoned: tuple[Event, ...] = ()
    counts: Counter[str] = field(default_factory=Counter)

    def __reduce__(self) -> tuple[type, tuple]:
        """Another process can print, but cannot reach the listener."""
        return Scope, (self.title, self.levels, self.place)

    def part(self, name: str, nested: bool = True) -> "Scope":
        """The scope of one part, whose steps are counted afresh, and if `nested` a level down."""
        return Scope(
            self.title,
            self.levels - nested,
            (*self.place, name) if name else self.place,
            None if nested else self.listener,
            self.abandoned,
        )

    def until(self, abandoned: Event) -> "Scope":
        return replace(self, abandoned=(*self.abandoned, abandoned))


_SILENT = Scope()
_scope: ContextVar[Scope] = ContextVar("progress", default=_SILENT)


def current_scope() -> Scope:
    return _scope.get()


@contextmanager
def entered(scope: Scope) -> Iterator[None]:
    token = _scope.set(scope)
    try:
        yield
    finally:
        _scope.reset(token)


@contextmanager
def watched(title: str, verbose: int, listener: Listener | None = None) -> Iterator[None]:
    """One call of a public function or method."""
    began = time.perf_counter()
    with entered(Scope(title, verbose, (), listener, current_scope().abandoned)):
        yield
    if verbose:
        _print(title, f"Done in {time.perf_counter() - began:.3g} s")


def within(name: str = "", nested: bool = True) -> AbstractContextManager[None]:
    scope = current_scope()
    return nullcontext() if scope is _SILENT else entered(scope.part(name, nested))


def series(name: str, total: int) -> AbstractContextManager[Any]:
    """Announce `total` steps, so that a progress bar knows its length."""
    listener = current_scope().listener
    return nullcontext() if listener is None else listener.series(name, total)


def is_printing() -> bool:
    """Whether figures that cost time are wanted."""
    return current_scope().levels > 0


def is_stopped() -> bool:
    """Whether a callback has asked the iterations to stop."""
    listener = current_scope().listener
    return listener is not None and listener.wants_stop


def report(step: str, total: int | None = None, **figures: float) -> bool:
    """Say that a step is done, and return `is_stopped()`. Those who can stop early then should."""
    scope = current_scope()
    if any(event.is_set() for event in scope.abandoned):
        raise Abandoned
    if scope.levels > 0:
        scope.counts[step] += 1
        words = [f"{step.capitalize()} {scope.counts[step]:3d}{f' of {total}' if total else ''}"]
        words += [f"{name.replace('_', ' ')} {_shown(value)}" for name, value in figures.items()]
        place = f" ({', '.join(scope.place)})" if scope.place else ""
        _print(scope.title, ", ".join(words) + place)
    if scope.listener is None:
        return False
    scope.listener.step(step)
    return scope.listener.wants_stop


def _shown(value: float) -> str:
    return f"{value:.6g}" if isinstance(value, float) else f"{value:,}"


def _print(title: str, line: str) -> None:
    print(f"[{title}] {line}\n", end="", flush=True)  # one write, so that threads do not mix
