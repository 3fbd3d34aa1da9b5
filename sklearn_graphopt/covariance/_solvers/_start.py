"""A positive definite point of the dual box, or proof that there is none.

The graphical lasso has an optimum exactly when such a point exists.
"""

import numpy as np
from scipy.linalg import eigh

from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._box_kernel import clipped_point, shrunken_point
from sklearn_graphopt.covariance._problem._certificate import objective
from sklearn_graphopt.covariance._problem._problem import (
    Guess,
    NoOptimumError,
    Problem,
    SparseSymmetric,
)
from sklearn_graphopt.covariance._solvers._bcd._bcd_kernel import Sweeper
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel import Method

_MAX_STAGES = 200
_MAX_CENTRING_SWEEPS = 300


def warm_point(problem: Problem, guess: Guess) -> Floats:
    """Move an earlier covariance into the box.

    On a path of falling penalties this mixes it with S, which keeps it positive definite.
    """
    i, k = guess.precision.rows, guess.precision.indices
    penalty = problem.penalty_at(i, k)
    offset = np.abs(guess.covariance[i, k] - problem.S[i, k])
    usable = (penalty > 0) & (penalty < np.inf)
    weight = 1.0
    if offset[usable].sum() > penalty[usable].sum():
        weight = penalty[usable].sum() / offset[usable].sum()
    return clipped_point(*problem, guess.covariance, weight)


def lowest_eigenpair(W: Floats) -> tuple[float, Floats]:
    values, vectors = eigh(W, subset_by_index=(0, 0), check_finite=False)
    return float(values[0]), vectors[:, 0]


def definite_point(problem: Problem) -> tuple[Floats, float]:
    """Return a positive definite W in the box and its lowest eigenvalue, or raise NoOptimumError.

    Scaling the off-diagonal entries of S and A by a small `reach` gives a problem that has such a
    point. Maximising its determinant moves it away from singularity, which lets `reach` grow. That
    ends with `reach` at 1, with a direction in which the objective falls without bound, or with
    every eigenvalue to spare used up.
    """
    W, _ = shrunken_point(*problem)
    reach = 1.0
    lowest, direction = lowest_eigenpair(W)
    for _ in range(_MAX_STAGES):
        lowest_at_full_reach = 1 - (1 - lowest) / reach
        if lowest_at_full_reach > max(problem.resolution, lowest / 10):
            return _scale_off_diagonal(W, 1 / reach), lowest_at_full_reach
        _refuse_descent(problem, SparseSymmetric.from_dense(np.outer(direction, direction)), W)
        if reach == 1:
            target = 0.1
        elif lowest > problem.resolution:
            target = lowest / 4
        else:
            break
        growth = (1 - target) / (1 - lowest)
        reach *= growth
        W = _scale_off_diagonal(W, growth)
        relaxed = Problem(
            _scale_off_diagonal(problem.S, reach), problem.rows, reach * problem.factor
        )
        if (P := _centre(relaxed, W)) is not None:
            _refuse_descent(problem, P, W)
        lowest, direction = lowest_eigenpair(W)
    raise NoOptimumError(direction, unbounded=False)


def _scale_off_diagonal(matrix: Floats, factor: float) -> Floats:
    scaled = factor * matrix
    np.fill_diagonal(scaled, 1.0)
    return scaled


def _centre(problem: Problem, W: Floats) -> SparseSymmetric | None:
    """Roughly maximise log det W in place, and return the matching positive definite precision."""
    sweeper = Sweeper(*problem, W)
    for _ in range(_MAX_CENTRING_SWEEPS):
        if not sweeper.sweep(Method.ACTIVE_SET, 0, 0):
            break
        P = SparseSymmetric(*sweeper.precision())
        if objective(problem, P) - log_det(W) - problem.size < 0.05:
            return P
        if sweeper.misfit < sweeper.noise:
            break
    return None


def _refuse_descent(problem: Problem, D: SparseSymmetric, W: Floats) -> None:
    """Raise if the objective falls without bound along the semidefinite direction D."""
    if problem.linear_terms(D) < -problem.resolution * np.abs(D.data).sum():
        raise NoOptimumError(lowest_eigenpair(W)[1], unbounded=True)
