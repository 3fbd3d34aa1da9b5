"""A positive definite point of the dual box, or proof that there is none.

The graphical lasso has an optimum exactly when such a point exists.
"""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array

from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._box_kernel import (
    clipped_point,
    shrunken_point,
    sparsest_point,
)
from sklearn_graphopt.covariance._problem._certificate import objective
from sklearn_graphopt.covariance._problem._problem import (
    NoOptimumError,
    Problem,
    SparseSymmetric,
    Start,
)
from sklearn_graphopt.covariance._solvers._bcd._bcd_kernel import DualSweeper
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel import Method

# A bound on the lowest eigenvalue that is below this is too near to rounding to be relied on.
_LEAST_MARGIN = 1e-8
# The first stage of `definite_point` begins with this lowest eigenvalue.
_FIRST_EIGENVALUE = 0.1
# Each later stage keeps one part in this many of the lowest eigenvalue, and spends the rest on
# `reach`. Keeping less takes fewer stages, and makes each harder to centre.
_EIGENVALUE_DIVISOR = 4
# The last step, to a reach of 1, may divide the lowest eigenvalue by this much.
_LAST_EIGENVALUE_DIVISOR = 10
# Centring ends at this gap. It only has to move W well away from singularity.
_CENTRING_GAP = 0.05
# These bound the work on a problem that is too near the edge of having an optimum to decide.
_MAX_STAGES = 200
_MAX_CENTRING_SWEEPS = 300
# With fewer variables, testing a thresholded S takes longer than the sweeps that it saves.
_MIN_THRESHOLDED_SIZE = 400
# A thresholded S with a greater share of nonzero entries is seldom definite, or near the optimum.
_MAX_THRESHOLDED_DENSITY = 0.06
# This many Lanczos steps nearly always find the lowest eigenvalue to this share of the highest.
_LANCZOS_STEPS = 20
_LANCZOS_ERROR = 0.02
# With a lower eigenvalue than this, the thresholded S is no better a start than the shrunken one.
_MIN_THRESHOLDED_MARGIN = 0.05


def feasible_start(problem: Problem, start: Start | None = None) -> Floats:
    """A positive definite point of the box, near `start` if that is better. Or NoOptimumError."""
    W, margin = shrunken_point(*problem.arrays)
    if not _has_margin(W, margin):
        W, _ = definite_point(problem)
    if start is not None:
        warm = warm_point(problem, start)
        if log_det(warm) > log_det(W):
            return warm
    return W


def _has_margin(W: Floats, margin: float) -> bool:
    """Whether W has about the lowest eigenvalue that it would have if S were semidefinite."""
    if margin < _LEAST_MARGIN:
        return False
    return log_det(W - margin / 2 * np.eye(len(W)), overwrite=True) != -np.inf


def thresholded_point(problem: Problem) -> tuple[Floats, float] | None:
    """S soft-thresholded, and about its lowest eigenvalue. None unless large, sparse and definite.

    Where few pairs are correlated it is near the optimum, which saves a third of the sweeps. Its
    definiteness is estimated, not proven.
    """
    if problem.size < _MIN_THRESHOLDED_SIZE:
        return None
    arrays = sparsest_point(*problem.arrays, int(_MAX_THRESHOLDED_DENSITY * problem.size**2))
    if arrays is None:
        return None
    W = csr_array(arrays[::-1], shape=problem.S.shape)
    if np.abs(W.data).max() > 1:  # an indefinite S may hold anything
        return None
    lowest, highest = _extreme_eigenvalues(W)
    margin = lowest - _LANCZOS_ERROR * highest
    return (W.toarray(), margin) if margin >= _MIN_THRESHOLDED_MARGIN else None


def _extreme_eigenvalues(matrix: csr_array) -> tuple[float, float]:
    """Estimate the lowest and the highest, from within, by the Lanczos recurrence."""
    residual = np.random.default_rng(0).standard_normal(matrix.shape[0])
    vector = np.zeros_like(residual)
    diagonal, norms = [], []
    for _ in range(_LANCZOS_STEPS):
        norm = float(np.linalg.norm(residual))
        if norm < _LEAST_MARGIN:  # the vectors span an invariant subspace
            break
        previous, vector = vector, residual / norm
        residual = matrix @ vector - norm * previous
        diagonal.append(float(vector @ residual))
        norms.append(norm)
        residual -= diagonal[-1] * vector
    values = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(norms[1:], -1))
    return float(values[0]), float(values[-1])


