"""The guess from which the exact solver starts. Any flow within the weights would be correct."""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._progress import within
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.denoising._grid_problem import GridProblem
from sklearn_graphopt.denoising._solvers._local_steps._grid._solve import solve_on_grid

P = dict(tol=3e-5, it=1000, snap=1e-5)


def guess_solution(problem: GridProblem, weights: Floats, n_threads: int) -> tuple[Floats, Floats]:
    """Return values, and what each edge carries, as new flat arrays."""
    with within():
        result = solve_on_grid(problem, tol=P["tol"], max_iter=P["it"], n_threads=n_threads)
    P["n"] = result.n_iter
    flow = np.empty((len(weights), *problem.y.shape))
    for k, length in enumerate(problem.lengths):
        np.divide(result.flow[k], length, out=flow[k], dtype=np.float64)
        carried = flow[k].ravel()
        for start in range(0, len(carried), 2**14):
            part, limit = carried[start:start + 2**14], weights[k, start:start + 2**14]
            part[:] = np.where(np.abs(part) >= (1 - P["snap"]) * limit, np.copysign(limit, part), part)
    return np.require(result.values, requirements="CW").ravel(), flow.reshape(len(flow), -1)
