"""Minimise a sum of graph cuts, hypergraph cuts and a modular term by one minimum cut.

The source side of the cut is the set. An element with a negative cost is supplied by the source,
and one with a positive cost drains to the sink. Each hyperedge becomes two new nodes, as in Lawler
(1973), "Cutsets and partitions of hypergraphs".
"""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._solvers._flow._network import FlowNetwork
from sklearn_graphopt.submodular._problem._problem import CutResult
from sklearn_graphopt.submodular._problem._terms import Terms


def solve_by_min_cut(problem: Terms) -> CutResult:
    """The function must have no black box, and each of its groups must be a hyperedge.

    A hyperedge may have lost its first or its last increment to a member that was forced.
    """
    n_new_nodes = 2 * problem.n_groups
    ends, capacity = _edges_of_network(problem)
    network = FlowNetwork(problem.n + n_new_nodes, ends)
    opening, closing = _costs_of_hyperedges(problem)
    shared = np.minimum(opening, closing)
    new_supplies = np.column_stack([shared - opening, closing - shared]).ravel()
    network.load(capacity, np.append(-problem.modular, new_supplies))
    source_side = network.min_cut()
    assert source_side is not None  # Some cut is finite, because all the capacities are.

    # Minus a node's excess is its cost plus its net outflow, which makes a base point of a graph
    # cut. With hyperedges, some of the excess may be left at the new nodes.
    base_point = -network.engine.excess if n_new_nodes == 0 else None
    return CutResult(mask=source_side[: problem.n], base_point=base_point, gap=0.0, n_iter=1)


def _costs_of_hyperedges(terms: Terms) -> tuple[Floats, Floats]:
    """What the first member of each pays, and what the last gets back."""
    return np.maximum(terms.first_increments, 0), np.maximum(-terms.last_increments, 0)


def _edges_of_network(terms: Terms) -> tuple[Ints, Floats]:
    """The ends of each edge, and its capacities forwards and backwards, both as (n_edges, 2).

    Undirected edges carry their weight either way. A hyperedge gets arcs from each member to its
    entrance, from its entrance to its exit, and from its exit to each member. So every path
    through it passes the middle arc, and splitting it costs its weight once.
    """
    group_of_entry = terms.group_of_entry
    entrances = terms.n + 2 * np.arange(terms.n_groups, dtype=np.intp)
    exits = entrances + 1
    tails = np.concatenate([terms.members, entrances, exits[group_of_entry]])
    heads = np.concatenate([entrances[group_of_entry], exits, terms.members])
    ends = np.concatenate([terms.ends, terms.arcs, np.column_stack([tails, heads])]).astype(np.intc)

    opening, closing = _costs_of_hyperedges(terms)
    of_hyperedges = opening[group_of_entry], np.minimum(opening, closing), closing[group_of_entry]
    capacity = np.zeros((len(ends), 2))
    capacity[:, 0] = np.concatenate([terms.weights, terms.arc_weights, *of_hyperedges])
    capacity[: len(terms.weights), 1] = terms.weights
    return ends, capacity
