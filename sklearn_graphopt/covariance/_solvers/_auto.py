"""Choose, for each block, the method that solves it fastest.

A sweep of block coordinate ascent costs the cube of each column's support, while a step of
projected gradient costs the same at any density, and needs the fewer steps the denser the
solution. So the sweeps come first, and give way if their first columns turn out to be dense.

Where the sweeps would work in float32, so do the gradient steps. They then only bring W near the
optimum, as part of the first iteration, and the sweeps finish from there.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

from sklearn_graphopt._utils._memory import memory_limit
from sklearn_graphopt._utils._solver import Handover
from sklearn_graphopt.covariance._problem._problem import (
    Problem,
    Result,
    Start,
    report_iteration,
    try_finishing,
)
from sklearn_graphopt.covariance._solvers._bcd._ascent import TooDense, first_point, solve_by_bcd
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel import Method
from sklearn_graphopt.covariance._solvers._projected_gradient._ascent import (
    approach_optimum,
    solve_by_projected_gradient,
)

# With fewer variables the sweeps are quick at any density.
_MIN_SIZE_FOR_GRADIENT = 100
# The two methods break even where a little over half of the entries are nonzero.
_BREAK_EVEN_DENSITY = 0.6
# Gradient steps in float32, with a few sweeps after them, break even sooner.
_BREAK_EVEN_DENSITY_IN_SINGLE = 0.45
# Those steps spare the sweeps that would find the supports, and a start with this density has most
# of them already. The steps then pay only at a higher density, or if the supports are so large that
# a lasso outgrows the cache.
_MIN_DENSITY_OF_NEAR_START = 0.35
_BREAK_EVEN_DENSITY_IF_NEAR = 0.7
_BREAK_EVEN_SUPPORT_IF_NEAR = 200
# `max_iter` is meant for sweeps, so this many gradient steps count as one iteration.
_STEPS_PER_ITERATION = 10
# A problem that needs more steps is ill-conditioned, and there the sweeps do better.
_MAX_STEPS = 200
# Projected gradient needs memory for this many matrices of the size of S.
_GRADIENT_MATRICES = 24


def solve_by_fastest_method(
    problem: Problem,
    *,
    tol: float,
    max_iter: int,
    handover: bool,
    start: Start | None = None,
    method: Method = Method.DESCENT,
    trace: bool = False,
    **options: Any,
) -> Result:
    """Solve by sweeps or by projected gradient. The options are those of `solve_by_bcd`."""
    solve_by_sweeps = partial(
        solve_by_bcd, problem, tol=tol, handover=handover, method=method, trace=trace, **options
    )
    if not handover or problem.size < _MIN_SIZE_FOR_GRADIENT or method != Method.DESCENT:
        return solve_by_sweeps(max_iter=max_iter, start=start)
    try:
        return solve_by_sweeps(
            max_iter=max_iter,
            start=start,
            max_density=_BREAK_EVEN_DENSITY,
            max_density_in_single=_break_even_in_single(problem.size, start),
        )
    except TooDense as error:
        # Going on outside the handler frees the arrays that its traceback holds.
        in_single = error.in_single
    if _GRADIENT_MATRICES * problem.S.nbytes > memory_limit():
        return solve_by_sweeps(max_iter=max_iter, start=start)
    if in_single and (near := approach_optimum(problem, first_point(problem, start)[0], tol)):
        result = solve_by_sweeps(max_iter=max_iter, start=near)
        handovers = (Handover("projected_gradient", 1), *result.handovers)
        return replace(result, handovers=handovers)

    max_steps = min(_STEPS_PER_ITERATION * max_iter, _MAX_STEPS)
    result = solve_by_projected_gradient(
        problem,
        tol=tol,
        max_iter=max_steps,
        handover=False,  # the way back to the sweeps is below, where iterations are counted
        start=start,
        trace=trace,
        report=_report_once_per_iteration(),
    )
    is_finished = result.gap <= tol and result.n_iter < max_steps
    # An iteration has the objective of its last step.
    steps = result.history
    history = [*steps[_STEPS_PER_ITERATION - 1 : -1 : _STEPS_PER_ITERATION], result.objective]
    result = result.with_history(history, (Handover("projected_gradient", len(history)),))
    if is_finished:
        return result
    resume = partial(solve_by_sweeps, start=Start(result.covariance, result.precision))
    return try_finishing(result, "block_coordinate_ascent", resume, max_iter - result.n_iter, tol)


def _break_even_in_single(size: int, start: Start | None) -> float:
    """The density from which gradient steps in float32 are worth taking before the sweeps."""
    if start is None or len(start.precision.data) < _MIN_DENSITY_OF_NEAR_START * size**2:
        return _BREAK_EVEN_DENSITY_IN_SINGLE
    density = max(_BREAK_EVEN_SUPPORT_IF_NEAR / size, _BREAK_EVEN_DENSITY_IN_SINGLE)
    return min(density, _BREAK_EVEN_DENSITY_IF_NEAR)


def _report_once_per_iteration() -> Callable[..., bool]:
    """A form of `report_iteration` that passes on only the first step of each iteration."""
    steps = count()

    def report(objective_and_gap: Callable[[], tuple[float, float]], offset: float) -> bool:
        if next(steps) % _STEPS_PER_ITERATION != 0:
            return False
        return report_iteration(objective_and_gap, offset)

    return report
