"""Exact total variation denoising on a chain, in linear time.

The method is that of Johnson (2013), "A dynamic programming algorithm for the fused lasso and
L0-segmentation". `_chain_kernel.pxd` has the recurrence.
"""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.denoising._problem import Problem, Result, capped_weights
from sklearn_graphopt.denoising._solvers._chain_kernel import denoise_chain


def solve_by_dynamic_programming(problem: Problem) -> Result:
    """Solve a problem whose edges pass `is_chain`."""
    y = problem.y
    left_nodes = problem.ends[:, 0]
    # A missing edge is one of weight zero.
    weight_to_next = np.zeros(len(y))
    weight_to_next[left_nodes] = capped_weights(problem)
    if not weight_to_next[:-1].all():
        weight_to_next = _cap_by_stretch(y, weight_to_next)
    x = denoise_chain(y, weight_to_next).clip(y.min(), y.max())
    # All that the nodes before an edge have lost must have flowed through it.
    flow = np.cumsum(y - x)[left_nodes]
    flow = np.clip(flow, -problem.weights, problem.weights)
    return Result(values=x, flow=flow, gap=np.inf, n_iter=1)


def _cap_by_stretch(y: Floats, weight_to_next: Floats) -> Floats:
    """Cap the weights as `capped_weights` does, but in each unbroken stretch by its own values."""
    is_first = np.append(True, weight_to_next[:-1] == 0)
    stretch = np.cumsum(is_first, dtype=np.intp) - 1
    levelling_flow = np.bincount(stretch, np.abs(y - y[is_first][stretch]))
    return np.minimum(weight_to_next, levelling_flow[stretch])


def is_chain(ends: Ints) -> bool:
    """Whether every edge joins a node to the next, and the edges are in order without repeats."""
    first, second = ends.T
    return bool((second - first == 1).all() and (np.diff(first) > 0).all())
