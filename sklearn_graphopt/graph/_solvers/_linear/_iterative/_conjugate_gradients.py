"""Grounded Laplacian systems by preconditioned conjugate gradients.

For the matrix A, its approximation M and the residual r = b - A x, each step is::

    z = inverse(M) r
    p = z + (r . z) / (the previous r . z) * p
    length = (r . z) / (p . A p)
    x += length * p
    r -= length * A p

The columns of a block take their steps together, each with its own coefficients.

With weights down to 1e-10 a small residual proves nothing. But z is close to the error itself, so
that is what stops the steps, unless the caller knows how much the residual matters at each node.
"""

from collections.abc import Callable

import numpy as np

from sklearn_graphopt._utils._progress import is_stopped, report
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.graph._problem import LaplacianProblem, LaplacianResult
from sklearn_graphopt.graph._scaling import safe_unit
from sklearn_graphopt.graph._solvers._linear._iterative._preconditioner import (
    PreconditionedLaplacian,
)
from sklearn_graphopt.graph._solvers._linear._iterative._vectors_kernel import (
    column_summaries,
    combine,
    weighted_maxima,
)

# A restart corrects the rounding errors in the residual, but forgets the directions so far.
_MAX_STEPS_PER_START = 150
# After this many starts, rounding is taken to be what keeps the error above tol.
MAX_STARTS = 8
# By this factor the preconditioned residual may understate the error.
_ERROR_MARGIN = 5

# The error, given the residual, and the largest entry of each column of z and of x.
_ErrorRule = Callable[[Floats, Floats, Floats], float]


def _take_steps(
    matrix: PreconditionedLaplacian, X: Floats, residual: Floats, rule: _ErrorRule, tol: float
) -> tuple[float, int]:
    """Update X and its residual in place, until the error is within tol or a restart is due.

    A callback may end it sooner. Return the last estimate of the error, and the steps taken.
    """
    Z, direction, image = np.empty_like(X), np.zeros_like(X), np.empty_like(X)
    one = np.ones(1)
    previous_r_dot_z = np.ones(X.shape[1])
    for n_steps in range(_MAX_STEPS_PER_START):
        matrix.precondition(residual, out=Z)
        r_dot_z, largest_z, largest_x = column_summaries(residual, Z, X)
        error = rule(residual, largest_z, largest_x)
        if error <= tol or is_stopped():
            return error, n_steps

        # combine(Y, a, X, b) sets Y = a Y + b X.
        combine(direction, _ratio(r_dot_z, previous_r_dot_z), Z, one)
        matrix.multiply(direction, out=image)
        length = _ratio(r_dot_z, np.einsum("ij,ij->j", direction, image))
        combine(X, one, direction, length)
        combine(residual, one, image, -length)
        previous_r_dot_z = r_dot_z
        report("iteration", error=error)
    return error, _MAX_STEPS_PER_START


def solve_by_conjugate_gradients(
    problem: LaplacianProblem, *, tol: float, matrix: PreconditionedLaplacian | None = None
) -> LaplacianResult:
    """Solve a regular system until the estimated relative error of each column is within tol.

    To solve several systems that differ only in B, build their `matrix` once and pass it. `n_iter`
    counts the steps of the block that took the most.
    """
    if matrix is None:
        matrix = PreconditionedLaplacian(problem.ends, problem.weights, problem.ground)
    units = np.array([safe_unit(column) for column in problem.B.T])
    results = [_solve_block(matrix, block, tol) for block in matrix.to_blocks(problem.B / units)]
    return LaplacianResult(
        X=units * matrix.from_blocks([result.X for result in results], len(units)),
        error=max(result.error for result in results),
        gap=np.inf,
        n_iter=max(result.n_iter for result in results),
    )


def _solve_block(matrix: PreconditionedLaplacian, B: Floats, tol: float) -> LaplacianResult:
    """Restart the steps until a residual that is computed afresh from X needs none.

    The residual that the steps update drifts away from B - A X, so it cannot confirm the error.
    """
    X = np.zeros_like(B)
    residual = B.copy()
    n_iter = 0
    for _ in range(MAX_STARTS):
        error, n_steps = _take_steps(matrix, X, residual, _estimate_error, tol)
        if n_steps == 0:
            return LaplacianResult(X=X, error=error, gap=np.inf, n_iter=n_iter)
        n_iter += n_steps
        matrix.multiply(X, out=residual)
        np.subtract(B, residual, out=residual)
    # The last estimate was not confirmed, so it must not pass for one within tol.
    return LaplacianResult(X=X, error=max(error, 2 * tol), gap=np.inf, n_iter=n_iter)


def reduce_residual(
    matrix: PreconditionedLaplacian, B: Floats, importance: Floats, error: float, aim: float
) -> tuple[Floats, int]:
    """Take one start from X = 0, whose error is `error`, until that has fallen to `aim`.

    The error is taken to fall as the largest `importance * |residual|` does, in the slowest column.
    Nothing is confirmed. Return X, and the steps of the block that took the most.
    """
    units = np.array([safe_unit(column) for column in B.T])
    importance = matrix.to_blocks(importance[:, None])[0][:, 0]
    results = [
        _reduce_block(matrix, block, importance, error, aim)
        for block in matrix.to_blocks(B / units)
    ]
    X = units * matrix.from_blocks([X for X, _ in results], len(units))
    return X, max(n_steps for _, n_steps in results)


def _reduce_block(
    matrix: PreconditionedLaplacian, residual: Floats, importance: Floats, error: float, aim: float
) -> tuple[Floats, int]:
    first_maxima = weighted_maxima(residual, importance)

    def rule(residual: Floats, *_: Floats) -> float:
        return error * float(_ratio(weighted_maxima(residual, importance), first_maxima).max())

    X = np.zeros_like(residual)
    _, n_steps = _take_steps(matrix, X, residual, rule, aim)
    return X, n_steps


def _estimate_error(_residual: Floats, largest_z: Floats, largest_x: Floats) -> float:
    """The worst error of a column, relative to its size. While x is still small, z gives that."""
    sizes = np.maximum(largest_x, largest_z)
    return _ERROR_MARGIN * float(_ratio(largest_z, sizes).max())


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, and zero where bottom is: in a column that is padding, or solved exactly."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
