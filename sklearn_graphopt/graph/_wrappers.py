"""Find a fitted estimator inside pipelines and searches, and the names of its columns."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._validation import feature_names


class Unwrapped(NamedTuple):
    """An estimator, and the names of the columns that it was fitted to, if they are known."""

    estimator: Any
    names: list[Hashable] | None


def unwrap(model: BaseEstimator, attributes: tuple[str, ...], lack: str) -> Unwrapped:
    """The model, or the last of its steps, that has any of the fitted `attributes`.

    If there is none, `lack` ends the sentence of the error, which starts with the model's name.
    """
    steps = list(_steps(model))
    for position in reversed(range(len(steps))):
        if any(hasattr(steps[position], attribute) for attribute in attributes):
            return Unwrapped(steps[position], _names_after(steps[:position], steps[position]))
    check_is_fitted(model)
    raise ValueError(f"{type(model).__name__} {lack}.")


def traced_columns(model: BaseEstimator, estimator: Any) -> list[Hashable] | None:
    """The names of the columns of one of the model's steps, with "x0" and so on if X had none."""
    steps = list(_steps(model))
    position = next(j for j, step in enumerate(steps) if step is estimator)
    names = [f"x{j}" for j in range(getattr(steps[0], "n_features_in_", 0))]
    return _names_after(steps[:position], estimator, names or None)


def is_search(model: Any) -> bool:
    """Recognise GridSearchCV and its kin, which need share no base class."""
    return hasattr(model, "refit") and hasattr(model, "estimator")


def _steps(model: Any) -> Iterator[Any]:
    """The estimators that the data pass through, in order. A search stands for its best one."""
    if is_search(model):
        check_is_fitted(model)
        if not hasattr(model, "best_estimator_"):
            raise ValueError(
                f"This {type(model).__name__} kept no fitted estimator. Fit it with refit=True."
            )
        yield from _steps(model.best_estimator_)
    elif hasattr(model, "steps"):
        for _, step in model.steps:
            yield from _steps(step)
    elif model not in (None, "passthrough"):
        yield model


def _names_after(
    transformers: list[Any], estimator: Any, names: Any = None
) -> list[Hashable] | None:
    """Follow the names through the transformers, which may pass on bare arrays.

    They are lost at one that does not say what its columns are, since it may have moved them.
    """
    for transformer in transformers:
        if feature_names(transformer) is not None:
            names = feature_names(transformer)
        if names is not None and not _is_elementwise(transformer):
            try:
                names = transformer.get_feature_names_out(names)
            except AttributeError:  # A ColumnTransformer has the method, and raises for its parts.
                names = None
    if feature_names(estimator) is not None:
        names = feature_names(estimator)
    return None if names is None else list(names)


def _is_elementwise(step: Any) -> bool:
    """Whether it names no columns, but applies a function such as `np.log1p` that moves none."""
    if not isinstance(step, FunctionTransformer) or step.feature_names_out is not None:
        return False
    return step.func is None or (isinstance(step.func, np.ufunc) and step.func.signature is None)
