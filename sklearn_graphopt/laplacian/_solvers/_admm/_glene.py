"""GLENE: ADMM for the Laplacian within epsilon of a matrix that has a nominal eigensubspace.

Zhao, Wang, Kumar and Palomar (2019), "Optimization algorithms for graph Laplacian estimation via
ADMM and MM", use three blocks in section V. Their nominal matrix and their slack only ever appear
as their sum M. That sum ranges over {M : |E(M)| <= epsilon}, onto which the projection is explicit.
So two blocks do, in a fixed order: Theta, and its two constrained copies C and M, with duals Y and
Z::

    Theta <- as in GLE-ADMM with 2 rho, aiming at the mean of C - Y / rho and M - Z / rho
    C     <- as in GLE-ADMM
    M     <- Theta + Z / rho, with its part E shrunk to a norm of at most epsilon

`_iteration` has the loop.
"""

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._problem._eigensubspace import EigensubspaceProblem
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._solvers._admm._gle import LaplacianSplitting
from sklearn_graphopt.laplacian._solvers._admm._iteration import run_admm


def solve_by_glene(
    problem: EigensubspaceProblem, *, tol: float, max_iter: int, accelerate: bool
) -> Result:
    """Start from the unconstrained optimum, shrunk until it is feasible."""
    splitting = _EigensubspaceSplitting(problem, problem.feasible(problem.unconstrained))
    return run_admm(splitting, tol=tol, max_iter=max_iter, accelerate=accelerate)


class _EigensubspaceSplitting:
    """The `Splitting` whose copies are the stack of C and M, and whose duals that of Y and Z.

    The Frobenius ball allows only one scale for all nodes. So Theta stands for the Laplacian over
    the mean degree of `start`, which holds feasible weights.
    """

    def __init__(self, problem: EigensubspaceProblem, start: Floats) -> None:
        edges = problem.plain.edges
        self._problem = problem
        self._mean_degree = float(edges.degrees(start).mean())
        scale = np.full(edges.n_nodes, np.sqrt(self._mean_degree))
        self._plain = LaplacianSplitting(problem.plain, start, scale)
        self._radius = problem.epsilon / self._mean_degree
        self._multiplier = problem.multiplier(start) * self._mean_degree**2

    def start(self) -> tuple[Floats, Floats, float]:
        C, Y, rho = self._plain.start()
        Z = self._multiplier * self._problem.misfit(C)
        return np.stack([C, C]), np.stack([Y, Z]), rho

    def project(self, V: Floats) -> Floats:
        for_C, for_M = V
        E = self._problem.misfit(for_M)
        excess_share = 1 - self._radius / max(float(np.linalg.norm(E)), self._radius)
        return np.stack([self._plain.project(for_C), for_M - excess_share * E])

    def minimise(self, target: Floats, rho: float) -> Floats:
        return self._plain.minimise(target.mean(axis=0), 2 * rho)

    def certify(self, copies: Floats, duals: Floats, /) -> tuple[Floats, float]:
        C = copies[0]
        Z = duals[1]
        return self._problem.certified(self._plain.weights(C), Z / self._mean_degree)
