"""Graphs as lists of edges, the form in which the solvers take them.

`ends` is an array of C ints of shape (n_edges, 2), which holds the two nodes of each edge. An
undirected edge is listed once.
"""

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt.graph._edges_kernel import label_components, symmetric_rows


def rows_of(matrix: csr_array) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.intc), np.diff(matrix.indptr))


def edge_list(graph: csr_array) -> tuple[Ints, Floats]:
    """The ends and the weights of the edges of a symmetric matrix."""
    rows = rows_of(graph)
    upper = rows < graph.indices
    ends = np.column_stack([rows[upper], graph.indices[upper]]).astype(np.intc)
    return ends, graph.data[upper]


def to_matrix(n: int, ends: Ints, weights: Floats) -> csr_array:
    """The symmetric n by n matrix of edges that are all distinct."""
    if 2 * len(ends) >= 2**31:
        raise ValueError(f"{len(ends):,} edges are too many for 32-bit indices.")
    matrix = csr_array(symmetric_rows(n, ends, weights), shape=(n, n))
    matrix.sort_indices()
    matrix.eliminate_zeros()
    return matrix


def degrees(n: int, ends: Ints, weights: Floats) -> Floats:
    """The total weight of the edges at each of the n nodes."""
    as_first_end = np.bincount(ends[:, 0], weights, minlength=n)
    as_second_end = np.bincount(ends[:, 1], weights, minlength=n)
    # Without any edge, bincount returns integers.
    return np.add(as_first_end, as_second_end, dtype=np.float64)


def net_outflow(n: int, ends: Ints, flow: Floats) -> Floats:
    """What each node sends less what it receives, if flow[e] runs from ends[e, 0] to ends[e, 1]."""
    sent = np.bincount(ends[:, 0], flow, minlength=n)
    received = np.bincount(ends[:, 1], flow, minlength=n)
    return np.subtract(sent, received, dtype=np.float64)


def reachable_from(starts: Mask, ends: Ints) -> Mask:
    """The nodes that have a path to one of the starts."""
    component = label_components(len(starts), ends)
    has_start = np.zeros(component.max() + 1, dtype=bool)
    has_start[component[starts]] = True
    return has_start[component]
