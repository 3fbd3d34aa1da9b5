"""The distinct values of each column, and the intervals of a Gaussian variable that they mark."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices, Mask

# The longest of the usual scales runs from 0 to 10.
MAX_ORDINAL_LEVELS = 11
# The chance that two rows are tied is about the share by which ties inflate tau-b. Up to this they
# are ignored, as in measurements that are rounded to two digits.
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


def has_few_values(n_levels: Indices, n_values: Floats) -> Mask:
    """Whether columns are answers on a scale, and not measurements in a very short table."""
    return (n_levels <= MAX_ORDINAL_LEVELS) & (2 * n_levels <= n_values)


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
    row_weights : ndarray of shape (n_rows,)
        See `row_counts`.
    weights : ndarray of shape (n_levels,)
        The weight of the rows at each level.
    starts : ndarray of shape (n_columns + 1,)
        Where the levels of each column start in that list.
    """

    codes: NDArray[np.intc]
    row_weights: Floats
    weights: Floats
    starts: Indices

    @classmethod
    def of(cls, table: Table) -> Self:
        columns = np.ascontiguousarray(table.X.T)
        if table.has_gaps:  # NaN would make the sort several times slower
            columns = np.where(np.isnan(columns), np.inf, columns)
        order = columns.argsort(axis=1)
        order += np.arange(0, order.size, order.shape[1])[:, None]
        ordered = columns.ravel()[order]
        ordered_codes = np.zeros(columns.shape, dtype=np.intc)
        np.cumsum(ordered[:, 1:] != ordered[:, :-1], axis=1, out=ordered_codes[:, 1:])
        if table.has_gaps:
            ordered_codes[ordered == np.inf] = -1
        codes = np.empty_like(ordered_codes)
        codes.ravel()[order] = ordered_codes
        return cls.of_codes(codes, row_counts(table))

    @classmethod
    def of_codes(cls, codes: NDArray[np.intc], row_weights: Floats) -> Self:
        starts = np.concatenate([[0], np.cumsum(codes.max(axis=1) + 1, dtype=np.intp)])
        seen_weights = np.where(codes >= 0, row_weights, 0.0)
        places = np.maximum(codes, 0) + starts[:-1, None]
        weights = np.bincount(places.ravel(), seen_weights.ravel())[: starts[-1]]
        return cls(codes, row_weights, np.asarray(weights, dtype=np.float64), starts)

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

    @cached_property
    def below(self) -> Floats:
        """The weight of the lower levels of the same column."""
        is_level = np.arange(self.sizes.max()) < self.sizes[:, None]
        padded = np.zeros(is_level.shape)
        padded[is_level] = self.weights
        return (padded.cumsum(axis=1) - padded)[is_level]

    def for_each_level(self, by_column: np.ndarray) -> np.ndarray:
        return np.repeat(by_column, self.sizes)

    def sum_by_column(self, by_level: Floats) -> Floats:
        sums = np.zeros(len(self.codes))
        has_values = self.sizes > 0
        sums[has_values] = np.add.reduceat(by_level, self.starts[:-1][has_values])
        return sums

    def in_rows(self, by_level: Floats) -> Floats:
        """The table with these numbers in place of its values, and NaN at its gaps."""
        places = np.where(self.codes >= 0, self.codes + self.starts[:-1, None], -1)
        return np.append(by_level, np.nan)[places].T

    def quantile_ranks(self) -> Floats:
        """For each level, rank / (n + 1). Tied values have their mean rank."""
        return (self.below + (self.weights + 1) / 2) / self.for_each_level(self.totals + 1)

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
        return (has_many_ties | has_few_values(self.sizes, n)) & (self.sizes > 1)

    def binned(self) -> "Levels":
        """The same, with neighbouring levels merged in the columns that have many."""
        long = np.flatnonzero(self.sizes > _MAX_TABLE_LEVELS)
        if len(long) == 0:
            return self
        bins = np.floor(ndtri(self.quantile_ranks()) / _BIN_WIDTH)
        codes = self.codes.copy()
        for j in long:
            _, merged = np.unique(bins[self.starts[j] : self.starts[j + 1]], return_inverse=True)
            codes[j] = np.append(merged, -1)[codes[j]]
        return Levels.of_codes(codes, self.row_weights)
