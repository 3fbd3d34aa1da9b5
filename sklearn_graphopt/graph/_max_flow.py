"""Maximum flow between two nodes of a directed graph."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt._utils._validation import check_integer
from sklearn_graphopt.graph._problem import FlowProblem
from sklearn_graphopt.graph._solvers._flow._incremental_bfs import (
    conserve_flow,
    solve_by_incremental_bfs,
)
from sklearn_graphopt.graph._validation import check_digraph, is_networkx

# The arguments of `conserve_flow`. They are pickled with the result, so they are a plain tuple.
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
        ends = self._pseudoflow[0]
        net_flow = conserve_flow(*self._pseudoflow)
        used = np.flatnonzero(net_flow)
        # A negative flow runs from the second end of its edge to the first.
        tail_column = (net_flow[used] < 0).astype(np.intp)
        tails, heads = ends[used, tail_column], ends[used, 1 - tail_column]
        n_nodes = len(self.source_side)
        return csr_array((np.abs(net_flow[used]), (tails, heads)), shape=(n_nodes, n_nodes))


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

    See Also
    --------
    grid_min_cut : A minimum cut of a grid, without a list of edges.

    References
    ----------
    Goldberg, Hed, Kaplan, Kohli, Tarjan and Werneck (2015), "Faster and more dynamic maximum flow
    by incremental breadth-first search".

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
    source = _check_node(source, "source", graph.shape[0])
    sink = _check_node(sink, "sink", graph.shape[0])
    if source == sink:
        raise ValueError(f"source and sink are both node {source}, and must differ.")

    result = solve_by_incremental_bfs(FlowProblem(graph, source, sink))
    if result is None:
        raise ValueError(
            "The flow is unbounded: arcs of infinite capacity lead from the source to the sink."
        )
    pseudoflow = (result.ends, result.pseudoflow, result.cut_edges, result.excess, source, sink)
    return MaxFlowResult(result.value, result.source_side, pseudoflow)


def _check_node(node: Any, name: str, n: int) -> int:
    if check_integer(node, name) >= n:
        raise ValueError(f"{name} is node {node}, but the graph has only {n} nodes.")
    return int(node)
