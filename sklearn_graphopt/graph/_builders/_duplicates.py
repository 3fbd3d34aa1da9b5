"""Group the rows that are equal, so that they do not use up each other's neighbours."""

import numpy as np

from sklearn_graphopt._utils._typing import Indices, Ints
from sklearn_graphopt.graph._builders._metrics import (
    INTRANSITIVE,
    Table,
    distance_unit,
    paired_squares,
)
from sklearn_graphopt.graph._builders._search import (
    Neighbours,
    Search,
    own_neighbours,
    typical_rows,
)
from sklearn_graphopt.graph._edges_kernel import label_components

# A projection in single precision, or a distance that is computed from products, puts equal rows
# apart by up to this share of a typical distance.
_ROUNDING = 1e-6


def distinct_neighbours(search: Search, n_neighbors: int) -> tuple[Search, Neighbours, Indices]:
    """Return the search of the distinct rows, their neighbours, and the distinct row of each row.

    The distinct rows are in order of first appearance.
    """
    group = np.arange(search.X.shape[0], dtype=np.intp)
    is_given = search.metric == "precomputed"
    equal_pairs = np.empty((0, 2), dtype=np.intc) if is_given else _equal_rows(search)
    zero = 0.0
    # A metric may also put unequal rows at distance zero, which only a search shows.
    while True:
        if len(equal_pairs) > 0:
            merged = label_components(search.X.shape[0], equal_pairs).astype(np.intp)
            group, search = merged[group], search.merged(merged)
        neighbours = own_neighbours(search, n_neighbors)
        if search.metric in INTRANSITIVE or neighbours.squares.size == 0:
            return search, neighbours, group
        zero = zero or _square_of_rounding(search, neighbours)
        is_equal = neighbours.squares.ravel() <= zero
        if not is_equal.any():
            return search, neighbours, group
        equal_pairs = neighbours.pairs()[is_equal]


def _square_of_rounding(search: Search, neighbours: Neighbours) -> float:
    """The square up to which rows count as equal.

    In a table it is zero, unless some row has all its neighbours within rounding: among many rows
    a few pairs are that close by chance, and they are not worth another search.
    """
    if search.knows_all_distances:
        rows = typical_rows(search.X.shape[0])
        squares = search.squares_between(rows, rows)[np.triu_indices(len(rows), 1)]
    else:
        squares = neighbours.last_squares()
    # The lower quartile, because most pairs may lie in different clusters, or hold an outlier.
    rounding = _ROUNDING**2 * float(np.sort(squares)[len(squares) // 4])
    is_needed = search.metric == "precomputed" or neighbours.squares[:, -1].min() <= rounding
    return rounding if is_needed and rounding < np.inf else 0.0


def _equal_rows(search: Search) -> Ints:
    """Pairs of equal rows of a table. Sorting by a projection puts such rows side by side."""
    X: Table = search.X
    if search.metric == "nan_euclidean":
        X = np.hstack([np.nan_to_num(X), np.isnan(X)])
    unit = distance_unit(X, "euclidean")
    X = X if unit == 1 else X / unit
    direction = np.random.default_rng(0).uniform(1, 2, X.shape[1])
    # Unlike BLAS, einsum rounds a row in the same way wherever it stands.
    keys = np.einsum("ij,j->i", X, direction) if isinstance(X, np.ndarray) else X @ direction
    order = np.argsort(keys).astype(np.intc)
    ties = np.flatnonzero(np.diff(keys[order]) == 0)
    pairs = np.column_stack([order[ties], order[ties + 1]])
    return pairs[paired_squares(X, X, pairs) == 0]
