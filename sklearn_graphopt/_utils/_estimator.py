"""What every estimator shares: its tags, its progress, and the format of its pickles."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from sklearn_graphopt._utils._callbacks import (
    CallbackListener,
    CallbackSupportMixin,
    with_callbacks,
)
from sklearn_graphopt._utils._progress import watched
from sklearn_graphopt._utils._validation import check_verbose

_Method = TypeVar("_Method", bound=Callable[..., Any])

# Raise this when the stored state changes, and add a step to `__setstate__` for the older ones.
FORMAT = 5
_FORMAT_KEY = "_graphopt_format"


class GraphEstimator(CallbackSupportMixin, BaseEstimator):
    """The base of every estimator."""

    verbose: bool | int
    _title = ""  # on each line of progress, if it is not the name of the class

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {_FORMAT_KEY: FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        stored = state.pop(_FORMAT_KEY, FORMAT)
        if stored > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {stored}, and this version of "
                f"sklearn_graphopt reads formats up to {FORMAT}. Upgrade it."
            )
        super().__setstate__(state)
        if stored < 2:
            self._upgrade_from_format_1()
        if stored < 3:
            self._upgrade_from_format_2()
        if stored < 4:
            self._upgrade_from_format_3()
        if stored < 5:
            self._upgrade_from_format_4()

    def _upgrade_from_format_1(self) -> None:
        """Add the parameters and attributes that format 2 brought. The model may be unfitted.

        An estimator that has any overrides this, and calls the method of its base too.
        """

    def _upgrade_from_format_2(self) -> None:
        """The same, for what format 3 brought."""

    def _upgrade_from_format_3(self) -> None:
        """The same, for what format 4 brought."""

    def _upgrade_from_format_4(self) -> None:
        """The same, for what format 5 brought."""


class HandoverEstimator(GraphEstimator):
    """An estimator whose solver may hand over to another.

    Its parameter `handover` allows that, and `fit` stores `handovers_`, from `count_handovers`.
    """

    handover: bool = True  # also for a user's subclass whose constructor does not set it
    handovers_: dict[str, int] | None

    def _upgrade_from_format_1(self) -> None:
        super()._upgrade_from_format_1()
        self.handover = True
        if hasattr(self, "n_features_in_"):
            self.handovers_ = None  # format 1 did not record them


def _watch(estimator: GraphEstimator, listener: CallbackListener | None = None) -> Any:
    title = estimator._title or type(estimator).__name__
    return watched(title, check_verbose(estimator.verbose), listener)


def shows_progress(method: _Method) -> _Method:
    """For a method that solves without fitting: `verbose` prints its steps."""

    @wraps(method)
    def shown(self: GraphEstimator, *args: Any, **kwargs: Any) -> Any:
        with _watch(self):
            return method(self, *args, **kwargs)

    return cast(_Method, shown)


def fit_with_progress(method: _Method) -> _Method:
    """For a method that fits: `verbose` prints its steps, and the callbacks hear them."""

    @wraps(method)
    def shown(self: GraphEstimator, *args: Any, **kwargs: Any) -> Any:
        listener = None
        if hasattr(self, "_init_callback_context") and hasattr(self, "_skl_callbacks"):
            given = dict(zip(("X", "y"), args, strict=False)) | kwargs
            if method.__name__ == "segment":  # it takes an image and seeds, which are not X and y
                given = {}
            listener = CallbackListener(self, given.get("X"), given.get("y"))
        with _watch(self, listener):
            result = method(self, *args, **kwargs)
        if listener is not None:
            listener.finish()
        return result

    return cast(_Method, with_callbacks(shown))
