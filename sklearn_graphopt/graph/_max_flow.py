"""Maximum flow between two nodes of a directed graph."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt._utils._validation import check_integer
from sklearn_graphopt.graph._solvers._flow._arcs_kernel import pair_entries
from sklearn_graphopt.graph._solvers._flow._network import FlowNetwork
from sklearn_graphopt.graph._validation import check_digraph, is_networkx

# A flow that fills the cut, but may leave an excess at any node: the arguments of `_conserved`.
_Pseudoflow = tuple[Ints, Floats, Indices, Floats, int, int]


@dataclass(frozen=True)
class MaxFlowResult:
    """A maximum flow and a minimum cut, each the proof that the other is optimal.

    Attributes
    ----------
    value : float
        The flow that leaves the source, and the capacity of the cut.
    source_side : ndarray of bool of shape (n_nodes,)
        The smallest source side of a minimum cut.
    """

    value: float
    source_side: Mask
    _pseudoflow: _Pseudoflow = field(repr=False)

    @cached_property
    def flow(self) -> csr_array:
        """The flow on each arc, between 0 and its capacity, worked out on first use.

        `flow - flow.T` is the net flow, in SciPy's convention.
        """
        flow, n = _conserved(*self._pseudoflow), len(self.source_side)
        used = np.flatnonzero(flow)
        backward, ends = (flow[used] < 0).astype(np.intp), self._pseudoflow[0]
        arcs = ends[used, backward], ends[used, 1 - backward]
        return csr_array((np.abs(flow[used]), arcs), shape=(n, n))


def max_flow(capacity: Any, source: int, sink: int) -> MaxFlowResult:
    """Find a maximum flow and a minimum cut.

    Parameters
    ----------
    capacity : array-like or sparse matrix of shape (n_nodes, n_nodes)
        Entry (i, j) is the capacity of the arc from i to j: any non-negative real, or `inf`.
    source : int
        The node that the flow leaves.
    sink : int
        The node that it reaches.

    Returns
    -------
    result : MaxFlowResult
        With `value`, `source_side` and `flow`.

    Examples
    --------
    >>> from sklearn_graphopt.graph import max_flow
    >>> result = max_flow([[0, 2.5, 1], [0, 0, 0.5], [0, 0, 0]], 0, 2)
    >>> result.value, result.source_side.tolist()
    (1.5, [True, True, False])
    """
    if is_networkx(capacity):
        raise TypeError('Convert a networkx graph with from_networkx(graph, weight="capacity").')
    graph = check_digraph(capacity, "capacity", allow_infinite=True)
    n = graph.shape[0]
    source, sink = _check_node(source, "source", n), _check_node(sink, "sink", n)
    if source == sink:
        raise ValueError(f"source and sink are both node {source}, and must differ.")
    ends, capacities = _split_roomy_pairs(*pair_entries(graph.indptr, graph.indices, graph.data))
    network = FlowNetwork(n, ends)
    supply = np.zeros(n)
    supply[source], supply[sink] = np.inf, -np.inf
    network.load(capacities, supply)
    side = network.min_cut()
    if side is None:
        raise ValueError(
            "The flow is unbounded: arcs of infinite capacity lead from the source to the sink."
        )
    flow = np.clip(network.flow(capacities), -capacities[:, 1], capacities[:, 0])
    inside = side[ends]
    cut = np.flatnonzero(inside[:, 0] != inside[:, 1])
    flow[cut] = np.where(inside[cut, 0], capacities[cut, 0], -capacities[cut, 1])
    pseudoflow = ends, flow, cut, network.engine.excess, source, sink
    return MaxFlowResult(float(np.abs(flow[cut]).sum()), side, pseudoflow)


def _check_node(node: Any, name: str, n: int) -> int:
    if check_integer(node, name) >= n:
        raise ValueError(f"{name} is node {node}, but the graph has only {n} nodes.")
    return int(node)


def _split_roomy_pairs(ends: Ints, capacities: Floats) -> tuple[Ints, Floats]:
    """Part opposite arcs that are both so large that their residuals would not show the flow."""
    smaller = np.minimum(capacities[:, 0], capacities[:, 1])
    if not smaller.any():
        return ends, capacities
    sample = np.sort(capacities[:: 1 + len(capacities) // 500, 0])
    typical = sample[len(sample) // 10]
    roomy = (smaller > 1e4 * typical) | (smaller == np.inf)
    if not roomy.any():
        return ends, capacities
    backward = np.column_stack([capacities[roomy, 1], np.zeros(np.count_nonzero(roomy))])
    capacities[roomy, 1] = 0
    return np.concatenate([ends, ends[roomy, ::-1]]), np.concatenate([capacities, backward])


def _conserved(
    ends: Ints, flow: Floats, cut: Indices, excess: Floats, source: int, sink: int
) -> Floats:
    """Send each leftover excess back to its terminal, by a flow that only cancels flow."""
    excess = excess.copy()
    excess[[source, sink]] = 0
    if not excess.any():
        return flow
    excess[source], excess[sink] = -excess[excess > 0].sum(), -excess[excess < 0].sum()
    cancellable = np.maximum(np.column_stack([-flow, flow]), 0)
    cancellable[cut] = 0
    network = FlowNetwork(len(excess), ends)
    network.load(cancellable, excess)
    network.min_cut()
    left = network.engine.residual[network.arcs]
    kept = np.where(flow > 0, np.minimum(left[:, 1], flow), np.maximum(-left[:, 0], flow))
    kept[cut] = flow[cut]
    return kept
