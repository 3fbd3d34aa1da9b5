"""Maximum flow between two nodes of a directed graph."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse
from scipy.sparse.csgraph import breadth_first_order

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt._utils._validation import check_integer, check_option
from sklearn_graphopt.graph._problem import FlowProblem
from sklearn_graphopt.graph._solvers._flow._general._choice import SEARCHES
from sklearn_graphopt.graph._solvers._flow._general._matrix_kernel import is_canonical
from sklearn_graphopt.graph._solvers._flow._general._recovery_kernel import recover_flow
from sklearn_graphopt.graph._solvers._flow._general._solve import solve_max_flow
from sklearn_graphopt.graph._solvers._flow._incremental_bfs import conserve_flow
from sklearn_graphopt.graph._validation import check_digraph, is_networkx, networkx_capacities

# The arcs that carry flow and their flows, or before format 5 the arguments of `conserve_flow`.
# They are pickled with the result, so they are a plain tuple.
_Pseudoflow = tuple[Ints, Floats] | tuple[Ints, Floats, Indices, Floats, int, int]
# An error shows this many nodes of the graph, or at each end of a long path.
_N_NODES_SHOWN = 4


@dataclass(frozen=True)
class MaxFlowResult:
    """A maximum flow and a minimum cut, each the proof that the other is optimal.

    `source_side` and `flow` number the nodes of a networkx graph in the order of `list(graph)`.
    `source_nodes` and `arc_flows` give the same by name.

    Attributes
    ----------
    value : float
        The flow that leaves the source, and the capacity of the cut.
    source_side : ndarray of bool of shape (n_nodes,)
        The smallest source side of a minimum cut.
    solver : {"pseudoflow", "incremental_bfs"}
        The algorithm that found the cut.
    """

    value: float
    source_side: Mask
    _pseudoflow: _Pseudoflow = field(repr=False)
    _names: list[Hashable] | None = field(default=None, repr=False)
    solver: str = "incremental_bfs"

    @property
    def _nodes(self) -> Sequence[Hashable]:
        return range(len(self.source_side)) if self._names is None else self._names

    @cached_property
    def source_nodes(self) -> set[Hashable]:
        """The nodes on the source side: their names, or for a matrix their numbers."""
        nodes = self._nodes
        return {nodes[number] for number in np.flatnonzero(self.source_side).tolist()}

    @cached_property
    def flow(self) -> csr_array:
        """The flow on each arc, between 0 and its capacity, worked out on first use.

        `flow - flow.T` is the net flow, in SciPy's convention.
        """
        ends = self._pseudoflow[0]
        if len(self._pseudoflow) == 2:
            net_flow = recover_flow(*self._pseudoflow, self.source_side.view(np.uint8))
        else:
            net_flow = conserve_flow(*self._pseudoflow)
        used = np.flatnonzero(net_flow)
        # A negative flow runs from the second end of its edge to the first.
        tail_column = (net_flow[used] < 0).astype(np.intp)
        tails, heads = ends[used, tail_column], ends[used, 1 - tail_column]
        n_nodes = len(self.source_side)
        return csr_array((np.abs(net_flow[used]), (tails, heads)), shape=(n_nodes, n_nodes))

    @cached_property
    def arc_flows(self) -> dict[tuple[Hashable, Hashable], float]:
        """The flow on each arc that carries any, by its (tail, head) as in `source_nodes`."""
        nodes, flow = self._nodes, self.flow.tocoo()
        arcs = zip(flow.row.tolist(), flow.col.tolist(), flow.data.tolist(), strict=True)
        return {(nodes[tail], nodes[head]): amount for tail, head, amount in arcs}


def max_flow(
    capacity: Any, source: Hashable, sink: Hashable, *, solver: str = "auto"
) -> MaxFlowResult:
    """Find a maximum flow and a minimum cut.

    Parameters
    ----------
    capacity : array-like or sparse matrix of shape (n_nodes, n_nodes), or networkx graph
        Entry (i, j) is the capacity of the arc from i to j: any non-negative real, or `inf`. In a
        networkx graph it is the attribute "capacity", and is **infinite where that is absent**.
        An undirected edge has it both ways. Parallel edges are summed, and self-loops ignored.
    source : int, or node of the networkx graph
        The node that the flow leaves.
    sink : int, or node of the networkx graph
        The node that it reaches.
    solver : {"auto", "pseudoflow", "incremental_bfs"}, default="auto"
        Hochbaum's pseudoflow algorithm suits long paths and dense graphs, and incremental
        breadth-first search suits short paths. "auto" starts with the one that suits the network,
        and gives the other a turn if it is slow. Only the time and the choice among several
        maximum flows depend on it.

    Returns
    -------
    result : MaxFlowResult
        With `value`, `source_side` and `flow`, and by name `source_nodes` and `arc_flows`.

    See Also
    --------
    grid_min_cut : A minimum cut of a grid, without a list of edges.

    References
    ----------
    Goldberg, Hed, Kaplan, Kohli, Tarjan and Werneck (2015), "Faster and more dynamic maximum flow
    by incremental breadth-first search".

    Hochbaum (2008), "The pseudoflow algorithm: a new algorithm for the maximum-flow problem".

    Examples
    --------
    >>> from sklearn_graphopt.graph import max_flow
    >>> result = max_flow([[0, 2.5, 1], [0, 0, 0.5], [0, 0, 0]], 0, 2)
    >>> result.value, result.source_side.tolist()
    (1.5, [True, True, False])

    >>> import networkx
    >>> pipes = networkx.DiGraph([("well", "pump"), ("pump", "town", {"capacity": 30})])
    >>> max_flow(pipes, "well", "town").arc_flows
    {('well', 'pump'): 30.0, ('pump', 'town'): 30.0}
    """
    check_option(solver, "solver", ("auto", *SEARCHES))
    names = None
    if is_networkx(capacity):
        names = list(capacity)
        capacity = networkx_capacities(capacity)
    indptr, indices, capacities = _check_capacities(capacity)
    problem = FlowProblem(
        indptr,
        indices,
        capacities,
        source=_node_number(source, "source", names, len(indptr) - 1),
        sink=_node_number(sink, "sink", names, len(indptr) - 1),
    )
    if problem.source == problem.sink:
        shown = problem.source if names is None else source
        raise ValueError(f"source and sink are both node {shown!r}, and must differ.")

    result = solve_max_flow(problem, solver)
    if result is None:
        raise ValueError(_explain_unbounded(problem, names))
    pseudoflow = result.ends, result.pseudoflow
    return MaxFlowResult(result.value, result.source_side, pseudoflow, names, result.solver)


def _check_capacities(matrix: Any) -> tuple[Ints, Ints, Floats]:
    """The arrays of `check_digraph`. A CSR matrix that needs no repair is not copied."""
    if _is_small_real_csr(matrix):
        indptr, indices = np.ascontiguousarray(matrix.indptr), np.ascontiguousarray(matrix.indices)
        capacities = np.ascontiguousarray(matrix.data, dtype=np.float64)
        if is_canonical(indptr, indices, capacities):
            indptr, indices = (array.astype(np.intc, copy=False) for array in (indptr, indices))
            return indptr, indices, capacities
    graph = check_digraph(matrix, "capacity", allow_infinite=True)
    return graph.indptr, graph.indices, graph.data


def _is_small_real_csr(matrix: Any) -> bool:
    """Whether it is a square CSR matrix of real numbers, whose indices can have 32 bits."""
    return bool(
        issparse(matrix)
        and matrix.format == "csr"
        and matrix.shape == (len(matrix.indptr) - 1,) * 2
        and matrix.data.dtype.kind in "biuf"
        and matrix.indptr.dtype == matrix.indices.dtype
        and matrix.indptr.dtype in (np.int32, np.int64)
        and max(len(matrix.indptr), len(matrix.indices)) < 2**31
    )


def _node_number(node: Any, role: str, names: list[Hashable] | None, n: int) -> int:
    """The position of a node among the `names`, or if there are none the node itself, checked."""
    if names is None:
        if check_integer(node, role) >= n:
            raise ValueError(f"{role} is node {node}, but the graph has only {n} nodes.")
        return int(node)
    # A dict matches names as networkx does. A list would compare a NumPy integer with each entry
    # of a tuple.
    numbers = {name: number for number, name in enumerate(names)}
    if not isinstance(node, Hashable) or node not in numbers:
        raise ValueError(
            f"{role} is {node!r}, which is not a node of the graph. The nodes of a networkx graph "
            f"go by name, and its first are {names[:_N_NODES_SHOWN]}."
        )
    return numbers[node]


def _explain_unbounded(problem: FlowProblem, names: list[Hashable] | None) -> str:
    """Name a shortest path of infinite capacity, and the cure."""
    shape = problem.n_nodes, problem.n_nodes
    capacity = csr_array((problem.capacities, problem.indices, problem.indptr), shape=shape)
    _, predecessors = breadth_first_order(capacity == np.inf, problem.source)
    path = [problem.sink]
    while predecessors[path[-1]] >= 0:
        path.append(int(predecessors[path[-1]]))
    shown = [repr(node if names is None else names[node]) for node in reversed(path)]
    if len(shown) > 2 * _N_NODES_SHOWN:
        shown[_N_NODES_SHOWN:-_N_NODES_SHOWN] = ["..."]
    message = (
        "The flow is unbounded: arcs of infinite capacity lead from the source to the sink, along "
        f"{' -> '.join(shown)}. Give one of them a finite capacity."
    )
    if names is not None:
        message += ' An edge without the attribute "capacity" is infinite, whatever its "weight".'
    return message
