"""The graphical lasso as a determinant maximisation.

Yuan and Lin (2007), "Model selection and estimation in the Gaussian graphical model". It is the
dual that is solved, because its barrier keeps the Newton systems well scaled:

    maximise log det(S + U)  subject to  -A <= U <= A.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._problem import Problem, Result
from sklearn_graphopt.covariance._solvers._interior_point._maxdet import (
    Program,
    follow_central_path,
    strictly_inside,
)
from sklearn_graphopt.covariance._solvers._start import feasible_start
from sklearn_graphopt.covariance._solvers._supervisor import Iterate, Supervisor

# Each step factorises a dense matrix with a row for each pair: here about 5,000 rows, or 200 MB.
_MAX_SIZE = 100
# In a narrower box W cannot differ from S in float64, so the entry is no unknown.
_NARROWEST_BOX = EPS / 8
# A box this wide holds every correlation, so the entry needs no bounds.
_WIDEST_BOX = 2


def _iterates(problem: Problem, W: Floats) -> Iterator[Iterate]:
    """Follow the central path from near W. A pair is an edge if it is at a bound."""
    A = problem.penalty_matrix()
    i, k = np.nonzero(np.triu(A > _NARROWEST_BOX))
    bounded = np.flatnonzero(A[i, k] < _WIDEST_BOX)
    selection = eye_array(i.size, format="csr")[bounded]
    G = csr_array(vstack([selection, -selection]))
    h = np.tile(A[i, k][bounded], 2)
    program = Program(problem.S, i, k, np.zeros(i.size), G, h)
    for point in follow_central_path(program, strictly_inside(program, (W - problem.S)[i, k])):
        is_edge = np.zeros(i.size, dtype=bool)
        is_edge[bounded] = point.is_at_bound(i[bounded], k[bounded])
        yield point.as_iterate(i[~is_edge], k[~is_edge])


def solve_by_interior_point(
    problem: Problem, *, tol: float, max_iter: int, handover: bool
) -> Result:
    """There is no `start`: an earlier solution lies on the boundary, which is no help here."""
    cure = "Increase alpha, or use GraphicalLasso, which finds the same optimum."
    refuse_if_large(problem.size, "a connected component at this alpha", cure)
    W = feasible_start(problem)
    return Supervisor(problem, tol, W).run(_iterates(problem, W), max_iter, handover=handover)


def refuse_if_large(size: int, what: str, cure: str) -> None:
    """Raise a ValueError if `what`, which has this many variables, would take too long."""
    if size > _MAX_SIZE:
        raise ValueError(
            f"The interior-point method takes at most {_MAX_SIZE} variables at once, as its "
            f"time grows with their sixth power; {what} has {size:,}. {cure}"
        )
