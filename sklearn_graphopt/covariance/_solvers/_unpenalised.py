"""The graphical lasso without a penalty, whose solution is the inverse of S."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from sklearn_graphopt._utils._solver import Handover
from sklearn_graphopt.covariance._problem._certificate import certify
from sklearn_graphopt.covariance._problem._problem import (
    NoOptimumError,
    Problem,
    Result,
    SparseSymmetric,
)
from sklearn_graphopt.covariance._solvers._bcd._refinement import REFINEMENT, refine
from sklearn_graphopt.covariance._solvers._start import lowest_eigenpair


def solve_by_inversion(problem: Problem, *, tol: float, handover: bool) -> Result:
    """Invert S, or raise NoOptimumError unless it is positive definite beyond rounding."""
    P = _inverse_of_covariance(problem)
    if P is not None:
        result = certify(problem, P)
        if handover and (result is None or result.gap > tol):
            result = refine(problem, P, problem.S, tol) or result
            if result is not None:
                return result.with_history([result.objective], (Handover(REFINEMENT, 1),))
        if result is not None:
            return result
    lowest, direction = lowest_eigenpair(problem.S)
    raise NoOptimumError(direction, unbounded=lowest < -problem.resolution)


def _inverse_of_covariance(problem: Problem) -> SparseSymmetric | None:
    """None if a variable's variance given all the others cannot be told from zero."""
    factor, info = dpotrf(problem.S)
    if info != 0:
        return None
    upper, info = dpotri(factor, overwrite_c=True)
    if info == 0 and upper.diagonal().max() * problem.resolution < 1:
        return SparseSymmetric.from_dense(upper + np.triu(upper, 1).T)
    return None
