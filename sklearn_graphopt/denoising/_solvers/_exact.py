"""Exact total variation denoising on any graph, by parametric maximum flow.

The nodes whose denoised value exceeds t are the source side of a minimum cut in which node i has
the supply y_i - t. So the solver cuts the graph at the mean of y, and does the same within each
side, until no piece can be cut. See Chambolle and Darbon (2009), "On total variation minimization
and surface evolution using parametric maximum flows". The recursion is in `_cuts_kernel.pyx`.

With masses the supply is mass_i (y_i - t), and the mean is weighted. A gap has no supply.
"""

from functools import partial

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.denoising._problem import Problem, Result, capped_weights
from sklearn_graphopt.denoising._solvers._cuts_kernel import (
    cut_recursively,
    relax_edges,
    relax_weighted_edges,
)
from sklearn_graphopt.graph._edges import degrees
from sklearn_graphopt.graph._solvers._flow._network import FlowNetwork

# Sweeps of coordinate descent move much of the flow cheaply, and leave the cuts less to do. These
# numbers trade the time of the one against that of the other. Over-relaxation, by a factor below 2,
# carries flow further in a sweep. The plain sweeps that follow take back its overshoot.
_OVER_RELAXATION = 1.8
_N_OVER_RELAXED_SWEEPS = 16
_N_PLAIN_SWEEPS = 2
# In the sweeps no mass counts as less than this share of the mean, so that flow can cross
# a gap. The sweeps only give a start, and any flow would be correct.
_LEAST_SWEPT_MASS = 0.01
# An excess that has been this many times a node's degree has lost three digits of the outflow, and
# is worked out afresh.
_LARGE_EXCESS_PER_DEGREE = 1e3


def solve_by_max_flow(problem: Problem) -> Result:
    """Solve one problem. `n_iter` counts the minimum cuts."""
    denoiser = ExactDenoiser(len(problem.y), problem.ends, problem.weights)
    if problem.mass is None:
        return denoiser.solve(problem.y)
    return denoiser.solve_with_masses(problem.y, problem.mass)


class ExactDenoiser:
    """The solver for one graph of n nodes, which keeps its network from one signal to the next.

    It serves one thread at a time.
    """

    def __init__(self, n: int, ends: Ints, weights: Floats) -> None:
        self._network = FlowNetwork(n, ends)
        self._weights = weights

    def solve(self, y: Floats, flow: Floats | None = None) -> Result:
        """Denoise y. `flow` is a start, such as the flow of the result for a nearby signal."""
        network = self._network
        engine = network.engine
        weights = capped_weights(Problem(network.ends, self._weights, y))

        # The excess of a node is always y less its net outflow.
        engine.excess[:] = y
        if flow is None:
            flow = np.zeros(len(weights))
        else:
            flow = np.clip(flow, -weights, weights)
            engine.excess[:] -= network.outflow(flow)
        _improve_by_sweeps(network.ends, weights, flow, engine.excess)
        return self._cut(y, weights, flow)

    def solve_with_masses(self, y: Floats, mass: Floats) -> Result:
        """Denoise y. A node without mass gets one of the values that are optimal for it."""
        network = self._network
        ends = network.ends
        weights = capped_weights(Problem(ends, self._weights, y, mass))

        flow, x = np.zeros(len(weights)), y.copy()
        inverse_mass = 1 / np.maximum(mass, _LEAST_SWEPT_MASS * np.mean(mass))
        sweep = partial(relax_weighted_edges, ends, weights, inverse_mass, flow, x)
        sweep(_N_OVER_RELAXED_SWEEPS, _OVER_RELAXATION)
        sweep(_N_PLAIN_SWEEPS, 1.0)

        network.engine.excess[:] = mass * y - network.outflow(flow)
        large_excess = _LARGE_EXCESS_PER_DEGREE * degrees(len(y), ends, weights)
        with np.errstate(over="ignore"):
            long_shift = np.divide(large_excess, mass, out=np.full(len(y), np.inf), where=mass > 0)
        return self._cut(y, weights, flow, mass, long_shift)

    def _cut(
        self,
        y: Floats,
        weights: Floats,
        flow: Floats,
        mass: Floats | None = None,
        long_shift: Floats | None = None,
    ) -> Result:
        """Go on from a flow whose excesses are in the engine."""
        engine = self._network.engine
        forward, backward = self._network.arcs.T
        engine.residual[forward] = weights - flow
        engine.residual[backward] = weights + flow
        x, n_cuts = cut_recursively(engine, mass, None if mass is None else y, long_shift)
        flow = (engine.residual[backward] - engine.residual[forward]) / 2

        # The clipping removes only rounding errors.
        return Result(
            values=x.clip(y.min(), y.max()),
            flow=flow.clip(-weights, weights),
            gap=np.inf,
            n_iter=max(n_cuts, 1),
        )


def _improve_by_sweeps(ends: Ints, weights: Floats, flow: Floats, excess: Floats) -> None:
    """Bring the flow closer to the optimum, and the excesses with it, in place."""
    relax_edges(ends, weights, flow, excess, _N_OVER_RELAXED_SWEEPS, _OVER_RELAXATION)
    relax_edges(ends, weights, flow, excess, _N_PLAIN_SWEEPS, 1.0)
