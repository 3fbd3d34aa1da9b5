"""The variance of x_i - x_j on each edge, from the rows that have both values.

No such set of variances needs repair: any positive ones give a Laplacian problem with an optimum.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._linalg._edges import Edges

# Exact variances are found for so many differences at a time, which keeps the arrays small.
_ENTRIES_PER_BATCH = 2**16
# Gaps let a shared signal into the means of the columns. Each sweep over rows and columns leaves
# about the share of gaps of that error, so this many suffice even for a huge signal.
_MAX_SWEEPS = 50
# They end once no mean moves by this share of the largest value, which is far below its noise.
_SETTLED_SHARE = 1e-7


class Relative(NamedTuple):
    """A table as `table.X + location + levels[:, None]`, with a level for each row."""

    table: Table
    location: Floats
    levels: Floats


def without_levels(table: Table, assume_centered: bool) -> Relative:
    """Take a mean out of each column, and out of each row the level that its values share.

    A row without a value gets the level zero.
    """
    is_seen = ~np.isnan(table.X)
    counts = np.maximum(is_seen.sum(axis=1), 1)
    shares, seen_shares = table.row_shares(), table.seen_shares()
    location = table.location(assume_centered)
    levels = np.zeros(len(table.X))
    rows = table.centred(location)
    for _ in range(_MAX_SWEEPS):
        row_means = rows.sum(axis=1) / counts
        np.subtract(rows, row_means[:, None], out=rows, where=is_seen)
        levels += row_means
        if assume_centered:
            break
        column_means = shares @ rows / seen_shares
        np.subtract(rows, column_means, out=rows, where=is_seen)
        location += column_means
        if np.abs(column_means).max() <= _SETTLED_SHARE * np.abs(rows).max():
            break
    rows[~is_seen] = np.nan
    return Relative(replace(table, X=rows), location, levels)


def shared_rows(table: Table, edges: Edges) -> Floats:
    """For each edge, the rows that have both ends. A row counts as its weight, or at least once."""
    is_seen = (~np.isnan(table.X)).astype(np.float64)
    repeats = 1.0 if table.weights is None else np.maximum(table.weights, 1)[:, None]
    return edges.entries((repeats * is_seen).T @ is_seen)


def pairwise_variances(centred: Table, edges: Edges, assume_centered: bool) -> Floats:
    """By matrix products, which lose digits between columns that are nearly equal."""
    is_seen = (~np.isnan(centred.X)).astype(np.float64)
    rows = centred.centred(np.zeros(centred.n_columns))
    shares = centred.row_shares()[:, None]
    forth, back = (edges.heads, edges.tails), (edges.tails, edges.heads)

    # Entry (i, j) of each product is a weighted sum over the rows that i and j share.
    totals = edges.entries((shares * is_seen).T @ is_seen)
    sums = (shares * rows**2).T @ is_seen
    variances = sums[forth] + sums[back]
    variances -= 2 * edges.entries((shares * rows).T @ rows)
    variances /= totals
    if not assume_centered:
        sums = (shares * rows).T @ is_seen
        variances -= ((sums[forth] - sums[back]) / totals) ** 2
    return variances


def exact_variances(table: Table, edges: Edges, assume_centered: bool) -> Floats:
    """From the differences themselves: slow, but without cancellation."""
    variances = np.empty(len(edges))
    shares = table.row_shares()
    batch_size = max(_ENTRIES_PER_BATCH // len(table.X), 1)
    for start in range(0, len(edges), batch_size):
        batch = slice(start, start + batch_size)
        first, second = table.X[:, edges.heads[batch]], table.X[:, edges.tails[batch]]
        differences = first - second
        is_seen = ~np.isnan(differences)
        totals = shares @ is_seen
        if not assume_centered:
            # A large offset between the columns rounds the differences. Knuth's two-sum gives what
            # was lost, which is put back once the offset is gone.
            seen_of_second = first - differences
            lost = (first - (differences + seen_of_second)) + (seen_of_second - second)
            differences = differences - np.fmax.reduce(differences) + lost
            differences -= shares @ np.where(is_seen, differences, 0) / totals
        variances[batch] = shares @ np.where(is_seen, differences, 0) ** 2 / totals
    return variances
