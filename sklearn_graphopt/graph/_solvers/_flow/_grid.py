"""The best binary labelling of a grid, as a minimum cut that needs no list of edges.

Label 1 is the source side of the cut. So a point's supply is what it saves by taking label 1, and
the capacity between two neighbours is the cost of parting them.
"""

import math

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.graph._edges import ends_along_axis
from sklearn_graphopt.graph._problem import LabellingProblem, LabellingResult
from sklearn_graphopt.graph._solvers._flow._flow_kernel import FlowEngine
from sklearn_graphopt.graph._solvers._flow._network import require_network


def solve_by_min_cut(problem: LabellingProblem) -> LabellingResult | None:
    """Find the optimal labelling with the fewest ones, or None if every energy is infinite."""
    shape, unary = problem.shape, problem.unary
    engine = grid_engine(shape, problem.weights)
    with np.errstate(over="ignore"):
        np.subtract(unary[..., 0], unary[..., 1], out=engine.excess.reshape(shape))
    if not engine.solve():
        return None
    is_one = (engine.label > 0).reshape(shape)
    del engine  # Free the network before the energy takes memory of its own.
    energy = problem.energy(is_one)
    return LabellingResult(labels=is_one.astype(np.intc), energy=energy, gap=0.0, n_iter=0)


def require_grid_network(shape: tuple[int, ...]) -> None:
    """Refuse a grid whose engine would be too large."""
    n_points = math.prod(shape)
    require_network(n_points, 2 * len(_axes_with_arcs(shape)) * n_points)


def grid_engine(shape: tuple[int, ...], weights: list[Floats]) -> FlowEngine:
    """An engine whose arcs join neighbours along each axis, with these capacities both ways.

    Each point has two slots for each axis: to the next point, and to the previous one. At the
    border of the grid, a slot without a neighbour keeps a capacity of zero.
    """
    axes = _axes_with_arcs(shape)
    # A stride would be zero in a grid without points.
    strides = [max(math.prod(shape[axis + 1 :]), 1) for axis in axes]
    offsets = np.array([(stride, -stride) for stride in strides], dtype=np.intc).ravel()
    engine = FlowEngine(math.prod(shape), offsets)
    residual = engine.residual.reshape(*shape, len(axes), 2)
    for k, axis in enumerate(axes):
        first_ends, second_ends = ends_along_axis(axis)
        to_next, to_previous = residual[..., k, 0], residual[..., k, 1]
        to_next[first_ends] = weights[axis]
        to_previous[second_ends] = weights[axis]
    return engine


def _axes_with_arcs(shape: tuple[int, ...]) -> list[int]:
    """The axes along which there are neighbours. The engine needs one even if there are none."""
    axes = [axis for axis, size in enumerate(shape) if size > 1]
    return axes if axes else [0]
