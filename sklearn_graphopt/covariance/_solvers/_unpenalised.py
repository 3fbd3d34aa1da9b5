"""The graphical lasso without a penalty, which is the inverse of S."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from sklearn_graphopt.covariance._problem._certificate import certify
from sklearn_graphopt.covariance._problem._problem import (
    NoOptimumError,
    Problem,
    Solution,
    SparseSymmetric,
)
from sklearn_graphopt.covariance._solvers._bcd._refinement import refine
from sklearn_graphopt.covariance._solvers._start import lowest_eigenpair


def solve_unpenalised(problem: Problem, tol: float) -> Solution:
    """Invert S, or raise NoOptimumError unless it is positive definite beyond rounding."""
    factor, info = dpotrf(problem.S)
    if info == 0:
        inverse, info = dpotri(factor, overwrite_c=True)
    if info == 0 and inverse.diagonal().max() * problem.resolution < 1:
        P = SparseSymmetric.from_dense(inverse + np.triu(inverse, 1).T)
        del factor, inverse
        estimate = certify(problem, P)
        if estimate is None or estimate.gap > tol:
            estimate = refine(problem, P, problem.S, tol) or estimate
        if estimate is not None:
            return Solution(estimate, [])
    lowest, direction = lowest_eigenpair(problem.S)
    raise NoOptimumError(direction, unbounded=lowest < -problem.resolution)
