"""GLE-ADMM: Algorithm 1 of Zhao, Wang, Kumar and Palomar, with their adaptive rho.

Rows and columns of Theta are first divided by the square roots of estimated degrees. The
constraints on C keep their form, and one rho then suits nodes of any scale.
"""

import numpy as np
from scipy.linalg import eigvalsh

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._problem import Problem, Solution
from sklearn_graphopt.laplacian._splitting import log_det_prox, run_admm


def solve_admm(problem: Problem, tol: float, max_iter: int, accelerate: bool) -> Solution:
    weights = problem.balanced_start()
    splitting = LaplacianSplitting(problem, weights, np.sqrt(problem.edges.degrees(weights)))
    return run_admm(splitting, tol, max_iter, accelerate)


class LaplacianSplitting:
    """Theta is semidefinite with zero row sums, and C has a Laplacian's signs and zeros."""

    def __init__(self, problem: Problem, weights: Floats, scale: Floats) -> None:
        self.problem = problem
        self._start, self._scale = weights, scale
        edges = problem.edges
        self._edge_scale = scale[edges.heads] * scale[edges.tails]
        self._null = scale / np.linalg.norm(scale)
        self._floor = edges.symmetric(np.full(len(edges), -np.inf))
        self._ceiling = np.diag(np.full(edges.n_nodes, np.inf))
        # Only the costs of allowed edges matter. With these values for the other pairs, Y = 0 is
        # nearly the dual of the start.
        factor = edges.factorise(weights)
        assert factor is not None
        costs = factor.into_resistances()
        costs[edges.heads, edges.tails] = costs[edges.tails, edges.heads] = problem.costs
        ground = costs[scale.argmax()]
        self._K = (ground + ground[:, None] - costs) / 2 * np.outer(scale, scale)

    def start(self) -> tuple[Floats, Floats, float]:
        C = self.problem.edges.laplacian(self._start) / np.outer(self._scale, self._scale)
        values = eigvalsh(C, check_finite=False)
        # The curvature of -log det runs from 1 / largest^2 to 1 / least^2: take their mean.
        return C, np.zeros_like(C), 1 / (values[-1] * max(values[1], EPS * values[-1]))

    def project(self, V: Floats) -> Floats:
        return np.clip(V, self._floor, self._ceiling)

    def minimise(self, target: Floats, rho: float) -> Floats:
        return log_det_prox(self._K / rho - target, self._null, rho)

    def weights(self, C: Floats) -> Floats:
        return 0.0 - self.problem.edges.entries(C) * self._edge_scale

    def certify(self, C: Floats, Y: Floats) -> tuple[Floats, float]:
        return self.problem.certified(self.weights(C))
