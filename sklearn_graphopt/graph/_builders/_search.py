"""Find the nearest rows, in a table under any metric or in a matrix of distances.

A search gives `squares`, which are the squared distances in its `unit`.
"""

import time
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array
from sklearn.metrics import pairwise_distances
from sklearn.neighbors import NearestNeighbors
from sklearn.utils import gen_batches

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.graph._builders._metrics import (
    Metric,
    Table,
    as_metric_input,
    metric_parameters,
    paired_squares,
    without_rounding,
)
from sklearn_graphopt.graph._edges import rows_of

# This allows for the indices, distances and weights that are made on the way to a graph.
_BYTES_PER_NEIGHBOUR = 100.0

# scikit-learn searches a tree if there are at most this many features, and otherwise all pairs.
MAX_TREE_FEATURES = 15
# Ctrl-C is not heard during a search, so the queries go in batches of some tenths of a second.
_FIRST_BATCH_SIZE = 256
_SECONDS_PER_TREE_BATCH = 0.2
_PRODUCTS_PER_BRUTE_FORCE_BATCH = 2**29
# One quick batch may mislead, so the next is at most this many times as large.
_MAX_BATCH_GROWTH = 8
# Where all the distances of a batch are held at once, it has about this many, which take 16 MB.
_DISTANCES_PER_BATCH = 2**21
# So many evenly spaced rows show where most of a table lies, and how far apart its rows are.
_TYPICAL_ROWS = 15
# A mean that is this many typical deviations away costs the search six of its sixteen digits.
_MAX_PULL_ON_MEAN = 1e3


class Neighbours(NamedTuple):
    """Two arrays of shape (n_queries, k), nearest first. A missing neighbour is infinitely far."""

    indices: Ints
    squares: Floats

    def pairs(self) -> Ints:
        """Each query beside each of its neighbours, in the order of `indices.ravel()`."""
        return _pairs(self.indices)

    def last_squares(self) -> Floats:
        """The square of each query's farthest neighbour, or 0 if it has none."""
        return self.squares.max(axis=1, where=self.squares < np.inf, initial=0)


