"""Newton's method on a working set of edges.

The objective c'w - log det L(w) has the gradient g = c - r, with r the effective resistances, and
the Hessian H_ef = (b_e' L^+ b_f)^2, with b_e the incidence vector of edge e. An iteration is:

1. Take the edges that have weight, and those whose gradient is relatively the most negative.
2. On them, minimise g'd + d'Hd / 2 over the steps d that keep w + d >= 0.
3. Halve d until the objective falls enough, and move to w + d.

Only the gradient and the gap ever touch all the allowed edges.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._progress import is_stopped, report
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.laplacian._linalg._edges import Edges, Factor
from sklearn_graphopt.laplacian._problem._likelihood import Point, Problem
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._solvers._newton._active_set import bounded_step
from sklearn_graphopt.laplacian._solvers._newton._hessian import HessianChooser
from sklearn_graphopt.laplacian._solvers._newton._start import sparse_start

# A working set may always gain this many edges, since a step on a small one is cheap.
_MIN_NEW_EDGES = 60
# The Armijo condition: a step must gain this share of the decrease that its slope promises.
_SUFFICIENT_DECREASE = 0.05
# The lengths that the line search tries. The last is about 1e-12.
_STEP_LENGTHS = 0.5 ** np.arange(40)
# A step's subproblem is always solved to this relative residual, however far away the optimum is.
_LOOSEST_ACCURACY = 0.25
# The last step aims at a gap this many times below tol, so that it seldom falls just short.
_TOL_MARGIN = 10
# A step makes progress if it lowers the objective beyond rounding, or shrinks the best gap by this
# factor. The solver gives up after so many in a row that do neither.
_GAP_PROGRESS = 0.9
_PATIENCE = 4


def solve_by_newton(
    problem: Problem, *, tol: float, max_iter: int, start: Floats | None = None
) -> Result:
    """`start` holds weights that connect the graph. The default is a sparse graph."""
    newton = Newton(problem, sparse_start(problem) if start is None else start)
    return newton.minimise(problem, tol=tol, max_iter=max_iter)


@dataclass(frozen=True)
class _WorkingSet:
    """The edges that a step may change: their positions in the problem, and their values there."""

    positions: Indices
    edges: Edges
    marginal_costs: Floats
    weights: Floats
    gradient: Floats


class Newton:
    """The current point, and the resistances between all pairs of nodes there.

    Those do not depend on the costs. So solvers that go through a series of problems on the same
    edges keep one of these, and save a factorisation for each problem.
    """

    point: Point

    def __init__(self, problem: Problem, weights: Floats) -> None:
        self._hessians = HessianChooser()
        self.restart(problem, weights)

    def _step(self, problem: Problem, accuracy: float) -> None:
        """One iteration. `accuracy` is the relative residual to which its subproblem is solved."""
        working = _working_set(problem, self.point)
        step = self._newton_step(problem, working, accuracy)
        self._line_search(problem, working, step)

    def minimise(self, problem: Problem, *, tol: float, max_iter: int) -> Result:
        """Go on from the current point. It takes a step even if that is already within `tol`."""
        gap = best_gap = problem.gap(self.point)
        n_iter = n_stalled = 0
        while n_iter < max_iter and n_stalled < _PATIENCE and not is_stopped():
            objective_before = problem.objective(self.point)
            self._step(problem, _step_accuracy(gap, tol, problem.rank))
            n_iter += 1
            gap = problem.gap(self.point)
            if report("iteration", dual_gap=gap) or gap <= tol:
                break
            fell = problem.objective(self.point) < objective_before - problem.rounding(self.point)
            if fell or gap < _GAP_PROGRESS * best_gap:
                n_stalled = 0
            else:
                n_stalled += 1
                self._hessians.increase_effort()
            best_gap = min(gap, best_gap)
        return Result(weights=self.point.weights, gap=gap, n_iter=n_iter)

    def restart(self, problem: Problem, weights: Floats) -> None:
        """Move to any weights that connect the graph."""
        factor = problem.factorise_support(weights)
        assert factor is not None
        self._move(problem, weights, factor)

    def _move(self, problem: Problem, weights: Floats, factor: Factor) -> None:
        self._R = factor.into_resistances()
        self.point = Point(weights, factor.log_det, problem.edges.log_det_gradient(self._R))

    def _newton_step(self, problem: Problem, working: _WorkingSet, accuracy: float) -> Floats:
        """The change of the working set's weights that minimises the quadratic model."""
        lower = -working.weights
        n_bounded = len(lower) - problem.n_unbounded
        lower[n_bounded:] = -np.inf
        hessian = self._hessians.hessian(working.edges, self._R, problem.quadratic)
        step = bounded_step(hessian, working.gradient, lower, accuracy)
        if hessian.is_exhausted:
            self._hessians.increase_effort()
        return step

    def _line_search(self, problem: Problem, working: _WorkingSet, step: Floats) -> None:
        """Move by the longest of the halvings of `step` that is good enough, or else stay."""
        half_curvature = 0.0
        if problem.quadratic is not None:
            half_curvature = float(step @ problem.quadratic.product(working.edges, step)) / 2
        slope = working.gradient @ step
        rounding = problem.rounding(self.point)
        for length in _STEP_LENGTHS:
            trial = working.weights + length * step
            factor = working.edges.factorise(trial)
            if factor is None:
                continue
            cost_change = length * (working.marginal_costs @ step + length * half_curvature)
            change = cost_change - (factor.log_det - self.point.log_det)
            if change <= _SUFFICIENT_DECREASE * length * slope + rounding:
                weights = np.zeros_like(problem.costs)
                weights[working.positions] = trial
                self._move(problem, weights, factor)
                return
            del factor  # Free this N-by-N array before the next is made.


def _step_accuracy(gap: float, tol: float, rank: int) -> float:
    """The forcing term of an inexact Newton method.

    One that shrinks with the gap gives superlinear convergence. But the last step need only reach
    `tol`.
    """
    superlinear = (gap / rank) ** 0.5
    enough_for_tol = tol / (_TOL_MARGIN * gap + tol)
    return min(_LOOSEST_ACCURACY, max(superlinear, enough_for_tol))


def _working_set(problem: Problem, point: Point) -> _WorkingSet:
    costs = problem.marginal_costs(point.weights)
    positions = _working_positions(point, costs, problem.n_unbounded)
    costs = costs[positions]
    return _WorkingSet(
        positions=positions,
        edges=problem.edges.take(positions),
        marginal_costs=costs,
        weights=point.weights[positions],
        gradient=costs - point.resistances[positions],
    )


def _working_positions(point: Point, costs: Floats, n_unbounded: int) -> Indices:
    """The edges with weight or with no bound, and up to half as many again.

    Those are the ones with r / c most above 1, which violate the optimality conditions most.
    """
    is_working = point.weights != 0
    n_bounded = len(is_working) - n_unbounded
    is_working[n_bounded:] = True
    violators = np.flatnonzero((point.resistances > costs) & ~is_working)
    max_new = max(int(np.count_nonzero(is_working)) // 2, _MIN_NEW_EDGES)
    if len(violators) > max_new:
        cost_ratios = costs[violators] / point.resistances[violators]
        violators = violators[np.argpartition(cost_ratios, max_new)[:max_new]]
    is_working[violators] = True
    return np.flatnonzero(is_working)
