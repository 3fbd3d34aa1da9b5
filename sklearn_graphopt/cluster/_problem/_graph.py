"""A graph whose nodes have masses, and its subgraphs and cuts."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.graph._edges import degrees
from sklearn_graphopt.graph._edges_kernel import label_components, symmetric_rows


class MassGraph:
    """An undirected graph in which the size of a set of nodes is the sum of their masses.

    Attributes
    ----------
    ends : ndarray of shape (n_edges, 2)
        The two nodes of each edge.
    weights : ndarray of shape (n_edges,)
        The positive weight of each edge.
    mass : ndarray of shape (n_nodes,)
        The positive mass of each node: 1 for the Cheeger cut, and its degree for the normalised.
    n_nodes : int
        The number of nodes.
    """

    def __init__(self, ends: Ints, weights: Floats, mass: Floats) -> None:
        self.ends = ends
        self.weights = weights
        self.mass = mass
        self.n_nodes = len(mass)

    @cached_property
    def matrix(self) -> csr_array:
        """The symmetric matrix of the weights. Its rows are not sorted."""
        n = self.n_nodes
        return csr_array(symmetric_rows(n, self.ends, self.weights), shape=(n, n))

    @cached_property
    def degrees(self) -> Floats:
        """The total weight of each node's edges."""
        return degrees(self.n_nodes, self.ends, self.weights)

    @cached_property
    def components(self) -> Ints:
        """The connected component of each node, numbered from 0."""
        return label_components(self.n_nodes, self.ends)

    def subgraph(self, inside: Mask) -> "MassGraph":
        """The graph on some of the nodes, which keep their order and their masses."""
        ends, weights = induced_edges(self.ends, self.weights, inside)
        return MassGraph(ends, weights, self.mass[inside])

    def total_variation(self, f: Floats) -> float:
        """The sum over edges of w_ij |f_i - f_j|."""
        return float(self.weights @ np.abs(f[self.ends[:, 0]] - f[self.ends[:, 1]]))

    def cuts(self, labels: Indices, n_clusters: int) -> Floats:
        """The weight of the edges that leave each cluster."""
        first, second = labels[self.ends[:, 0]], labels[self.ends[:, 1]]
        crossing = np.flatnonzero(first != second)
        # An edge between two clusters counts for both.
        clusters = np.concatenate([first[crossing], second[crossing]])
        return sum_by_group(clusters, np.tile(self.weights[crossing], 2), n_clusters)


def induced_edges(ends: Ints, weights: Floats, inside: Mask) -> tuple[Ints, Floats]:
    """Return the ends and weights of the edges within a set, with its nodes numbered from 0."""
    is_kept = inside[ends[:, 0]] & inside[ends[:, 1]]
    new_number = np.cumsum(inside, dtype=np.intc) - np.intc(1)
    return new_number[ends[is_kept]], weights[is_kept]


def sum_by_group(group: Indices | Ints, values: Floats, n_groups: int = 0) -> Floats:
    """Return the sum of the values in each group, for at least `n_groups` groups."""
    # Given no values, np.bincount returns integers.
    return np.bincount(group, values, n_groups).astype(np.float64, copy=False)


def sum_rows_by_group(group: Indices, rows: Floats, n_groups: int = 0) -> Floats:
    """The same, for each column of `rows`."""
    return np.column_stack([sum_by_group(group, column, n_groups) for column in rows.T])
