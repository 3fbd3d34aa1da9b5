"""The graphical lasso as a determinant maximisation, with a penalty or with a bound.

Yuan and Lin, "Model selection and estimation in the Gaussian graphical model". Both forms are
solved through their duals, whose barrier keeps the Newton systems well scaled.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.covariance._problem._problem import Guess, Problem, Report, Solution
from sklearn_graphopt.covariance._solvers._maxdet import PathPoint, Program, follow_central_path
from sklearn_graphopt.covariance._solvers._supervisor import Iterate, Supervisor, feasible_start

MOST_VARIABLES = 100


def refuse_if_large(size: int, what: str, cure: str) -> None:
    if size > MOST_VARIABLES:
        raise ValueError(
            f"The interior-point method takes at most {MOST_VARIABLES} variables at once, as its "
            f"time grows with their sixth power; {what} has {size:,}. {cure}"
        )


@dataclass(frozen=True)
class InteriorPoint:
    max_iter: int

    def __call__(
        self, problem: Problem, tol: float, guess: Guess | None, report: Report
    ) -> Solution:
        cure = "Increase alpha, or use GraphicalLasso, which finds the same optimum."
        refuse_if_large(problem.size, "a connected component at this alpha", cure)
        W = feasible_start(problem)  # a guess lies on the boundary, which is no help here
        return Supervisor(problem, tol, W).run(_iterates(problem, W), self.max_iter, report)


def _iterates(problem: Problem, W: Floats) -> Iterator[Iterate]:
    A = problem.penalty_matrix()
    i, k = np.nonzero(np.triu(A > EPS / 8))  # in a narrower box, W cannot differ from S
    bounded = np.flatnonzero(A[i, k] < 2)  # a wider box holds every correlation
    bound = A[i, k][bounded]
    selection = eye_array(i.size, format="csr")[bounded]
    G = csr_array(vstack([selection, -selection]))
    program = Program(problem.S, i, k, np.zeros(i.size), G, np.tile(bound, 2))
    for point in follow_central_path(program, pulled_inside(program, (W - problem.S)[i, k])):
        edges = np.zeros(i.size, dtype=bool)
        edges[bounded] = binding(point, i[bounded], k[bounded])
        yield as_iterate(point, i[~edges], k[~edges])


def pulled_inside(program: Program, x: Floats) -> Floats:
    """A strictly feasible multiple of x, if x is feasible and so is 0 but for definiteness."""
    for share in 1 - 0.5 ** np.arange(2, 40):
        if log_det(program.covariance(x * (2 * share - 1))) > -np.inf:
            break
    return share * x


def binding(point: PathPoint, i: Indices, k: Indices) -> Mask:
    """Which entries are at a bound, if the inequalities begin with their upper and lower ones."""
    ratio = (point.multiplier / point.slack)[: 2 * i.size].reshape(2, -1).max(axis=0)
    return ratio > point.P[i, i] * point.P[k, k]


def as_iterate(point: PathPoint, i: Indices, k: Indices) -> Iterate:
    """The point with a precision that is zero at (i, k). Each is worth a certificate."""
    P = point.P.copy()
    P[i, k] = P[k, i] = 0
    return Iterate(P, point.W, 0.0)


def follow_bound(S: Floats, weight: Floats, bound: float) -> Iterator[tuple[float, Iterate]]:
    """Approach the penalty and the estimate for the constraint sum weight |P| <= bound.

    The dual maximises log det(S + U) - alpha bound over |U| <= alpha weight. S has a unit diagonal.
    """
    i, k = np.triu_indices(len(S), 1)
    identity, column = eye_array(i.size), csr_array(-weight[i, k][:, None])
    G = csr_array(vstack([hstack([identity, column]), hstack([-identity, column])]))
    program = Program(S, i, k, np.append(np.zeros(i.size), bound / 2), G, np.zeros(2 * i.size))
    start = np.append(-S[i, k], 2 * np.max(np.abs(S[i, k]) / weight[i, k]))
    for point in follow_central_path(program, start):
        zeros = ~binding(point, i, k)
        yield float(point.x[-1]), as_iterate(point, i[zeros], k[zeros])
