"""Pass progress on to scikit-learn's callbacks, which it has from version 1.9."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from threading import Lock
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING or find_spec("sklearn.callback"):
    from sklearn.callback import CallbackSupportMixin, with_callbacks
else:

    class CallbackSupportMixin:
        def set_callbacks(self, *callbacks: Any) -> Any:
            """Raise an error: callbacks need scikit-learn 1.9 or later."""
            raise ImportError("Callbacks need scikit-learn 1.9 or later. Upgrade, or set verbose.")

    def with_callbacks(method: Any) -> Any:
        return method


__all__ = ["CallbackListener", "CallbackSupportMixin", "with_callbacks"]


class CallbackListener:
    """Makes a task of the fit, and a subtask of each step. It takes steps from any thread."""

    def __init__(self, estimator: Any, X: Any, y: Any) -> None:
        self._data = {"estimator": estimator, "X": X, "y": y}
        self._task = estimator._init_callback_context(max_subtasks=None)
        self._lock, self.wants_stop = Lock(), False
        self._task.call_on_fit_task_begin(**self._data)

    def finish(self) -> None:
        self._task.call_on_fit_task_end(**self._data, reconstruction_attributes={})

    def step(self, name: str) -> None:
        with self._lock:
            task = self._task.subcontext(task_name=name)
            task.call_on_fit_task_begin(**self._data)
            self.wants_stop |= task.call_on_fit_task_end(**self._data)

    @contextmanager
    def series(self, name: str, total: int) -> Iterator[None]:
        outer = self._task
        self._task = outer.subcontext(task_name=name, max_subtasks=total)
        self._task.call_on_fit_task_begin(**self._data)
        yield
        self.wants_stop |= self._task.call_on_fit_task_end(**self._data)
        self._task = outer
