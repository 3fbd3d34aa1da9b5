"""A bound on balanced cuts from flows, which needs no factorisation.

Let a flow from one node, its hub, deliver at least a * mass to every other node. One side of any
cut lacks the hub, so at least a * (the mass of the lighter side) crosses the cut. Add this up over
many flows. If together they load no edge with more than c times its weight, then every set has

    cut / min(mass, the mass of the rest) >= (the sum of the a) / c.

This is the easy half of Leighton and Rao (1999), "Multicommodity max-flow min-cut theorems and
their use in designing approximation algorithms". Both a and c are measured from the flows, so any
flows prove a bound. These are electrical, and each round steers them away from the loaded edges.
"""

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.cluster._problem._graph import MassGraph, sum_by_group
from sklearn_graphopt.graph._edges import degrees, net_outflow
from sklearn_graphopt.graph._problem import LaplacianProblem
from sklearn_graphopt.graph._solvers._linear._iterative._conjugate_gradients import (
    solve_by_conjugate_gradients,
)

# The edges at a hub carry all of its flow, so a large graph needs many hubs. A round takes as many
# as conjugate gradients solve for in one block. More rounds trade time for a higher bound.
_HUBS_PER_ROUND = 12
_N_ROUNDS = 12
# A huge graph gets fewer, so that the rounds times the edges stay within this: about a minute.
_MAX_EDGE_VISITS = 2e7
# The most loaded edge conducts exp(-this) of its weight. More overshoots, and loads the detours.
_AVOIDANCE = 3.0
# What a node receives is a small difference of potentials, so these must be accurate.
_POTENTIAL_TOL = 1e-8


def bound_by_routing(graph: MassGraph, n_clusters: int) -> float:
    """Bound the sum of the clusters' ratios, on a graph with fewer components than clusters."""
    load = np.zeros(len(graph.ends))
    conductances = graph.weights
    delivered = least_ratio = 0.0
    n_rounds = max(int(_MAX_EDGE_VISITS / len(graph.ends)), 1)
    for hubs_of_round in _choose_hubs(graph)[:n_rounds]:
        potentials = _potentials(graph, conductances, hubs_of_round)
        for hubs, potential in zip(hubs_of_round, potentials, strict=True):
            flow = conductances * (potential[graph.ends[:, 0]] - potential[graph.ends[:, 1]])
            share = _least_share_delivered(graph, flow, hubs)
            if share > 0:
                delivered += share
                load += np.abs(flow)
        if delivered == 0:
            break
        congestion = load / graph.weights
        least_ratio = max(least_ratio, delivered / congestion.max())
        conductances = graph.weights * np.exp(-_AVOIDANCE * congestion / congestion.max())

    # With several components, the bound holds for the clusters that have at most half of each.
    n_components = int(graph.components.max()) + 1
    n_bounded = n_clusters if n_components == 1 else n_clusters - n_components
    return float(n_bounded * least_ratio * (1 - 2 * _N_ROUNDS * _HUBS_PER_ROUND * EPS))


def _choose_hubs(graph: MassGraph) -> Indices:
    """Return a hub for each round, flow and component, in that shape: the nodes of most degree."""
    degree = degrees(graph.n_nodes, graph.ends, graph.weights)
    # Ties are broken at random, to spread the hubs over a mesh. The seed makes the bound repeat.
    shuffled = np.random.default_rng(0).permutation(graph.n_nodes)
    order = np.lexsort((shuffled, -degree, graph.components))
    sizes = np.bincount(graph.components)
    ranks = np.arange(_N_ROUNDS * _HUBS_PER_ROUND, dtype=np.intp)[:, None] % sizes
    return order[np.cumsum(sizes) - sizes + ranks].reshape(_N_ROUNDS, _HUBS_PER_ROUND, -1)


def _potentials(graph: MassGraph, conductances: Floats, hubs: Indices) -> Floats:
    """Return a row of potentials for each row of hubs, under which every node receives its mass."""
    supplies = np.tile(-graph.mass, (len(hubs), 1))
    supplies[np.arange(len(hubs))[:, None], hubs] += sum_by_group(graph.components, graph.mass)
    # The supplies of a component add up to zero, so nothing flows through its edge to the ground.
    degree = degrees(graph.n_nodes, graph.ends, conductances)
    ground = np.zeros(graph.n_nodes)
    ground[hubs[0]] = degree.max()
    system = LaplacianProblem(graph.ends, conductances, ground, supplies.T)
    return np.ascontiguousarray(solve_by_conjugate_gradients(system, tol=_POTENTIAL_TOL).X.T)


def _least_share_delivered(graph: MassGraph, flow: Floats, hubs: Indices) -> float:
    """Return the least that a node other than a hub surely receives, over its mass."""
    n = graph.n_nodes
    rounding = (np.diff(graph.matrix.indptr) + 2) * EPS * degrees(n, graph.ends, np.abs(flow))
    received = -net_outflow(n, graph.ends, flow) - rounding
    return float(np.delete(received / graph.mass, hubs).min())
