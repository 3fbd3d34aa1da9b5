"""What the estimator and the function share on a grid: choose a solver, run it, and warn."""

from dataclasses import replace
from enum import Enum, auto

import numpy as np
from joblib import cpu_count

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.denoising._grid_problem import GridProblem, proven_grid_gap
from sklearn_graphopt.denoising._problem import Result
from sklearn_graphopt.denoising._solve import (
    Options,
    check_span,
    denoise_rows,
    has_safe_span,
    warn_of_shortfall,
)
from sklearn_graphopt.denoising._solvers._local_steps._grid import memory_on_grid, solve_on_grid
from sklearn_graphopt.denoising._solvers._regions._solve import (
    may_carry_huge_flows,
    memory_by_regions,
    solve_by_regions,
    suits_regions,
    withstands_huge_flows,
)
from sklearn_graphopt.denoising._solvers._regions._start import max_iter_of_guess
from sklearn_graphopt.graph._builders._grid import BYTES_PER_LISTED_EDGE, ends_of_step

# At this `tol`, which is the default, and below it, "auto" is exact wherever it can be.
_EXACT_TOL = 1e-6
# On fewer pixels than this, the exact solver is done before the iteration has been set up.
_MIN_PIXELS_TO_ITERATE = 2000
# On fewer pixels than this, a solver on a grid takes longer to set up than one on a list of edges
# takes in all. That is a millisecond or two, which adds up from this many channels on.
_MIN_PIXELS_FOR_GRID = 800
_MANY_CHANNELS = 8


class _Route(Enum):
    EDGE_LIST = auto()
    REGIONS = auto()
    ITERATION = auto()
    # Iterate for as long as the exact solver would for its start, and let that finish if need be.
    ITERATION_THEN_REGIONS = auto()


