"""Projected subgradient ascent on a cover of the model by trees.

See Komodakis, Paragios and Tziritas, "MRF optimization via dual decomposition".
"""

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.mrf._forest_kernel import list_copies, solve_forests, spanning_edges
from sklearn_graphopt.mrf._search import Search
from sklearn_graphopt.mrf._steps import PolyakSteps

_MOST_DIRECTIONS = 13  # of the edges of a grid: in three dimensions, with all diagonals


def lattice_directions(n: int, ends: Ints) -> Ints | None:
    """Number each edge by the difference of its ends, or return None unless the graph is a grid.

    The edges of one direction form chains. On a picture they are its rows, or its columns.
    """
    low, steps = np.minimum(*ends.T), np.abs(ends[:, 0] - ends[:, 1])
    present = np.bincount(steps) > 0
    count = np.count_nonzero(present)
    if count > _MOST_DIRECTIONS or 2 * len(ends) < n * count:
        return None
    directions = (np.cumsum(present) - 1)[steps]
    repeats = np.bincount(directions * n + low).max() > 1
    return None if repeats else directions.astype(np.intc)


def cover_by_forests(n: int, ends: Ints) -> Ints:
    """The forest of each edge: its direction on a grid, and else one of a run of maximal ones."""
    taken = spanning_edges(n, ends)
    if not taken.all() and (directions := lattice_directions(n, ends)) is not None:
        return directions
    forest_of, left = np.zeros(len(ends), dtype=np.intc), np.flatnonzero(~taken)
    while len(left):
        forest_of[left] += 1
        left = left[~spanning_edges(n, ends[left])]
    return forest_of


def ascend_by_subgradients(search: Search, tol: float, max_iter: int) -> tuple[int, bool]:
    """Return the number of iterations, and whether they were enough to finish or to stall."""
    n, n_labels = search.unary.shape
    copies = list_copies(search.field, cover_by_forests(n, search.ends))
    node = copies[0]
    task = f"A cover by trees with {len(node):,} nodes of {n_labels} labels"
    require_memory(32.0 * len(node) * n_labels, task, 'Use solver="trws".')
    n_copies, by_node = np.bincount(node), np.argsort(node, kind="stable")
    first = np.cumsum(n_copies) - n_copies
    beliefs, choices = np.empty((len(node), n_labels)), np.empty(len(node), dtype=np.intc)
    scale = np.inf
    for n_iter in range(1, max_iter + 1):
        if scale > 1e3 * search.scale:
            # Multipliers that dwarf the costs at stake have rounded them away: start again.
            scale, search.bound = search.scale, search.floor
            costs, steps = (search.unary / n_copies[:, None])[node], PolyakSteps(scale)
            fresh = True
        beliefs[:] = costs
        bound = solve_forests(search.field, copies, beliefs, choices)
        if bound < np.inf:
            labels = choices[by_node[first + n_iter % n_copies]]
            disputed, direction = _projected_subgradient(node, choices, labels, n_labels)
            search.offer(labels, polish=n_iter % 5 == 1 or n_iter == max_iter)
        if not fresh and scale > 1e3 * search.scale:
            search.bound = search.floor
            continue
        search.raise_bound(bound)
        stopped = search.report()
        if search.is_within(tol) or not len(disputed):
            return n_iter, True
        if stopped:
            return n_iter, False
        level = search.floor + (search.scale if search.energy < np.inf else 4 * search.span)
        squared_norm = float(np.vdot(direction, direction))
        costs[disputed] += steps.length(bound, squared_norm, level) * direction
        fresh = False
        if steps.has_stalled(level - search.bound):
            return n_iter, True
    return max_iter, False


def _projected_subgradient(
    node: Ints, choices: Ints, labels: Ints, n_labels: int
) -> tuple[Indices, Floats]:
    """The copies of the nodes in dispute, and their indicators less the mean over each node."""
    in_dispute = np.zeros(len(labels), dtype=bool)
    in_dispute[node[choices != labels[node]]] = True
    disputed = np.flatnonzero(in_dispute[node])
    rank, size = (np.cumsum(in_dispute) - 1)[node[disputed]], np.count_nonzero(in_dispute)
    votes = np.bincount(rank * n_labels + choices[disputed], minlength=size * n_labels)
    direction = -(votes.reshape(size, n_labels) / np.bincount(rank)[:, None])[rank]
    direction[np.arange(len(disputed)), choices[disputed]] += 1
    return disputed, direction