class TableSearch:
    """Search the rows of a dense or sparse table. Queries are rows with the same columns."""

    knows_all_distances = True

    def __init__(
        self,
        X: Table,
        metric: Metric,
        unit: float,
        n_jobs: int | None,
        parameters: dict[str, Any] | None = None,
    ) -> None:
        self.X = X
        self.unit = unit
        self.metric = metric
        self._n_jobs = n_jobs
        self._parameters = metric_parameters(X, metric) if parameters is None else parameters
        self._is_euclidean = metric == "euclidean"

    def merged(self, group: Indices) -> "TableSearch":
        """The search of one row for each group of equal rows."""
        rows = self.X[_first_rows(group)]
        return TableSearch(rows, self.metric, self.unit, self._n_jobs, self._parameters)

    def nearest(self, queries: Table, k: int) -> Neighbours:
        """The k nearest rows to each query."""
        n_queries = queries.shape[0]
        found = _empty_neighbours(n_queries, k)
        # A row that looks for its own neighbours asks for one more, to allow for itself.
        n_neighbors = k - 1 if queries is self.X and k > 1 else k
        index = self._index(n_neighbors)
        for rows in self._batches(n_queries, n_neighbors):
            batch = self._scaled(queries[rows])
            distances, found.indices[rows] = index.kneighbors(self._centred(batch), k)
            if self._is_euclidean:
                # These are exact, where the search's own are not.
                pairs = _pairs(found.indices[rows])
                found.squares[rows] = paired_squares(batch, self._rows, pairs).reshape(-1, k)
            else:
                found.squares[rows] = self._to_squares(distances)
            report("search", rows=rows.stop)
        return found

    def squares_between(self, rows: Indices, others: Indices) -> Floats:
        """The squares from each of these rows to each of the others."""
        if self._is_euclidean:
            pairs = np.column_stack([np.repeat(rows, len(others)), np.tile(others, len(rows))])
            squares = paired_squares(self._rows, self._rows, pairs.astype(np.intc))
            return squares.reshape(len(rows), len(others))
        return self._to_squares(
            pairwise_distances(
                self._rows[rows], self._rows[others], metric=self.metric, **self._parameters
            )
        )

    @cached_property
    def _rows(self) -> Table:
        return self._scaled(self.X)

    @cached_property
    def _centre(self) -> Floats:
        """The mean, unless a huge outlier has pulled it far from the other rows."""
        mean, typical = self._rows.mean(axis=0), self._rows[typical_rows(len(self._rows))]
        median = np.median(typical, axis=0)
        deviation = np.median(np.abs(typical - median).max(axis=1))
        is_pulled = 0 < _MAX_PULL_ON_MEAN * deviation < np.abs(mean - median).max()
        return median if is_pulled else mean

    def _scaled(self, rows: Table) -> Table:
        if self._is_euclidean:
            return rows if self.unit == 1 else rows / self.unit
        return as_metric_input(rows, self.metric)

    def _centred(self, rows: Table) -> Table:
        """The search expands |x - y|^2 into products, which lose digits far from the origin."""
        return rows - self._centre if self._is_euclidean and not sparse.issparse(rows) else rows

    def _to_squares(self, distances: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.square(without_rounding(distances, self.metric) / self.unit)

    def _index(self, k: int) -> NearestNeighbors:
        """scikit-learn's search. It is built once, and the first k chooses its algorithm."""
        if not hasattr(self, "_fitted_index"):
            self._fitted_index = NearestNeighbors(
                n_neighbors=k,
                metric=self.metric,
                metric_params=self._parameters or None,
                n_jobs=self._n_jobs,
            ).fit(self._centred(self._rows))
        return self._fitted_index

    def _batches(self, n_queries: int, k: int) -> Iterator[slice]:
        """Split the queries into batches, each of which the caller searches before the next.

        The batches of a search of all pairs have a fixed size, since its choice among ties may
        depend on the batch.
        """
        n, n_features = self.X.shape
        if sparse.issparse(self.X) or not self._is_euclidean:
            return gen_batches(n_queries, max(_DISTANCES_PER_BATCH // n, _FIRST_BATCH_SIZE))
        if n_features <= MAX_TREE_FEATURES and k < n // 2:
            return _timed_batches(n_queries)
        size = _PRODUCTS_PER_BRUTE_FORCE_BATCH // (n * n_features)
        return gen_batches(n_queries, max(size, _FIRST_BATCH_SIZE))


class MatrixSearch:
    """Search given distances. A query is a row of distances to the rows of the square matrix X.

    In a sparse matrix only the stored entries are neighbours, and these may be zero.
    """

    metric = "precomputed"

    def __init__(self, X: Table, unit: float) -> None:
        self.X = X
        self.unit = unit
        self.knows_all_distances = not sparse.issparse(X)

    def merged(self, group: Indices) -> "MatrixSearch":
        """The search of one row for each group of equal rows."""
        if sparse.issparse(self.X):
            return MatrixSearch(_pool_lists(self.X, group), self.unit)
        rows = _first_rows(group)
        return MatrixSearch(self.X[np.ix_(rows, rows)], self.unit)

    def nearest(self, queries: Table, k: int) -> Neighbours:
        """The k nearest rows to each query."""
        found = _empty_neighbours(queries.shape[0], k)
        is_sparse = sparse.issparse(queries)
        smallest: Callable[..., tuple[Any, Floats]] = _least_stored if is_sparse else _least
        width = np.diff(queries.indptr).max(initial=k) if is_sparse else queries.shape[1]
        for rows in gen_batches(queries.shape[0], max(_DISTANCES_PER_BATCH // int(width), 1)):
            found.indices[rows], distances = smallest(queries[rows], k)
            found.squares[rows] = self._to_squares(distances)
            report("search", rows=rows.stop)
        return found

    def squares_between(self, rows: Indices, others: Indices) -> Floats:
        """The squares from each of these rows to each of the others, in a dense matrix."""
        return self._to_squares(self.X[np.ix_(rows, others)])

    def _to_squares(self, distances: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.square(distances / self.unit)


Search: TypeAlias = TableSearch | MatrixSearch


def own_neighbours(search: Search, n_neighbors: int) -> Neighbours:
    """The neighbours of each of the search's own rows, of which none is its own neighbour."""
    n = search.X.shape[0]
    k = min(n_neighbors, n - 1)
    if k == 0:
        return _empty_neighbours(n, 0)
    found = search.nearest(search.X, k + 1)
    is_own = (found.indices == np.arange(n)[:, None]) & (found.squares < np.inf)
    # A row with many duplicates may be missing from its own list. One of them goes in its place.
    # Given distances may leave the row itself out, and then the farthest neighbour goes.
    lacking = np.flatnonzero(~is_own.any(axis=1))
    is_own[lacking, np.where(found.squares[lacking, -1] == 0, 0, k)] = True
    return Neighbours(found.indices[~is_own].reshape(n, k), found.squares[~is_own].reshape(n, k))


def typical_rows(n: int) -> Indices:
    return np.linspace(0, n - 1, min(n, _TYPICAL_ROWS)).astype(np.intp)


def _first_rows(group: Indices) -> Indices:
    return np.unique(group, return_index=True)[1]


def _pool_lists(distances: csr_array, group: Indices) -> csr_array:
    """The least stored distance between each two groups, whichever of them lists the other.

    A large group lists only itself, and is known only from the lists of its neighbours.
    """
    n = int(group.max()) + 1
    rows, columns = group[rows_of(distances)], group[distances.indices]
    keys = np.concatenate([rows * n + columns, columns * n + rows])
    values = np.tile(distances.data, 2)
    order = np.lexsort((values, keys))
    keys, least = np.unique(keys[order], return_index=True)
    return csr_array((values[order[least]], np.divmod(keys, n)), shape=(n, n))


def _empty_neighbours(n_queries: int, k: int) -> Neighbours:
    require_memory(
        _BYTES_PER_NEIGHBOUR * n_queries * k,
        f"Finding {k} neighbours of {n_queries:,} rows",
        "Ask for fewer.",
    )
    return Neighbours(np.empty((n_queries, k), dtype=np.intc), np.empty((n_queries, k)))


def _pairs(indices: Ints) -> Ints:
    n_queries, k = indices.shape
    return np.column_stack([np.repeat(np.arange(n_queries, dtype=np.intc), k), indices.ravel()])


def _least(distances: Floats, k: int) -> tuple[Indices, Floats]:
    """The columns and the values of the k least entries of each row, in increasing order."""
    columns = np.argpartition(distances, k - 1, axis=1)[:, :k]
    values = np.take_along_axis(distances, columns, axis=1)
    order = np.lexsort((columns, values))
    return np.take_along_axis(columns, order, axis=1), np.take_along_axis(values, order, axis=1)


def _least_stored(distances: csr_array, k: int) -> tuple[Ints, Floats]:
    """As `_least`, among the stored entries. A row that has too few is filled with infinity."""
    rows = rows_of(distances)
    places = np.arange(distances.nnz) - distances.indptr[rows]
    shape = (distances.shape[0], max(places.max(initial=0) + 1, k))
    packed, columns = np.full(shape, np.inf), np.zeros(shape, dtype=np.intc)
    packed[rows, places], columns[rows, places] = distances.data, distances.indices
    chosen, values = _least(packed, k)
    return np.take_along_axis(columns, chosen, axis=1), values


def _timed_batches(n_queries: int) -> Iterator[slice]:
    """The pace of a tree cannot be foreseen, so each batch is timed to size the next."""
    start, size = 0, _FIRST_BATCH_SIZE
    while start < n_queries:
        stop = min(start + size, n_queries)
        began = time.perf_counter()
        yield slice(start, stop)
        start = stop
        seconds = time.perf_counter() - began + 1e-9  # A coarse clock may not have moved.
        size = int(size * min(_SECONDS_PER_TREE_BATCH / seconds, _MAX_BATCH_GROWTH)) + 1
