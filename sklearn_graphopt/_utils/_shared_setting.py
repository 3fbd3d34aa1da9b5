"""Change a setting of the whole process, while several fits may be running in it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from threading import Lock


class SharedSetting:
    """The first thread that needs the setting makes it, and the last to end undoes it."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._n_holders = 0
        self._undo = ExitStack()

    @contextmanager
    def held(self, make: Callable[[ExitStack], None]) -> Iterator[None]:
        """`make` changes the setting, and puts on the stack what restores it."""
        with self._lock:
            if self._n_holders == 0:
                make(self._undo)
            self._n_holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_holders -= 1
                if self._n_holders == 0:
                    self._undo.close()
