"""Minimise a function that is all cuts by one maximum flow."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.graph._solvers._flow._network import FlowNetwork
from sklearn_graphopt.submodular._terms import Terms


def is_cut(terms: Terms) -> bool:
    return not terms.boxes and bool(terms.hyperedges().all())


def minimize_cut(terms: Terms) -> tuple[Mask, Floats | None]:
    """The smallest minimiser and, unless there are hyperedges, the base point that proves it.

    A hyperedge becomes two new nodes, as in Lawler, "Cutsets and partitions of hypergraphs". Every
    path from one of its members to another passes the single arc between them.
    """
    n, h, owners = terms.n, len(terms.sizes), terms.owners
    entrance, costs = n + 2 * np.arange(h), terms.increments[terms.starts[:-1]]
    tails = np.concatenate([terms.members, entrance, entrance[owners] + 1])
    heads = np.concatenate([entrance[owners], entrance + 1, terms.members])
    ends = np.concatenate([terms.ends, np.column_stack([tails, heads])]).astype(np.intc)
    capacity = np.zeros((len(ends), 2))
    capacity[:, 0] = np.concatenate([terms.weights, costs[owners], costs, costs[owners]])
    capacity[: len(terms.weights), 1] = terms.weights
    network = FlowNetwork(n + 2 * h, ends)
    network.load(capacity, np.append(-terms.modular, np.zeros(2 * h)))
    side = network.min_cut()
    assert side is not None  # the capacities are finite
    return side[:n], None if h else -network.engine.excess