def warm_point(problem: Problem, start: Start) -> Floats:
    """Move an earlier covariance into the box.

    It is first drawn towards S until, over the earlier edges, it is on average within the box. On
    a path of falling penalties that leaves nothing to clip, so it stays positive definite.
    """
    i, k = start.precision.rows, start.precision.indices
    penalty = problem.penalty_at(i, k)
    distance = np.abs(start.covariance[i, k] - problem.S[i, k])
    bounded = (penalty > 0) & (penalty < np.inf)
    total_penalty, total_distance = penalty[bounded].sum(), distance[bounded].sum()
    weight = total_penalty / total_distance if total_distance > total_penalty else 1.0
    return clipped_point(*problem.arrays, start.covariance, weight)


def definite_point(problem: Problem) -> tuple[Floats, float]:
    """Return a positive definite W in the box and its lowest eigenvalue, or raise NoOptimumError.

    This is a continuation method. Scaling the off-diagonal entries of S and A by a small `reach`
    gives a problem that has such a point. Maximising its determinant moves it away from
    singularity, which lets `reach` grow. That ends with `reach` at 1, with a direction in which
    the objective falls without bound, or with a lowest eigenvalue that has fallen to rounding.
    """
    W, _ = shrunken_point(*problem.arrays)
    reach = 1.0
    lowest, direction = lowest_eigenpair(W)
    for _ in range(_MAX_STAGES):
        # Scaling the off-diagonal entries scales the distance of each eigenvalue from 1.
        lowest_at_full_reach = 1 - (1 - lowest) / reach
        if lowest_at_full_reach > max(problem.resolution, lowest / _LAST_EIGENVALUE_DIVISOR):
            return _scale_off_diagonal(W, 1 / reach), lowest_at_full_reach
        _raise_if_unbounded(problem, SparseSymmetric.from_dense(np.outer(direction, direction)), W)

        if reach == 1:
            next_lowest = _FIRST_EIGENVALUE
        elif lowest > problem.resolution:
            next_lowest = lowest / _EIGENVALUE_DIVISOR
        else:
            break
        growth = (1 - next_lowest) / (1 - lowest)
        reach *= growth
        W = _scale_off_diagonal(W, growth)

        scaled = Problem(
            _scale_off_diagonal(problem.S, reach), problem.rows, reach * problem.factor
        )
        P = _centre(scaled, W)
        if P is not None:
            _raise_if_unbounded(problem, P, W)
        lowest, direction = lowest_eigenpair(W)
    raise NoOptimumError(direction, unbounded=False)


def lowest_eigenpair(W: Floats) -> tuple[float, Floats]:
    values, vectors = eigh(W, subset_by_index=(0, 0), check_finite=False)
    return float(values[0]), vectors[:, 0]


def _scale_off_diagonal(matrix: Floats, factor: float) -> Floats:
    scaled = factor * matrix
    np.fill_diagonal(scaled, 1.0)
    return scaled


def _centre(problem: Problem, W: Floats) -> SparseSymmetric | None:
    """Roughly maximise log det W in place, by exact sweeps.

    Return the matching positive definite precision, or None if the sweeps did not get that far.
    """
    sweeper = DualSweeper(*problem.arrays, W)
    for _ in range(_MAX_CENTRING_SWEEPS):
        if not sweeper.sweep(Method.ACTIVE_SET, accuracy=0, relaxation=0):
            break
        P = SparseSymmetric(*sweeper.precision())
        if objective(problem, P) - log_det(W) - problem.size < _CENTRING_GAP:
            return P
        if sweeper.misfit < sweeper.noise:
            break
    return None


def _raise_if_unbounded(problem: Problem, D: SparseSymmetric, W: Floats) -> None:
    """Raise if the objective falls without bound along the semidefinite direction D."""
    if problem.linear_terms(D) < -problem.resolution * np.abs(D.data).sum():
        _, direction = lowest_eigenpair(W)
        raise NoOptimumError(direction, unbounded=True)
