"""Duality gaps: proof of how far a precision matrix is from the optimum.

For positive definite P, and positive definite W in the box, the gap is the sum of

    the slack:       tr((S - W) P) + sum A |P|
    the divergence:  tr(W P) - p - log det(W P).

Neither is ever negative. The divergence is the sum of x - log(1 + x) over the eigenvalues x of
W P - I, which are real.

Two points W follow from P alone. Its inverse, clipped into the box, has a slack of first order in
the error of P. Moving that point to the face S + A sign(P) wherever P is nonzero leaves no slack,
and the divergence is of second order, as is the true excess. That gap is sharp, but only once P has
no entries that belong at zero.
"""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._linalg._inverse_kernel import log_det_and_inverse
from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._box_kernel import (
    clipped_point,
    clipping_terms,
    face_terms,
)
from sklearn_graphopt.covariance._problem._problem import Problem, Result, SparseSymmetric

# With a smaller share of nonzero entries, bounding the divergence is cheaper than factorising W.
_MAX_DENSITY_FOR_BOUND = 1 / 8
# That bound is accepted if it is negligible: at most this share of the slack, plus this much.
_NEGLIGIBLE_SHARE = 1e-3
_NEGLIGIBLE_DIVERGENCE = 1e-12
# For the sharp gap that takes sparse products, which beat the factorisation up to this density.
_MAX_DENSITY_FOR_SHARP_BOUND = 1 / 12
# The shares by which the edges of an indefinite precision are shrunk, from safest to closest.
_SHRINKAGES = (0.5, 0.1, 1e-2, 1e-4, 1e-7, 1e-10, 0)
# Within this gap the inverse of W is at most 1.7 times P, so `rounding_error` covers log det W too.
_NEAR_GAP = 0.1
# Further off, W may be far nearer to singular than P shows. Its eigenvalues are then lowered by
# this much, which covers the rounding of its entries and of its factorisation.
_EIGENVALUE_ROUNDING = 4 * EPS


def certify(problem: Problem, P: SparseSymmetric, n_threads: int = 1) -> Result | None:
    """Prove a gap for P, taking for W its inverse clipped into the box.

    Return None unless P is positive definite. The gap is infinite unless that W is too.
    """
    log_det_P, inverse = log_det_and_inverse(*P, True, n_threads)
    if inverse is None:
        return None
    primal = problem.linear_terms(P) - log_det_P
    slack, divergence = 0.0, np.inf
    if len(P.data) < _MAX_DENSITY_FOR_BOUND * problem.size**2:
        slack, sum_of_squares = clipping_terms(*problem.arrays, *P, inverse)
        divergence = divergence_bound(sum_of_squares)
    if divergence <= _NEGLIGIBLE_SHARE * slack + _NEGLIGIBLE_DIVERGENCE:
        gap = slack + divergence + rounding_error(P, inverse)
    else:
        gap = gap_against(primal, P, inverse, clipped_point(*problem.arrays, inverse))
    return Result(precision=P, covariance=inverse, log_det=log_det_P, objective=primal, gap=gap)


def certify_sharply(problem: Problem, P: SparseSymmetric, n_threads: int = 1) -> Result | None:
    """As `certify`, but with W on the faces of the box wherever P is nonzero."""
    log_det_P, inverse = log_det_and_inverse(*P, True, n_threads)
    if inverse is None:
        return None
    primal = problem.linear_terms(P) - log_det_P
    max_entries = int(_MAX_DENSITY_FOR_SHARP_BOUND * problem.size**2)
    sum_of_squares = np.inf
    if len(P.data) < max_entries:
        trace, squared_norm = face_terms(*problem.arrays, *P, inverse, max_entries, n_threads)
        # The terms of the trace have both signs. Their sizes add up to no more than this.
        size_of_terms = squared_norm * np.add.reduceat(np.abs(P.data), P.indptr[:-1]).max() ** 2
        sum_of_squares = float(trace + 4 * problem.size * EPS * size_of_terms)
    if sum_of_squares < np.inf:
        gap = divergence_bound(sum_of_squares) + rounding_error(P, inverse)
    else:
        gap = gap_against(primal, P, inverse, _point_on_faces(problem, P, inverse))
    return Result(precision=P, covariance=inverse, log_det=log_det_P, objective=primal, gap=gap)


def _point_on_faces(problem: Problem, P: SparseSymmetric, inverse: Floats) -> Floats:
    W = clipped_point(*problem.arrays, inverse)
    i, k = P.rows, P.indices
    positions = i * problem.size + k
    W.put(positions, problem.S.take(positions) + np.copysign(problem.penalty_at(i, k), P.data))
    return W


def certify_shrunken(problem: Problem, P: SparseSymmetric) -> Result:
    """Certify a positive definite matrix near an indefinite P, with no entry that P lacks."""
    shrunken, _ = _best_shrunken(problem, P)
    result = certify(problem, shrunken)
    assert result is not None
    return result


def objective_if_stopped(problem: Problem, P: SparseSymmetric) -> float:
    """The objective of what a solver would return for P: itself, or else a shrunken form."""
    value = objective(problem, P)
    return value if value < np.inf else _best_shrunken(problem, P)[1]


def _best_shrunken(problem: Problem, P: SparseSymmetric) -> tuple[SparseSymmetric, float]:
    """The best of the identity and of P with its edges shrunk, and its objective."""
    on_diagonal = P.rows == P.indices
    best = SparseSymmetric.identity(problem.size)
    lowest = float(problem.size)
    for shrinkage in _SHRINKAGES:
        candidate = P._replace(data=np.where(on_diagonal, 1, 1 - shrinkage) * P.data)
        value = objective(problem, candidate)
        if value == np.inf:
            break
        if value < lowest:
            best, lowest = candidate, value
    return best, lowest


def tighten_gap(result: Result, W: Floats) -> Result:
    """The result with the lesser of its own gap and that against another point W of the box."""
    gap = gap_against(result.objective, result.precision, result.covariance, W)
    return replace(result, gap=min(gap, result.gap))


def objective(problem: Problem, P: SparseSymmetric) -> float:
    """The primal objective, which is infinite unless P is positive definite."""
    log_det_P, _ = log_det_and_inverse(*P, False)
    return problem.linear_terms(P) - log_det_P


def gap_against(primal: float, P: SparseSymmetric, inverse: Floats, W: Floats) -> float:
    """The gap between the objective `primal` at P and the dual one at a point W of the box."""
    return abs(primal - dual_objective(W, primal)) + rounding_error(P, inverse)


def dual_objective(W: Floats, primal: float) -> float:
    """log det W + p, lowered by its own rounding unless it is near the objective `primal`."""
    value = log_det(W) + len(W)
    if value == -np.inf or primal - value <= _NEAR_GAP:
        return value
    lowered = W.copy()
    lowered.flat[:: len(W) + 1] -= _EIGENVALUE_ROUNDING
    return log_det(lowered, overwrite=True) + len(W)


def divergence_bound(sum_of_squares: float) -> float:
    """Bound the divergence, given the sum of x^2. A finite bound proves W positive definite."""
    if not 0 <= sum_of_squares < 1:
        return np.inf
    return sum_of_squares / (2 * (1 - sum_of_squares**0.5))


def rounding_error(P: SparseSymmetric, inverse: Floats) -> float:
    """The size of the error in an objective that is evaluated at P in float64.

    That of the log-determinant grows with the inverse, whose diagonal is 1 only near the optimum.
    """
    return EPS * float(np.abs(P.data).sum()) * max(float(inverse.diagonal().max()), 1.0)
