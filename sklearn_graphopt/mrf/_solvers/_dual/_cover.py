"""Split the edges of a graph into forests."""

import numpy as np

from sklearn_graphopt._utils._typing import Ints
from sklearn_graphopt.mrf._solvers._dual._forest_kernel import spanning_edges

# A grid in three dimensions, with all its diagonals, has edges in this many directions.
_MAX_DIRECTIONS = 13


def is_forest(n_nodes: int, ends: Ints) -> bool:
    return bool(spanning_edges(n_nodes, ends).all())


def cover_by_forests(n_nodes: int, ends: Ints) -> Ints:
    """The number of the forest of each edge.

    A grid with cycles has a forest for each direction. On any other graph, each forest is a maximal
    one among the edges that the earlier forests left.
    """
    is_spanning = spanning_edges(n_nodes, ends)
    if not is_spanning.all():
        directions = lattice_directions(n_nodes, ends)
        if directions is not None:
            return directions
    forest_of = np.zeros(len(ends), dtype=np.intc)
    remaining = np.flatnonzero(~is_spanning)
    while len(remaining) > 0:
        forest_of[remaining] += 1
        remaining = remaining[~spanning_edges(n_nodes, ends[remaining])]
    return forest_of


def lattice_directions(n_nodes: int, ends: Ints) -> Ints | None:
    """Number each edge by the difference of its ends, or return None unless the graph is a grid.

    The edges of one direction form chains. On a picture they are its rows, or its columns.
    """
    offsets = np.abs(ends[:, 0] - ends[:, 1])
    offset_occurs = np.bincount(offsets) > 0
    n_directions = np.count_nonzero(offset_occurs)
    # In a grid, the average direction has an edge for at least every second node.
    if n_directions > _MAX_DIRECTIONS or 2 * len(ends) < n_nodes * n_directions:
        return None
    direction_of_offset = np.cumsum(offset_occurs, dtype=np.intp) - 1
    directions = direction_of_offset[offsets]
    lower_ends = np.minimum(ends[:, 0], ends[:, 1])
    has_repeated_edge = np.bincount(directions * n_nodes + lower_ends).max() > 1
    return None if has_repeated_edge else directions.astype(np.intc)
