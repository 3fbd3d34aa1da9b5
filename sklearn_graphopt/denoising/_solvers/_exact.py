"""Exact total variation denoising, on a chain or on any graph."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.denoising._problem import Denoised, useful_weights
from sklearn_graphopt.denoising._solvers._chain_kernel import denoise_chain
from sklearn_graphopt.denoising._solvers._cuts_kernel import flatten, relax_edges
from sklearn_graphopt.graph._solvers._flow._network import FlowNetwork


def is_chain(ends: Ints) -> bool:
    """Whether every edge joins a node to the next, once."""
    return bool((ends[:, 1] - ends[:, 0] == 1).all() and (np.diff(ends[:, 0]) > 0).all())


def solve_chain(ends: Ints, weights: Floats, y: Floats) -> Denoised:
    links = np.zeros(len(y))
    links[ends[:, 0]] = useful_weights(weights, y)
    x = denoise_chain(y, links).clip(y.min(), y.max()) if links.any() else y.copy()
    flow = np.cumsum(y - x)[ends[:, 0]]
    return Denoised(x, np.clip(flow, -weights, weights), 1)


class ExactDenoiser:
    """Minimises 0.5 |x - y|^2 + sum w |x_i - x_j| by parametric max flow. One thread at a time."""

    def __init__(self, n: int, ends: Ints, weights: Floats) -> None:
        self._network, self._weights = FlowNetwork(n, ends), weights

    def solve(self, y: Floats, flow: Floats | None = None) -> Denoised:
        """`flow` is a start, such as the solution's for a nearby y."""
        network, weights = self._network, useful_weights(self._weights, y)
        engine, (forward, backward) = network.engine, network.arcs.T
        engine.excess[:] = y
        if flow is None:
            flow = np.zeros(len(weights))
        else:
            flow = np.clip(flow, -weights, weights)
            engine.excess[:] -= network.outflow(flow)
        # Cheap sweeps move much of the flow, and leave the cuts less to do.
        for n_sweeps, boldness in ((16, 1.8), (2, 1.0)):
            relax_edges(network.ends, weights, flow, engine.excess, n_sweeps, boldness)
        engine.residual[forward], engine.residual[backward] = weights - flow, weights + flow
        x, n_cuts = flatten(engine)
        flow = (engine.residual[backward] - engine.residual[forward]) / 2
        return Denoised(x.clip(y.min(), y.max()), flow.clip(-weights, weights), max(n_cuts, 1))
