"""The base of the estimators whose rows of X are signals on one graph."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._estimator import GraphEstimator
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_integer, check_table
from sklearn_graphopt.graph._builders._grid import lattice_edges
from sklearn_graphopt.graph._edges import to_matrix
from sklearn_graphopt.graph._validation import check_graph


class BaseSignalEstimator(GraphEstimator):
    """Finds the graph from `connectivity` or `shape`, which a subclass takes as parameters.

    `connectivity` is a graph, or an estimator that learns one from X. `shape` is that of a grid.
    With neither, the columns of X form a chain.
    """

    connectivity: Any
    shape: Any

    def _fit_graph(self, X: Floats) -> None:
        """Set `adjacency_` for a checked X, whose second axis runs over the nodes."""
        if self.connectivity is None:
            self.adjacency_ = self._graph_from_shape(X.shape[1])
        elif self.shape is None:
            self.adjacency_ = self._graph_from_connectivity(X)
        else:
            raise ValueError("connectivity and shape each define the graph: give only one.")

    def _graph_from_connectivity(self, X: Floats) -> csr_array:
        n = X.shape[1]
        graph = self.connectivity
        if hasattr(graph, "fit"):
            graph = getattr(clone(graph).fit(X), "adjacency_", None)
            if graph is None:
                raise ValueError(
                    "The estimator given as connectivity has no adjacency_ once fitted."
                )
        graph = check_graph(graph, "connectivity")
        if graph.shape[0] != n:
            raise ValueError(f"connectivity has {graph.shape[0]} nodes, and X has {n} feature(s).")
        return graph

    def _graph_from_shape(self, n: int) -> csr_array:
        sizes = (n,) if self.shape is None else np.atleast_1d(self.shape)
        shape = tuple(check_integer(size, "Each entry of shape", 1) for size in sizes)
        if not shape or math.prod(shape) != n:
            raise ValueError(f"A grid of shape {shape} does not have X's {n} feature(s) as nodes.")
        ends = lattice_edges(shape)
        return to_matrix(n, ends, np.ones(len(ends)))

    def _check_signals(self, X: Any) -> Floats:
        """Check that the estimator is fitted, and that X has a column for each node."""
        check_is_fitted(self, "adjacency_")
        return check_table(self, X, reset=False)
