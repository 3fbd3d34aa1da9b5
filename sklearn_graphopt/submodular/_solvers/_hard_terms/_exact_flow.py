"""Flows in exact arithmetic, over any range of capacities.

The flow engine is exact on whole numbers that float64 holds. So it is given the leading bits of
what is left to send, scale after scale. See Gabow (1985), "Scaling algorithms for network
problems".
"""

from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._typing import Ints, Mask
from sklearn_graphopt.graph._edges_kernel import label_components
from sklearn_graphopt.graph._solvers._flow._network import FlowNetwork
from sklearn_graphopt.submodular._problem._exact import Integers, integer_sums

# The bits that are settled at each scale. The other 9 of a float are room for sums at a node.
_BITS_PER_SCALE = 44


@dataclass(frozen=True)
class ExactNetwork:
    """A function as the cuts of a network. Its methods send flow, which keeps the function.

    Attributes
    ----------
    costs : ndarray of shape (n,)
        The modular term.
    n_hubs : int
        The number of further nodes, which cost nothing and take whichever side is cheaper.
    ends : ndarray of intc of shape (n_edges, 2)
        The nodes of each edge. A hub is only ever the second.
    residual : ndarray of shape (n_edges, 2)
        The weight of each edge forwards and backwards.
    """

    costs: Integers
    n_hubs: int
    ends: Ints
    residual: Integers

    def balance_at_zero(self) -> None:
        """Send flow until none can go from a negative cost to a positive one."""
        if (self.costs < 0).any() and (self.costs > 0).any():
            self._cut(np.ones(len(self.ends), dtype=bool), -self.costs)

    def balance_everywhere(self, resolution: int) -> None:
        """Send flow until the costs are the minimum-norm point, to within the resolution.

        Each round cuts every piece that is not yet flat at its mean cost, as in exact denoising.
        """
        n = len(self.costs)
        is_open = np.ones(len(self.ends), dtype=bool)
        while True:
            piece = label_components(n + self.n_hubs, self.ends[is_open]).astype(np.intp)
            n_pieces = int(piece.max()) + 1
            counts = np.bincount(piece[:n], minlength=n_pieces).clip(min=1).astype(object)
            means = integer_sums(piece[:n], self.costs, n_pieces) // counts
            supply = means[piece[:n]] - self.costs
            is_uneven = np.bincount(piece[:n], np.abs(supply) > resolution, n_pieces) > 0
            is_open &= is_uneven[piece[self.ends[:, 0]]]
            if not is_open.any():
                return
            side = self._cut(is_open, np.where(is_uneven[piece[:n]], supply, 0))
            is_open &= side[self.ends[:, 0]] == side[self.ends[:, 1]]

    def _cut(self, is_open: Mask, supply: Integers) -> Mask:
        """Send a maximum flow along the open edges, and return the source side of its cut."""
        n = len(self.costs)
        ends = self.ends[is_open]
        supply = np.append(supply, np.zeros(self.n_hubs, dtype=object))
        flow, side = _max_flow(ends, self.residual[is_open], supply)
        _empty_the_hubs(n, ends, flow)
        self.residual[is_open] += np.column_stack([-flow, flow])
        self.costs[:] += _outflow(ends, flow, len(supply))[:n]
        return side


def _max_flow(ends: Ints, residual: Integers, supply: Integers) -> tuple[Integers, Mask]:
    """The flow along each edge, and the source side. `residual` and `supply` are used up."""
    network = FlowNetwork(len(supply), ends)
    flow = np.zeros(len(ends), dtype=object)
    left_to_send = min(supply[supply > 0].sum(), -supply[supply < 0].sum())
    while True:
        # No minimum cut pays this much, so nothing need be larger.
        limit = 2 * int(left_to_send) + 1
        shift = max(limit.bit_length() - _BITS_PER_SCALE, 0)
        capacity = (np.minimum(residual, limit) >> shift).astype(np.float64)
        amounts = (np.minimum(np.abs(supply), limit) >> shift).astype(np.float64)
        network.load(capacity, np.where(supply > 0, amounts, -amounts))
        side = network.min_cut()
        assert side is not None  # All the capacities are finite.

        leading_bits = network.flow(capacity).clip(-capacity[:, 1], capacity[:, 0])
        used = np.flatnonzero(leading_bits)
        sent = leading_bits[used].astype(np.int64).astype(object) << shift
        flow[used] += sent
        residual[used] += np.column_stack([-sent, sent])
        supply -= _outflow(ends[used], sent, len(supply))

        # What this cut still costs bounds what is left.
        crossing = residual[side[ends] & ~side[ends[:, ::-1]]].sum()
        left_to_send = crossing + np.abs(supply[np.where(side, supply < 0, supply > 0)]).sum()
        if left_to_send == 0 or shift == 0:
            return flow, side


def _outflow(ends: Ints, flow: Integers, n_nodes: int) -> Integers:
    first, second = ends.T.astype(np.intp)
    return integer_sums(first, flow, n_nodes) - integer_sums(second, flow, n_nodes)


def _empty_the_hubs(n: int, ends: Ints, flow: Integers) -> None:
    """Take back, in place, the flow that ends or begins at a hub. It never crossed the cut."""
    spokes = np.flatnonzero((ends[:, 1] >= n) & (flow != 0))
    hubs = ends[spokes, 1].astype(np.intp) - n
    surplus = integer_sums(hubs, flow[spokes], int(hubs.max(initial=-1)) + 1)
    for spoke, hub in zip(spokes.tolist(), hubs.tolist(), strict=True):
        if flow[spoke] * surplus[hub] > 0:
            taken_back = min(flow[spoke], surplus[hub], key=abs)
            flow[spoke] -= taken_back
            surplus[hub] -= taken_back
