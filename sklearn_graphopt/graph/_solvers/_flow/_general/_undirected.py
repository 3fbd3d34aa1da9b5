"""A minimum cut of an undirected graph with supplies, by the pseudoflow algorithm."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt.graph._edges_kernel import symmetric_rows
from sklearn_graphopt.graph._solvers._flow._general._pseudoflow_kernel import Pseudoflow
from sklearn_graphopt.graph._solvers._flow._network import require_listed_network

_NO_TERMINAL = -1


def cut_by_pseudoflow(ends: Ints, capacities: Floats, supply: Floats) -> tuple[Mask, Floats]:
    """The smallest source side, and a net flow from the first end of each edge that fills the cut.

    It beats `FlowNetwork` where the supplies are small beside the capacities, and so travel far.
    All must be finite, and rounding scales with the largest supplies.
    """
    n_nodes, n_edges = len(supply), len(ends)
    if n_edges == 0:
        return supply > 0, np.zeros(0)
    require_listed_network(n_nodes, 2 * n_edges)
    numbers, heads, indptr = symmetric_rows(n_nodes, ends, np.arange(n_edges, dtype=float))
    edges = numbers.astype(np.intp)
    search = Pseudoflow(indptr, heads, capacities[edges], supply, _NO_TERMINAL, _NO_TERMINAL)
    search.run(np.inf)

    flows = search.flows()
    used = np.flatnonzero(flows)
    edges, flows = edges[used], flows[used]
    forward_flows = np.where(heads[used] == ends[edges, 1], flows, -flows)
    net_flows = np.bincount(edges, forward_flows, minlength=n_edges)
    return search.reached(0), net_flows.astype(np.float64, copy=False)
