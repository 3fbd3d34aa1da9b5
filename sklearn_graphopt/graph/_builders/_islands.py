"""Join the islands of a neighbour graph by short bridges, as in Boruvka's spanning tree.

In each round every island but the largest finds a bridge to the nearest other, which about halves
their number. An island is searched from only a few of its rows, so a bridge is short, but need not
be the shortest. To search from all of them would cost more than the graph, in each round.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree

from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.graph._builders._search import Search
from sklearn_graphopt.graph._edges_kernel import label_components

# The rows of an island that look for another. Each costs a neighbour for every row of the island,
# so a round finds no more neighbours than the graph did.
_PROBES = 8


def find_bridges(search: Search, ends: Ints) -> tuple[Ints, Floats]:
    """The ends and the squares of the edges that make the graph connected, and form no cycle."""
    island = label_components(search.X.shape[0], ends)
    bridges, squares = [np.empty((0, 2), dtype=np.intc)], [np.empty(0)]
    while island.max() > 0:
        pairs, pair_squares = _nearest_islands(search, island)
        kept = _shortest_forest(island[pairs], pair_squares)
        bridges.append(np.sort(pairs[kept], axis=1))
        squares.append(pair_squares[kept])
        island = label_components(island.max() + 1, island[pairs[kept]])[island]
    return np.concatenate(bridges), np.concatenate(squares)


def _nearest_islands(search: Search, island: Ints) -> tuple[Ints, Floats]:
    """For each island but the largest, a row on it and a near row outside, and their square."""
    sizes = np.bincount(island)
    rows_by_island = np.argsort(island, kind="stable")
    starts = np.cumsum(sizes) - sizes
    seekers = np.delete(np.arange(len(sizes)), sizes.argmax())
    places = starts[seekers, None] + sizes[seekers, None] * np.arange(_PROBES) // _PROBES
    probes = rows_by_island[places]

    pairs, squares = np.empty((len(seekers), 2), dtype=np.intc), np.empty(len(seekers))
    # Islands of about the same size share a search.
    _, size_classes = np.frexp(sizes[seekers])
    for size_class in np.unique(size_classes):
        alike = size_classes == size_class
        largest = int(sizes[seekers[alike]].max())
        pairs[alike], squares[alike] = _nearest_outside(search, island, probes[alike], largest)

    # Another row of the island may be nearer than the probe to the row that it found.
    for i in np.flatnonzero(sizes[seekers] > _PROBES):
        rows = rows_by_island[starts[seekers[i]] :][: sizes[seekers[i]]]
        to_rows = search.squares_between(pairs[i, 1:].astype(np.intp), rows)[0]
        pairs[i, 0], squares[i] = rows[to_rows.argmin()], to_rows.min()
    return pairs, squares


def _nearest_outside(
    search: Search, island: Ints, probes: Indices, size: int
) -> tuple[Indices, Floats]:
    """For each row of probes, the nearest pair of a probe and a row that is not on its island.

    No island has more than `size` rows, so that many neighbours and one more must leave it.
    """
    found = search.nearest(search.X[probes.ravel()], size + 1)
    is_outside = island[found.indices] != island[probes.reshape(-1, 1)]
    first_outside = np.arange(probes.size), is_outside.argmax(axis=1)
    squares = found.squares[first_outside].reshape(probes.shape)
    best = np.arange(len(probes)), squares.argmin(axis=1)
    targets = found.indices[first_outside].reshape(probes.shape)
    return np.column_stack([probes[best], targets[best]]), squares[best]


def _shortest_forest(ends: Ints, squares: Floats) -> Indices:
    """The edges of a minimum spanning forest. The ranks serve as lengths, as none may be zero."""
    order = np.argsort(squares, kind="stable")
    n = ends.max() + 1
    ranks = csr_array((np.arange(1.0, len(order) + 1), tuple(ends[order].T)), shape=(n, n))
    return order[minimum_spanning_tree(ranks).data.astype(np.intp) - 1]
