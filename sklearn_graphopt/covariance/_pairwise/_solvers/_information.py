"""The mutual information, in nats, between the columns of a table once they are cut into bins.

With H the sum of c log(c) over the counts c in a table whose total is n, it is

    (H(joint table) - H(first variable) - H(second variable)) / n + log n
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.covariance._moments._latent._levels import Levels
from sklearn_graphopt.covariance._moments._tiles import TILE
from sklearn_graphopt.covariance._pairwise._solvers._scores import Scores

# Joint counts take this many samples at a time. That bounds the memory of their indicators, and is
# far below the 2**24 up to which float32 counts exactly.
_SAMPLES_AT_ONCE = 8192
_NO_BIN = -1  # that of a gap


def assign_bins(table: Table, n_bins: int) -> Ints:
    """The bin of each sample, with a row for each variable.

    The bins have equal weights, but equal values share a bin. A variable with no more distinct
    values than bins gets a bin for each.
    """
    levels = Levels.of(table)
    by_rank = np.floor(levels.midranks() * n_bins / levels.for_each_level(levels.totals))
    has_few_values = levels.for_each_level(levels.sizes <= n_bins)
    bins = np.where(has_few_values, levels.positions(), np.minimum(by_rank, n_bins - 1))
    return levels.in_rows(bins, at_gaps=_NO_BIN).T.astype(np.intc)


def bin_weights(bins: Ints, n_bins: int, weights: Floats | None) -> Floats:
    """The weight in each bin, with a row for each variable."""
    return np.array([np.bincount(row - _NO_BIN, weights, n_bins + 1)[1:] for row in bins])


def mutual_information_scores(table: Table, bins: Ints, n_bins: int) -> Scores:
    """The information of each pair, in the rows where both have a value."""
    # A variable takes `n_bins` rows of the table of counts, so a tile has fewer variables.
    tile_side = max(1, TILE // n_bins)
    if table.has_gaps or table.weights is not None:
        shares = table.row_shares()

        def weighted_tile(rows: slice, columns: slice) -> Floats:
            return _information(_joint_tables(bins[rows], bins[columns], n_bins, shares))

        return Scores(len(bins), weighted_tile, "unsigned", tile_side)

    # All pairs of a variable have the same margin, and the logarithms can be looked up.
    n = len(table.X)
    possible_counts = np.arange(n + 1)
    term_of_count = xlogy(possible_counts, possible_counts) / n
    marginal = term_of_count[bin_weights(bins, n_bins, None)].sum(axis=1)

    def tile(rows: slice, columns: slice) -> Floats:
        counts = _joint_tables(bins[rows], bins[columns], n_bins, None)
        joint = term_of_count[counts].sum(axis=(1, 3))
        return np.maximum(joint - marginal[rows, None] - marginal[columns] + np.log(n), 0.0)

    return Scores(len(bins), tile, "unsigned", tile_side)


def _information(tables: Floats) -> Floats:
    """That of each table of `_joint_tables`, or 0 if it is empty."""
    first, second = tables.sum(axis=3), tables.sum(axis=1)
    totals = first.sum(axis=1)
    terms = xlogy(tables, tables).sum(axis=(1, 3)) + xlogy(totals, totals)
    terms -= xlogy(first, first).sum(axis=1) + xlogy(second, second).sum(axis=2)
    return np.maximum(terms, 0.0) / np.where(totals > 0, totals, 1)


def _joint_tables(
    first_bins: Ints, second_bins: Ints, n_bins: int, weights: Floats | None
) -> NDArray:
    """Entry (i, a, k, b) is the weight of the samples with i in bin a and k in bin b."""

    def sums_from(start: int) -> NDArray:
        samples = slice(start, start + _SAMPLES_AT_ONCE)
        first = _indicators(first_bins[:, samples], n_bins)
        second = _indicators(second_bins[:, samples], n_bins)
        if weights is None:
            return (first @ second.T).astype(np.intp)
        return (first * weights[samples]) @ second.T

    sums = sums_from(0)
    for start in range(_SAMPLES_AT_ONCE, first_bins.shape[1], _SAMPLES_AT_ONCE):
        sums += sums_from(start)
    return sums.reshape(len(first_bins), n_bins, len(second_bins), n_bins)


def _indicators(bins: Ints, n_bins: int) -> NDArray[np.float32]:
    """A row for each bin of each variable, which is 1 for the samples in that bin."""
    is_in_bin = bins[:, None, :] == np.arange(n_bins)[:, None]
    return is_in_bin.reshape(-1, bins.shape[1]).astype(np.float32)
