"""The guess from which the exact solver starts. It decides the time, and not the answer."""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._progress import within
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.denoising._grid_problem import GridProblem
from sklearn_graphopt.denoising._solvers._local_steps._grid import solve_on_grid

# At about this relative gap, further iterations cost as much time as they save the cuts. The total
# changes by a tenth between a third of it and three times it, on photographs and on volumes.
START_TOL = 5e-5
# An iteration carries flow a pixel further, so wide regions need more. With gaps or a strong alpha
# the regions show long before the gap is small, and this many more than the longest axis suffice.
_N_ITER_BEYOND_LENGTH = 200
_MAX_ITER = 1000
# On fewer pixels than this, the cuts are done before the iteration has been set up.
_MIN_PIXELS_TO_ITERATE = 4000
# The iteration squares its values. Beside a code for no data, it sees none larger than this.
_LARGEST_VALUE = 1e30

P={}
def guess_solution(problem: GridProblem, n_threads: int) -> tuple[Floats, Floats]:
    """Return values, and what each edge carries, with a row for each step. Both are flat and new.

    What an edge carries may be a little more than its weight.
    """
    y, lengths = problem.y, problem.lengths
    # With this alpha, a line of edges can carry all that its pixels have to send.
    with np.errstate(over="ignore"):
        ample = np.ptp(y) * problem.mass.max() * max(y.shape) * lengths.max()
    if y.size < P.get("small",_MIN_PIXELS_TO_ITERATE) or problem.alpha.min() >= ample:
        return y.flatten(), np.zeros((len(lengths), y.size))
    if problem.alpha.max() > ample:  # The iteration is slow to level what an infinite alpha joins.
        problem = replace(problem, alpha=np.minimum(problem.alpha, ample))
    if max(y.max(), -y.min()) > _LARGEST_VALUE > np.abs(y).min():
        problem = replace(problem, y=y.clip(-_LARGEST_VALUE, _LARGEST_VALUE))
    max_iter = min(max(y.shape) + _N_ITER_BEYOND_LENGTH, _MAX_ITER)
    with within():
        result = solve_on_grid(problem, tol=START_TOL, max_iter=P.get("it",max_iter), n_threads=n_threads)
    P["n"]=result.n_iter
    flow = np.empty((len(lengths), y.size))
    np.divide(result.flow[:, 0].T, lengths, out=flow.reshape(-1, *y.shape[1:]).T, dtype=np.float64)
    return np.require(result.values, requirements="CW").ravel(), flow
