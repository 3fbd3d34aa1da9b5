"""Grounded Laplacian systems by Gaussian elimination.

Eliminating node v, whose edges and ground weigh d in all, leaves a system of the same kind. For
all its neighbours i and k::

    weight[i, k] += weight[v, i] * weight[v, k] / d
    ground[i]    += weight[v, i] * ground[v] / d
    B[i]         += weight[v, i] * B[v] / d

Afterwards, in the reverse order, X[v] = (B[v] + sum over i of weight[v, i] * X[i]) / d.

`_dissection_kernel` finds an order that adds few edges, and `_frontal_kernel` does the arithmetic.
"""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._memory import memory_limit, require_memory
from sklearn_graphopt.graph._edges_kernel import symmetric_rows
from sklearn_graphopt.graph._problem import LaplacianProblem, LaplacianResult
from sklearn_graphopt.graph._solvers._linear._direct._dissection_kernel import Dissection
from sklearn_graphopt.graph._solvers._linear._direct._frontal_kernel import eliminate, storage
from sklearn_graphopt.graph._solvers._linear._weak_edges import (
    WEIGHT_FLOOR,
    count_loose_nodes,
    floored_weights,
    has_weight_below,
    strongest_weight,
    with_floor,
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

# The kernel drops a weight that is below this many times the square root of its pivot.
_DROPPED = 1e-150
# The roundings in an update beside those of its sums: in a root, a reciprocal and products.
_ROUNDINGS_PER_UPDATE = 8


@dataclass(frozen=True, kw_only=True)
class EliminationResult(LaplacianResult):
    """A solution, and the two ways in which elimination may have changed it.

    Attributes
    ----------
    relative_error : float
        If B is non-negative, rounding changed no entry of X by more than this share.
    stray_weight : float
        The most weight that was added or dropped at one node, in units of the strongest.
    """

    relative_error: float
    stray_weight: float


def solve_by_elimination(
    problem: LaplacianProblem, *, max_flops: float = np.inf
) -> EliminationResult | None:
    """Solve a regular system in any units, to the accuracy of rounding.

    If `max_flops` is finite, return None in place of taking more multiply-adds than that, or much
    of the memory. If it is infinite, a lack of memory is an error.
    """
    if count_loose_nodes(problem, WEIGHT_FLOOR) > 0:
        return _solve_over_wide_range(problem, max_flops)
    result = _eliminate(with_floor(problem), max_flops)
    if result is None:
        return None
    return replace(result, stray_weight=result.stray_weight + _raised_weight(problem, WEIGHT_FLOOR))


def _eliminate(problem: LaplacianProblem, max_flops: float) -> EliminationResult | None:
    """Solve a system whose weights are in the range of the kernel."""
    weights, indices, indptr = symmetric_rows(problem.n_nodes, problem.ends, problem.weights)
    tree = Dissection(indptr, indices, problem.coordinates, max_flops)
    if tree.flops > max_flops:
        return None

    n_bytes = 8.0 * sum(storage(tree, 1 + problem.B.shape[1]))
    if max_flops < np.inf and is_much_memory(n_bytes):
        return None
    require_memory(n_bytes, f"Elimination on {problem.n_nodes:,} nodes", 'Use solver="iterative".')

    X = eliminate(tree, indptr, indices, weights, np.column_stack([problem.ground, problem.B]))
    # A pivot is a sum of at most n weights, and a node loses at most n entries.
    dropped = _DROPPED * problem.n_nodes**1.5 / strongest_weight(problem) ** 0.5
    return EliminationResult(
        X=X, gap=0.0, n_iter=0, relative_error=_relative_error(tree), stray_weight=dropped
    )


def _relative_error(tree: Dissection) -> float:
    """The most that rounding can change an entry of X, as a share of it, if B is non-negative.

    By the matrix-tree theorem, an entry is a ratio of two sums of products, each with one weight
    from every row of the system. So relative errors of e in the weights of k rows change it by a
    factor of about 1 + 2 k e, as in O'Cinneide (1993), "Entrywise perturbation theory and error
    analysis for Markov chains". Each pivot, and each update matrix, touches the rows of one front.
    Their weights err by half of EPS for each term in the sum that is the pivot, for each earlier
    pivot and each child that is added to them, and for a few more operations. One more row covers
    back substitution, and the last term covers the change of units.
    """
    n_pivots = np.diff(tree.start).astype(np.float64)
    n_rows = n_pivots + np.diff(tree.boundary_start)
    n_roundings = n_rows + n_pivots + tree.n_children + _ROUNDINGS_PER_UPDATE
    total = ((n_pivots + 1) * (n_rows + 1)) @ n_roundings + _ROUNDINGS_PER_UPDATE * n_pivots.sum()
    return float(np.expm1(EPS * total))


def _raised_weight(problem: LaplacianProblem, share: float) -> float:
    """The most that a node gains, as a share of the strongest weight, from a floor at `share`."""
    return share * problem.n_nodes if has_weight_below(problem, share) else 0.0


def is_much_memory(n_bytes: float) -> bool:
    return n_bytes > _NEGLIGIBLE_BYTES and n_bytes > _MAX_MEMORY_SHARE * memory_limit()


def _solve_over_wide_range(problem: LaplacianProblem, max_flops: float) -> EliminationResult | None:
    """For weights that span hundreds of decades.

    The system is scaled up, so that the weights use the large exponents of a float64 as well as
    the small ones.
    """
    unit = strongest_weight(problem)
    column_sizes = np.abs(problem.B).max(axis=0)
    weights, ground = floored_weights(problem, unit, _WIDE_WEIGHT_FLOOR)
    scaled = replace(
        problem,
        weights=_WEIGHT_SCALE * weights,
        ground=_WEIGHT_SCALE * ground,
        B=_B_SCALE * (problem.B / np.where(column_sizes > 0, column_sizes, 1)),
    )
    result = _eliminate(scaled, max_flops)
    if result is None:
        return None
    return replace(
        result,
        X=result.X * _X_SCALE * (column_sizes / unit),
        n_loose=count_loose_nodes(problem, _WIDE_WEIGHT_FLOOR),
        stray_weight=result.stray_weight + _raised_weight(problem, _WIDE_WEIGHT_FLOOR),
    )
