"""The map between the columns of a table and the Gaussian variables behind them."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.covariance._moments._latent._levels import (
    interval_means,
    ordinal_columns,
    row_counts,
    thresholds,
)


class _Column(NamedTuple):
    """A training column.

    Attributes
    ----------
    values, weights : ndarray of shape (n_levels,)
        Its distinct values from the lowest up, and the weight of each.
    below : ndarray of shape (n_levels + 1,)
        The weight below each value, and lastly that of all.
    """

    values: Floats
    weights: Floats
    below: Floats

    def normal_scores(self, points: Floats) -> Floats:
        """The normal quantile of rank / (n + 1), where ties get their mean rank."""
        places = self.values.searchsorted(points)
        is_known = self.values.take(places, mode="clip") == points
        return self._score_between(self.below[places], self.below[places + is_known])

    def own_scores(self) -> Floats:
        """The normal scores of the values themselves."""
        return self._score_between(self.below[:-1], self.below[1:])

    def _score_between(self, below: Floats, up_to: Floats) -> Floats:
        return ndtri((below + up_to + 1) / (2 * self.below[-1] + 2))

    def mean_and_deviation(self, scores: Floats) -> tuple[float, float]:
        """Of one score for each value, in increasing order. A constant gets the deviation 1."""
        shares = self.weights / self.below[-1]
        mean = shares.dot(scores)
        # Squares in the column's own units might overflow.
        size = max(scores[-1] - mean, mean - scores[0])
        if size == 0:
            return mean, 1.0
        scaled = (scores - mean) / size
        return mean, size * math.sqrt(shares.dot(scaled * scaled))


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
        is_ordinal = ordinal_columns(table, n_levels, row_counts(table) @ ~np.isnan(table.X))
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
                means = interval_means(cuts[:-1], cuts[1:], column.weights / column.below[-1])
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
        is_bound = np.ones(len(known) + 1, dtype=bool)  # between runs of equal values, or an end
        np.not_equal(known[1:], known[:-1], out=is_bound[1:-1])
        bounds = is_bound.nonzero()[0]
        firsts = bounds[:-1]
        if self.weights is None:
            below = bounds.astype(np.float64)
            return _Column(known[firsts], below[1:] - below[:-1], below)
        weights = np.add.reduceat(self.weights[: len(known), j], firsts)
        return _Column(known[firsts], weights, np.append(0, weights.cumsum()))
