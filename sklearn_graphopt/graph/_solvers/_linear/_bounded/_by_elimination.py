"""Elimination with a proven bound.

Nothing is subtracted, so every entry of X has a small relative error, which is known in advance.
That bound is free, but it grows with the work. Where it is too weak the residual gives another, and
if need be the residual is solved for in turn.
"""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.graph._problem import ErrorBound, LaplacianProblem, LaplacianResult
from sklearn_graphopt.graph._solvers._linear._bounded._certificate import (
    HittingTimes,
    Iterate,
    Measure,
    node_loads,
)
from sklearn_graphopt.graph._solvers._linear._direct._elimination import (
    EliminationResult,
    solve_by_elimination,
)
from sklearn_graphopt.graph._solvers._linear._weak_edges import in_units_of, strongest_weight

# Up to this size, the relative error and the share that leaks change the bounds on one another by
# less than a factor of 2.
_MAX_SHARE = 0.1
# The most that underflow takes from an entry of X, as a share of its column's largest, and from a
# current, in units of the strongest weight. Both leave room for 1e15 operations.
_UNDERFLOW_SHARE = 1e-150
_UNDERFLOW_CURRENT = 1e-300


def solve_by_bounded_elimination(
    problem: LaplacianProblem, *, tol: float, measure: Measure, max_flops: float
) -> LaplacianResult | None:
    """Solve a system with B >= 0, or return None as `solve_by_elimination` does."""
    unit = strongest_weight(problem)
    # Two more columns give the hitting times, and the potentials under a unit current at each node.
    B = np.column_stack([problem.B, node_loads(problem, unit), np.full(problem.n_nodes, unit)])
    solved = solve_by_elimination(replace(problem, B=B), max_flops=max_flops)
    if solved is None:
        return None

    def certified(X: Floats, bound: ErrorBound) -> LaplacianResult:
        gap = measure(X, bound)
        return LaplacianResult(
            X=X, bound=bound, gap=gap, error=gap, n_iter=0, n_loose=solved.n_loose
        )

    X = solved.X[:, :-2]
    best = certified(X, _bound_in_advance(solved, X, float(solved.X[:, -1].max())))
    if best.gap <= tol:
        return best

    system = in_units_of(problem, unit)
    iterate, times = Iterate(system, system.B), HittingTimes(system)

    def corrected(columns: Floats) -> LaplacianResult:
        iterate.add(columns[:, :-1])
        times.add(columns[:, -1:])
        return certified(iterate.X, times.bound(iterate))

    best = min(best, corrected(solved.X[:, :-1]), key=lambda result: result.gap)
    if best.gap <= tol:
        return best

    # One correction brings the errors down to the rounding of X itself, if any number does.
    residuals = np.column_stack([iterate.residual, times.residual])
    with np.errstate(over="ignore", invalid="ignore"):
        again = solve_by_elimination(replace(problem, B=unit * residuals), max_flops=max_flops)
        if again is None:
            return best
        return min(best, corrected(again.X), key=lambda result: result.gap)


def _bound_in_advance(solved: EliminationResult, X: Floats, potential: float) -> ErrorBound:
    """Add to the error of rounding that of the weights that were raised or dropped.

    These send a stray current into each node. A unit current at every node raises no entry of X by
    more than `potential`.
    """
    leak = solved.stray_weight * potential + _UNDERFLOW_SHARE
    if not max(leak, solved.relative_error) <= _MAX_SHARE:
        return ErrorBound.unknown(X.shape[1])
    absolute = 2 * (leak * X.max(axis=0) + _UNDERFLOW_CURRENT * (1 + potential))
    return ErrorBound(solved.relative_error, absolute)
