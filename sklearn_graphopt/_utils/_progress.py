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
    """Hears each step, and may ask the work to stop. Once true, `wants_stop` stays true."""

    wants_stop: bool

    def step(self, name: str) -> None: ...

    def series(self, name: str, total: int) -> AbstractContextManager[Any]:
        """While this is open, the steps are those of one series."""


class Abandoned(Exception):
    """Ends a task on a worker thread, once nobody waits for its result."""


@dataclass(frozen=True)
class Scope:
    """Who hears the steps that are reported on this thread."""

    title: str = ""  # begins each printed line
    levels: int = 0  # how many more levels of nested steps are printed
    place: tuple[str, ...] = ()  # the parts that the work is in, such as "fold 2 of 5"
    listener: Listener | None = None
    abandoned: tuple[Event, ...] = ()  # any of these is set once nobody waits for the result
    counts: Counter[str] = field(default_factory=Counter)  # the steps so far, by name

    def __reduce__(self) -> tuple[type, tuple]:
        """Another process can print, but cannot reach the listener."""
        return Scope, (self.title, self.levels, self.place)

    def part(self, name: str, nested: bool = True) -> "Scope":
        """The scope of one part, whose steps are counted afresh, and if `nested` a level down."""
        return Scope(
            title=self.title,
            levels=self.levels - 1 if nested else self.levels,
            place=(*self.place, name) if name else self.place,
            listener=None if nested else self.listener,
            abandoned=self.abandoned,
        )

    def until(self, abandoned: Event) -> "Scope":
        """This scope, in which `report` raises Abandoned once the event is set."""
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
    """Run one named part of the work. If `nested`, its steps are a level down."""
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
        out_of = f" of {total}" if total else ""
        words = [f"{step.capitalize()} {scope.counts[step]:3d}{out_of}"]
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