def denoise_grid(
    problem: GridProblem,
    options: Options,
    *,
    couple: bool,
    n_jobs: int | None,
    certify: bool,
    step: str = "channel",
) -> list[Result]:
    """Denoise the channels, together if `couple` and else each alone. Warn if any falls short.

    The duality gaps are infinite unless `certify`, and the flows are empty. Progress calls a
    channel by the name `step`.
    """
    couple = couple and len(problem.y) > 1
    route = _choose_route(problem, options, couple)
    if route is _Route.EDGE_LIST:
        return _denoise_on_edges(problem, options, n_jobs, certify)

    problems = [problem] if couple or len(problem.y) == 1 else _each_channel(problem)
    workers = Workers(options, n_jobs)
    n_workers = workers.count()
    n_threads = 1 if n_workers == 1 else max(1, min(n_workers, cpu_count()) // len(problems))
    first = problems[0]
    require_memory(
        memory_by_regions(first) if route is _Route.REGIONS else memory_on_grid(first, options.tol),
        f"Denoising an image of {first.y.size:,} values",
        "Crop or downsample it.",
    )
    tasks = [(problem, route, n_threads, certify) for problem in problems]
    results = workers.map(_solve_and_prove, tasks, step)
    warn_of_shortfall(results, options)
    return results


def _choose_route(problem: GridProblem, options: Options, couple: bool) -> _Route:
    is_chain = sum(length > 1 for length in problem.y.shape[1:]) <= 1
    # A norm over one channel and one axis is an absolute value, which the exact solvers can take.
    if couple or (problem.isotropic and not is_chain):
        if options.solver not in ("auto", "primal_dual"):
            raise ValueError(
                f'solver="{options.solver}" cannot solve an isotropic or colour-coupled problem. '
                'Use solver="auto".'
            )
        if problem.value_unit > 1:
            for channels in [problem.y] if couple else problem.y:
                check_span(channels)
        return _Route.ITERATION
    if is_chain or options.solver == "chain" or _are_many_and_small(problem):
        return _Route.EDGE_LIST
    if may_carry_huge_flows(problem):  # The iteration would lose sight of the ordinary pixels.
        suits = suits_regions(problem) and withstands_huge_flows(problem)
        return _Route.REGIONS if suits and options.solver != "primal_dual" else _Route.EDGE_LIST
    if options.solver == "primal_dual":
        # The solver on a list of edges first takes out the huge jumps.
        return _Route.ITERATION if _has_safe_spans(problem) else _Route.EDGE_LIST

    may_be_inexact = options.solver == "auto" and options.tol > _EXACT_TOL
    is_large = problem.y[0].size >= _MIN_PIXELS_TO_ITERATE
    if may_be_inexact and is_large and _has_safe_spans(problem):
        return _Route.ITERATION_THEN_REGIONS if suits_regions(problem) else _Route.ITERATION
    return _Route.REGIONS if suits_regions(problem) else _Route.EDGE_LIST


def _are_many_and_small(problem: GridProblem) -> bool:
    return len(problem.y) >= _MANY_CHANNELS and problem.y[0].size < _MIN_PIXELS_FOR_GRID


def _has_safe_spans(problem: GridProblem) -> bool:
    return problem.value_unit <= 1 or all(map(has_safe_span, problem.y))


def _each_channel(problem: GridProblem) -> list[GridProblem]:
    y, mass = problem.y, problem.mass
    return [
        replace(problem, y=y[k : k + 1], mass=mass[k : k + 1] if mass.ndim else mass)
        for k in range(len(y))
    ]


def _solve_and_prove(
    options: Options, problem: GridProblem, route: _Route, n_threads: int, certify: bool
) -> Result:
    mass = problem.mass
    if mass.ndim > 0 and mass.min() == mass.max():  # The solvers are quicker with a number.
        problem = replace(problem, mass=np.array(mass.flat[0]))
    result = _solve(problem, route, options, n_threads)
    gap = proven_grid_gap(problem, result.values, result.flow) if certify else np.inf
    return replace(result, flow=np.empty(0), gap=gap)


def _solve(problem: GridProblem, route: _Route, options: Options, n_threads: int) -> Result:
    if route is _Route.REGIONS:
        return solve_by_regions(problem, n_threads=n_threads)
    tol, max_iter = options.tol, options.max_iter
    if route is _Route.ITERATION:
        return solve_on_grid(problem, tol=tol, max_iter=max_iter, n_threads=n_threads)

    max_iter = min(max_iter, max_iter_of_guess(problem))
    first = solve_on_grid(problem, tol=tol, max_iter=max_iter, n_threads=n_threads)
    if first.relative_gap <= tol or is_stopped():
        return first
    require_memory(
        memory_by_regions(problem) + first.values.nbytes + first.flow.nbytes,
        f"Finishing an image of {problem.y.size:,} values exactly",
        'Use solver="primal_dual".',
    )
    exact = solve_by_regions(problem, start=first, n_threads=n_threads)
    return replace(exact, n_iter=first.n_iter + exact.n_iter)


def _denoise_on_edges(
    problem: GridProblem, options: Options, n_jobs: int | None, certify: bool
) -> list[Result]:
    """Solve each channel as a signal on the graph of the pixels."""
    ends, weights = _edge_list(problem)
    rows = np.ascontiguousarray(problem.y).reshape(len(problem.y), -1)
    masses = np.ascontiguousarray(problem.mass).reshape(rows.shape) if problem.mass.ndim else None
    return denoise_rows(rows, ends, weights, options, masses=masses, n_jobs=n_jobs, certify=certify)


def _edge_list(problem: GridProblem) -> tuple[Ints, Floats]:
    shape, n_pixels = problem.y.shape[1:], problem.y[0].size
    n_bytes = BYTES_PER_LISTED_EDGE * n_pixels * len(problem.steps)
    require_memory(n_bytes, f"A grid of {n_pixels:,} points", "Use a smaller one.")
    pixels = np.arange(n_pixels, dtype=np.intc).reshape(shape)
    alpha = np.broadcast_to(problem.alpha, shape)
    ends, weights = [], []
    for step, length in zip(problem.steps[::-1], problem.lengths[::-1], strict=True):
        first, second = ends_of_step(step)
        ends.append(np.stack([pixels[first], pixels[second]], axis=-1).reshape(-1, 2))
        weights.append((alpha[first] / length).ravel())
    return np.concatenate(ends), np.concatenate(weights)
