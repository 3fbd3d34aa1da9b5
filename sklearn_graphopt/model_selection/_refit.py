"""Set a learner up for a resample, so that it does there what it does on the whole table."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import issparse
from sklearn import get_config
from sklearn.base import clone
from sklearn.covariance import EmpiricalCovariance
from sklearn.model_selection import BaseCrossValidator, check_cv
from sklearn.utils.validation import has_fit_parameter

from sklearn_graphopt._utils._columns import is_data_frame
from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt.graph._wrappers import is_search
from sklearn_graphopt.model_selection._draws import as_indexable, take_rows

Folds: TypeAlias = list[tuple[Indices, Indices]]

SEED_LIMIT = 2**31 - 1  # what a 32-bit integer holds


def seeded_clone(learner: Any, rng: np.random.Generator) -> Any:
    """A clone in which each `random_state` that was None has a seed."""
    seeds = {
        key: int(rng.integers(SEED_LIMIT)) for key in parameters_with(learner, None, "random_state")
    }
    return clone(learner).set_params(**seeds)


def parameters_with(learner: Any, value: str | None, name: str | None = None) -> list[str]:
    """The keys of the parameters, nested ones too, that have this value and if given this name."""
    return [
        key
        for key, found in sorted(learner.get_params().items())
        if isinstance(found, type(value))
        and found == value
        and name in (None, key.rpartition("__")[2])
    ]


def weight_keywords(learner: Any) -> list[str]:
    """The keywords by which `fit` gets weights to each step that takes them."""
    if is_search(learner):
        return weight_keywords(learner.estimator)
    if not hasattr(learner, "steps"):
        takes_weights = hasattr(learner, "fit") and has_fit_parameter(learner, "sample_weight")
        return ["sample_weight"] if takes_weights else []
    keywords = [f"{name}__{key}" for name, step in learner.steps for key in weight_keywords(step)]
    return ["sample_weight"] if keywords and get_config()["enable_metadata_routing"] else keywords


def folds_of(learner: Any, X: Any, y: Any) -> dict[str, Folds]:
    """The folds of the whole table, by the key of each `cv` that is given all the rows."""
    return {
        key: [(np.asarray(a), np.asarray(b)) for a, b in check_cv(cv).split(X, y)]
        for key, cv, is_in_search in _cv_parameters(learner)
        if not is_in_search
    }


def resampled_folds(folds: Folds, rows: Indices) -> Folds:
    """Put every copy of a row where the row was. A fold that is left without rows is dropped."""
    resampled = [
        (np.flatnonzero(np.isin(rows, train)), np.flatnonzero(np.isin(rows, test)))
        for train, test in folds
    ]
    return [(train, test) for train, test in resampled if len(train) and len(test)]


def inner_splitters(learner: Any) -> dict[str, Any]:
    """A splitter for each `cv` inside a search, which is given rows of unknown origin."""
    return {
        key: CopiesTogether(check_cv(cv))
        for key, cv, is_in_search in _cv_parameters(learner)
        if is_in_search and not isinstance(cv, Iterable)
    }


def _cv_parameters(
    model: Any, prefix: str = "", is_in_search: bool = False
) -> Iterator[tuple[str, Any, bool]]:
    """For each search and each learner that cross-validates: its key, its `cv`, and where it is."""
    if hasattr(model, "cv") and (is_search(model) or isinstance(model, EmpiricalCovariance)):
        yield f"{prefix}cv", model.cv, is_in_search
    if is_search(model):
        yield from _cv_parameters(model.estimator, f"{prefix}estimator__", True)
    for name, step in getattr(model, "steps", ()):
        yield from _cv_parameters(step, f"{prefix}{name}__", is_in_search)


class CopiesTogether(BaseCrossValidator):
    """Split the distinct rows by `splitter`, and put every copy where its row is."""

    def __init__(self, splitter: Any) -> None:
        self.splitter = splitter

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return len(list(self.split(X, y)))

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Indices, Indices]]:
        X = as_indexable(X)
        first_copies = _first_copies(X)
        distinct = np.unique(first_copies)
        folds = self.splitter.split(take_rows(X, distinct), take_rows(y, distinct))
        yield from resampled_folds([(distinct[a], distinct[b]) for a, b in folds], first_copies)


def _first_copies(X: Any) -> Indices:
    """For each row, the position of the first that equals it."""
    if is_data_frame(X):
        X = np.column_stack([column.factorize()[0] for _, column in X.items()])
    elif issparse(X):
        X = X.toarray()
    keys = np.ascontiguousarray(X, dtype=np.float64)
    as_bytes = keys.view(f"V{keys.itemsize * keys.shape[1]}").ravel()  # so that NaN equals NaN
    _, first, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
    return first[inverse]
