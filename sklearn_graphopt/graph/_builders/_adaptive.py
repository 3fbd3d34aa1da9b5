"""The adaptive graph of near samples, which copes with outliers, duplicates and islands.

Each distinct row gives a weight to each of its nearest distinct rows, and an edge has the mean of
what its two ends give. So neighbours that choose each other are tied about twice as strongly.

A bandwidth for each row is from Zelnik-Manor and Perona (2004), "Self-tuning spectral clustering".
Here it only ever widens: among the denser half of the rows, the weights still show the density.
"""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.graph._builders._duplicates import distinct_neighbours
from sklearn_graphopt.graph._builders._islands import find_bridges
from sklearn_graphopt.graph._builders._neighbours import undirected_edges
from sklearn_graphopt.graph._builders._search import Neighbours, Search

# At beta = 1 a row gives its last neighbour at least exp(-3), or a twentieth. On labelled tables 2
# to 4 do about equally well. Less blurs the classes, and more lets outliers come loose.
_DECAY = 3.0
# A bridge as long as the bandwidth has this weight, which is a tenth of that of an outlier's ties.
# So an island is cheaper to cut off than any row.
_BRIDGE_WEIGHT = 0.1 * np.exp(-_DECAY) / 2
# Bridges weaken up to this squared length, in bandwidths. The walker could not prove its bound
# across a much weaker one.
_MAX_BRIDGE_SQUARE = 1e12


class Edges(NamedTuple):
    """Edges with their weights, and their squared lengths in units of the bandwidth."""

    ends: Ints
    weights: Floats
    squares: Floats


def adaptive_edges(
    search: Search, n_neighbors: int, beta: float
) -> tuple[Edges, float, slice, slice]:
    """Return the edges among all the rows, the bandwidth, the bridges, and the ties of copies.

    The bandwidth is the median distance within which a row has `n_neighbors` rows unlike itself.
    """
    search, neighbours, group = distinct_neighbours(search, n_neighbors)
    _, first_rows, counts = np.unique(group, return_index=True, return_counts=True)
    reaches = _squared_reaches(neighbours, counts, n_neighbors)
    squared_bandwidth = float(np.median(reaches[reaches > 0])) if reaches.any() else 1.0

    squares = neighbours.squares / squared_bandwidth
    # A row whose copies would fill its list of neighbours is no outlier, so it is not widened.
    widths = np.where(counts > n_neighbors, 0, reaches / squared_bandwidth)
    given = np.exp(adaptive_exponents(squares, widths, beta))
    edges = _mean_of_both_ends(Neighbours(neighbours.indices, squares), given * counts[:, None])
    n_ties = len(edges.ends)
    if search.knows_all_distances:
        ends, bridge_squares = find_bridges(search, edges.ends)
        edges = _join(edges, Edges(ends, np.zeros(len(ends)), bridge_squares / squared_bandwidth))
    else:
        _warn_of_lists_of_copies(counts[(reaches == 0) & (counts > 1)].sum())
    bridges = slice(n_ties, len(edges.ends))
    # A neighbour whose weight has all but vanished serves as a bridge too.
    weights = np.maximum(edges.weights, _bridge_weights(edges.squares))
    edges = Edges(first_rows[edges.ends].astype(np.intc), weights, edges.squares)
    if len(first_rows) < len(group):
        edges = _join(edges, _ties_of_copies(group, first_rows, given.sum(axis=1)))
    return edges, search.unit * squared_bandwidth**0.5, bridges, slice(bridges.stop, None)


def adaptive_exponents(squares: Floats, reaches: Floats, beta: float) -> Floats:
    """The log of the weight that each row gives to each neighbour.

    `reaches` holds the squared distance to each row's last neighbour. All is in bandwidths.
    """
    is_found = squares < np.inf
    shares = np.where(is_found, squares, 0) / np.maximum(reaches, 1)[:, None]
    return np.where(is_found, -_DECAY * beta * shares, -np.inf)


def _squared_reaches(neighbours: Neighbours, counts: Indices, n_neighbors: int) -> Floats:
    """The square within which each distinct row has `n_neighbors` others, with their copies."""
    copies = counts[neighbours.indices]
    is_needed = np.cumsum(copies, axis=1) - copies < n_neighbors
    return neighbours.squares.max(
        axis=1, where=is_needed & (neighbours.squares < np.inf), initial=0
    )


def _warn_of_lists_of_copies(n_rows: int) -> None:
    if n_rows > 0:
        warn(
            f"{n_rows} rows have only their own copies as neighbours in X, so nothing ties them to "
            "the other rows. Search for more neighbours, drop the duplicates before the search, or "
            'pass the table itself with affinity="nearest_neighbors".'
        )


def _mean_of_both_ends(neighbours: Neighbours, given: Floats) -> Edges:
    is_found = neighbours.squares < np.inf
    ends, order, starts = undirected_edges(neighbours.pairs()[is_found.ravel()], len(given))
    weights = np.add.reduceat(given[is_found][order], starts) / 2
    return Edges(ends, weights, np.minimum.reduceat(neighbours.squares[is_found][order], starts))


def _bridge_weights(squares: Floats) -> Floats:
    """These fall as a power of the length, and so keep their order where a Gaussian underflows."""
    return _BRIDGE_WEIGHT / np.clip(squares, 1, _MAX_BRIDGE_SQUARE)


def _ties_of_copies(group: Indices, first_rows: Indices, totals: Floats) -> Edges:
    """Tie each copy to the first row like it, which holds the ties of them all to other rows.

    The weight is all that the row gives its neighbours, so that parting a copy from it is never
    the cheaper cut, and at least 1, as for any two rows at distance zero.
    """
    copies = np.flatnonzero(first_rows[group] != np.arange(len(group)))
    ends = np.column_stack([first_rows[group[copies]], copies]).astype(np.intc)
    return Edges(ends, np.maximum(totals[group[copies]], 1), np.zeros(len(copies)))


def _join(first: Edges, second: Edges) -> Edges:
    return Edges(
        np.concatenate([first.ends, second.ends]),
        np.concatenate([first.weights, second.weights]),
        np.concatenate([first.squares, second.squares]),
    )
