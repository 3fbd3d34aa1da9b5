"""Lasso regressions of variables on each other, in memory that does not grow with p squared.

Each regression repeats one round until its duality gap is small:

1. Correlate its residual with every variable. That gives the gap, and shows which zero
   coefficients violate the optimality conditions.
2. Solve exactly on a working set: the nonzero coefficients, and the worst of those violators.

The first step costs the most, so a batch of regressions shares one matrix product for it.
"""

from functools import partial

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.sparse import csr_array, vstack

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._nodewise._problem import (
    MIN_NOISE,
    Penalty,
    RegressionProblem,
    RegressionResult,
)
from sklearn_graphopt.covariance._nodewise._solvers._regression_kernel import RegressionBatch

# A larger batch makes a more efficient product, but holds more correlations at once, and leaves
# fewer tasks to share between the workers.
_MIN_BATCH_SIZE = 16
_MAX_BATCH_SIZE = 256
_CORRELATIONS_AT_ONCE = 2**22
# Each round is exact on its working set, so going past `tol` to this gap costs about one round
# more, and settles which coefficients are zero.
_POLISHED_GAP = 1e-11
# A residual whose entries change by no more than this has moved only by rounding.
_MIN_RESIDUAL_CHANGE = 1e-15
# Added to the diagonal in a least-squares refit, because the predictors may be duplicates.
_REFIT_RIDGE = 1e-10


def solve_by_working_sets(
    problem: RegressionProblem, *, tol: float, max_iter: int, workers: Workers, refit: bool = False
) -> RegressionResult:
    """Solve every regression to a duality gap of `tol`, in at most `max_iter` rounds each.

    The batches run on `workers`, whose data must be `problem.Z`. The caller keeps them, so that a
    cluster is sent Z only once for several problems. If `refit`, the variables that a lasso chose
    then get their least-squares coefficients; the gap is still that of the lassos.
    """
    p, n_targets = len(problem.Z), len(problem.targets)
    size = max(_MIN_BATCH_SIZE, min(_MAX_BATCH_SIZE, _CORRELATIONS_AT_ONCE // p))
    tasks = [
        (problem.targets[first : first + size], problem.excluded[first : first + size])
        for first in range(0, n_targets, size)
    ]
    solve_batch = partial(
        _solve_batch, penalty=problem.penalty, tol=tol, max_iter=max_iter, refit=refit
    )
    results = workers.map(solve_batch, tasks, "batch")
    if len(results) == 1:
        return results[0]
    return RegressionResult(
        coefficients=csr_array(vstack([result.coefficients for result in results], format="csr")),
        gaps=np.concatenate([result.gaps for result in results]),
        gap=float(np.max([result.gap for result in results])),
        n_iter=max(result.n_iter for result in results),
    )


def _solve_batch(
    Z: Floats,
    targets: Indices,
    excluded: Indices,
    *,
    penalty: Penalty,
    tol: float,
    max_iter: int,
    refit: bool,
) -> RegressionResult:
    """Give rounds to the regressions of one batch, until none of them moves."""
    batch = RegressionBatch(
        Z,
        np.ascontiguousarray(targets, dtype=np.intp),
        np.ascontiguousarray(excluded, dtype=np.intp),
        penalty.level * penalty.weight[targets],
        penalty.weight,
        penalty.scaled,
        MIN_NOISE,
    )
    unfinished = np.arange(len(targets), dtype=np.intp)
    n_iter = 0
    while unfinished.size:
        # A round finds the gaps before it moves. So after `max_iter` rounds comes one more that
        # does not move, and the gaps are then those of the final coefficients.
        may_move = n_iter < max_iter
        residuals = batch.residuals[unfinished]
        batch.improve(unfinished, residuals @ Z.T, tol, _POLISHED_GAP, may_move)
        change = np.abs(batch.residuals[unfinished] - residuals).max(axis=1)
        unfinished = unfinished[change > _MIN_RESIDUAL_CHANGE]
        if unfinished.size:
            n_iter += 1
        # A request to stop is not heeded, because a graph needs all its regressions.
        report("round", unfinished=unfinished.size)

    values = batch.coefficients
    if refit:
        values = [
            _least_squares(Z[support], Z[target])
            for support, target in zip(batch.supports, targets, strict=True)
        ]
    return RegressionResult(
        coefficients=_stack_rows(batch.supports, values, len(Z)),
        gaps=batch.gaps,
        gap=float(batch.gaps.max()),
        n_iter=n_iter,
    )


def _least_squares(predictors: Floats, target: Floats) -> Floats:
    """The coefficients of the rows of `predictors`, from the normal equations."""
    if len(predictors) == 0:
        return np.empty(0)
    gram = predictors @ predictors.T
    gram.flat[:: len(gram) + 1] += _REFIT_RIDGE
    _, coefficients, _ = dposv(gram, predictors @ target)
    return coefficients


def _stack_rows(columns: list[Ints], values: list[Floats], n_columns: int) -> csr_array:
    """The matrix whose row r has values[r] in columns[r]."""
    indptr = np.cumsum([0, *map(len, columns)], dtype=np.intc)
    matrix = csr_array(
        (np.concatenate(values), np.concatenate(columns), indptr), shape=(len(columns), n_columns)
    )
    matrix.sort_indices()
    return matrix
