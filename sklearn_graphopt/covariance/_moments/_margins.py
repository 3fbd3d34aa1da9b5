"""The map between the columns of a table and the Gaussian variables behind them."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.covariance._moments._latent._levels import (
    has_few_values,
    interval_means,
    row_counts,
    thresholds,
)


class _Column(NamedTuple):
    """The distinct values of a training column from the lowest up, and the weight of each."""

    values: Floats
    weights: Floats

    def normal_scores(self, points: Floats) -> Floats:
        """The normal quantile of rank / (n + 1), where ties get their mean rank."""
        passed = np.concatenate([[0], self.weights.cumsum()])
        below = passed[self.values.searchsorted(points, "left")]
        up_to = passed[self.values.searchsorted(points, "right")]
        return ndtri((below + up_to + 1) / (2 * passed[-1] + 2))

    def own_scores(self) -> Floats:
        """The normal scores of the values themselves."""
        up_to = self.weights.cumsum()
        return ndtri((2 * up_to - self.weights + 1) / (2 * up_to[-1] + 2))

    def mean_and_deviation(self, scores: Floats) -> tuple[float, float]:
        """Of one score for each value. A constant column gets the deviation 1."""
        shares = self.weights / self.weights.sum()
        mean = shares @ scores
        size = np.abs(scores - mean).max()  # squares in the column's own units might overflow
        if size == 0:
            return mean, 1.0
        return mean, size * np.sqrt(shares @ ((scores - mean) / size) ** 2)


@dataclass(frozen=True)
class Margins:
    """The distribution of each training column.

    Fitted estimators store the fields by name, so a new one needs a default, and keeps its name.

    Attributes
    ----------
    quantiles : ndarray of shape (n_rows, n_columns)
        The training data with each column sorted, and its gaps last.
    weights : ndarray of shape (n_rows, n_columns) or None
        The weight of each of those entries. None means one.
    is_ordinal : ndarray of bool of shape (n_columns,) or None
        The columns that have no values between their levels.
    is_linear : ndarray of bool of shape (n_columns,) or None
        The columns that are taken to be Gaussian as they are, and so are only standardised.
    """

    quantiles: Floats
    weights: Floats | None = None
    is_ordinal: Mask | None = None
    is_linear: Mask | None = None

    @classmethod
    def of(cls, table: Table, method: str) -> Self:
        if table.weights is None:
            quantiles, weights = np.sort(table.X, axis=0), None
        else:
            order = table.X.argsort(axis=0)
            quantiles = np.take_along_axis(table.X, order, axis=0)
            weights = row_counts(table)[order]
        if method != "polychoric":
            return cls(quantiles, weights, table.is_ordinal)
        n_levels = 1 + np.count_nonzero(quantiles[1:] > quantiles[:-1], axis=0)
        is_ordinal = has_few_values(n_levels, row_counts(table) @ ~np.isnan(table.X))
        if table.is_ordinal is not None:
            is_ordinal |= table.is_ordinal
        return cls(quantiles, weights, is_ordinal, ~is_ordinal)

    def details(self) -> dict[str, Any]:
        """Every field but the quantiles, as plain data."""
        return {name: value for name, value in vars(self).items() if name != "quantiles"}

    def to_scores(self, X: Floats) -> Floats:
        """Map each column to mean 0 and variance 1, by its rank among the training values.

        Gaps stay gaps. A column that had no value in training, as may befall a fold, gets zeros.
        """
        scores = np.zeros_like(X)
        for j in range(X.shape[1]):
            column = self._column(j)
            if len(column.values) == 0:
                continue
            if self.is_linear is not None and self.is_linear[j]:
                mean, deviation = column.mean_and_deviation(column.values)
                scores[:, j] = (X[:, j] - mean) / deviation
            else:
                mean, deviation = column.mean_and_deviation(column.own_scores())
                scores[:, j] = (column.normal_scores(X[:, j]) - mean) / deviation
        scores[np.isnan(X)] = np.nan
        return scores

    def to_latent(self, X: Floats) -> Floats:
        """The best guess at each Gaussian variable, from its own value alone.

        For a level that is the mean of its interval. Its score, which is stretched to a variance
        of 1, would overstate what a rare answer says about the other columns.
        """
        latent = self.to_scores(X)
        if self.is_ordinal is not None:
            for j in np.flatnonzero(self.is_ordinal).tolist():
                column = self._column(j)
                cuts = thresholds(column.weights)
                means = interval_means(cuts[:-1], cuts[1:], column.weights / column.weights.sum())
                latent[:, j] = np.interp(X[:, j], column.values, means)
        latent[np.isnan(X)] = np.nan
        return latent

    def from_scores(self, scores: Floats) -> Floats:
        """The value that each Gaussian variable shows: a level, or else one interpolated."""
        X = np.empty_like(scores)
        for j in range(X.shape[1]):
            column = self._column(j)
            if self.is_linear is not None and self.is_linear[j]:
                mean, deviation = column.mean_and_deviation(column.values)
                X[:, j] = mean + deviation * scores[:, j]
            elif self.is_ordinal is not None and self.is_ordinal[j]:
                cuts = thresholds(column.weights)[1:-1]
                X[:, j] = column.values[cuts.searchsorted(scores[:, j])]
            else:
                known = column.own_scores()
                mean, deviation = column.mean_and_deviation(known)
                X[:, j] = np.interp(scores[:, j], (known - mean) / deviation, column.values)
        return X

    def _column(self, j: int) -> _Column:
        known = np.ascontiguousarray(self.quantiles[:, j])
        known = known[: known.searchsorted(np.nan)]
        is_first = np.ones(len(known), dtype=bool)
        is_first[1:] = known[1:] != known[:-1]
        weights = np.ones(len(known)) if self.weights is None else self.weights[: len(known), j]
        firsts = np.flatnonzero(is_first)
        return _Column(known[firsts], np.add.reduceat(weights, firsts))
