"""The choice of a method for a pairwise energy, and the hand-overs from one method to the next."""

from dataclasses import replace
from functools import partial

import numpy as np

from sklearn_graphopt._utils._solver import hand_over
from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt.mrf._problem import Energy, Problem, Result, exact_result
from sklearn_graphopt.mrf._solvers._annealing import affordable_runs, solve_by_annealing
from sklearn_graphopt.mrf._solvers._cuts._binary import solve_by_one_cut
from sklearn_graphopt.mrf._solvers._cuts._moves import solve_by_moves, suits_expansion
from sklearn_graphopt.mrf._solvers._dual._cover import is_forest
from sklearn_graphopt.mrf._solvers._dual._subgradient import solve_by_subgradients
from sklearn_graphopt.mrf._solvers._dual._trws import solve_by_trws
from sklearn_graphopt.mrf._solvers._elimination import plan_elimination, solve_by_elimination
from sklearn_graphopt.mrf._solvers._field._incumbent import Incumbent
from sklearn_graphopt.mrf._solvers._field._shifted import ShiftedProblem, shift

# The cycles of expansions that end a local search. Each costs a cut per label, and more would trade
# time for ever smaller gains.
_FINAL_CYCLES = 2


def solve_by_cuts(problem: Energy, *, max_iter: int, start: Indices | None = None) -> Result:
    """Solve by one cut if that is exact, and else by the kind of move that suits the costs."""
    exact = solve_by_one_cut(problem)
    if exact is not None:
        return exact
    method = "expansion" if problem.n_labels == 2 or suits_expansion(problem) else "swap"
    return solve_by_moves(problem, max_iter=max_iter, start=start, method=method)


def solve_by_dual_ascent(
    problem: Problem,
    *,
    tol: float,
    max_iter: int,
    start: Indices | None = None,
    method: str,
    handover: bool,
) -> Result:
    """Run "trws" or "subgradient". If it finds no labelling that is allowed, anneal for one."""
    if not problem.weights.any():
        return exact_result(problem, problem.cheapest_labels(), method)
    shifted = shift(problem)
    solve = solve_by_trws if method == "trws" else solve_by_subgradients
    result = solve(shifted, tol=tol, max_iter=max_iter, start=start)
    if handover and result.energy == np.inf:
        result = _keep_dual_status(shifted, result, _hand_over_to_annealing(shifted, result), tol)
    return shifted.unshift(result)


def solve_by_best_method(
    problem: Energy, *, tol: float, max_iter: int, start: Indices | None = None, handover: bool
) -> Result:
    """Solve by one cut, or on a tree, if that is exact. Else run TRW-S, and narrow any gap left."""
    exact = solve_by_one_cut(problem)
    if exact is not None:
        return exact
    if not problem.weights.any():
        return exact_result(problem, problem.cheapest_labels(), "tree")
    shifted = shift(problem.listed())
    if is_forest(len(shifted.unary), shifted.ends):
        # A forest is its own cover, so the first iteration is exact dynamic programming.
        result = solve_by_subgradients(shifted, tol=0, max_iter=1, start=start)
        return shifted.unshift(replace(result, solver="tree"))
    result = solve_by_trws(shifted, tol=tol, max_iter=max_iter, start=start)
    if handover and not shifted.is_within(tol, result.energy, result.lower_bound):
        result = _narrow_gap(shifted, result, tol)
    return shifted.unshift(result)


def _narrow_gap(problem: ShiftedProblem, ascent: Result, tol: float) -> Result:
    """Close the gap by elimination if that is quick, and else search for a better labelling."""
    plan = plan_elimination(problem)
    if plan is not None:
        return hand_over(
            ascent,
            "elimination",
            lambda max_iter: solve_by_elimination(problem, start=ascent, plan=plan),
            max_iter=1,
        )
    annealed = _hand_over_to_annealing(problem, ascent)
    expand = partial(_solve_by_expansions, problem, start=annealed)
    expanded = hand_over(annealed, "expansion", expand, _FINAL_CYCLES)
    return _keep_dual_status(problem, ascent, expanded, tol)


def _hand_over_to_annealing(problem: ShiftedProblem, result: Result) -> Result:
    anneal = partial(solve_by_annealing, problem, start=result)
    return hand_over(result, "annealing", anneal, affordable_runs(problem))


def _solve_by_expansions(problem: ShiftedProblem, *, max_iter: int, start: Result) -> Result:
    """Expansion moves, which work on the original problem, as a solver of the shifted one."""
    moved = solve_by_moves(
        problem.original, max_iter=max_iter, start=start.labels, method="expansion"
    )
    best = Incumbent.from_result(problem, start)
    best.offer(moved.labels.astype(np.intc))
    return best.result("expansion", moved.n_iter, converged=moved.converged)


def _keep_dual_status(
    problem: ShiftedProblem, ascent: Result, improved: Result, tol: float
) -> Result:
    """The result of a local search, under the name of the dual method that gave its bound.

    It has converged if that method had, or if the better labelling brought the gap within `tol`.
    """
    converged = ascent.converged or problem.is_within(tol, improved.energy, improved.lower_bound)
    return replace(improved, solver=ascent.solver, converged=converged)
