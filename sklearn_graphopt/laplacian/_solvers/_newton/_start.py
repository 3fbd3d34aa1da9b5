"""A sparse start for Newton's method, which keeps its first working sets small."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.laplacian._problem._likelihood import Problem

# Each node starts with this many of its cheapest edges. More make the first steps dearer, and leave
# fewer edges to be found.
_N_NEIGHBOURS = 4


def sparse_start(problem: Problem) -> Floats:
    """Weights on a few cheap edges per node, balanced by multiplicative steps."""
    chosen = _cheap_connected_edges(problem)
    start = np.zeros_like(problem.costs)
    start[chosen] = Problem(problem.edges.take(chosen), problem.costs[chosen]).balanced_weights()
    return start


def _cheap_connected_edges(problem: Problem) -> Mask:
    """Each node's cheapest edges, a minimum spanning tree, and all the edges of one central node.

    A topology that is already about that sparse is taken whole.
    """
    edges = problem.edges
    n = edges.n_nodes
    if len(edges) <= (_N_NEIGHBOURS + 1) * n:
        return np.ones(len(edges), dtype=bool)
    costs = edges.symmetric(problem.costs)
    costs[costs == 0] = np.inf
    # Pairs that are not allowed may be marked here too. The last line reads only those that are.
    chosen = np.zeros((n, n), dtype=bool)

    # Without a hub, distant nodes have huge resistances, and every edge between them would enter.
    hub = edges.degrees(1 / problem.costs).argmax()
    chosen[hub] = True

    # Prim's algorithm grows the tree. It visits each row once, which also serves for neighbours.
    cost_to_tree = np.full(n, np.inf)
    nearest_in_tree = np.zeros(n, dtype=np.intp)
    is_outside = np.ones(n, dtype=bool)
    node = 0
    for _ in range(n):
        row = costs[node]
        neighbours = np.argpartition(row, _N_NEIGHBOURS)[:_N_NEIGHBOURS]
        chosen[node, neighbours] = True
        chosen[node, nearest_in_tree[node]] = True
        is_outside[node] = False
        cost_to_tree[node] = np.inf
        is_closer = is_outside & (row < cost_to_tree)
        cost_to_tree[is_closer] = row[is_closer]
        nearest_in_tree[is_closer] = node
        node = int(cost_to_tree.argmin())
    return (chosen | chosen.T)[edges.heads, edges.tails]
