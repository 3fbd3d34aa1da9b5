"""What the estimator and the function share: choose a solver, run it on each row, and warn."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._validation import check_integer, check_option, check_real
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.denoising._jumps import remove_huge_jumps
from sklearn_graphopt.denoising._problem import Problem, Result, proven_gap
from sklearn_graphopt.denoising._solvers._chain import is_chain, solve_by_dynamic_programming
from sklearn_graphopt.denoising._solvers._exact import solve_by_max_flow
from sklearn_graphopt.denoising._solvers._primal_dual import solve_by_primal_dual
from sklearn_graphopt.graph._scaling import safe_unit


@dataclass(frozen=True)
class Options:
    """The public parameters that choose a solver and stop it."""

    solver: str
    tol: float
    max_iter: int


def check_options(solver: Any, tol: Any, max_iter: Any) -> Options:
    check_option(solver, "solver", ("auto", "max_flow", "chain", "primal_dual"))
    check_real(tol, "tol", closed="right")
    check_integer(max_iter, "max_iter", 1)
    return Options(solver, tol, max_iter)


def denoise_rows(
    rows: Floats,
    ends: Ints,
    weights: Floats,
    options: Options,
    *,
    n_jobs: int | None,
    certify: bool,
) -> list[Result]:
    """Denoise each row on one graph, and warn if any falls short of `tol`.

    The gaps are infinite unless `certify`. The results have empty flows, since those would take
    more memory than the signals.
    """
    tasks = [(row, options, certify) for row in rows]
    results = Workers((ends, weights), n_jobs).map(_denoise_row, tasks, "row")
    worst = max(results, key=lambda result: result.relative_gap)
    warn_unless_converged(
        "Total variation denoising, measured relative to its objective,",
        worst.relative_gap,
        options.tol,
        worst.n_iter,
        options.max_iter,
        for_rounding="increase tol",
    )
    return results


def _denoise_row(graph: tuple[Ints, Floats], y: Floats, options: Options, certify: bool) -> Result:
    """Solve, and prove the gap of the very values that the user gets, after all their rounding."""
    problem = Problem(*graph, y)
    result = _solve_in_safe_range(problem, options)
    gap = proven_gap(problem, result.values, result.flow) if certify else np.inf
    return replace(result, flow=np.empty(0), gap=gap)


def _solve_in_safe_range(problem: Problem, options: Options) -> Result:
    """Bring the numbers into a range that is safe from overflow and rounding, and solve."""
    y = problem.y
    reduction = remove_huge_jumps(problem)
    if reduction is not None:
        result = _solve_in_safe_range(reduction.rest, options)
        values = (reduction.offset + result.values).clip(y.min(), y.max())
        flow = reduction.known_flow.copy()
        flow[reduction.is_kept] = result.flow
        return replace(result, values=values, flow=flow, gap=np.inf)

    unit = safe_unit(y)
    if unit == 1:
        return _run_solver(problem, options)
    with np.errstate(over="ignore"):  # The solvers accept infinite weights.
        scaled = Problem(problem.ends, problem.weights / unit, y / unit)
    result = _run_solver(scaled, options)
    with np.errstate(over="ignore"):  # Any flow serves a proof, so one that overflows is left out.
        flow = np.nan_to_num(unit * result.flow, posinf=0, neginf=0)
    return replace(result, values=unit * result.values, flow=flow, gap=np.inf)


def _run_solver(problem: Problem, options: Options) -> Result:
    if options.solver == "primal_dual":
        return solve_by_primal_dual(problem, tol=options.tol, max_iter=options.max_iter)
    if options.solver == "max_flow":
        return solve_by_max_flow(problem)
    if is_chain(problem.ends):
        return solve_by_dynamic_programming(problem)
    if options.solver == "chain":
        raise ValueError(
            'solver="chain" needs every edge to join a node to the next. Use solver="auto".'
        )
    return solve_by_max_flow(problem)
