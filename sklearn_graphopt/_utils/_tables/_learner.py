"""The base of the graph learners: how they read a table, in `fit` and afterwards."""

import inspect
from typing import Any

import numpy as np
from sklearn.utils import Tags, check_array

from sklearn_graphopt._utils._estimator import GraphEstimator
from sklearn_graphopt._utils._tables._categories import Categories, encode, ordered_categories
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import (
    check_finite_table,
    check_option,
    feature_names,
    name_columns,
    to_float_table,
)

MISSING_OPTIONS = ("raise", "auto", "pairwise", "em")
_CURE_FOR_GAPS = "Set missing='em' or missing='pairwise', or drop or impute those values."


class TableLearner(GraphEstimator):
    """An estimator that learns a graph on the columns of a table, which may have gaps."""

    missing: str = "raise"  # also for a user's subclass whose constructor does not set it
    _categories: Categories | None = None  # of the ordered categorical columns in `fit`

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "raise"
        return tags

    def _upgrade_from_format_2(self) -> None:
        """Format 3 brought parameters, whose defaults leave the answers of a fit as they were."""
        super()._upgrade_from_format_2()
        for name, parameter in inspect.signature(type(self).__init__).parameters.items():
            if parameter.default is not parameter.empty:
                self.__dict__.setdefault(name, parameter.default)

    def _read_table(
        self, X: Any, sample_weight: Any, *, min_samples: int = 2, takes_ordered: bool = False
    ) -> Table:
        """Check the samples of `fit`, and leave out rows that are empty or have no weight.

        If `takes_ordered`, only the order of a column's values will be used, so ordered
        categoricals are accepted, with labels of any kind.
        """
        check_option(self.missing, "missing", MISSING_OPTIONS)
        self._categories = ordered_categories(X) if takes_ordered else None
        values, has_gaps = self._read_values(X, reset=True, min_samples=min_samples)
        weights = check_sample_weight(sample_weight, len(values))
        is_ordinal = None
        if self._categories:
            is_ordinal = np.isin(np.arange(values.shape[1]), list(self._categories))
        table = without_unused_rows(
            Table(values, weights, feature_names(self), has_gaps, is_ordinal)
        )
        _check_enough_values(table, min_samples)
        return table

    def _read_matrix(self, X: Any, sample_weight: Any) -> Table:
        """Check a precomputed matrix, whose rows are not samples."""
        check_option(self.missing, "missing", MISSING_OPTIONS)
        if sample_weight is not None:
            raise ValueError("sample_weight weighs samples, and a precomputed matrix has none.")
        self._categories = None
        matrix = to_float_table(self, X, reset=True)
        check_finite_table(matrix, names=feature_names(self))
        return Table(matrix, names=feature_names(self))

    def _read_new_rows(self, X: Any) -> Floats:
        """Check the rows that a fitted model is given. They have NaN at their gaps."""
        values, _ = self._read_values(X, reset=False, min_samples=1)
        return values

    def _read_values(self, X: Any, *, reset: bool, min_samples: int) -> tuple[Floats, bool]:
        """X as a dense float64 array, and whether it has gaps."""
        if self._categories:
            X = encode(X, self._categories)
        if isinstance(X, np.ma.MaskedArray) and X.dtype.kind in "biuf":
            if self.missing == "raise" and np.ma.is_masked(X):
                raise ValueError(f"X has masked entries. {_CURE_FOR_GAPS}")
            X = np.ma.filled(X.astype(np.float64), np.nan)
        values = to_float_table(self, X, reset=reset, min_samples=min_samples)
        cure = _CURE_FOR_GAPS if self.missing == "raise" else None
        return values, check_finite_table(values, names=feature_names(self), cure_for_gaps=cure)


class _Reader(TableLearner):
    def __init__(self, missing: str) -> None:
        self.missing = missing


def read_table(X: Any, sample_weight: Any, missing: str, *, min_samples: int = 2) -> Table:
    """Check the samples of a function, as the estimators do."""
    return _Reader(missing)._read_table(X, sample_weight, min_samples=min_samples)


def check_sample_weight(sample_weight: Any, n_rows: int) -> Floats | None:
    """A weight for each row, or None if all are 1. It may be the caller's own array."""
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, order="C", input_name="sample_weight"
    )
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must have an entry for each of {n_rows} rows; got {weights.shape}."
        )
    if weights.min() < 0:
        row = weights.argmin()
        raise ValueError(f"sample_weight must not be negative, but row {row} has {weights[row]:g}.")
    with np.errstate(over="ignore"):
        total = weights.sum()
    if total == 0:
        raise ValueError("Every sample_weight is zero. Give at least one row a positive weight.")
    if total == np.inf:
        raise ValueError("The sum of sample_weight is too large for float64. Rescale it.")
    return None if (weights == 1).all() else weights


def without_unused_rows(table: Table) -> Table:
    """The table without the rows that have no value or no weight."""
    if table.weights is None and not table.has_gaps:
        return table
    is_kept = np.asarray(~np.isnan(table.X).all(axis=1))
    if table.weights is not None:
        is_kept &= table.weights > 0
    if is_kept.all():
        return table
    kept = table.take(is_kept)
    return Table(kept.X, kept.weights, kept.names, kept.has_gaps, kept.is_ordinal, is_kept)


def _check_enough_values(table: Table, min_samples: int) -> None:
    if len(table.X) < min_samples:
        raise ValueError(
            f"X has {len(table.X)} sample(s) with a value and a positive weight, and at least "
            f"{min_samples} are required."
        )
    if table.has_gaps:
        empty = np.flatnonzero(np.isnan(table.X).all(axis=0))
        if empty.size:
            raise ValueError(
                f"X has no value, only NaN, in {name_columns(empty, table.names)}. Drop such "
                "columns."
            )
