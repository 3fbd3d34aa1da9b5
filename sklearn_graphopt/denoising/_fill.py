"""Choose smooth values for the gaps, among those that are optimal.

The minimiser is unique only where there are data. Across a gap in a chain, for example, a step at
any place costs as much as a ramp. Given one optimal flow, the minimisers are exactly the signals
that keep the values at the data, are flat along every edge with capacity to spare, and do not rise
along a saturated one.
"""

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.denoising._fill_kernel import spread_largest
from sklearn_graphopt.denoising._grid_problem import GridProblem
from sklearn_graphopt.denoising._problem import Problem, Result
from sklearn_graphopt.graph._builders._grid import ends_of_step
from sklearn_graphopt.graph._edges import degrees
from sklearn_graphopt.graph._problem import LaplacianProblem
from sklearn_graphopt.graph._solvers._linear._auto import solve_grounded

# An edge is saturated if its flow is within this share of its weight, which allows for the rounding
# of many pushes. The objective can rise by no more than the same share.
_SATURATION_TOL = 1e-12
# The accuracy of the interpolation decides only how smooth a fill looks, and not its objective.
_INTERPOLATION_TOL = 1e-8


def smoothest_minimiser(problem: Problem, result: Result, is_gap: Mask) -> Floats:
    """Return a minimiser that is close to harmonic in the gaps, given an exact result."""
    touches_gap = is_gap[problem.ends[:, 0]] | is_gap[problem.ends[:, 1]]
    edges = problem.ends[touches_gap], problem.weights[touches_gap], result.flow[touches_gap]
    return _smoothest(result.values, is_gap, *edges)


def fill_grid_smoothly(
    problem: GridProblem, offsets: Indices, weights: Floats, x: Floats, flow: Floats
) -> None:
    """The same in place, for one channel of a grid. It lists only the edges that touch a gap.

    x is flat. `weights` and `flow` have such a row for each step, which leads `offsets` further on.
    """
    is_gap = problem.mass == 0
    tails_by_step = []
    for step in problem.steps:
        first, second = ends_of_step(step)
        touches_gap = np.zeros(is_gap.shape, dtype=bool)
        touches_gap[first] = is_gap[first] | is_gap[second]
        tails_by_step.append(np.flatnonzero(touches_gap).astype(np.intc))
    step_of = np.repeat(np.arange(len(offsets), dtype=np.int8), list(map(len, tails_by_step)))
    tails = np.concatenate(tails_by_step)
    ends = np.column_stack([tails, tails + offsets.astype(np.intc)[step_of]])

    is_listed = np.zeros(len(x), dtype=bool)
    is_listed[ends] = True
    ends = (np.cumsum(is_listed, dtype=np.intc) - 1)[ends]
    edges = ends, weights[step_of, tails], flow[step_of, tails]
    x[is_listed] = _smoothest(x[is_listed], is_gap.ravel()[is_listed], *edges)


def _smoothest(x: Floats, is_gap: Mask, ends: Ints, weights: Floats, flow: Floats) -> Floats:
    """The smoothest minimiser, given any one and the edges that touch a gap."""
    order = _Order(x, ends, weights, flow)
    lowest = order.raised(np.where(is_gap, -np.inf, x))
    highest = order.lowered(np.where(is_gap, np.inf, x))
    is_free = lowest < highest
    if not is_free.any():
        return x
    smooth = harmonic_fill(ends, x, is_free).clip(lowest, highest)
    # Both of these are minimisers, and so is their mean.
    above, below = order.raised(smooth), order.lowered(smooth)
    return np.where(is_free, (above + below) / 2, x)


class _Order:
    """Which nodes must be at least as high as which others, in every minimiser."""

    def __init__(self, x: Floats, ends: Ints, weights: Floats, flow: Floats) -> None:
        first, second = ends.T
        drop = x[first] - x[second]
        saturated = (1 - _SATURATION_TOL) * weights
        # A jump in x shows that its edge is saturated, whatever rounding has done to the flow.
        may_fall = (weights == 0) | (drop > 0) | ((drop == 0) & (flow >= saturated))
        may_rise = (weights == 0) | (drop < 0) | ((drop == 0) & (-flow >= saturated))
        lower = np.concatenate([first[~may_fall], second[~may_rise]])
        higher = np.concatenate([second[~may_fall], first[~may_rise]])
        arcs = np.ones(len(lower), dtype=bool), (lower, higher)
        self._upward = csr_array(arcs, shape=(len(x), len(x)))
        self._downward = self._upward.T.tocsr()

    def raised(self, values: Floats) -> Floats:
        """The lowest signal that obeys the order and is nowhere below `values`."""
        return _spread(self._upward, values)

    def lowered(self, values: Floats) -> Floats:
        """The highest signal that obeys the order and is nowhere above `values`."""
        return -_spread(self._downward, -values)


def _spread(arcs: csr_array, values: Floats) -> Floats:
    return spread_largest(arcs.indptr.astype(np.intc), arcs.indices.astype(np.intc), values)


def harmonic_fill(ends: Ints, values: Floats, is_free: Mask) -> Floats:
    """Give each free node the mean of its neighbours. Each must have a path to one that is not."""
    n = len(values)
    is_free_end = is_free[ends]
    number = np.cumsum(is_free, dtype=np.intc) - 1
    inner = number[ends[is_free_end.all(axis=1)]]
    border = ends[is_free_end[:, 0] != is_free_end[:, 1]]

    # Values are measured from the middle, so that a large offset costs no digits.
    known = values[~is_free]
    origin = np.median(known)
    fixed = np.where(is_free, 0, values - origin)
    ground = degrees(n, border, np.ones(len(border)))[is_free]
    pull = degrees(n, border, fixed[border].sum(axis=1))[is_free]
    system = LaplacianProblem(inner, np.ones(len(inner)), ground, pull[:, None])
    solution = solve_grounded(system, tol=_INTERPOLATION_TOL, solver="auto", handover=False)

    filled = values.copy()
    filled[is_free] = (origin + solution.X[:, 0]).clip(known.min(), known.max())
    return filled
