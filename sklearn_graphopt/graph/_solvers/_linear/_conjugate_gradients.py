# TEMPORARY ALIAS: delete this file.
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._problem import LaplacianProblem
from sklearn_graphopt.graph._solvers._linear._iterative import _conjugate_gradients, _preconditioner


class PreconditionedLaplacian:
    def __init__(self, ends: Ints, weights: Floats, ground: Floats) -> None:
        self._graph = ends, weights, ground
        self._matrix = _preconditioner.PreconditionedLaplacian(ends, weights, ground)

    def solve(self, B: Floats, tol: float) -> tuple[Floats, float, int]:
        result = _conjugate_gradients.solve_by_conjugate_gradients(
            LaplacianProblem(*self._graph, B), tol=tol, matrix=self._matrix
        )
        return result.X, result.error, result.n_iter
