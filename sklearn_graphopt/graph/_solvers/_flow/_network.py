"""A flow network that keeps its flow when its capacities change."""

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt.graph._solvers._flow._arcs_kernel import band_arcs, list_arcs
from sklearn_graphopt.graph._solvers._flow._flow_kernel import FlowEngine


def require_network(n_nodes: int, n_arcs: int) -> None:
    task, cure = f"A flow network of {n_nodes:,} nodes and {n_arcs:,} arcs", "Use a smaller graph."
    require_memory(60.0 * n_nodes + 8.0 * n_arcs, task, cure)
    if n_nodes >= 2**30 - 4:
        raise ValueError(f"{task} is too large for 32-bit indices. {cure}")


def net_outflow(n: int, ends: Ints, flow: Floats) -> Floats:
    sent, received = (np.bincount(nodes, flow, n) for nodes in ends.T)
    return np.subtract(sent, received, dtype=np.float64)


def degrees(n: int, ends: Ints, weights: Floats) -> Floats:
    return np.add(*(np.bincount(nodes, weights, n) for nodes in ends.T), dtype=np.float64)


class FlowNetwork:
    """Edges with a capacity each way, and nodes with a supply that may be negative.

    `ends` has shape (n_edges, 2), within range and without loops. `arcs[e]` are the places of
    edge e, forward and backward, in `engine.residual`. Graphs that are parts of grids get a layout
    without adjacency lists.
    """

    def __init__(self, n_nodes: int, ends: Ints) -> None:
        require_network(n_nodes, 6 * len(ends))
        self.ends = ends
        if band := band_arcs(n_nodes, ends):
            offsets, self.arcs = band
            self.engine = FlowEngine(n_nodes, offsets)
        elif len(ends) >= 2**30:
            raise ValueError(f"{len(ends):,} edges are too many for 32-bit indices.")
        else:
            first, links, self.arcs = list_arcs(n_nodes, ends)
            self.engine = FlowEngine(n_nodes, None, first, links)

    def load(self, capacity: Floats, supply: Floats, flow: Floats | None = None) -> None:
        """Set capacities (n_edges, 2) and supplies, keeping as much of an earlier flow as fits."""
        self.engine.excess[:] = supply
        if flow is not None:
            flow = np.clip(flow, -capacity[:, 1], capacity[:, 0])
            capacity = capacity + flow[:, None] * [-1, 1]
            self.engine.excess[:] -= self.outflow(flow)
        self.engine.residual[self.arcs] = capacity

    def min_cut(self) -> Mask | None:
        """The smallest source side of a minimum cut, or None if every cut is infinite."""
        return self.engine.label > 0 if self.engine.solve() else None

    def flow(self, capacity: Floats) -> Floats:
        """The net flow forward along each edge, one of whose capacities must be finite.

        It obeys the capacities and saturates the cut. It is not conserved at nodes with an excess.
        """
        residual = self.engine.residual[self.arcs]
        with np.errstate(invalid="ignore"):
            used = capacity - residual
        # The smaller capacity has lost fewer digits.
        return np.where(capacity[:, 0] <= capacity[:, 1], used[:, 0], -used[:, 1])

    def outflow(self, flow: Floats) -> Floats:
        return net_outflow(len(self.engine.excess), self.ends, flow)
