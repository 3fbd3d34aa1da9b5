"""The flow engine on a grid, which needs no list of edges."""

import math

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.graph._edges import ends_along_axis
from sklearn_graphopt.graph._solvers._flow._flow_kernel import FlowEngine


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
