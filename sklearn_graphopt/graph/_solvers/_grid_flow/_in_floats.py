"""The cut of a grid in float64, for terms that span too many decades for 64-bit integers.

Here label 1 is the source side, so a node's excess is what it saves by that label.
"""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.graph._problem import GridEdges, LabellingResult, Reals
from sklearn_graphopt.graph._solvers._flow._flow_kernel import FlowEngine
from sklearn_graphopt.graph._solvers._flow._network import require_network
from sklearn_graphopt.graph._solvers._grid_flow._network_kernel import GridNetwork


def finish_in_floats(
    edges: GridEdges, costs: Reals, start: GridNetwork | None = None, is_mirrored: bool = False
) -> LabellingResult | None:
    """As `GridCut.solve`, from the flow that it has left in `start`, or else from none.

    What that flow leaves of each term is worked out in whole numbers, and what was rounded away is
    added to it. So a small remainder keeps all its digits.
    """
    n_nodes, n_steps = edges.weights.shape
    require_network(n_nodes, 2 * n_steps * n_nodes)
    engine = FlowEngine(n_nodes, np.column_stack([edges.offsets, -edges.offsets]).ravel())
    residual = engine.residual.reshape(n_nodes, n_steps, 2)
    with np.errstate(over="ignore"):
        np.subtract(costs[:, 0], costs[:, 1], out=engine.excess, dtype=np.float64)
        if start is not None:
            engine.excess[:] -= _whole_units(engine.excess, start, start.max_supply) / start.scale
            engine.excess[:] -= start.excess / start.scale
        for step, offset in enumerate(edges.offsets):
            forward = backward = edges.weights_along(step)
            if start is not None:
                units = _whole_units(forward, start, start.max_capacity)
                rounded_away = forward - units / start.scale
                flow = start.flow[step, : len(units)] * (1 if is_mirrored else -1)
                forward = (units.astype(np.int64) - flow) / start.scale + rounded_away
                backward = (units.astype(np.int64) + flow) / start.scale + rounded_away
            residual[: len(forward), step, 0] = forward
            residual[offset:, step, 1] = backward
    if not engine.solve(has_wide_regions=start is not None):
        return None
    is_one = engine.label > 0
    del engine, residual  # Free the network before the energy takes memory of its own.
    energy = _energy(edges, costs, is_one)
    return LabellingResult(labels=is_one.astype(np.intc), energy=energy, gap=0.0, n_iter=0)


def may_hide_a_tie(edges: GridEdges, network: GridNetwork, rounded_away: float) -> bool:
    """Whether a cut with fewer ones may be as good as the network's, which lost that many units.

    In whole numbers it would cost more, but by no more than those units. So the maximal flow would
    leave that little of a supply or of an arc.
    """
    if rounded_away == 0:
        return False
    remainders = [np.abs(network.excess)]
    with np.errstate(over="ignore"):
        for step, flow in enumerate(network.flow):
            units = _whole_units(edges.weights_along(step), network, network.max_capacity)
            remainders.append(units.astype(np.int64) - np.abs(flow[: len(units)]))
    return any(((left > 0) & (left <= np.ceil(rounded_away))).any() for left in remainders)


def _whole_units(terms: Floats, network: GridNetwork, limit: float) -> Floats:
    """The terms as the network has rounded them."""
    return np.trunc(np.clip(terms * network.scale, -limit, limit))


def _energy(edges: GridEdges, costs: Reals, is_one: Mask) -> float:
    total = np.where(is_one, costs[:, 1], costs[:, 0]).sum(dtype=np.float64)
    for step, offset in enumerate(edges.offsets):
        total += edges.weights_along(step)[is_one[offset:] != is_one[:-offset]].sum()
    return float(total)
