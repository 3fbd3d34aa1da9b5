"""Exact total variation denoising on a chain, in linear time.

The method is that of Johnson (2013), "A dynamic programming algorithm for the fused lasso and
L0-segmentation". `_chain_kernel.pxd` has the recurrence.
"""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.denoising._problem import Problem, Result, capped_weights
from sklearn_graphopt.denoising._solvers._chain_kernel import denoise_chain
from sklearn_graphopt.graph._builders._grid import lattice_edges


def solve_by_dynamic_programming(problem: Problem) -> Result:
    """Solve a problem whose edges pass `is_chain`, and whose masses pass `has_equal_masses`."""
    if problem.mass is not None:
        return _solve_across_gaps(problem, problem.mass)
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


def _solve_across_gaps(problem: Problem, mass: Floats) -> Result:
    """A run of gaps acts as one edge, whose weight is the least of those in the run."""
    n, left_nodes = len(mass), problem.ends[:, 0]
    known, common_mass = np.flatnonzero(mass), mass.max()
    weight_to_next = np.zeros(n)
    weight_to_next[left_nodes] = problem.weights
    # A run leads from a known node to the next one. The last leads nowhere, and has no weight.
    run_weights = np.minimum.reduceat(weight_to_next, known)
    ends = lattice_edges((len(known),))
    with np.errstate(over="ignore"):
        short = Problem(ends, run_weights[:-1] / common_mass, problem.y[known])
    result = solve_by_dynamic_programming(short)

    # The flow is the same all along a run. Across a jump it is known without rounding.
    drops = -np.diff(result.values)
    saturated = np.copysign(run_weights[:-1], drops)
    run_flows = np.where(drops == 0, common_mass * result.flow, saturated)
    run = np.cumsum(mass > 0, dtype=np.intp) - 1  # -1 before the first known node
    flow = np.append(run_flows, 0)[run[left_nodes]]

    # The value changes at the first of a run's weakest edges.
    weakest = np.flatnonzero((weight_to_next == run_weights[run]) & (run >= 0))
    jumps = weakest[np.diff(run[weakest], prepend=-1) > 0][:-1]
    x = np.repeat(result.values, np.diff(jumps, prepend=-1, append=n - 1))
    return Result(values=x, flow=flow, gap=np.inf, n_iter=1)


def has_equal_masses(mass: Floats | None) -> bool:
    """Whether all nodes but the gaps have the same mass."""
    return mass is None or bool(((mass == 0) | (mass == mass.max())).all())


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
