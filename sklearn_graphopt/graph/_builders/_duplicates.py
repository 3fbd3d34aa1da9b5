"""Group the rows that are equal, so that they do not use up each other's neighbours."""

import numpy as np

from sklearn_graphopt._utils._typing import Indices, Ints
from sklearn_graphopt.graph._builders._metrics import Table, distance_unit, paired_squares
from sklearn_graphopt.graph._builders._search import (
    MatrixSearch,
    Neighbours,
    Search,
    own_neighbours,
)
from sklearn_graphopt.graph._edges_kernel import label_components

# Distances that were computed from products, as scikit-learn's are, put equal rows apart by some
# 1e-8 of their size. Given distances below this share of a typical one count as zero.
_GIVEN_ROUNDING = 1e-7


def distinct_neighbours(search: Search, n_neighbors: int) -> tuple[Search, Neighbours, Indices]:
    """Return the search of the distinct rows, their neighbours, and the distinct row of each row.

    The distinct rows are in order of first appearance. Given lists of neighbours are left as they
    are, because no other neighbours can be found for them.
    """
    group = np.arange(search.X.shape[0], dtype=np.intp)
    if not search.knows_all_distances:
        return search, own_neighbours(search, n_neighbors), group

    if isinstance(search, MatrixSearch):
        zero = _GIVEN_ROUNDING**2 * float(np.median(search.squares_between(group[:1], group)))
        equal_pairs = np.empty((0, 2), dtype=np.intc)
    else:
        zero = 0.0
        equal_pairs = _equal_rows(search.X)
    # A metric may also put unequal rows at distance zero, which only a search shows.
    while True:
        if len(equal_pairs) > 0:
            merged = label_components(search.X.shape[0], equal_pairs).astype(np.intp)
            group = merged[group]
            search = search.among(np.unique(merged, return_index=True)[1])
        neighbours = own_neighbours(search, n_neighbors)
        is_equal = neighbours.squares.ravel() <= zero
        if not is_equal.any():
            return search, neighbours, group
        equal_pairs = neighbours.pairs()[is_equal]


def _equal_rows(X: Table) -> Ints:
    """Pairs of equal rows. Sorting by a projection puts such rows side by side."""
    unit = distance_unit(X, "euclidean")
    X = X if unit == 1 else X / unit
    direction = np.random.default_rng(0).uniform(1, 2, X.shape[1])
    # Unlike BLAS, einsum rounds a row in the same way wherever it stands.
    keys = np.einsum("ij,j->i", X, direction) if isinstance(X, np.ndarray) else X @ direction
    order = np.argsort(keys).astype(np.intc)
    ties = np.flatnonzero(np.diff(keys[order]) == 0)
    pairs = np.column_stack([order[ties], order[ties + 1]])
    return pairs[paired_squares(X, X, pairs) == 0]
