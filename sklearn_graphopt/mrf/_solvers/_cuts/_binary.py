"""The exact minimum of a submodular energy with two labels, by one minimum cut.

See Kolmogorov and Zabih (2004), "What energy functions can be minimized via graph cuts?".
"""

import numpy as np

from sklearn_graphopt._utils._typing import Indices, Mask
from sklearn_graphopt.mrf._problem import (
    INFEASIBLE,
    Energy,
    Problem,
    Result,
    exact_result,
    weighted,
)
from sklearn_graphopt.mrf._solvers._cuts._mover import make_mover

# Users often write a huge cost where they mean infinity. One of this many times the scale of the
# energy takes six digits from the costs that it is added to, so the cut is no longer trusted.
_HARMFUL_COST_PER_SCALE = 1e6
# A cost that is over one scale above the least of its term is in no minimiser. Only those that are
# this many scales above are forbidden, which leaves a wide margin for rounding.
_PRUNED_COST_PER_SCALE = 1e3


def solve_by_one_cut(problem: Energy) -> Result | None:
    """Find a minimiser, or return None if there are over two labels or an edge is not submodular.

    An edge is submodular if its costs of 00 and 11 together are at most those of 01 and 10.
    """
    if problem.n_labels > 2:
        return None
    labels = _minimum_cut(problem)
    if labels is None:
        return None
    result = exact_result(problem, labels, "graph_cut")
    if result.energy == np.inf:
        raise ValueError(INFEASIBLE)
    return result


def _minimum_cut(problem: Energy) -> Indices | None:
    """Cut, and cut again for as long as huge costs may have spoiled the answer."""
    # A node with one possible label is offered only that, so its edges need not be submodular.
    is_possible = _possible_labels(problem)
    last_label = np.intc(problem.n_labels - 1)
    higher = np.where(is_possible[:, last_label], last_label, np.intc(0))
    lower = np.where(is_possible[:, 0], np.intc(0), higher)

    labels = np.empty_like(lower)
    is_exact = make_mover(problem).choose(lower, higher, np.zeros(len(problem.weights)), labels)
    if not is_exact:
        return None
    minimiser = labels.astype(np.intp)
    pruned = _forbid_huge_costs(problem, minimiser)
    return minimiser if pruned is None else _minimum_cut(pruned)


def _possible_labels(problem: Energy) -> Mask:
    """False where a node's own cost is infinite, or a whole row or column of one of its edges."""
    is_possible = problem.unary < np.inf
    is_forbidden = problem.tables == np.inf
    if is_forbidden.all(axis=1).any() or is_forbidden.all(axis=2).any():
        problem = problem.listed()
        has_weight = (problem.weights > 0)[:, None]
        # The labels of an edge's first end are the rows of its table, and those of the second are
        # the columns.
        for end, other_axis in ((0, 2), (1, 1)):
            edges, labels = np.nonzero(is_forbidden.all(axis=other_axis) & has_weight)
            is_possible[problem.edges[edges, end], labels] = False
    return is_possible


def _forbid_huge_costs(problem: Energy, labels: Indices) -> Problem | None:
    """The problem with `inf` for its huge costs, or None if they cannot have spoiled the cut.

    The cut adds the costs of 00 and 11 to the nodes' own, where a huge one rounds the rest away. A
    cost that alone outweighs the lead of `labels` over the bound is in no minimiser.
    """
    diagonals = problem.tables.diagonal(axis1=1, axis2=2)
    if not diagonals.any():
        return None
    scale = abs(problem.energy(labels)) + abs(problem.independent_bound())
    diagonal_costs = weighted(problem.weights[:, None], diagonals)
    largest = diagonal_costs.max(where=diagonal_costs < np.inf, initial=0)
    if not largest > _HARMFUL_COST_PER_SCALE * scale:
        return None

    problem = problem.listed()
    max_excess = _PRUNED_COST_PER_SCALE * scale
    costs = weighted(problem.weights[:, None, None], problem.tables)
    is_huge = (costs > costs.min(axis=(1, 2), keepdims=True) + max_excess) & (costs < np.inf)
    if not is_huge.any():
        return None
    is_huge_unary = problem.unary > problem.unary.min(axis=1, keepdims=True) + max_excess
    return Problem(
        unary=np.where(is_huge_unary, np.inf, problem.unary),
        edges=problem.edges,
        pairwise=np.where(is_huge, np.inf, costs),
        weights=np.ones(len(problem.edges)),
    )
