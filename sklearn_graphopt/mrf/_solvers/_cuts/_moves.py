"""Expansion and swap moves, each of which relabels many nodes at once by one minimum cut.

See Boykov, Veksler and Zabih (2001), "Fast approximate energy minimization via graph cuts". Here a
move is a tuple: of the one label that expands, or of the two labels that swap.
"""

from itertools import combinations

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Indices, Ints
from sklearn_graphopt.mrf._problem import Energy, Result
from sklearn_graphopt.mrf._solvers._cuts._mover import make_mover

# Each expansion starts from the flow that its label had in the cycle before, which saves time,
# unless the flows of all the labels would take more memory than this.
_MAX_FLOW_BYTES = 2**30
# With the finite costs scaled into [-1, 1], this outweighs any sum of the other three costs in the
# condition for expansions, and so can stand in for infinity.
_SCALED_INFINITY = 8.0
# That condition may fail by this much, which is put down to rounding.
_METRIC_TOLERANCE = 1e-12


def _alternatives(labels: Ints, move: tuple[int, ...]) -> tuple[Ints, Ints] | None:
    """The two labels between which each node may choose, or None if no node has a choice.

    In the expansion of alpha, any node may keep its label or take alpha. In the swap of alpha and
    beta, a node with either label may take either, and the rest keep theirs.
    """
    if len(move) == 1:
        return labels, np.full_like(labels, move[0])
    alpha, beta = move
    may_swap = (labels == alpha) | (labels == beta)
    if not may_swap.any():
        return None
    return np.where(may_swap, np.intc(alpha), labels), np.where(may_swap, np.intc(beta), labels)


def solve_by_moves(
    problem: Energy, *, max_iter: int, start: Indices | None = None, method: str
) -> Result:
    """Cycle through the moves, taking each that lowers the energy, until none does.

    `method` is "expansion" or "swap", and an iteration is one cycle. The bound is only the weak one
    that treats every term alone.
    """
    if start is None:
        start = problem.cheapest_labels()
    labels, n_iter, converged = _descend(problem, start.astype(np.intc), method, max_iter)
    final_labels = labels.astype(np.intp)
    energy = problem.energy(final_labels)
    bound = min(problem.independent_bound(), energy)
    return Result(
        labels=final_labels,
        energy=energy,
        lower_bound=bound,
        gap=energy - bound if energy < np.inf else np.inf,
        is_optimal=energy == bound and energy < np.inf,
        converged=converged,
        solver=method,
        n_iter=n_iter,
    )


def _descend(problem: Energy, labels: Ints, method: str, max_iter: int) -> tuple[Ints, int, bool]:
    """Return the last labelling, the number of cycles, and whether no move improves on it."""
    mover = make_mover(problem)
    n_labels, n_edges = problem.n_labels, len(problem.weights)
    moves = list(combinations(range(n_labels), 1 if method == "expansion" else 2))
    if not moves:
        return labels, 1, True
    keeps_flows = method == "expansion" and 8 * n_labels * n_edges <= _MAX_FLOW_BYTES
    flows = np.zeros((n_labels, n_edges)) if keeps_flows else None
    proposal = np.empty_like(labels)

    # This many moves have yet to be tried on the present labelling.
    n_untried = len(moves)
    for cycle in range(1, max_iter + 1):
        for move in moves:
            n_untried -= 1
            alternatives = _alternatives(labels, move)
            if alternatives is not None:
                flow = np.zeros(n_edges) if flows is None else flows[move[0]]
                is_exact = mover.choose(*alternatives, flow, proposal)
                if mover.improves(labels, proposal):
                    labels, proposal = proposal, labels
                    # A move that was solved exactly has nothing left to gain from a second try.
                    n_untried = len(moves) - 1 if is_exact else len(moves)
            is_stopped = report("move", cycle=cycle)
            if n_untried == 0:
                return labels, cycle, True
            if is_stopped:
                return labels, cycle, False
    return labels, max_iter, False


def suits_expansion(problem: Energy) -> bool:
    """Whether V(a, a) + V(b, c) <= V(b, a) + V(a, c) for the costs V of every edge.

    That holds for a metric, and makes every expansion submodular.
    """
    is_finite = np.isfinite(problem.tables)
    size = np.abs(problem.tables).max(where=is_finite, initial=0)
    tables = np.where(is_finite, problem.tables / (size if size > 0 else 1.0), _SCALED_INFINITY)
    # Only the sign of a weight matters, so a shared table is tested once for each sign.
    signs = np.sign(problem.weights)
    if len(tables) <= 1:
        signs = np.unique(signs)
    tables = signs[:, None, None] * tables
    for a in range(problem.n_labels):
        # Both sides have the axes (table, b, c).
        direct = tables + tables[:, a, a, None, None]
        by_way_of_a = tables[:, :, [a]] + tables[:, [a], :]
        by_way_of_a += _METRIC_TOLERANCE
        if not (direct <= by_way_of_a).all():
            return False
    return True
