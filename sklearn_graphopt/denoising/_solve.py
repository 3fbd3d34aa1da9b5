"""What the estimator and the function share: choose a solver, run it on each row, and warn."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._validation import (
    check_finite,
    check_integer,
    check_option,
    check_real,
    to_float_array,
)
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.denoising._fill import smoothest_minimiser
from sklearn_graphopt.denoising._jumps import remove_huge_jumps
from sklearn_graphopt.denoising._problem import Problem, Result, proven_gap
from sklearn_graphopt.denoising._solvers._chain import (
    has_equal_masses,
    is_chain,
    solve_by_dynamic_programming,
)
from sklearn_graphopt.denoising._solvers._exact import solve_by_max_flow
from sklearn_graphopt.denoising._solvers._local_steps._graph import solve_by_local_steps
from sklearn_graphopt.denoising._solvers._primal_dual import solve_by_primal_dual
from sklearn_graphopt.denoising._units import divided, flow_in_units, power_of_two_near
from sklearn_graphopt.graph._scaling import safe_unit

# Values that are this many times apart cannot both be squared, in any unit, with room to spare.
_MAX_SPAN = 1e100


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


def check_data_weights(value: Any, name: str) -> Floats:
    weights = to_float_array(value, name)
    check_finite(weights, name, "Use 0 for a gap, and a large finite weight to hold a value fixed.")
    check_not_negative(weights, name)
    return weights


def check_not_negative(array: Floats, name: str) -> None:
    """Raise a ValueError that locates the first entry that is negative or NaN."""
    is_valid = array >= 0
    if not is_valid.all():
        place = tuple(np.argwhere(~is_valid)[0].tolist())
        raise ValueError(f"{name} is {array[place]} at {place}, and must be at least 0.")


def has_safe_span(y: Floats) -> bool:
    """Whether, in the unit of the largest value, the iterative solvers still see the others."""
    if safe_unit(y) <= 1:
        return True
    sizes = np.abs(y[y != 0])
    return bool(sizes.min() >= sizes.max() / _MAX_SPAN)


def check_span(y: Floats) -> None:
    if not has_safe_span(y):
        sizes = np.abs(y[y != 0])
        raise ValueError(
            f"The data hold values of size {sizes.max():.3g} beside others of {sizes.min():.3g}, "
            "which is too wide a range for this solver. If that is a code for no data, mask it."
        )


def denoise_rows(
    rows: Floats,
    ends: Ints,
    weights: Floats,
    options: Options,
    *,
    masses: Floats | None,
    n_jobs: int | None,
    certify: bool,
) -> list[Result]:
    """Denoise each row on one graph, and warn if any falls short of `tol`.

    `masses` has the shape of `rows`. The duality gaps are infinite unless `certify`. The results
    have empty flows, since those would take more memory than the signals.
    """
    row_masses = [None] * len(rows) if masses is None else masses
    tasks = [(row, mass, options, certify) for row, mass in zip(rows, row_masses, strict=True)]
    results = Workers((ends, weights), n_jobs).map(_denoise_row, tasks, "row")
    warn_of_shortfall(results, options)
    return results


def warn_of_shortfall(results: list[Result], options: Options) -> None:
    worst = max(results, key=lambda result: result.relative_gap)
    warn_unless_converged(
        "Total variation denoising, measured relative to its objective,",
        worst.relative_gap,
        options.tol,
        worst.n_iter,
        options.max_iter,
        for_rounding="increase tol",
    )


def _denoise_row(
    graph: tuple[Ints, Floats], y: Floats, mass: Floats | None, options: Options, certify: bool
) -> Result:
    """Solve, and prove the gap of the very values that the user gets, after all their rounding."""
    if mass is None or (mass == 1).all():
        problem = Problem(*graph, y)
    else:
        problem = Problem(*graph, np.where(mass > 0, y, y[np.argmax(mass)]), mass)
        if options.solver == "primal_dual":
            check_span(problem.y)
    result = _solve_in_safe_range(problem, options)
    gap = proven_gap(problem, result.values, result.flow) if certify else np.inf
    return replace(result, flow=np.empty(0), gap=gap)


def _solve_in_safe_range(problem: Problem, options: Options) -> Result:
    """Bring the numbers into a range that is safe from overflow and rounding, and solve."""
    y = problem.y
    # The solvers for masses deal with huge jumps themselves.
    reduction = remove_huge_jumps(problem) if problem.mass is None else None
    if reduction is not None:
        result = _solve_in_safe_range(reduction.rest, options)
        values = (reduction.offset + result.values).clip(y.min(), y.max())
        flow = reduction.known_flow.copy()
        flow[reduction.is_kept] = result.flow
        return replace(result, values=values, flow=flow, gap=np.inf)

    unit = safe_unit(y)
    if unit == 1 and problem.mass is None:
        return _run_solver(problem, options)
    mass, mass_unit = problem.mass, 1.0
    if mass is not None:
        mass_unit = power_of_two_near(mass.max())
        mass = mass / mass_unit
    # The solvers accept infinite weights.
    scaled = Problem(problem.ends, divided(problem.weights, unit, mass_unit), y / unit, mass)
    result = _run_solver(scaled, options)
    flow = flow_in_units(result.flow, unit, mass_unit)
    return replace(result, values=unit * result.values, flow=flow, gap=np.inf)


def _run_solver(problem: Problem, options: Options) -> Result:
    if options.solver == "primal_dual":
        solve = solve_by_primal_dual if problem.mass is None else solve_by_local_steps
        return solve(problem, tol=options.tol, max_iter=options.max_iter)
    result = _run_exact_solver(problem, options.solver)
    if problem.mass is None or problem.mass.all():
        return result
    return replace(result, values=smoothest_minimiser(problem, result, problem.mass == 0))


def _run_exact_solver(problem: Problem, solver: str) -> Result:
    if solver == "max_flow":
        return solve_by_max_flow(problem)
    if is_chain(problem.ends) and has_equal_masses(problem.mass):
        return solve_by_dynamic_programming(problem)
    if solver == "chain":
        raise ValueError(
            'solver="chain" needs every edge to join a node to the next, and equal weights on the '
            'data outside the gaps. Use solver="auto".'
        )
    return solve_by_max_flow(problem)
