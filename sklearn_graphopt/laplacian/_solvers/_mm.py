"""GLE-MM, with SQUAREM.

This is Algorithm 2 of Zhao, Wang, Kumar and Palomar (2019), "Optimization algorithms for graph
Laplacian estimation via ADMM and MM". With r the effective resistances and c the costs, their step
reduces to::

    w <- w sqrt(r / c)

It can neither reach zero nor leave it, and it barely moves a light edge. So after each cycle the
light edges take their exact coordinate step instead::

    w <- max(0, w + 1 / c - 1 / r)

SQUAREM is the extrapolation of Varadhan and Roland (2008), "Simple and globally convergent methods
for accelerating the convergence of any EM algorithm".
"""

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._problem._likelihood import Point, Problem
from sklearn_graphopt.laplacian._problem._result import Result

# SQUAREM's step length has a cap. It begins here, and grows by this factor whenever a step of that
# length succeeds, so that long steps are tried only after shorter ones have worked.
_FIRST_MAX_LENGTH = 4.0
_MAX_LENGTH_GROWTH = 4
# A length of 1 is two plain steps. Up to this one, extrapolation is not worth a factorisation.
_MIN_LENGTH = 1.5
# One extrapolation changes the logarithm of no weight by more than this.
_MAX_LOG_CHANGE = 3.0

# An edge is light below this w c, which at the optimum is the share of its current that it carries.
# A higher limit gives more edges the faster step, and makes those steps interfere more.
_LIGHT_SHARE = 0.03
# The damping of those steps is halved after a failure, at most this often in one iteration. After a
# success it recovers by this smaller factor, so that most iterations need one trial.
_MAX_HALVINGS = 20
_DAMPING_RECOVERY = 1.2
# They may pass the minimum along their line, until the slope is this share of its first size.
_MAX_OVERSHOOT = 0.5


def _mm_step(problem: Problem, point: Point) -> Point:
    """The paper's update."""
    return problem.at_connected(point.weights * np.sqrt(point.resistances / problem.costs))


def solve_by_mm(problem: Problem, *, tol: float, max_iter: int, accelerate: bool) -> Result:
    """An iteration is a SQUAREM cycle if `accelerate`, or else one step; then coordinate steps.

    Without `accelerate`, only the edges that are entering or leaving the graph take those.
    """
    point = problem.at_connected(problem.initial_weights())
    best = point
    best_gap = problem.gap(point)
    light_share = _LIGHT_SHARE if accelerate else 0
    max_length = _FIRST_MAX_LENGTH
    damping = 1.0
    n_iter = 0
    while n_iter < max_iter:
        n_iter += 1
        if accelerate:
            point, max_length = _squarem_cycle(problem, point, max_length)
        else:
            point = _mm_step(problem, point)
        point, damping = _move_light_edges(problem, point, light_share, damping)
        point = _rescaled(problem, point)
        gap = problem.gap(point)
        # Of the points within tol the latest is kept, since the loop goes on only to remove edges.
        if gap <= max(best_gap, tol):
            best = point
            best_gap = gap
        if report("iteration", dual_gap=best_gap):
            break
        if gap <= tol and not _has_edge_to_remove(problem, point):
            break
    return Result(weights=best.weights, gap=best_gap, n_iter=n_iter)


def _squarem_cycle(problem: Problem, point: Point, max_length: float) -> tuple[Point, float]:
    """Two steps, an extrapolation along them, and a third step. Also returns the new cap.

    It works on the logarithms of the weights, which keeps them positive.
    """
    after_one_step = _mm_step(problem, point)
    first_difference = np.log(point.resistances / problem.costs) / 2
    second_difference = np.log(after_one_step.resistances / point.resistances) / 2
    # The length is the ratio of their norms, in which each edge counts by its share w c.
    shares = point.weights * problem.costs
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.sqrt((shares @ first_difference**2) / (shares @ second_difference**2))
    length = min(max_length, float(ratio))
    while length > _MIN_LENGTH:
        log_change = np.clip(
            2 * length * first_difference + length**2 * second_difference,
            -_MAX_LOG_CHANGE,
            _MAX_LOG_CHANGE,
        )
        trial = _mm_step(problem, problem.at_connected(point.weights * np.exp(log_change)))
        if problem.objective(trial) <= _highest_acceptable(problem, after_one_step):
            if length == max_length:
                max_length *= _MAX_LENGTH_GROWTH
            return trial, max_length
        length /= 2
    return _mm_step(problem, after_one_step), max_length


def _move_light_edges(
    problem: Problem, point: Point, light_share: float, damping: float
) -> tuple[Point, float]:
    """Let all light edges take their coordinate steps at once. Also returns the next damping.

    Each step is exact alone, so together they may overshoot. An edge also counts as light if its
    step is as large as its weight.
    """
    weights = point.weights
    steps = _coordinate_steps(problem, point)
    is_light = (weights * problem.costs < light_share) | (weights <= np.abs(steps))
    steps = np.where(is_light & ((weights > 0) | (steps > 0)), steps, 0)
    if not steps.any():
        return point, damping
    ceiling = _highest_acceptable(problem, point)
    for _ in range(_MAX_HALVINGS):
        trial = problem.at(np.maximum(weights + damping * steps, 0))
        if trial is not None:
            change = trial.weights - weights
            slope_before = (problem.costs - point.resistances) @ change
            slope_after = (problem.costs - trial.resistances) @ change
            is_near_minimum = slope_after <= -_MAX_OVERSHOOT * slope_before
            if is_near_minimum and problem.objective(trial) <= ceiling:
                return trial, min(1.0, _DAMPING_RECOVERY * damping)
        damping /= 2
    return point, 1.0


def _coordinate_steps(problem: Problem, point: Point) -> Floats:
    """The best change of each weight if all others stay, before the bound at zero."""
    return 1 / problem.costs - 1 / point.resistances


def _has_edge_to_remove(problem: Problem, point: Point) -> bool:
    """Whether the coordinate step would take some positive weight to zero."""
    weights = point.weights
    return bool(((weights > 0) & (weights + _coordinate_steps(problem, point) <= 0)).any())


def _highest_acceptable(problem: Problem, point: Point) -> float:
    """An objective up to this is no worse than that of `point`, as far as rounding can tell."""
    return problem.objective(point) + problem.rounding(point)


def _rescaled(problem: Problem, point: Point) -> Point:
    """The point at the best multiple of the weights, which needs no new factorisation."""
    factor = problem.rank / float(problem.costs @ point.weights)
    log_det = point.log_det + problem.rank * np.log(factor)
    return Point(point.weights * factor, log_det, point.resistances / factor)
