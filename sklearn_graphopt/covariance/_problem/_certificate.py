"""Duality gaps: proof of how far a precision matrix is from the optimum.

For positive definite P, and positive definite W in the box, the gap is

    [tr((S - W) P) + sum A |P|] + [tr(W P) - p - log det(W P)].

Neither bracket is ever negative. The second is the sum of x - log(1 + x) over the eigenvalues x of
W P - I, which are real.
"""

import numpy as np

from sklearn_graphopt._utils._linalg._inverse_kernel import log_det_and_inverse
from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt.covariance._problem._box_kernel import clipped_point, clipping_terms
from sklearn_graphopt.covariance._problem._problem import Estimate, Problem, SparseSymmetric


def objective(problem: Problem, P: SparseSymmetric) -> float:
    """The primal objective, which is infinite unless P is positive definite."""
    return problem.linear_terms(P) - log_det_and_inverse(*P, False)[0]


def divergence_bound(sum_of_squares: float) -> float:
    """Bound the second bracket, given the sum of x^2. If finite, it proves W positive definite."""
    if not 0 <= sum_of_squares < 1:
        return np.inf
    return sum_of_squares / (2 * (1 - sum_of_squares**0.5))


def rounding_error(P: SparseSymmetric) -> float:
    """The size of the error in an objective evaluated at P, which every plain gap includes."""
    return EPS * float(np.abs(P.data).sum())


def gap_against(problem: Problem, primal: float, P: SparseSymmetric, dual_log_det: float) -> float:
    """The gap between the objective at P and that at a point of the box."""
    return abs(primal - dual_log_det - problem.size) + rounding_error(P)


def certify(problem: Problem, P: SparseSymmetric) -> Estimate | None:
    """Judge P on its own, against its inverse clipped into the box. None unless P is definite."""
    log_det_P, inverse = log_det_and_inverse(*P, True)
    if inverse is None:
        return None
    primal = problem.linear_terms(P) - log_det_P
    slack, divergence = 0.0, np.inf
    if len(P.data) < problem.size**2 / 8:  # sparse enough for a bound to beat a factorisation
        slack, norm = clipping_terms(*problem, *P, inverse)
        divergence = divergence_bound(norm)
    if divergence <= 1e-3 * slack + 1e-12:
        gap = slack + divergence + rounding_error(P)
    else:
        dual = log_det(clipped_point(*problem, inverse), overwrite=True)
        gap = gap_against(problem, primal, P, dual)
    return Estimate(P, inverse, log_det_P, primal, gap)


def make_definite(problem: Problem, P: SparseSymmetric) -> SparseSymmetric:
    """A positive definite matrix near an unfinished P, with no entry that P lacks."""
    on_diagonal = P.rows == P.indices
    best, lowest = SparseSymmetric.identity(problem.size), float(problem.size)
    for shrinkage in (0.5, 0.1, 1e-2, 1e-4, 1e-7, 1e-10, 0):
        candidate = P._replace(data=np.where(on_diagonal, 1, 1 - shrinkage) * P.data)
        value = objective(problem, candidate)
        if value == np.inf:
            break
        if value < lowest:
            best, lowest = candidate, value
    return best
