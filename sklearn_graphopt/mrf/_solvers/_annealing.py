"""Simulated annealing, for a better labelling where the relaxation is loose.

See Geman and Geman (1984), "Stochastic relaxation, Gibbs distributions, and the Bayesian
restoration of images".
"""

import numpy as np

from sklearn_graphopt.mrf._problem import Result
from sklearn_graphopt.mrf._solvers._field._incumbent import Incumbent
from sklearn_graphopt.mrf._solvers._field._shifted import ShiftedProblem
from sklearn_graphopt.mrf._solvers._field._sweep_kernel import sweep

# A run has a sweep at each of these shares of its first temperature. Slower cooling would trade
# the number of runs for their quality.
_COOLING = np.geomspace(1, 0.1, 100)
# The best first temperature is not known, so the runs take these multiples of a typical cost in
# turn. Hot runs leave the best labelling behind, and cool ones search near it.
_REHEATING = (4.0, 2.0, 1.0, 0.5, 0.25)

# All the runs together may read this many costs, which takes about a tenth of a second.
_WORK_BUDGET = 4e7
# A small model needs less than the whole budget.
_MAX_RUNS = 60
# In units of one cost read: the fixed work at an end of an edge, and that of a label in a draw.
_WORK_PER_EDGE_END = 4.0
_WORK_PER_LABEL = 5.0


def solve_by_annealing(problem: ShiftedProblem, *, max_iter: int, start: Result) -> Result:
    """Reheat the best labelling and cool it, `max_iter` times, or until it meets `start`'s bound.

    A sweep draws each node's label with odds exp(-cost / temperature), given its neighbours. The
    seed of a run is its number, so the result is always the same.
    """
    best = Incumbent.from_result(problem, start)
    n_runs = 0
    while n_runs < max_iter and not best.is_within(0):
        first_temperature = _typical_cost(best) * _REHEATING[n_runs % len(_REHEATING)]
        temperatures = first_temperature * _COOLING
        labels = best.labels.copy()
        sweep(problem.field, labels, temperatures, problem.forbidden_cost, seed=n_runs)
        best.offer(labels, polish=True)
        n_runs += 1
    return best.result("annealing", n_runs, converged=best.is_within(0))


def _typical_cost(best: Incumbent) -> float:
    """What is at stake at one node."""
    if best.energy == np.inf:
        # Until a labelling is allowed, a run must be hot enough to pass through forbidden ones.
        return best.scale
    return best.scale / len(best.labels)


def affordable_runs(problem: ShiftedProblem) -> int:
    """The number of runs that fit in the budget. For a large model it is 0."""
    edge_work = (problem.label_counts[problem.ends] + _WORK_PER_EDGE_END).sum()
    node_work = _WORK_PER_LABEL * problem.label_counts.sum(dtype=np.int64)
    work_per_run = (edge_work + node_work) * len(_COOLING)
    return min(int(_WORK_BUDGET / work_per_run), _MAX_RUNS)
