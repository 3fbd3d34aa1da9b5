"""What all Laplacian learners share: their input, and the attributes that describe the graph."""

from abc import ABCMeta
from typing import Any

from scipy.sparse import csr_array

from sklearn_graphopt._utils._estimator import GraphEstimator
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import (
    check_flag,
    check_integer,
    check_option,
    check_real,
    check_table,
    feature_names,
)
from sklearn_graphopt.laplacian._data import Data
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._topology import allowed_edges

# How many N-by-N arrays a typical fit by Newton's method holds at once.
_N_NEWTON_ARRAYS = 6


class BaseLaplacianLearner(GraphEstimator, metaclass=ABCMeta):
    """A subclass's `fit` calls `_check_input`, then a solver, then `_store_graph`."""

    connectivity: Any
    covariance: str | None
    tol: float
    max_iter: int
    assume_centered: bool

    # How many N-by-N arrays a typical fit holds at once.
    _n_arrays = _N_NEWTON_ARRAYS

    def _check_input(self, X: Any) -> tuple[Data, Edges]:
        """Check X and the parameters that all share, and return the data and the allowed edges."""
        check_option(self.covariance, "covariance", (None, "precomputed"))
        check_real(self.tol, "tol", closed="right")
        check_integer(self.max_iter, "max_iter")
        centred = check_flag(self.assume_centered, "assume_centered")
        precomputed = self.covariance == "precomputed"
        X = check_table(self, X, reset=True, min_samples=1 if precomputed or centred else 2)
        n_nodes = X.shape[1]
        names = feature_names(self)
        self._check_memory(n_nodes)
        edges = allowed_edges(self.connectivity, n_nodes, names)
        return Data(X, precomputed, centred, names), edges

    def _check_memory(self, n_nodes: int) -> None:
        cure = "The nodes are the columns of X. Select fewer"
        if self._n_arrays > _N_NEWTON_ARRAYS:
            cure += ", or use LaplacianNewton, which needs less"
        n_bytes = self._n_arrays * 8.0 * n_nodes * n_nodes
        require_memory(n_bytes, f"{type(self).__name__} on {n_nodes:,} nodes", f"{cure}.")

    def _store_graph(self, edges: Edges, result: Result) -> tuple[Edges, Floats]:
        """Store the attributes that all share. Return the edges with weight, and those weights."""
        has_weight = result.weights > 0
        edges = edges.take(has_weight)
        weights = result.weights[has_weight]
        upper = edges.upper_triangle(weights)
        self.adjacency_ = csr_array(upper + upper.T)
        self.laplacian_ = edges.laplacian(weights)
        self.dual_gap_ = result.gap
        self.n_iter_ = result.n_iter
        return edges, weights
