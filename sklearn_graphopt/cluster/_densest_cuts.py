"""The densest subgraph, by peeling and then by Dinkelbach's steps, each a minimum cut.

Twice the weight inside S is the sum of its degrees less its cut. So the set that maximises
weight(S) - density |S| is a minimum cut in which each node has the supply degree - 2 density. These
sets shrink as the density rises, so each cut is on the nodes that the last one kept.
"""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.cluster._densest_kernel import peel
from sklearn_graphopt.denoising._solvers._exact import ExactDenoiser
from sklearn_graphopt.graph._edges_kernel import symmetric_rows
from sklearn_graphopt.graph._solvers._flow._network import FlowNetwork, degrees

_TIE = 1e-12  # densities of real weights that are this close, relatively, count as equal


class Densest(NamedTuple):
    nodes: Indices
    density: float
    upper_bound: float
    n_cuts: int


class _Subgraph(NamedTuple):
    nodes: Indices
    ends: Ints
    weights: Floats

    def on(self, kept: Mask) -> "_Subgraph":
        if kept.all():
            return self
        number = np.cumsum(kept, dtype=np.intc) - np.intc(1)
        inner = kept[self.ends[:, 0]] & kept[self.ends[:, 1]]
        return _Subgraph(self.nodes[kept], number[self.ends[inner]], self.weights[inner])


def find_densest(n: int, ends: Ints, weights: Floats) -> Densest:
    """The largest of the sets of greatest density. With whole weights, the arithmetic is exact."""
    if not len(weights):
        return Densest(np.arange(n), 0.0, 0.0, 0)
    whole = weights.max() * len(weights) * n < 2.0**51 and (weights == np.round(weights)).all()
    unit = 1.0 if whole else _unit(weights)
    slack = 1.0 if whole else 1 - _TIE
    graph = _Subgraph(np.arange(n), ends, weights if whole else weights / unit)
    n_cuts = 0
    while True:
        core, total, size = _core(graph)
        graph = graph.on(core)
        kept, excess = _cut(graph, slack * total, size)
        n_cuts += 1
        graph = graph.on(kept) if kept.any() else graph
        found = float(graph.weights.sum())
        report("cut", nodes=len(graph.nodes), density=unit * found / len(graph.nodes))
        if slack * found * size <= total * len(graph.nodes):
            density = unit * found / len(graph.nodes)
            bound = unit * (slack * total + excess / 2) / size
            return Densest(graph.nodes, density, max(bound, density), n_cuts)


def _unit(weights: Floats) -> float:
    """A power of two that brings the weights near 1."""
    return float(np.ldexp(1.0, np.frexp(weights.max())[1] - 1))


def _core(graph: _Subgraph) -> tuple[Mask, float, int]:
    """The nodes that may be in a densest set; and the weight and size of a dense one among them.

    No node of a densest set has a degree there below the density.
    """
    n = len(graph.nodes)
    data, indices, indptr = symmetric_rows(n, graph.ends, graph.weights)
    order, peeled = peel(indptr, indices, data)
    totals = np.cumsum(peeled[::-1])[::-1]
    start = int(np.argmax(totals / np.arange(n, 0, -1)))
    total, size = float(totals[start]), n - start
    core = np.zeros(n, dtype=bool)
    core[order[np.argmax(peeled * size >= (1 - 1e-9) * total) :]] = True
    return core, total, size


def _cut(graph: _Subgraph, total: float, size: int) -> tuple[Mask, float]:
    """The largest maximiser of size * weight(S) - total |S|, and the most supply left at a node.

    The flow shares each edge's weight between its ends. No set is denser than the greatest share.
    """
    n = len(graph.nodes)
    network = FlowNetwork(n, graph.ends)
    engine = network.engine
    # With the signs reversed, the engine's smallest source side is the complement of the set.
    engine.excess[:] = 2 * total - size * degrees(n, graph.ends, graph.weights)
    for arcs in network.arcs.T:
        engine.residual[arcs] = size * graph.weights
    engine.solve()
    return engine.label <= 0, max(-float(engine.excess.min()), 0.0)


def find_layers(n: int, ends: Ints, weights: Floats) -> tuple[Indices, Floats]:
    """Each node's layer, and each layer's density, counting its edges to the layers before it.

    The densities are the minimum-norm point of the base polytope of the weight inside a set, which
    is half the degrees, denoised.
    """
    if not len(weights):
        return np.zeros(n, dtype=np.intp), np.zeros(1)
    unit = _unit(weights)
    weights = weights / unit
    levels, place = np.unique(
        -ExactDenoiser(n, ends, weights).solve(degrees(n, ends, weights)).values,
        return_inverse=True,
    )
    layers = np.append(0, np.cumsum(np.diff(levels) > -100 * _TIE * levels[:-1]))[place]
    sizes = np.bincount(layers)
    return layers, unit * (np.bincount(layers[ends].max(axis=1), weights, len(sizes)) / sizes)
