"""Approximate denoising on a grid, stopped on its duality gap."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._native._team_kernel import Team
from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt.denoising._grid_problem import GridProblem
from sklearn_graphopt.denoising._problem import Result
from sklearn_graphopt.denoising._solvers._local_steps._grid._iteration import GridIteration
from sklearn_graphopt.denoising._solvers._local_steps._grid._start import with_gaps_guessed
from sklearn_graphopt.denoising._solvers._local_steps._steps import checks, is_finished
from sklearn_graphopt.denoising._units import divided, flow_in_units, power_of_two_near
from sklearn_graphopt.graph._scaling import safe_unit

# With fewer values than this each, threads take longer to start and to meet than they save.
_MIN_VALUES_PER_THREAD = 2**16
# The kernels' loops run along the last axis, and their threads share the first. Below this length
# either is slow enough to repay a transposed copy.
_SHORT_AXIS = 32
# Masses and lengths within this factor of 1 keep their units, which spares a copy of the flow.
_MODERATE_UNIT = 2**16

# On ordinary pictures the rounding of float32 adds about this much to the relative gap.
_SINGLE_FLOOR = 5e-7
# In a gap it leaves an imbalance, which counts in the first order, and which later iterations in
# float64 are slow to remove. So with masses that vary, float32 ends much sooner.
_SINGLE_FLOOR_WITH_MASSES = 1e-4
# On other pictures it adds more. That shows when a doubling of the iterations leaves this share of the gap,
# which is asked only after the first few, since those are erratic.
_STALLED_SHARE = 0.7
_N_ITER_BEFORE_STALLING = 50

# A solve from a given flow takes the steps that would follow this many iterations.
_HEAD_START = 20


def solve_on_grid(
    problem: GridProblem,
    *,
    tol: float,
    max_iter: int,
    start: NDArray[Any] | None = None,
    n_threads: int = 1,
) -> Result:
    """Iterate until the gap is at most `tol` times the objective.

    `start` is a flow. The result's flow is in float32 if that sufficed, and is not contiguous.
    """
    order = _axis_order(problem)
    axes = (0, *(order + 1))
    # Without diagonals there is a step for each axis, and the last axis has the first.
    step_order = (len(order) - 1 - order)[::-1]
    is_transposed = bool((np.diff(order) < 0).any())
    units = safe_unit(problem.y), _unit_near(problem.mass.max()), _unit_near(problem.spacing.min())
    value_unit, mass_unit, length_unit = units
    y, mass = divided(problem.y, value_unit), divided(problem.mass, mass_unit)
    alpha = divided(problem.alpha, *units)
    scaled = replace(
        problem,
        y=y.transpose(axes),
        mass=mass.transpose(axes) if mass.ndim > 0 else mass,
        alpha=alpha.transpose(order) if alpha.ndim > 0 else alpha,
        spacing=problem.spacing[order] / length_unit,
    )
    scaled = replace(scaled, y=with_gaps_guessed(scaled))
    if start is not None:
        start = divided(start, *units)
        if is_transposed:
            start = start[step_order].transpose(0, *np.add(axes, 1))

    with Team(max(1, min(n_threads, y.size // _MIN_VALUES_PER_THREAD))) as team:
        result = _iterate(scaled, team, tol, max_iter, start)

    values, flow = result.values, flow_in_units(result.flow, *units)
    if is_transposed:
        axes_back = np.argsort(axes)
        values = values.transpose(axes_back)
        flow = flow[np.argsort(step_order)].transpose(0, *(axes_back + 1))
    return replace(result, values=values if value_unit == 1 else value_unit * values, flow=flow)


def memory_on_grid(problem: GridProblem, tol: float) -> float:
    """Return about the most bytes that `solve_on_grid` holds at once."""
    n_iterates = 1 + len(problem.steps)
    n_arrays = n_iterates + 2  # with y and the extrapolated values
    if problem.mass.ndim > 0 or problem.alpha.ndim > 0:
        # The coefficients, and the mean of the iterates with a copy, all counted as float64.
        return 8.0 * problem.y.size * (n_arrays + 8 + 3 * n_iterates)
    itemsize = 4 if tol > 10 * _SINGLE_FLOOR else 8 + 4
    return problem.y.size * (itemsize * n_arrays + 8.0)


def _iterate(
    problem: GridProblem, team: Team, tol: float, max_iter: int, start: NDArray[Any] | None
) -> Result:
    iteration = GridIteration(problem, team)
    if start is not None:
        iteration.start_from(start)
    has_masses = problem.mass.ndim > 0
    progress = _SingleProgress(_SINGLE_FLOOR_WITH_MASSES if has_masses else _SINGLE_FLOOR)
    for n_iter, measures in checks(
        iteration,
        max_iter,
        aim=tol,
        may_average=has_masses,
        head_start=0 if start is None else _HEAD_START,
    ):
        estimate = measures.relative_gap
        is_certified = iteration.is_single and estimate <= tol
        if is_certified:
            measures = iteration.certify()
        if is_finished(n_iter, measures, tol) or n_iter == max_iter:
            break
        if iteration.is_single and progress.is_over(n_iter, estimate):
            iteration.widen()
    if iteration.is_single and not is_certified:
        measures = iteration.certify()
    return Result(
        values=iteration.values(),
        flow=iteration.flow(),
        gap=np.inf,
        relative_gap=measures.relative_gap,
        n_iter=n_iter,
    )


class _SingleProgress:
    """Decides when float32 has done what it can: at a floor, or once the gap stalls."""

    def __init__(self, floor: float) -> None:
        self._floor = floor
        self._next_comparison = _N_ITER_BEFORE_STALLING
        self._least = self._least_before = np.inf

    def is_over(self, n_iter: int, gap: float) -> bool:
        if gap < self._floor:
            return True
        self._least = min(self._least, gap)
        if n_iter < self._next_comparison:
            return False
        is_stalled = self._least >= _STALLED_SHARE * self._least_before
        self._next_comparison, self._least_before = 2 * n_iter, self._least
        return is_stalled


def _unit_near(size: float) -> float:
    return 1.0 if 1 / _MODERATE_UNIT < size < _MODERATE_UNIT else power_of_two_near(size)


def _axis_order(problem: GridProblem) -> Indices:
    """The order of the axes in memory; or else the longest last, and the next longest first."""
    shape = problem.y.shape[1:]
    if (
        problem.has_diagonals
    ):  # In another order, some would belong to the pixel at their other end.
        return np.arange(len(shape))
    order = np.argsort(-np.abs(problem.y.strides[1:]), kind="stable")
    if min(shape[order[0]], shape[order[-1]]) >= _SHORT_AXIS:
        return order
    by_length = np.argsort(shape, kind="stable")
    return np.append(by_length[:-1][::-1], by_length[-1])
