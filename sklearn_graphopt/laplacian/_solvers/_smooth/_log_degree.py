"""The log-degree model, by Newton steps on the dual within the proximal point method.

A small alpha makes the weights too sensitive to the multipliers, for Newton's method and for
float64. So each iteration takes its dual step on the problem with one more term::

    sum over the edges of proximity_e (w_e - centre_e)^2 / 2

Whenever that problem is nearly solved, the centre moves to the weights, and the term is weakened.
"""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._problem._smooth import LogDegreeProblem
from sklearn_graphopt.laplacian._solvers._smooth._dual import Dual

# The proximal problem counts as solved once no degree is off by this share.
_RECENTRE_ERROR = 0.01
# The term's strength is then divided by this. A larger divisor needs fewer centres, and more Newton
# steps for each. The floor keeps the weights from becoming too sensitive again.
_STRENGTH_DIVISOR = 5
_MIN_STRENGTH = 1e-9
# A step may take a multiplier this share of the way to zero.
_FRACTION_TO_BOUNDARY = 0.9
# A step has stalled if it fails to shrink the best gap by this factor, although the degrees are
# already right to within this share. The solver gives up after so many in a row.
_GAP_PROGRESS = 0.9
_SETTLED_ERROR = 1e-5
_PATIENCE = 15


def solve_by_proximal_newton(problem: LogDegreeProblem, *, tol: float, max_iter: int) -> Result:
    """`tol` is relative: the gap to reach is tol times degree_weight."""
    normalised, unit = problem.normalised()
    result = _solve_normalised(normalised, tol, max_iter)
    weights = result.weights * (problem.degree_weight / unit)
    return replace(result, weights=weights, gap=result.gap * problem.degree_weight)


def _solve_normalised(problem: LogDegreeProblem, tol: float, max_iter: int) -> Result:
    edges = problem.edges
    # An edge on its own would have a weight of about 1 / scale, and multipliers of about scale.
    scale = problem.costs + 2 * np.sqrt(problem.alpha)
    multipliers = edges.least_at_nodes(scale)
    best_weights = 1 / np.sqrt(edges.end_sums(multipliers) * scale)
    best_gap = problem.gap(best_weights, multipliers)
    centre = np.zeros(len(edges))
    strength = 1.0
    n_iter = n_stalled = 0
    while n_iter < max_iter and n_stalled < _PATIENCE:
        n_iter += 1
        dual = _proximal_dual(problem, centre, min_curvature=strength * scale**2)
        multipliers = dual.newton_step(multipliers)
        weights = dual.weights(multipliers)

        gap = problem.gap(weights, multipliers)
        degree_error = np.abs(problem.degree_errors(weights, multipliers)).max()
        is_progressing = gap < _GAP_PROGRESS * best_gap or degree_error > _SETTLED_ERROR
        n_stalled = 0 if is_progressing else n_stalled + 1
        if gap < best_gap:
            best_weights = weights
            best_gap = gap
        if report("iteration", relative_gap=best_gap) or best_gap <= tol:
            break
        if degree_error < _RECENTRE_ERROR:
            centre = weights
            strength = max(strength / _STRENGTH_DIVISOR, _MIN_STRENGTH)
    return Result(weights=best_weights, gap=best_gap, n_iter=n_iter)


def _proximal_dual(problem: LogDegreeProblem, centre: Floats, min_curvature: Floats) -> Dual:
    """The dual, with just enough proximity to raise each edge's curvature to `min_curvature`."""
    proximity = np.maximum(min_curvature - 4 * problem.alpha, 0)
    costs = problem.costs - proximity * centre
    return Dual(problem.edges, costs, 4 * problem.alpha + proximity, _LogDegrees())


class _LogDegrees:
    """The `DegreeTerm` h = -sum of the logarithms. Its multipliers must be positive."""

    def optimal_degrees(self, multipliers: Floats) -> Floats:
        return 1 / multipliers

    def add_curvature(self, hessian: Floats, multipliers: Floats) -> None:
        np.fill_diagonal(hessian, hessian.diagonal() + multipliers**-2)

    def max_length(self, multipliers: Floats, step: Floats) -> float:
        largest_relative_fall = float((-step / multipliers).max())
        return _FRACTION_TO_BOUNDARY / max(largest_relative_fall, _FRACTION_TO_BOUNDARY)
