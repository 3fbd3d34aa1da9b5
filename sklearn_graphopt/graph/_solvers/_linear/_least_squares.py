"""Laplacian systems that may be singular, because some components do not touch the ground.

On such a floating component the null space is the constant vector. The least-squares solution of
least norm is found by removing the mean from B, holding one node at zero, solving for the others,
and removing the mean from X.
"""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt.graph._edges_kernel import label_components, split_at_seeds
from sklearn_graphopt.graph._problem import LaplacianProblem, LaplacianResult
from sklearn_graphopt.graph._solvers._linear._auto import solve_grounded


def solve_least_squares(
    problem: LaplacianProblem, *, tol: float, solver: str, handover: bool
) -> LaplacianResult:
    """Reduce the system to a regular one, and pass that to `solve_grounded` with the options."""
    component = label_components(problem.n_nodes, problem.ends)
    is_floating = np.bincount(component, problem.ground) == 0
    _, first_nodes = np.unique(component, return_index=True)
    is_free = np.ones(problem.n_nodes, dtype=bool)
    is_free[first_nodes[is_floating]] = False

    B = _remove_means(problem.B, component, is_floating)
    regular = _restrict(problem, B, is_free)
    result = solve_grounded(regular, tol=tol, solver=solver, handover=handover)
    X = np.zeros_like(B)
    X[is_free] = result.X
    return replace(result, X=_remove_means(X, component, is_floating))


def _remove_means(X: Floats, component: Ints, is_floating: Mask) -> Floats:
    """Centre each column of X on each floating component."""
    sizes = np.bincount(component)
    means = np.column_stack([np.bincount(component, column) / sizes for column in X.T])
    means[~is_floating] = 0
    return X - means[component]


def _restrict(problem: LaplacianProblem, B: Floats, is_free: Mask) -> LaplacianProblem:
    """The system on the free nodes. The others are held at zero, and so become ground."""
    # To `split_at_seeds`, the held nodes are seeds of a single class.
    number = np.where(is_free, np.cumsum(is_free) - 1, -1).astype(np.intc)
    n_free = int(np.count_nonzero(is_free))
    ends, weights, to_held = split_at_seeds(problem.ends, problem.weights, number, n_free, 1)
    return LaplacianProblem(ends, weights, problem.ground[is_free] + to_held[:, 0], B[is_free])
