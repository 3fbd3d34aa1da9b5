"""The guess from which the exact solver starts. It decides the time, and not the answer."""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._progress import within
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.denoising._grid_problem import GridProblem
from sklearn_graphopt.denoising._problem import Result
from sklearn_graphopt.denoising._solvers._local_steps._grid import memory_on_grid, solve_on_grid

# The iteration stops where going on would cost as much time as it saves the cuts. Larger grids have
# larger regions, which are dearer to cut, so the relative gap to reach is this over the number of
# pixels, within the range below. A factor of 3 either way costs 10 to 40% on noisy pictures.
_TOL_TIMES_PIXELS = 13.0
_TOL_RANGE = 5e-6, 5e-5
# An iteration carries flow a pixel further, so wide regions need more. With gaps or a strong alpha
# the regions show long before the gap is small: after about this many more than the longest axis.
_N_ITER_BEYOND_LENGTH = 300
_MAX_ITER = 1000
# On fewer pixels than this, the cuts are done before the iteration has been set up.
_MIN_PIXELS_TO_ITERATE = 4000
# The iteration squares its values. Beside a code for no data, it sees none larger than this.
_LARGEST_VALUE = 1e30


def guess_solution(problem: GridProblem, n_threads: int) -> tuple[Floats, Floats]:
    """Return values, and what each edge carries, with a row for each step. Both are flat and new.

    What an edge carries may be a little more than its weight.
    """
    y, lengths = problem.y, problem.lengths
    # With this alpha, a line of edges can carry all that its pixels have to send.
    with np.errstate(over="ignore"):
        ample = np.ptp(y) * problem.mass.max() * max(y.shape) * lengths.max()
    if y.size < _MIN_PIXELS_TO_ITERATE or problem.alpha.min() >= ample:
        return y.flatten(), np.zeros((len(lengths), y.size))

    if problem.alpha.max() > ample:  # The iteration is slow to level what an infinite alpha joins.
        problem = replace(problem, alpha=np.minimum(problem.alpha, ample))
    if max(y.max(), -y.min()) > _LARGEST_VALUE > np.abs(y).min():
        problem = replace(problem, y=y.clip(-_LARGEST_VALUE, _LARGEST_VALUE))
    max_iter = max_iter_of_guess(problem)
    with within():
        guess = solve_on_grid(problem, tol=_tol(problem), max_iter=max_iter, n_threads=n_threads)
    return flattened(problem, guess)


def max_iter_of_guess(problem: GridProblem) -> int:
    """Return the number of iterations after which the cuts are the quicker way on."""
    return min(max(problem.y.shape) + _N_ITER_BEYOND_LENGTH, _MAX_ITER)


def flattened(problem: GridProblem, guess: Result) -> tuple[Floats, Floats]:
    """Return a result of the iteration in the form of `guess_solution`."""
    y, lengths = problem.y, problem.lengths
    flow = np.empty((len(lengths), y.size))
    for k, length in enumerate(lengths):
        np.divide(guess.flow[k], length, out=flow[k].reshape(y.shape), dtype=np.float64)
    return guess.values.flatten(), flow


def memory_of_guess(problem: GridProblem) -> float:
    """Return about the most bytes that the iteration holds at once."""
    return memory_on_grid(problem, _tol(problem))


def _tol(problem: GridProblem) -> float:
    return float(np.clip(_TOL_TIMES_PIXELS / problem.y.size, *_TOL_RANGE))
