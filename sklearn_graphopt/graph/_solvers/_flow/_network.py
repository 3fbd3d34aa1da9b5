"""A flow network that can be solved again and again, as its capacities change."""

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt.graph._edges import net_outflow
from sklearn_graphopt.graph._solvers._flow._arcs_kernel import band_arcs, list_arcs
from sklearn_graphopt.graph._solvers._flow._flow_kernel import FlowEngine

# The engine keeps an excess, a label, flags and eleven lists for the nodes.
_BYTES_PER_NODE = 60.0
# A C int must hold the highest level of a forest, which is a little over twice the number of nodes,
# and the slot of an arc in the listed layout, which has two for each edge.
_MAX_NODES = 2**30 - 5
_MAX_LISTED_EDGES = 2**30 - 1


def require_network(n_nodes: int, n_arcs: int) -> None:
    """Refuse a network that is too large for the memory or for the engine's indices."""
    task = f"A flow network of {n_nodes:,} nodes and {n_arcs:,} arcs"
    cure = "Use a smaller graph."
    require_memory(_BYTES_PER_NODE * n_nodes + 8.0 * n_arcs, task, cure)
    if n_nodes > _MAX_NODES:
        raise ValueError(f"{task} is too large for 32-bit indices. {cure}")


def require_listed_network(n_nodes: int, n_edges: int) -> None:
    """`require_network` for a network that is kept in adjacency lists."""
    # An edge has two arcs, and their indices take as much room as four more.
    require_network(n_nodes, 6 * n_edges)
    if n_edges > _MAX_LISTED_EDGES:
        raise ValueError(f"{n_edges:,} edges are too many for 32-bit indices.")


class FlowNetwork:
    """Edges with a capacity each way, and nodes with a supply that may be negative.

    There are no terminals. A supply stands for an arc from the source, and a negative one for an
    arc to the sink. Call `load`, then `min_cut`, then `flow` if it is wanted.

    Parameters
    ----------
    n_nodes : int
        The number of nodes.
    ends : ndarray of intc of shape (n_edges, 2)
        The nodes of each edge, within range and without loops.

    Attributes
    ----------
    engine : FlowEngine
        The residual network. A graph that is part of a grid gets the banded layout, which needs no
        adjacency lists.
    arcs : ndarray of intp of shape (n_edges, 2)
        The places in `engine.residual` of each edge's forward and backward arc.
    """

    def __init__(self, n_nodes: int, ends: Ints) -> None:
        require_network(n_nodes, 6 * len(ends))  # as `require_listed_network` counts
        self.ends = ends
        banded_layout = band_arcs(n_nodes, ends)
        if banded_layout is not None:
            offsets, self.arcs = banded_layout
            self.engine = FlowEngine(n_nodes, offsets)
        else:
            require_listed_network(n_nodes, len(ends))
            first, links, self.arcs = list_arcs(n_nodes, ends)
            self.engine = FlowEngine(n_nodes, None, first, links)

    def load(self, capacity: Floats, supply: Floats, flow: Floats | None = None) -> None:
        """Set the capacities (n_edges, 2), forward then backward, and the supplies (n_nodes,).

        The next solve starts from as much of an earlier `flow` as fits the new capacities.
        """
        self.engine.excess[:] = supply
        residual = capacity
        if flow is not None:
            flow = np.clip(flow, -capacity[:, 1], capacity[:, 0])
            # Flow uses up the forward arc, and adds as much to the backward arc.
            residual = capacity + flow[:, None] * [-1, 1]
            self.engine.excess[:] -= self.outflow(flow)
        self.engine.residual[self.arcs] = residual

    def min_cut(self) -> Mask | None:
        """The smallest source side of a minimum cut, or None if every cut is infinite."""
        is_bounded = self.engine.solve()
        return self.engine.label > 0 if is_bounded else None

    def flow(self, capacity: Floats) -> Floats:
        """The net flow forward along each edge, given the capacities that were loaded.

        One capacity of each edge must be finite. The flow obeys the capacities and saturates the
        cut. It is not conserved at the nodes that have an excess left.
        """
        residual = self.engine.residual[self.arcs]
        with np.errstate(invalid="ignore"):
            used = capacity - residual
        # Either arc shows the flow, but the one with the smaller capacity has lost fewer digits.
        return np.where(capacity[:, 0] <= capacity[:, 1], used[:, 0], -used[:, 1])

    def outflow(self, flow: Floats) -> Floats:
        """What each node sends less what it receives, under a net flow along each edge."""
        return net_outflow(len(self.engine.excess), self.ends, flow)
