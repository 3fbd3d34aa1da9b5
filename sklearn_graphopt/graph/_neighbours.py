"""Pairs of nearby samples, and the Gaussian weights of their edges."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sklearn.neighbors import NearestNeighbors

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._edges_kernel import squared_distances

_TREE_FEATURES = 15  # the most for which scikit-learn searches a tree


class Spans(NamedTuple):
    """Edges, and their squared lengths in units of `bandwidth`."""

    ends: Ints
    squares: Floats
    bandwidth: float


def safe_unit(X: Floats) -> float:
    """A power of two to divide X by so that its squares neither overflow nor vanish; mostly 1."""
    size = max(X.max(initial=0), -X.min(initial=0))
    return 1.0 if size == 0 or 1e-100 < size < 1e100 else float(2.0 ** (np.frexp(size)[1] - 1))


def _batches(n_queries: int, X: Floats, k: int) -> Iterator[slice]:
    """Queries for some tenths of a second, during which Ctrl-C is not heard.

    A tree's pace cannot be foreseen, so it is timed. The search of all pairs is not, since its
    choice among ties may depend on the batch.
    """
    by_tree = X.shape[1] <= _TREE_FEATURES and k < len(X) // 2
    start, size = 0, 256 if by_tree else max(2**29 // X.size, 256)
    while start < n_queries:
        began = time.perf_counter()
        yield slice(start, start := min(start + size, n_queries))
        if by_tree:
            size = int(size * min(0.2 / (time.perf_counter() - began + 1e-9), 8)) + 1


def nearest(X: Floats, queries: Floats | None, k: int, n_jobs: int | None) -> Ints:
    """Pairs (query, row of X), k for each query, nearest first. Without queries, X's own rows."""
    n_queries = len(X if queries is None else queries)
    if k == 0:
        return np.empty((0, 2), dtype=np.intc)
    require_memory(
        100.0 * n_queries * k, f"Finding {k} neighbours of {n_queries:,} rows", "Ask for fewer."
    )
    centre = X.mean(axis=0)  # the search expands squares, which would lose data far from the origin
    search = NearestNeighbors(n_neighbors=k, n_jobs=n_jobs).fit(X - centre)
    found = np.empty((n_queries, k), dtype=np.intc)
    for rows in _batches(n_queries, X, k):
        if queries is None:
            own = np.arange(rows.start, rows.stop)[:, None]
            near = search.kneighbors(X[rows] - centre, k + 1, return_distance=False)
            others = near != own
            others[others.all(axis=1), 0] = False  # its duplicates have crowded the row out
            found[rows] = near[others].reshape(-1, k)
        else:
            found[rows] = search.kneighbors(queries[rows] - centre, k, return_distance=False)
        report("search", rows=rows.stop)
    return np.column_stack([np.repeat(np.arange(n_queries), k), found.ravel()]).astype(np.intc)


def neighbour_spans(X: Floats, n_neighbors: int, n_jobs: int | None, all_pairs: bool) -> Spans:
    """Join each row to its neighbours, or to all rows.

    The squared bandwidth is 3 d^2, with d the mean distance to the last neighbour.
    """
    n, k, unit = len(X), min(n_neighbors, len(X) - 1), safe_unit(X)
    if all_pairs:
        require_memory(60.0 * n * n, f"A kernel on {n:,} rows", "Use nearest neighbours.")
    X = X / unit
    pairs = nearest(X, None, k, n_jobs)
    reach = np.sqrt(squared_distances(X, X, pairs[k - 1 :: k].copy())).mean() if k else 0
    if all_pairs:
        ends = np.column_stack(np.triu_indices(n, 1)).astype(np.intc)
    else:
        first, second = pairs.T.astype(np.int64)
        keys = np.sort(np.minimum(first, second) * n + np.maximum(first, second))
        keys = keys[np.diff(keys, prepend=-1) > 0]
        ends = np.column_stack(np.divmod(keys, n)).astype(np.intc)
    squares = squared_distances(X, X, ends)
    scale = 3 * reach**2 or squares.max(initial=0) or 1.0  # every row may have k duplicates
    return Spans(ends, squares / scale, unit * float(scale) ** 0.5)
