"""The lifted Laplacian L + v I, by Newton's method with one variable for all the self-loops."""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._problem._generalized import LiftedProblem, TiedGroundEdges
from sklearn_graphopt.laplacian._problem._likelihood import Problem
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._solvers._newton._newton import solve_by_newton
from sklearn_graphopt.laplacian._solvers._newton._start import sparse_start


def solve_by_tied_newton(problem: LiftedProblem, *, tol: float, max_iter: int) -> Result:
    """The result has a weight for every edge of `problem`. Those to the ground are all v."""
    tied_edges = TiedGroundEdges.from_grounded(problem.edges)
    tied = Problem(tied_edges, tied_edges.contracted(problem.costs))
    start = tied.rescaled(_tied_start(problem, tied_edges))
    result = solve_by_newton(tied, tol=tol, max_iter=max_iter, start=start)
    return replace(result, weights=tied_edges.expanded(result.weights))


def _tied_start(problem: LiftedProblem, tied_edges: TiedGroundEdges) -> Floats:
    """Find a start with separate self-loops that all have the mean cost, and take their mean."""
    n_self_loops = problem.edges.n_nodes - 1
    mean_cost = problem.costs[-n_self_loops:].mean()
    even_costs = tied_edges.expanded(np.append(problem.costs[:-n_self_loops], mean_cost))
    start = tied_edges.contracted(sparse_start(Problem(problem.edges, even_costs)))
    start[-1] /= n_self_loops
    return start
