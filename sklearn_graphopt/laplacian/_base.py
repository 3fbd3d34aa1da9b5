"""What all Laplacian learners share: their input, and the attributes that describe the graph."""

from abc import ABCMeta
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._estimator import GraphEstimator
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._progress import within
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import (
    check_flag,
    check_integer,
    check_option,
    check_real,
    check_table,
    feature_names,
)
from sklearn_graphopt.laplacian._costs import Data
from sklearn_graphopt.laplacian._edges import Edges
from sklearn_graphopt.laplacian._problem import Solution
from sklearn_graphopt.laplacian._topology import Component, allowed_edges, components

# Takes a component, the costs of its edges and its share of the tolerance.
Solver = Callable[[Component, Floats, float], Solution]


class BaseLaplacianLearner(GraphEstimator, metaclass=ABCMeta):
    connectivity: Any
    covariance: str | None
    tol: float
    max_iter: int
    assume_centered: bool

    # How many N-by-N arrays a typical fit holds at once.
    _n_arrays = 6

    def _check_input(self, X: Any) -> tuple[Data, Edges]:
        check_option(self.covariance, "covariance", (None, "precomputed"))
        check_real(self.tol, "tol", closed="right")
        check_integer(self.max_iter, "max_iter")
        centred = check_flag(self.assume_centered, "assume_centered")
        precomputed = self.covariance == "precomputed"
        X = check_table(self, X, reset=True, min_samples=1 if precomputed or centred else 2)
        n, names = X.shape[1], feature_names(self)
        require_memory(
            self._n_arrays * 8.0 * n * n,
            f"{type(self).__name__} on {n:,} nodes",
            "The nodes are the columns of X. Select fewer"
            + (", or use LaplacianNewton, which needs less." if self._n_arrays > 6 else "."),
        )
        return Data(X, precomputed, centred, names), allowed_edges(self.connectivity, n, names)

    def _solve_components(
        self, solver: Solver, edges: Edges, costs: Floats
    ) -> tuple[Solution, list[Solution]]:
        """The whole solution, and that of each connected component."""
        parts = list(components(edges))
        tol = self.tol / max(sum(len(part.nodes) for part in parts), 1)
        solutions = []
        for k, part in enumerate(parts, 1):
            with within(f"component {k} of {len(parts)}" * (len(parts) > 1), nested=False):
                # The factor keeps the rounded sum of the shares within the whole.
                share = tol * len(part.nodes) * (1 - 1e-9)
                solutions.append(solver(part, costs[part.place], share))
        weights = np.zeros(len(edges))
        for part, solution in zip(parts, solutions, strict=True):
            weights[part.place] = solution.weights
        gap = float(sum(solution.gap for solution in solutions))
        n_iter = max((solution.n_iter for solution in solutions), default=0)
        n_newton_iter = max((solution.n_newton_iter for solution in solutions), default=0)
        return Solution(weights, gap, n_iter, n_newton_iter), solutions

    def _store_graph(self, edges: Edges, solution: Solution) -> tuple[Edges, Floats]:
        """Returns the edges that have weight, and their weights."""
        support = solution.weights > 0
        edges, weights = edges.take(support), solution.weights[support]
        upper = edges.upper_triangle(weights)
        self.adjacency_ = csr_array(upper + upper.T)
        self.laplacian_ = edges.laplacian(weights)
        self.dual_gap_ = solution.gap
        self.n_iter_ = solution.n_iter
        return edges, weights
