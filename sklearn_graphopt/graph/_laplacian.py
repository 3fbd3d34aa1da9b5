"""Laplacian systems: by elimination where the graph has small separators, and else iteratively."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._memory import memory_limit, require_memory
from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt._utils._validation import (
    check_finite,
    check_option,
    check_real,
    to_float_array,
)
from sklearn_graphopt._utils._warnings import warn, warn_unconverged
from sklearn_graphopt.graph._edges_kernel import label_components, split_at_seeds, symmetric_rows
from sklearn_graphopt.graph._solvers._linear._conjugate_gradients import PreconditionedLaplacian
from sklearn_graphopt.graph._solvers._linear._dissection_kernel import Dissection
from sklearn_graphopt.graph._solvers._linear._frontal_kernel import eliminate, storage
from sklearn_graphopt.graph._validation import check_graph, edge_list

SOLVERS = ("auto", "direct", "iterative")
# Weights are raised to this share of the strongest, since the kernels need room to underflow.
_WEAKEST = 1e-100
_WEAKEST_STRETCHED = 1e-280  # for an elimination that uses the large exponents too
_FLOPS_PER_EDGE = 20_000  # of elimination take as long as the iterative method does, per column
_LAST_RESORT_FLOPS = 1e12


@dataclass(frozen=True)
class LaplacianSolution:
    """X, an estimate of its relative error, and the steps taken; both are 0 after elimination.

    `n_loose` nodes hang by edges that were too weak to tell apart.
    """

    X: Floats
    error: float = 0.0
    n_iter: int = 0
    n_loose: int = 0


def solve_grounded(
    ends: Ints,
    weights: Floats,
    ground: Floats,
    B: Floats,
    solver: str = "auto",
    tol: float = 1e-6,
    coordinates: Ints | None = None,
) -> LaplacianSolution:
    """Solve (L + diag(ground)) X = B, where every component touches the ground.

    `coordinates`, if given, must change by at most 1 along an edge.
    """
    if B.size == 0:
        return LaplacianSolution(np.zeros(B.shape))
    unit = max(weights.max(initial=0), ground.max())
    n_loose = _count_loose(ends, weights, ground, _WEAKEST * unit)
    if n_loose and solver != "iterative":
        budget = np.inf if solver == "direct" else _LAST_RESORT_FLOPS
        if stretched := _solve_stretched(ends, weights, ground, B, coordinates, budget):
            return stretched
    system = ends, *_rescaled(weights, ground, unit, _WEAKEST), B / unit, coordinates
    return replace(_solve_scaled(*system, solver, tol), n_loose=n_loose)


def _rescaled(weights: Floats, ground: Floats, unit: float, floor: float) -> tuple[Floats, Floats]:
    raised = np.where(ground > 0, np.maximum(ground / unit, floor), 0)
    return np.maximum(weights / unit, floor), raised


def _count_loose(ends: Ints, weights: Floats, ground: Floats, floor: float) -> int:
    """The nodes whose values may change if all weights are raised to the floor."""
    if min(weights.min(initial=floor), ground.min(where=ground > 0, initial=floor)) >= floor:
        return 0
    firm = 1e15 * floor
    return int(np.count_nonzero(~reachable_from(ground > firm, ends[weights > firm])))


def reachable_from(starts: Mask, ends: Ints) -> Mask:
    """The nodes that have a path to one of the starts."""
    component = label_components(len(starts), ends)
    reached = np.zeros(component.max() + 1, dtype=bool)
    reached[component[starts]] = True
    return reached[component]


def _solve_stretched(
    ends: Ints, weights: Floats, ground: Floats, B: Floats, coordinates: Ints | None, budget: float
) -> LaplacianSolution | None:
    """Eliminate with the largest weight at 1e290 and B at 1e150, where no product overflows."""
    unit, size = max(weights.max(initial=0), ground.max()), np.abs(B).max(axis=0)
    n_loose = _count_loose(ends, weights, ground, _WEAKEST_STRETCHED * unit)
    weights, ground = _rescaled(weights, ground, unit, _WEAKEST_STRETCHED)
    B = 1e150 * (B / np.where(size > 0, size, 1))
    found = _solve_directly(ends, 1e290 * weights, 1e290 * ground, B, coordinates, budget)
    return found and LaplacianSolution(found.X * 1e140 * (size / unit), n_loose=n_loose)


def _solve_scaled(
    ends: Ints,
    weights: Floats,
    ground: Floats,
    B: Floats,
    coordinates: Ints | None,
    solver: str,
    tol: float,
) -> LaplacianSolution:
    system = ends, weights, ground, B, coordinates
    if solver != "iterative":
        budget = 1e8 + _FLOPS_PER_EDGE * len(ends) * (1 + B.shape[1] / 4)
        if direct := _solve_directly(*system, np.inf if solver == "direct" else budget):
            return direct
    require_memory(
        130.0 * len(ends) + 16.0 * B.size + 600.0 * len(B) * (B.shape[1] > 1),
        f"A Laplacian system on {len(B):,} nodes",
        "Use a smaller or sparser graph.",
    )
    solution = LaplacianSolution(*PreconditionedLaplacian(ends, weights, ground).solve(B, tol))
    if not solution.error <= tol and solver == "auto":
        return _solve_directly(*system, _LAST_RESORT_FLOPS) or solution
    return solution


def _solve_directly(
    ends: Ints, weights: Floats, ground: Floats, B: Floats, coordinates: Ints | None, budget: float
) -> LaplacianSolution | None:
    """None if a finite budget of multiply-adds, or the memory, would not do."""
    data, indices, indptr = symmetric_rows(len(ground), ends, weights)
    tree = Dissection(indptr, indices, coordinates, budget)
    if tree.flops > budget:
        return None
    n_bytes = 8.0 * sum(storage(tree, 1 + B.shape[1]))
    if budget < np.inf and n_bytes > 1e8 and n_bytes > memory_limit() / 3:
        return None
    require_memory(n_bytes, f"Elimination on {len(B):,} nodes", 'Use solver="iterative".')
    return LaplacianSolution(eliminate(tree, indptr, indices, data, np.column_stack([ground, B])))


def warn_unless_accurate(solution: LaplacianSolution, tol: float) -> None:
    if solution.n_loose:
        warn(
            f"The values at {solution.n_loose} nodes are not accurate: they hang by edges that are "
            'too weak to tell apart. solver="direct" resolves weights over 265 decades, and '
            '"iterative" over 85. Lower beta, or raise the weakest weights.',
            ConvergenceWarning,
        )
    elif not solution.error <= tol:
        warn_unconverged(
            "Conjugate gradients",
            solution.n_iter,
            f"the error is about {solution.error:.1e}, and tol is {tol:.1e}",
            'The weights range too widely for that accuracy: use solver="direct", or raise the '
            "weakest.",
        )


def solve_laplacian(
    graph: Any, b: Any, *, shift: Any = 0.0, solver: str = "auto", tol: float = 1e-8
) -> Floats:
    """Solve (L + diag(shift)) x = b, where L is the Laplacian of a graph.

    Parameters
    ----------
    graph : array-like, sparse matrix or networkx graph of shape (n_nodes, n_nodes)
        The non-negative edge weights: not the Laplacian itself.
    b : array-like of shape (n_nodes,) or (n_nodes, n_columns)
        The right-hand sides.
    shift : float or array-like of shape (n_nodes,), default=0.0
        A non-negative addition to the diagonal. On a connected component where it is all zero the
        system is singular, and x is the least-squares solution with mean zero.
    solver : {"auto", "direct", "iterative"}, default="auto"
        Elimination in nested-dissection order, which is accurate to rounding; or conjugate
        gradients with an approximate Cholesky factor. "auto" counts the work of the first.
    tol : float, default=1e-8
        For the iterative solver, the estimated error relative to the largest entry of a column.

    Returns
    -------
    x : ndarray of the shape of b
        The solution.

    Examples
    --------
    >>> from sklearn_graphopt.graph import solve_laplacian
    >>> solve_laplacian([[0, 1, 0], [1, 0, 1], [0, 1, 0]], [1, 0, -1]).round(9).tolist()
    [1.0, 0.0, -1.0]
    """
    check_option(solver, "solver", SOLVERS)
    tol = check_real(tol, "tol", closed="neither")
    matrix = check_graph(graph)
    n = matrix.shape[0]
    b, ground = to_float_array(b, "b"), to_float_array(shift, "shift")
    if b.ndim not in (1, 2) or len(b) != n:
        raise ValueError(f"b must have a row for each of the {n} nodes; got shape {b.shape}.")
    if ground.shape not in ((), (n,)) or not ((ground >= 0) & (ground < np.inf)).all():
        raise ValueError(f"shift must be finite and non-negative: one number, or {n}.")
    check_finite(b, "b")
    ground = np.broadcast_to(ground, n)
    ends, weights = edge_list(matrix)
    component = label_components(n, ends)
    floating = (np.bincount(component, ground) == 0)[component]

    def centred(X: Floats) -> Floats:
        means = [np.bincount(component, x) / np.bincount(component) for x in X.T]
        return X - floating[:, None] * np.reshape(means, (X.shape[1], -1)).T[component]

    # Holding one node of a floating component at zero grounds the rest.
    free = np.ones(n, dtype=bool)
    first = np.unique(component, return_index=True)[1]
    free[first[floating[first]]] = False
    number = np.where(free, np.cumsum(free) - 1, -1).astype(np.intc)
    ends, weights, held = split_at_seeds(ends, weights, number, int(free.sum()), 1)
    if b.size == 0:
        return np.zeros(b.shape)
    B = centred(b.reshape(n, -1))
    solution = solve_grounded(ends, weights, ground[free] + held[:, 0], B[free], solver, tol)
    warn_unless_accurate(solution, tol)
    X = np.zeros_like(B)
    X[free] = solution.X
    return centred(X).reshape(b.shape)
