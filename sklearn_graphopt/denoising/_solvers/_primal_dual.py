"""Approximate total variation denoising, stopped on its duality gap.

The method is Algorithm 2 of Chambolle and Pock (2011), "A first-order primal-dual algorithm for
convex problems with applications to imaging". Each iteration takes a proximal step in the signal,
extrapolates it, and takes a projected step in the flow. `_primal_dual_kernel.pyx` has the formulas.
"""

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt.denoising._problem import Problem, Result, capped_weights, objective_and_gap
from sklearn_graphopt.denoising._solvers._primal_dual_kernel import ChambollePock
from sklearn_graphopt.graph._edges_kernel import label_components

# A check of the gap costs more than an iteration. So checks are at least this far apart.
_MIN_ITER_BETWEEN_CHECKS = 10
# The wait also grows by the iterations so far over this divisor. Checks thus become rare, and a
# long solve runs at most about a tenth longer than it had to.
_WAIT_DIVISOR = 10


def solve_by_primal_dual(problem: Problem, *, tol: float, max_iter: int) -> Result:
    """Iterate until the gap is at most `tol` times the objective."""
    y = problem.y
    weights = capped_weights(problem)
    if not weights.any():
        return Result(values=y.copy(), flow=np.zeros(len(weights)), gap=0.0, n_iter=1)

    # Without its mean, the signal has all of its digits for the differences.
    mean = y.mean()
    solver = ChambollePock(problem.ends, weights, np.ones(len(y)))
    solver.start(origin=y - mean, target=y - mean, fidelity=1.0, tau=y.std())

    # An edge whose weight was capped is flat at the optimum, and its true weight would magnify the
    # least difference across it. So the answer is averaged over the pieces that such edges join.
    capped_ends = problem.ends[weights < problem.weights]
    piece = label_components(len(y), capped_ends)

    next_check = 1
    for n_iter in range(1, max_iter + 1):
        solver.step()
        if n_iter not in (next_check, max_iter):
            continue
        x = solver.values
        if len(capped_ends) > 0:
            x = (np.bincount(piece, x) / np.bincount(piece))[piece]
        x = (x + mean).clip(y.min(), y.max())
        objective, gap = objective_and_gap(problem, x, solver.flow)
        stopped = report("check", iterations=n_iter, dual_gap=gap)
        if stopped or gap <= tol * objective:
            break
        next_check += _MIN_ITER_BETWEEN_CHECKS + n_iter // _WAIT_DIVISOR

    relative_gap = 0.0 if gap <= 0 else gap / objective
    return Result(values=x, flow=solver.flow, gap=gap, relative_gap=relative_gap, n_iter=n_iter)
