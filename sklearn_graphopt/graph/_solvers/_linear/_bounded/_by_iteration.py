"""Conjugate gradients with a proven bound.

The hitting times are found first, roughly. They say how much a residual matters at each node, which
guides the steps, and they turn the residual into a bound wherever the steps end.
"""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._progress import is_stopped, within
from sklearn_graphopt.graph._problem import ErrorBound, LaplacianProblem, LaplacianResult
from sklearn_graphopt.graph._solvers._linear._bounded._certificate import (
    HittingTimes,
    Iterate,
    Measure,
)
from sklearn_graphopt.graph._solvers._linear._iterative._conjugate_gradients import (
    MAX_STARTS,
    reduce_residual,
    solve_by_conjugate_gradients,
)
from sklearn_graphopt.graph._solvers._linear._iterative._preconditioner import (
    PreconditionedLaplacian,
)
from sklearn_graphopt.graph._solvers._linear._weak_edges import (
    in_units_of,
    strongest_weight,
    with_floor,
)

# The hitting times are found to this misfit, which at most doubles the bound.
_TIMES_MISFIT = 0.5
# The steps watch only the worst node, and the bound falls less than that. To aim at this share of
# tol costs a step or two, and mostly saves a restart.
_AIM = 0.25
# Rounding keeps one start from shrinking a residual to less than this share.
_LEAST_SHARE = 1e-14
# After a start that leaves more than this share of the error, rounding is taken to be in the way.
_STALLED_SHARE = 0.9


def solve_by_bounded_iteration(
    problem: LaplacianProblem, *, tol: float, measure: Measure
) -> LaplacianResult:
    """Solve a system with B >= 0 until `measure` is within tol, or no longer falls.

    `n_iter` leaves out the steps for the hitting times, which are a level down in the progress.
    """
    system = in_units_of(problem, strongest_weight(problem))
    # The steps see the weakest weights raised, but the residuals are those of the true system.
    floored = with_floor(problem)
    matrix = PreconditionedLaplacian(floored.ends, floored.weights, floored.ground)
    with within("hitting times"):
        times = _find_hitting_times(system, matrix)
    if not times.misfit() < 1:
        estimated = solve_by_conjugate_gradients(floored, tol=tol, matrix=matrix)
        bound = ErrorBound.unknown(problem.B.shape[1])
        gap = measure(estimated.X, bound)
        return replace(estimated, bound=bound, gap=gap, error=gap)

    importance = times.X[:, 0] / times.loads
    iterate = Iterate(system, system.B)
    error = float(times.bound(iterate).absolute.sum())
    n_iter = 0
    for n_starts in range(1, MAX_STARTS + 1):
        aim = max(_AIM * min(tol, error), _LEAST_SHARE * error)
        correction, n_steps = reduce_residual(matrix, iterate.residual, importance, error, aim)
        iterate.add(correction)
        n_iter += n_steps
        bound = times.bound(iterate)
        gap = measure(iterate.X, bound)
        # A measure may have a ceiling, above which only the bound itself shows progress.
        earlier_error, error = error, max(gap, float(bound.absolute.sum()))
        has_stalled = n_starts > 1 and not error < _STALLED_SHARE * earlier_error
        if gap <= tol or has_stalled or is_stopped():
            break
    return LaplacianResult(X=iterate.X, bound=bound, gap=gap, error=gap, n_iter=n_iter)


def _find_hitting_times(system: LaplacianProblem, matrix: PreconditionedLaplacian) -> HittingTimes:
    times = HittingTimes(system)
    misfit = 1.0
    for n_starts in range(1, MAX_STARTS + 1):
        aim = max(_TIMES_MISFIT, _LEAST_SHARE * misfit)
        correction, _ = reduce_residual(matrix, times.residual, 1 / times.loads, misfit, aim)
        times.add(correction)
        earlier_misfit, misfit = misfit, times.misfit()
        # The first start may leave a residual far above the loads, from the rounding of h.
        has_stalled = n_starts > 1 and not misfit < _STALLED_SHARE * earlier_misfit
        if misfit <= _TIMES_MISFIT or has_stalled or not np.isfinite(misfit):
            break
    return times
