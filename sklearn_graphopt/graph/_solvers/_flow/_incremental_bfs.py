"""Maximum flow from a source to a sink, by incremental breadth-first search with excesses.

The source gets an infinite excess and the sink an infinite deficit. The search, which is in
`_flow_kernel`, then finds a minimum cut and a pseudoflow that saturates it. Turning that into a
flow takes a second search, so it is a step of its own: `conserve_flow`.
"""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.graph._problem import FlowProblem, FlowResult
from sklearn_graphopt.graph._solvers._flow._arcs_kernel import pair_entries
from sklearn_graphopt.graph._solvers._flow._network import FlowNetwork

# A capacity is large if it is this many times a small one. Its residual then shows a small flow
# with four digits fewer. A lower ratio would buy accuracy with more edges.
_LARGE_OVER_SMALL = 1e4
# The small capacity is the lowest decile of a sample of up to this many, which is quick to sort.
_SAMPLE_SIZE = 500


def solve_by_incremental_bfs(problem: FlowProblem) -> FlowResult | None:
    """Find the minimum cut with the smallest source side, or None if every cut is infinite."""
    graph = problem.capacity
    ends, capacities = pair_entries(graph.indptr, graph.indices, graph.data)
    ends, capacities = _split_large_pairs(ends, capacities, _small_capacity(capacities))
    result = _solve_on_edges(problem, ends, capacities)
    if result is None or result.value == 0:
        return result
    # A bottleneck can make the flow far smaller than that capacity. The cut is then right, but
    # other pairs may have rounded their flows away.
    more_ends, capacities = _split_large_pairs(ends, capacities, result.value)
    return (
        result if len(more_ends) == len(ends) else _solve_on_edges(problem, more_ends, capacities)
    )


def _solve_on_edges(problem: FlowProblem, ends: Ints, capacities: Floats) -> FlowResult | None:
    n_nodes = problem.capacity.shape[0]
    network = FlowNetwork(n_nodes, ends)
    supply = np.zeros(n_nodes)
    supply[problem.source] = np.inf
    supply[problem.sink] = -np.inf
    network.load(capacities, supply)
    source_side = network.min_cut()
    if source_side is None:
        return None

    # Undo rounding errors: no arc carries more than its capacity, and the cut is exactly full.
    forward, backward = capacities.T
    flow = np.clip(network.flow(capacities), -backward, forward)
    on_source_side = source_side[ends]
    cut = np.flatnonzero(on_source_side[:, 0] != on_source_side[:, 1])
    flow[cut] = np.where(on_source_side[cut, 0], forward[cut], -backward[cut])
    return FlowResult(
        value=float(np.abs(flow[cut]).sum()),
        source_side=source_side,
        ends=ends,
        pseudoflow=flow,
        cut_edges=cut,
        excess=network.engine.excess,
        gap=0.0,
        n_iter=0,
    )


def _small_capacity(capacities: Floats) -> float:
    """A guess at the size of the small flows, before any is known."""
    sample = np.sort(capacities[:: 1 + len(capacities) // _SAMPLE_SIZE, 0])
    return float(sample[len(sample) // 10]) if len(sample) > 0 else 0.0


def _split_large_pairs(ends: Ints, capacities: Floats, small: float) -> tuple[Ints, Floats]:
    """Give each of two opposite arcs an edge of its own, if both are large beside `small`.

    The flow along an edge is read from its residuals, and two large ones would round it away. After
    the split, each edge has one arc of capacity zero, whose residual is the flow itself.
    `capacities` is changed in place.
    """
    smaller = np.minimum(capacities[:, 0], capacities[:, 1])
    is_large = (smaller > _LARGE_OVER_SMALL * small) | (smaller == np.inf)
    if not is_large.any():
        return ends, capacities
    new_ends = ends[is_large, ::-1]
    new_capacities = np.column_stack([capacities[is_large, 1], np.zeros(len(new_ends))])
    capacities[is_large, 1] = 0
    return np.concatenate([ends, new_ends]), np.concatenate([capacities, new_capacities])


def conserve_flow(
    ends: Ints, pseudoflow: Floats, cut_edges: Indices, excess: Floats, source: int, sink: int
) -> Floats:
    """Turn the pseudoflow of a `FlowResult` into a maximum flow, as a net flow along each edge.

    Each excess goes back to the source, and each deficit to the sink. That is another flow problem,
    in which an arc can only cancel flow, and the cut is closed.
    """
    supply = excess.copy()
    supply[[source, sink]] = 0
    if not supply.any():
        return pseudoflow
    total_excess = supply[supply > 0].sum()
    total_deficit = -supply[supply < 0].sum()
    supply[source] = -total_excess
    supply[sink] = total_deficit

    cancellable = np.maximum(np.column_stack([-pseudoflow, pseudoflow]), 0)
    cancellable[cut_edges] = 0
    network = FlowNetwork(len(supply), ends)
    network.load(cancellable, supply)
    network.min_cut()

    # What could still be cancelled is the flow that remains. Rounding must not make it grow.
    forward, backward = network.engine.residual[network.arcs].T
    flow = np.where(
        pseudoflow > 0, np.minimum(backward, pseudoflow), np.maximum(-forward, pseudoflow)
    )
    flow[cut_edges] = pseudoflow[cut_edges]
    return flow
