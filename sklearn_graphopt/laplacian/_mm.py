"""GLE-MM: Algorithm 2 of Zhao, Wang, Kumar and Palomar, with SQUAREM.

Their step reduces to w *= sqrt(r / c). It can neither reach zero nor leave it, and it barely moves
a light edge. So after each cycle the light edges take their exact coordinate step instead.
"""

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._problem import Point, Problem, Solution

# An edge is light below this w c, which at the optimum is the share of its current that it carries.
_LIGHT = 0.03
# One extrapolation changes no weight by more than the exponential of this.
_FARTHEST = 3.0


def solve_mm(problem: Problem, tol: float, max_iter: int, accelerate: bool) -> Solution:
    point = _at(problem, problem.start())
    best, least_gap = point, problem.gap(point)
    n_iter, reach, damping = 0, 4.0, 1.0
    while n_iter < max_iter:
        n_iter += 1
        if accelerate:
            point, reach = _squarem(problem, point, reach)
        else:
            point = _step(problem, point)
        point, damping = _move_light_edges(problem, point, _LIGHT if accelerate else 0, damping)
        point = _rescaled(problem, point)
        gap = problem.gap(point)
        if gap <= max(least_gap, tol):
            best, least_gap = point, gap
        if report("iteration", dual_gap=least_gap):
            break
        if gap <= tol and not _due_to_vanish(problem, point):
            break
    return Solution(best.weights, least_gap, n_iter)


def _at(problem: Problem, weights: Floats) -> Point:
    point = problem.at(weights)
    assert point is not None
    return point


def _rescaled(problem: Problem, point: Point) -> Point:
    factor = problem.rank / float(problem.costs @ point.weights)
    log_det = point.log_det + problem.rank * np.log(factor)
    return Point(point.weights * factor, log_det, point.resistances / factor)


def _step(problem: Problem, point: Point) -> Point:
    return _at(problem, point.weights * np.sqrt(point.resistances / problem.costs))


def _squarem(problem: Problem, point: Point, reach: float) -> tuple[Point, float]:
    """Two steps, an extrapolation along them, and a third. `reach` caps the extrapolation.

    It works on the logarithms of the weights, which keeps them positive.
    """
    middle = _step(problem, point)
    first = np.log(point.resistances / problem.costs) / 2
    bend = np.log(middle.resistances / point.resistances) / 2
    share = point.weights * problem.costs
    with np.errstate(divide="ignore", invalid="ignore"):
        length = min(reach, float(np.sqrt((share @ first**2) / (share @ bend**2))))
    while length > 1.5:
        jump = np.clip(2 * length * first + length**2 * bend, -_FARTHEST, _FARTHEST)
        trial = _step(problem, _at(problem, point.weights * np.exp(jump)))
        if problem.objective(trial) <= problem.objective(middle) + problem.rounding(middle):
            return trial, 4 * reach if length == reach else reach
        length /= 2
    return _step(problem, middle), reach


def _coordinate_steps(problem: Problem, point: Point) -> Floats:
    return 1 / problem.costs - 1 / point.resistances


def _due_to_vanish(problem: Problem, point: Point) -> bool:
    weights = point.weights
    return bool(((weights > 0) & (weights + _coordinate_steps(problem, point) <= 0)).any())


def _move_light_edges(
    problem: Problem, point: Point, limit: float, damping: float
) -> tuple[Point, float]:
    """Each step is exact alone, so together they may need damping, which is remembered."""
    weights, steps = point.weights, _coordinate_steps(problem, point)
    light = (weights * problem.costs < limit) | (weights <= np.abs(steps))
    steps = np.where(light & ((weights > 0) | (steps > 0)), steps, 0)
    if not steps.any():
        return point, damping
    ceiling = problem.objective(point) + problem.rounding(point)
    for _ in range(20):
        trial = problem.at(np.maximum(weights + damping * steps, 0))
        if trial is not None:
            moved = trial.weights - weights
            before = (problem.costs - point.resistances) @ moved
            after = (problem.costs - trial.resistances) @ moved
            if after <= -0.5 * before and problem.objective(trial) <= ceiling:
                return trial, min(1.0, 1.2 * damping)
        damping /= 2
    return point, 1.0
