"""Find the pairs of samples that are near each other, and the bandwidth for their weights."""

import time
from collections.abc import Iterator

import numpy as np
from sklearn.neighbors import NearestNeighbors

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.graph._edges_kernel import squared_distances
from sklearn_graphopt.graph._scaling import safe_unit

# These allow for the indices, distances and weights that are made on the way to a graph.
_BYTES_PER_NEIGHBOUR = 100.0
_BYTES_PER_DENSE_ENTRY = 60.0

# scikit-learn searches a tree if there are at most this many features, and otherwise all pairs.
_MAX_TREE_FEATURES = 15
# Ctrl-C is not heard during a search, so the queries go in batches of some tenths of a second.
_FIRST_BATCH_SIZE = 256
_SECONDS_PER_TREE_BATCH = 0.2
_PRODUCTS_PER_BRUTE_FORCE_BATCH = 2**29
# One quick batch may mislead, so the next is at most this many times as large.
_MAX_BATCH_GROWTH = 8


def neighbour_edges(
    X: Floats, n_neighbors: int, n_jobs: int | None, all_pairs: bool
) -> tuple[Ints, Floats, float]:
    """Join each row of X to its nearest neighbours, or with `all_pairs` to every other row.

    Return the ends of the edges, their squared lengths in units of the bandwidth, and the
    bandwidth. Its square is 3 d^2, where d is the mean distance to the last neighbour.
    """
    n = len(X)
    k = min(n_neighbors, n - 1)
    unit = safe_unit(X)
    if all_pairs:
        n_bytes = _BYTES_PER_DENSE_ENTRY * n * n
        require_memory(n_bytes, f"A kernel on {n:,} rows", "Use nearest neighbours.")
    X = X / unit
    pairs = nearest(X, None, k, n_jobs)
    mean_distance = 0.0
    if k > 0:
        mean_distance = np.sqrt(squared_distances(X, X, pairs[k - 1 :: k].copy())).mean()

    if all_pairs:
        ends = np.column_stack(np.triu_indices(n, 1)).astype(np.intc)
    else:
        ends = _undirected_edges(pairs, n)
    squares = squared_distances(X, X, ends)

    squared_bandwidth = 3 * mean_distance**2
    if squared_bandwidth == 0:
        # Every row has k duplicates. The longest edge gives a scale, if any edge has a length.
        squared_bandwidth = squares.max() if squares.any() else 1.0
    return ends, squares / squared_bandwidth, unit * float(squared_bandwidth) ** 0.5


def _undirected_edges(pairs: Ints, n: int) -> Ints:
    """The distinct pairs among n nodes, sorted, each with its lower node first."""
    first, second = pairs.T.astype(np.int64)
    keys = np.sort(np.minimum(first, second) * n + np.maximum(first, second))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    return np.column_stack(np.divmod(keys, n)).astype(np.intc)


def nearest(X: Floats, queries: Floats | None, k: int, n_jobs: int | None) -> Ints:
    """The pairs (query, row of X) of each query's k nearest rows, by query and nearest first.

    If `queries` is None they are the rows of X, and no row is its own neighbour.
    """
    n_queries = len(X) if queries is None else len(queries)
    if k == 0:
        return np.empty((0, 2), dtype=np.intc)
    require_memory(
        _BYTES_PER_NEIGHBOUR * n_queries * k,
        f"Finding {k} neighbours of {n_queries:,} rows",
        "Ask for fewer.",
    )
    # The search expands |x - y|^2 into products, which lose the digits of data far from the origin.
    centre = X.mean(axis=0)
    search = NearestNeighbors(n_neighbors=k, n_jobs=n_jobs).fit(X - centre)
    found = np.empty((n_queries, k), dtype=np.intc)
    for rows in _batches(n_queries, X, k):
        if queries is None:
            candidates = search.kneighbors(X[rows] - centre, k + 1, return_distance=False)
            found[rows] = _without_own_row(candidates, rows)
        else:
            found[rows] = search.kneighbors(queries[rows] - centre, k, return_distance=False)
        report("search", rows=rows.stop)
    return np.column_stack([np.repeat(np.arange(n_queries), k), found.ravel()]).astype(np.intc)


def _without_own_row(candidates: Indices, rows: slice) -> Indices:
    """Drop each of these rows from the list of its own nearest rows."""
    is_kept = candidates != np.arange(rows.start, rows.stop)[:, None]
    # A row with many duplicates may be missing from its own list. One of them goes in its place.
    is_kept[is_kept.all(axis=1), 0] = False
    return candidates[is_kept].reshape(len(candidates), -1)


def _batches(n_queries: int, X: Floats, k: int) -> Iterator[slice]:
    """Split the queries into batches, each of which the caller searches before taking the next.

    The pace of a tree cannot be foreseen, so each batch is timed to size the next. The batches of a
    search of all pairs have a fixed size, since its choice among ties may depend on the batch.
    """
    uses_tree = X.shape[1] <= _MAX_TREE_FEATURES and k < len(X) // 2
    size = _FIRST_BATCH_SIZE
    if not uses_tree:
        size = max(_PRODUCTS_PER_BRUTE_FORCE_BATCH // X.size, size)
    start = 0
    while start < n_queries:
        stop = min(start + size, n_queries)
        began = time.perf_counter()
        yield slice(start, stop)
        start = stop
        if uses_tree:
            seconds = time.perf_counter() - began + 1e-9  # A coarse clock may not have moved.
            size = int(size * min(_SECONDS_PER_TREE_BATCH / seconds, _MAX_BATCH_GROWTH)) + 1
