"""Grounded Laplacian systems by Gaussian elimination.

Eliminating node v, whose edges and ground weigh d in all, leaves a system of the same kind. For
all its neighbours i and k::

    weight[i, k] += weight[v, i] * weight[v, k] / d
    ground[i]    += weight[v, i] * ground[v] / d
    B[i]         += weight[v, i] * B[v] / d

Afterwards, in the reverse order, X[v] = (B[v] + sum over i of weight[v, i] * X[i]) / d.

`_dissection_kernel` finds an order that adds few edges, and `_frontal_kernel` does the arithmetic.
"""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._memory import memory_limit, require_memory
from sklearn_graphopt.graph._edges_kernel import symmetric_rows
from sklearn_graphopt.graph._problem import LaplacianProblem, LaplacianResult
from sklearn_graphopt.graph._solvers._linear._direct._dissection_kernel import Dissection
from sklearn_graphopt.graph._solvers._linear._direct._frontal_kernel import eliminate, storage
from sklearn_graphopt.graph._solvers._linear._weak_edges import (
    count_loose_nodes,
    floored_weights,
    strongest_weight,
)

# A caller that sets a budget has another method to turn to. Elimination then declines to take more
# than a share of the memory, unless it needs too little for the limit to be worth looking up.
_MAX_MEMORY_SHARE = 1 / 3
_NEGLIGIBLE_BYTES = 1e8

# The wide-range variant puts the strongest weight just below the kernel's limit, and the largest
# entry of each column of B where no product overflows. X is then too small by their ratio.
_WEIGHT_SCALE = 1e290
_B_SCALE = 1e150
_X_SCALE = 1e140
# The share of the strongest weight to which it raises the others.
_WIDE_WEIGHT_FLOOR = 1e-280


def solve_by_elimination(
    problem: LaplacianProblem, *, max_flops: float = np.inf
) -> LaplacianResult | None:
    """Solve a system whose weights are in the range of `eliminate`, to the accuracy of rounding.

    If `max_flops` is finite, return None in place of taking more multiply-adds than that, or much
    of the memory. If it is infinite, a lack of memory is an error.
    """
    weights, indices, indptr = symmetric_rows(problem.n_nodes, problem.ends, problem.weights)
    tree = Dissection(indptr, indices, problem.coordinates, max_flops)
    if tree.flops > max_flops:
        return None

    n_bytes = 8.0 * sum(storage(tree, 1 + problem.B.shape[1]))
    if max_flops < np.inf and _is_much_memory(n_bytes):
        return None
    require_memory(n_bytes, f"Elimination on {problem.n_nodes:,} nodes", 'Use solver="iterative".')

    X = eliminate(tree, indptr, indices, weights, np.column_stack([problem.ground, problem.B]))
    return LaplacianResult(X=X, gap=0.0, n_iter=0)


def _is_much_memory(n_bytes: float) -> bool:
    return n_bytes > _NEGLIGIBLE_BYTES and n_bytes > _MAX_MEMORY_SHARE * memory_limit()


def solve_by_wide_range_elimination(
    problem: LaplacianProblem, *, max_flops: float = np.inf
) -> LaplacianResult | None:
    """`solve_by_elimination` in any units, for weights that span hundreds of decades.

    The system is scaled up, so that the weights use the large exponents of a float64 as well as
    the small ones.
    """
    unit = strongest_weight(problem)
    column_sizes = np.abs(problem.B).max(axis=0)
    n_loose = count_loose_nodes(problem, _WIDE_WEIGHT_FLOOR * unit)
    weights, ground = floored_weights(problem, unit, _WIDE_WEIGHT_FLOOR)
    scaled = replace(
        problem,
        weights=_WEIGHT_SCALE * weights,
        ground=_WEIGHT_SCALE * ground,
        B=_B_SCALE * (problem.B / np.where(column_sizes > 0, column_sizes, 1)),
    )
    result = solve_by_elimination(scaled, max_flops=max_flops)
    if result is None:
        return None
    return replace(result, X=result.X * _X_SCALE * (column_sizes / unit), n_loose=n_loose)
