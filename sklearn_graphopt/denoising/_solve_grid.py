"""What the estimator and the function share on a grid: choose a solver, run it, and warn."""

from dataclasses import replace
from functools import partial

import numpy as np
from joblib import cpu_count

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.denoising._grid_problem import GridProblem, ends_of_step, proven_grid_gap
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
    memory_by_regions,
    solve_by_regions,
    suits_regions,
)

# At this `tol`, which is the default, and below it, "auto" is exact wherever it can be.
_EXACT_TOL = 1e-6
# On fewer pixels than this, the exact solver is done before the iteration has been set up.
_MIN_PIXELS_TO_ITERATE = 1000
# This allows for the ends of an edge, and for the arrays that the solvers on a graph make for it.
_BYTES_PER_EDGE = 60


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

    The duality gaps are infinite unless `certify`, and the flows are empty. Progress calls a channel
    by the name `step`.
    """
    couple = couple and len(problem.y) > 1
    n_long_axes = sum(length > 1 for length in problem.y.shape[1:])
    is_exact = False
    # A norm over one channel and one axis is an absolute value, which the exact solvers can take.
    if couple or (problem.isotropic and n_long_axes > 1):
        if options.solver not in ("auto", "primal_dual"):
            raise ValueError(
                f'solver="{options.solver}" cannot solve an isotropic or colour-coupled problem. '
                'Use solver="auto".'
            )
        for channels in [problem.y] if couple else problem.y:
            check_span(channels)
    elif n_long_axes <= 1 or not _suits_iteration(problem, options):
        is_exact = n_long_axes > 1 and options.solver in ("auto", "max_flow")
        if not (is_exact and suits_regions(problem)):
            return _denoise_on_edges(problem, options, n_jobs, certify)

    problems = [problem] if couple else _each_channel(problem)
    workers = Workers(options, n_jobs)
    n_workers = workers.count()
    n_threads = 1 if n_workers == 1 else max(1, min(n_workers, cpu_count()) // len(problems))
    require_memory(
        memory_by_regions(problems[0]) if is_exact else memory_on_grid(problems[0], options.tol),
        f"Denoising an image of {problems[0].y.size:,} values",
        "Crop or downsample it.",
    )
    tasks = [(problem, is_exact, n_threads, certify) for problem in problems]
    results = workers.map(_solve_and_prove, tasks, step)
    warn_of_shortfall(results, options)
    return results


def _suits_iteration(problem: GridProblem, options: Options) -> bool:
    if options.solver == "auto":
        is_wanted = options.tol > _EXACT_TOL and problem.y[0].size >= _MIN_PIXELS_TO_ITERATE
    else:
        is_wanted = options.solver == "primal_dual"
    return is_wanted and all(map(has_safe_span, problem.y))


def _each_channel(problem: GridProblem) -> list[GridProblem]:
    y, mass = problem.y, problem.mass
    return [
        replace(problem, y=y[k : k + 1], mass=mass[k : k + 1] if mass.ndim else mass)
        for k in range(len(y))
    ]


def _solve_and_prove(
    options: Options, problem: GridProblem, is_exact: bool, n_threads: int, certify: bool
) -> Result:
    mass = problem.mass
    if mass.ndim > 0 and mass.min() == mass.max():  # The solvers are quicker with a number.
        problem = replace(problem, mass=np.array(mass.flat[0]))
    iterate = partial(solve_on_grid, tol=options.tol, max_iter=options.max_iter)
    result = (solve_by_regions if is_exact else iterate)(problem, n_threads=n_threads)
    gap = proven_grid_gap(problem, result.values, result.flow) if certify else np.inf
    return replace(result, flow=np.empty(0), gap=gap)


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
    n_bytes = _BYTES_PER_EDGE * n_pixels * len(problem.steps)
    require_memory(n_bytes, f"A grid of {n_pixels:,} points", "Use a smaller one.")
    pixels = np.arange(n_pixels, dtype=np.intc).reshape(shape)
    alpha = np.broadcast_to(problem.alpha, shape)
    ends, weights = [], []
    for step, length in zip(problem.steps[::-1], problem.lengths[::-1], strict=True):
        first, second = ends_of_step(step)
        ends.append(np.stack([pixels[first], pixels[second]], axis=-1).reshape(-1, 2))
        weights.append((alpha[first] / length).ravel())
    return np.concatenate(ends), np.concatenate(weights)
