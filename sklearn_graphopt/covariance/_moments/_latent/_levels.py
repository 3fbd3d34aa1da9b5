"""The distinct values of each column, and the intervals of a Gaussian variable that they mark."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.covariance._moments._latent._levels_kernel import find_levels

# The longest of the usual scales runs from 0 to 10.
_MAX_ORDINAL_LEVELS = 11
# Ties inflate tau-b by about the chance that two rows are tied. While that chance is below this, as
# in measurements that are rounded to two digits, the column is treated as continuous.
_COARSE_TIES = 0.05
# A column with more levels than this enters a table of counts in bins, which are this wide on the
# Gaussian scale. They lose width^2 / 12 of its information, under 1%, and cause no bias.
_MAX_TABLE_LEVELS = 24
_BIN_WIDTH = 0.3
# Larger sums of weights are scaled down to this, so that rounding cannot take rank / (n + 1) to 1.
_MAX_COUNT = 2.0**40


def row_counts(table: Table) -> Floats:
    """The weights as numbers of rows. Small ones, such as shares, are scaled to a mean of 1."""
    if table.weights is None:
        return np.ones(len(table.X))
    total = table.total_weight
    count = min(max(total, len(table.X)), _MAX_COUNT)
    return table.weights if count == total else table.row_shares() * count


def _has_few_values(n_levels: Indices, n_values: Floats) -> Mask:
    """Whether columns are answers on a scale, and not measurements in a very short table."""
    return (n_levels <= _MAX_ORDINAL_LEVELS) & (2 * n_levels <= n_values)


def ordinal_columns(table: Table, n_levels: Indices, n_values: Floats) -> Mask:
    """The columns that "polychoric" takes as ordinal: by their type, or by their few values."""
    has_few = _has_few_values(n_levels, n_values)
    return has_few if table.is_ordinal is None else has_few | table.is_ordinal


def thresholds(weights: Floats) -> Floats:
    """From -inf to inf, the cuts of a standard Gaussian into intervals with these weights."""
    passed = np.concatenate([[0], weights.cumsum()])
    return ndtri(passed / passed[-1])


def interval_means(low: Floats, high: Floats, shares: Floats) -> Floats:
    """The mean of a standard Gaussian within intervals that have these probabilities."""
    means = (np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)) / (np.sqrt(2 * np.pi) * shares)
    # Rounding may put the mean of a very light level outside it, or the level itself at infinity.
    return np.nan_to_num(np.clip(means, low, high), posinf=0, neginf=0)


@dataclass(frozen=True)
class Levels:
    """A table by the order of its values. The levels of all the columns are listed end to end.

    Attributes
    ----------
    codes : ndarray of shape (n_columns, n_rows)
        The level of each value, from 0 for the lowest of its column. It is -1 at a gap.
    weights : ndarray of shape (n_levels,)
        The weight of the rows at each level.
    below : ndarray of shape (n_levels,)
        The weight of the lower levels of the same column.
    starts : ndarray of shape (n_columns + 1,)
        Where the levels of each column start in that list.
    row_weights : ndarray of shape (n_rows,)
        See `row_counts`.
    """

    codes: NDArray[np.intc]
    weights: Floats
    below: Floats
    starts: Indices
    row_weights: Floats

    @classmethod
    def of(cls, table: Table) -> Self:
        return cls._of_values(table.X, row_counts(table))

    @classmethod
    def _of_values(cls, X: Floats, row_weights: Floats) -> Self:
        # This copy has inf at the gaps. NaN would make the sort several times slower.
        columns = np.array(X.T, order="C")
        np.copyto(columns, np.inf, where=np.isnan(columns))
        return cls(*find_levels(columns, columns.argsort(axis=1), row_weights), row_weights)

    @cached_property
    def sizes(self) -> Indices:
        """The number of levels of each column."""
        return np.diff(self.starts)

    @cached_property
    def totals(self) -> Floats:
        """The weight of each column's values."""
        return self.sum_by_column(self.weights)

    @cached_property
    def shares(self) -> Floats:
        """The share of each level in its column."""
        return self.weights / self.for_each_level(self.totals)

    def for_each_level(self, by_column: np.ndarray) -> np.ndarray:
        """Repeat the entry of each column for each of its levels."""
        return np.repeat(by_column, self.sizes)

    def sum_by_column(self, by_level: Floats) -> Floats:
        return self._reduce_by_column(np.add, by_level)

    def max_by_column(self, by_level: Floats) -> Floats:
        return self._reduce_by_column(np.maximum, by_level)

    def _reduce_by_column(self, operation: np.ufunc, by_level: Floats) -> Floats:
        """A column without values gets 0."""
        results = np.zeros(len(self.codes))
        has_values = self.sizes > 0
        results[has_values] = operation.reduceat(by_level, self.starts[:-1][has_values])
        return results

    def in_rows(self, by_level: np.ndarray, at_gaps: float = np.nan) -> np.ndarray:
        """The table with these numbers in place of its values."""
        places = self.codes + self.starts[:-1, None]
        places[self.codes < 0] = len(by_level)
        return np.append(by_level, at_gaps).take(places).T

    def positions(self) -> Indices:
        """For each level, the number of lower ones in its column."""
        return np.arange(len(self.weights)) - self.for_each_level(self.starts[:-1])

    def midranks(self) -> Floats:
        """For each level, the weight of the lower ones and half its own."""
        return self.below + self.weights / 2

    def quantile_ranks(self) -> Floats:
        """For each level, rank / (n + 1). Tied values have their mean rank."""
        return (self.midranks() + 0.5) / self.for_each_level(self.totals + 1)

    def bounds(self) -> tuple[Floats, Floats]:
        """The interval of a standard Gaussian variable that each level stands for."""
        totals = self.for_each_level(self.totals)
        low = ndtri(np.minimum(self.below / totals, 1))
        high = np.append(low[1:], np.inf)
        high[self.starts[1:][self.sizes > 0] - 1] = np.inf
        return low, high

    def latent_means(self) -> Floats:
        """The mean of the Gaussian variable at each level."""
        return interval_means(*self.bounds(), self.shares)

    def standardised(self, scores: Floats) -> Floats:
        """Scores of the levels, with mean 0 and variance 1 in each column that varies."""
        centred = scores - self.for_each_level(self.sum_by_column(self.shares * scores))
        variances = self.sum_by_column(self.shares * centred**2)
        is_varying = (self.sizes > 1) & (variances > 0)
        return centred / self.for_each_level(np.sqrt(np.where(is_varying, variances, np.inf)))

    def efficiency_of(self, scores: Floats) -> Floats:
        """For each column, the squared correlation of these scores with the Gaussian variable."""
        products = self.shares * self.standardised(scores) * self.latent_means()
        return self.sum_by_column(products) ** 2

    def is_coarse(self) -> Mask:
        """The columns that vary and have few values, or many ties, such as a pile of zeros."""
        n = np.maximum(self.totals, 1)
        tied_pairs = self.sum_by_column(self.weights * (self.weights - 1))
        limit = np.maximum(_COARSE_TIES, 1 / np.sqrt(n))  # a bias below the noise does no harm
        has_many_ties = tied_pairs > limit * n * (n - 1)
        return (has_many_ties | _has_few_values(self.sizes, n)) & (self.sizes > 1)

    def binned(self) -> Self:
        """The same, with neighbouring levels merged in the columns that have many."""
        has_many = self.sizes > _MAX_TABLE_LEVELS
        if not has_many.any():
            return self
        bins = np.floor(ndtri(self.quantile_ranks()) / _BIN_WIDTH)
        merged = np.where(self.for_each_level(has_many), bins, self.positions())
        return self._of_values(self.in_rows(merged), self.row_weights)
