"""A minimum cut of a matrix of capacities, by incremental breadth-first search with excesses.

The search itself is in `_flow_kernel`. This lays the matrix out for it, and reads the answer.
"""

import sys

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.graph._solvers._flow._arcs_kernel import (
    lay_out_entries,
    lay_out_symmetric,
    mark_reached,
    used_capacities,
)
from sklearn_graphopt.graph._solvers._flow._flow_kernel import FlowEngine
from sklearn_graphopt.graph._solvers._flow._network import FlowNetwork

# The engine counts its work in nodes. One takes as long as scanning its arcs and this many more.
_ARCS_PER_NODE = 25


class IncrementalBFS:
    """The search for a minimum cut of a CSR matrix of finite capacities, which can be paused.

    `supply` stands for the arcs at the source and the sink, and is zero at those two.
    """

    def __init__(
        self,
        indptr: Ints,
        indices: Ints,
        capacities: Floats,
        supply: Floats,
        source: int,
        sink: int,
    ) -> None:
        matrix = indptr, indices, capacities, source, sink
        first, links, room, residual = lay_out_symmetric(*matrix) or lay_out_entries(*matrix)
        self._engine = FlowEngine(len(supply), None, first, links, room, residual)
        self._engine.excess[:] = supply
        self._indptr, self._capacities = indptr, capacities
        self._first, self._links = first, links

    def run(self, work: float) -> bool:
        """Go on for about as long as scanning `work` arcs takes. Return whether it is done."""
        mean_degree = len(self._engine.residual) / len(self._engine.excess)
        n_nodes = work / (_ARCS_PER_NODE + mean_degree)
        return self._engine.solve(max_work=int(min(n_nodes, sys.maxsize)))

    def has_dust(self, dust: float) -> bool:
        """Whether an excess or a residual is positive, but at most `dust`."""
        amounts = self._engine.excess, self._engine.residual
        return any(((array > 0) & (array <= dust)).any() for array in amounts)

    def reached(self, dust: float) -> Mask:
        """Once the cut is found, the nodes that the excesses can reach, without counting dust."""
        engine = self._engine
        if dust == 0:
            return engine.label > 0
        return mark_reached(self._first, self._links, engine.residual, engine.excess, dust)

    def flows(self) -> Floats:
        """The net flow along each entry of the matrix, but for those at the source and the sink."""
        return used_capacities(self._indptr, self._capacities, self._first, self._engine.residual)


def conserve_flow(
    ends: Ints, pseudoflow: Floats, cut_edges: Indices, excess: Floats, source: int, sink: int
) -> Floats:
    """The net flow along each edge, for a `MaxFlowResult` that was stored before format 5.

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
