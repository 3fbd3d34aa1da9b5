"""The plain graph of near samples, with one bandwidth for all of them."""

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.graph._builders._search import Search, own_neighbours

# This allows for the indices, distances and weights that are made on the way to a graph.
_BYTES_PER_DENSE_ENTRY = 60.0


def neighbour_edges(
    search: Search, n_neighbors: int, all_pairs: bool
) -> tuple[Ints, Floats, float]:
    """Join each row to its nearest neighbours, or with `all_pairs` to every other row.

    Return the ends of the edges, their squared lengths in units of the bandwidth, and the
    bandwidth. Its square is 3 d^2, where d is the mean distance to the last neighbour.
    """
    n = search.X.shape[0]
    if all_pairs:
        n_bytes = _BYTES_PER_DENSE_ENTRY * n * n
        require_memory(n_bytes, f"A kernel on {n:,} rows", "Use nearest neighbours.")
    neighbours = own_neighbours(search, n_neighbors)
    mean_distance = np.sqrt(neighbours.last_squares()).mean()

    if all_pairs:
        rows = np.arange(n, dtype=np.intp)
        upper = np.triu_indices(n, 1)
        squares = search.squares_between(rows, rows)[upper]
        ends = np.column_stack(upper).astype(np.intc)
    else:
        squares = neighbours.squares.ravel()
        is_found = squares < np.inf
        ends, order, starts = undirected_edges(neighbours.pairs()[is_found], n)
        squares = np.minimum.reduceat(squares[is_found][order], starts)

    squared_bandwidth = 3 * mean_distance**2
    if squared_bandwidth == 0:
        # Every row has k duplicates. The longest edge gives a scale, if any edge has a length.
        squared_bandwidth = squares.max() if squares.any() else 1.0
    return ends, squares / squared_bandwidth, search.unit * float(squared_bandwidth) ** 0.5


def undirected_edges(pairs: Ints, n: int) -> tuple[Ints, Indices, Indices]:
    """The distinct pairs among n nodes, sorted, each with its lower node first.

    Also return the order that sorts the pairs by edge, and where each edge starts in that order.
    """
    first, second = pairs.T.astype(np.int64)
    keys = np.minimum(first, second) * n + np.maximum(first, second)
    order = np.argsort(keys)
    keys = keys[order]
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    return np.column_stack(np.divmod(keys[starts], n)).astype(np.intc), order, starts
