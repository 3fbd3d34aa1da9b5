"""GLE-ADMM, with an adaptive rho.

This is Algorithm 1 of Zhao, Wang, Kumar and Palomar (2019), "Optimization algorithms for graph
Laplacian estimation via ADMM and MM". It minimises tr(K Theta) - log det Theta by two updates::

    Theta <- U diag(d) U', where (K + Y) / rho - C = U diag(l) U' and d^2 + l d = 1 / rho
    C     <- Theta + Y / rho, with zero for each entry that a Laplacian on the edges cannot have

The first is taken in the complement of Theta's null vector. `_iteration` has the loop.

Rows and columns of Theta are first divided by the square roots of estimated degrees. The
constraints on C keep their form, and one rho then suits nodes of any scale.
"""

import numpy as np
from scipy.linalg import eigh, eigvalsh

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._problem._likelihood import Problem
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._solvers._admm._iteration import run_admm


def _log_det_prox(A: Floats, null: Floats, rho: float) -> Floats:
    """Minimise -log det Theta + rho |Theta + A|^2 / 2 on the complement of the unit vector `null`.

    This is the paper's Lemma 1. Projecting A does the work of their basis P in O(N^2).
    """
    # With this column, A - cross - cross' is (I - null null') A (I - null null').
    column = A @ null
    column -= (null @ column / 2) * null
    cross = np.outer(column, null)
    values, vectors = eigh(A - cross - cross.T, driver="evd", overwrite_a=True, check_finite=False)
    # Of the two roots of d^2 + values d = 1 / rho, the larger in size has no cancellation. If that
    # one is negative, the positive root follows from their product, which is -1 / rho.
    larger_size = (np.abs(values) + np.hypot(values, 2 / np.sqrt(rho))) / 2
    positive_roots = np.where(values < 0, larger_size, 1 / (rho * larger_size))
    vectors -= np.outer(null, null @ vectors)
    vectors *= np.sqrt(positive_roots)
    return vectors @ vectors.T


def solve_by_admm(problem: Problem, *, tol: float, max_iter: int, accelerate: bool) -> Result:
    """An iteration is one eigendecomposition. `accelerate` adds Anderson acceleration."""
    start = problem.balanced_weights()
    splitting = LaplacianSplitting(problem, start, scale=np.sqrt(problem.edges.degrees(start)))
    return run_admm(splitting, tol=tol, max_iter=max_iter, accelerate=accelerate)


class LaplacianSplitting:
    """The `Splitting` in which Theta is semidefinite and singular, and C has a Laplacian's signs.

    Both stand for L_ij / (scale_i scale_j). So L's zero row sums make `scale` Theta's null vector.
    `start` holds weights that connect the graph.
    """

    def __init__(self, problem: Problem, start: Floats, scale: Floats) -> None:
        edges = problem.edges
        self._problem = problem
        self._start = start
        self._scale = scale
        self._edge_scale = scale[edges.heads] * scale[edges.tails]
        self._null = scale / np.linalg.norm(scale)
        # C may be negative only on the edges, and positive only on the diagonal.
        self._floor = edges.symmetric(np.full(len(edges), -np.inf))
        self._ceiling = np.diag(np.full(edges.n_nodes, np.inf))
        self._K = _scaled_cost_matrix(problem, start, scale)

    def start(self) -> tuple[Floats, Floats, float]:
        C = self._problem.edges.laplacian(self._start) / np.outer(self._scale, self._scale)
        values = eigvalsh(C, check_finite=False)
        largest = values[-1]
        least_nonzero = max(values[1], EPS * largest)
        # The curvature of -log det runs from 1 / largest^2 to 1 / least_nonzero^2, and rho is the
        # geometric mean of the two.
        return C, np.zeros_like(C), 1 / (largest * least_nonzero)

    def project(self, V: Floats) -> Floats:
        return np.clip(V, self._floor, self._ceiling)

    def minimise(self, target: Floats, rho: float) -> Floats:
        return _log_det_prox(self._K / rho - target, self._null, rho)

    def weights(self, C: Floats) -> Floats:
        """The edge weights that C stands for, with no negative zeros."""
        return 0.0 - self._problem.edges.entries(C) * self._edge_scale

    def certify(self, C: Floats, Y: Floats) -> tuple[Floats, float]:
        return self._problem.certified(self.weights(C))


def _scaled_cost_matrix(problem: Problem, start: Floats, scale: Floats) -> Floats:
    """A matrix K for which tr(K Theta) is c'w, whenever Theta stands for the Laplacian L(w).

    Only the costs of the allowed edges matter. The other pairs are given their resistances at the
    start, which makes Y = 0 nearly the dual of the start.
    """
    edges = problem.edges
    factor = edges.factorise(start)
    assert factor is not None
    costs = factor.into_resistances()
    costs[edges.heads, edges.tails] = costs[edges.tails, edges.heads] = problem.costs
    # Costs are variances of differences. Turn them into covariances of the differences from one
    # node, that of the largest degree.
    to_ground = costs[scale.argmax()]
    return (to_ground + to_ground[:, None] - costs) / 2 * np.outer(scale, scale)
