"""What a warm start keeps."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

_Value = TypeVar("_Value")


class Cache:
    """Work on one picture, each piece with the settings that it depends on.

    Nothing is frozen: a piece is used again only where a fresh fit would work out the same one. A
    cache that is not `is_kept` holds nothing, so that a single fit frees its memory as it goes.
    """

    def __init__(self, is_kept: bool) -> None:
        self.is_kept = is_kept
        self._pieces: dict[str, tuple[Any, Any]] = {}
        self._basis: Any = None

    def rest_on(self, basis: Any) -> None:
        """Name what every piece depends on beside its settings. If that changed, forget them."""
        if basis != self._basis:
            self._pieces.clear()
        self._basis = basis if self.is_kept else None

    def get(self, name: str, settings: Any, work_out: Callable[[], _Value]) -> _Value:
        """The piece of this name, which is worked out afresh unless its settings are the same."""
        if name in self._pieces and self._pieces[name][0] == settings:
            return cast(_Value, self._pieces[name][1])
        self._pieces.pop(name, None)
        value = work_out()
        if self.is_kept:
            self._pieces[name] = settings, value
        return value
