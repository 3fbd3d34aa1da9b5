"""The exact minimum for two classes, by one minimum cut that may start from an earlier flow.

Class 1 is the source side. A change of the costs changes only the pixels' excesses, so any earlier
flow is still feasible, as in Kohli and Torr (2007), "Dynamic graph cuts for efficient inference in
Markov random fields". The smallest source side of a minimum cut does not depend on the flow.
"""

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Ints
from sklearn_graphopt.graph._solvers._flow._flow_kernel import FlowEngine
from sklearn_graphopt.segmentation._solvers._image_cut._cut_kernel import (
    load_capacities,
    load_costs,
)
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Problem, Result


def solve_by_min_cut(problem: Problem, *, start: FlowEngine | None = None) -> Result:
    """Every pixel's candidates must be 0 and 1, in that order.

    `start` is the `flow_network` of a problem with the same weights and alpha, whether solved since
    or not. It is left with the new flow.
    """
    engine = flow_network(problem) if start is None else start
    load_costs(engine, problem.costs, problem.offsets)
    engine.solve(has_wide_regions=True)  # The capacities are finite, so the flow is bounded.
    labels = (engine.label > 0).astype(np.intc)
    del engine  # Free the network before the energy takes memory of its own.
    report("cut")
    return Result(labels=labels, energy=problem.energy(labels), gap=0.0, n_iter=1)


def flow_network(problem: Problem) -> FlowEngine:
    """An engine with the problem's edges, and no flow yet."""
    engine = empty_network(len(problem.weights), problem.offsets)
    load_capacities(engine, problem.weights, problem.offsets, problem.alpha)
    return engine


def empty_network(n_pixels: int, offsets: Ints) -> FlowEngine:
    return FlowEngine(n_pixels, np.column_stack([offsets, -offsets]).ravel())
