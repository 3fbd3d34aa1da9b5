"""Approximate total variation denoising, stopped on its duality gap."""

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.denoising._problem import Denoised, objective_and_gap, useful_weights
from sklearn_graphopt.denoising._solvers._primal_dual_kernel import ChambollePock
from sklearn_graphopt.graph._edges_kernel import label_components


def solve_primal_dual(
    ends: Ints, weights: Floats, y: Floats, tol: float, max_iter: int
) -> Denoised:
    """Stop when the gap is at most tol times the objective."""
    capped = useful_weights(weights, y)
    if not capped.any():
        return Denoised(y.copy(), np.zeros(len(weights)), 1)
    solver = ChambollePock(ends, capped, np.ones(len(y)))
    centre = y.mean()
    solver.start(y - centre, y - centre, 1.0, y.std())
    # A capped edge is flat at the optimum, and its true weight would magnify the least step.
    rigid = ends[capped < weights]
    piece = label_components(len(y), rigid)
    next_check = 1
    for n_iter in range(1, max_iter + 1):
        solver.step()
        if n_iter in (next_check, max_iter):
            x = solver.values
            if len(rigid):
                x = (np.bincount(piece, x) / np.bincount(piece))[piece]
            solution = Denoised((x + centre).clip(y.min(), y.max()), solver.flow, n_iter)
            objective, gap = objective_and_gap(ends, weights, y, solution)
            if report("check", iterations=n_iter, dual_gap=gap) or gap <= tol * objective:
                break
            next_check += 10 + n_iter // 10
    return solution
