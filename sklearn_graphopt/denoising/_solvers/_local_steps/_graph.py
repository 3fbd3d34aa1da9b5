"""Approximate denoising on a graph whose nodes have masses, stopped on its duality gap."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.denoising._fill import harmonic_fill
from sklearn_graphopt.denoising._problem import Problem, Result, capped_weights, imbalance_cost
from sklearn_graphopt.denoising._solvers._local_steps._graph_kernel import advance
from sklearn_graphopt.denoising._solvers._local_steps._steps import (
    Measures,
    Stiffness,
    checks,
    find_scales,
    is_finished,
    levelled,
    median_jump,
)
from sklearn_graphopt.graph._edges import degrees, net_outflow
from sklearn_graphopt.graph._edges_kernel import label_components


def solve_by_local_steps(problem: Problem, *, tol: float, max_iter: int) -> Result:
    """Iterate until the gap is at most `tol` times the objective."""
    iteration = _GraphIteration(problem)
    for n_iter, measures in checks(iteration, max_iter):
        if is_finished(n_iter, measures, tol):
            break
    x, flow, share = iteration.values(), iteration.flow, measures.relative_gap
    return Result(values=x, flow=flow, gap=np.inf, relative_gap=share, n_iter=n_iter)


class _GraphIteration:
    def __init__(self, problem: Problem) -> None:
        ends, y, n = problem.ends, problem.y, len(problem.y)
        self._ends = ends
        self._mass = mass = np.ones(n) if problem.mass is None else problem.mass
        self._y = y = y if mass.all() else harmonic_fill(ends, y, mass == 0)
        self._weights = weights = capped_weights(problem)
        self._change, self.flow = np.zeros(n), np.zeros(len(ends))
        self.iterates = self._change, self.flow

        # An edge whose weight was capped is flat at the optimum, and its true weight would magnify
        # the least difference across it. So the answer is levelled over such edges.
        self._is_rigid = weights < problem.weights
        self._piece = label_components(n, ends[self._is_rigid])

        heaviest_edge = self._largest_at_nodes(weights)
        between_data = ends[(mass[ends] > 0).all(axis=1)]
        first, second = (between_data if len(between_data) > 0 else ends).T
        typical_jump = median_jump(y[first] - y[second])
        self.scales = find_scales(y, mass, heaviest_edge, typical_jump, float(np.ptp(y)))

    def set_stiffness(self, stiffness: Stiffness) -> None:
        ends = self._ends
        r = stiffness.per_mass * self._mass + stiffness.per_force * stiffness.force
        step = 1 / (r + self._mass)
        compliance = degrees(len(step), ends, np.ones(len(ends))) / r
        self._steps = r * step, step, 1 / compliance[ends].sum(axis=1)

    def advance(self, n_iter: int, relaxation: float) -> None:
        problem = self._ends, self._weights, self._y
        advance(*problem, *self._steps, self._change, self.flow, n_iter, relaxation)

    def largest_jumps(self) -> Floats:
        x = self._y + self._change
        return self._largest_at_nodes(np.abs(x[self._ends[:, 0]] - x[self._ends[:, 1]]))

    def _largest_at_nodes(self, of_edges: Floats) -> Floats:
        largest = np.zeros(len(self._y))
        np.maximum.at(largest, self._ends.ravel(), np.repeat(of_edges, 2))
        return largest

    def values(self) -> Floats:
        x = self._y + self._change
        if self._is_rigid.any():
            x = levelled(x, self._mass, self._piece)
        return x.clip(self._y.min(), self._y.max())

    def measure(self, ceiling: float) -> Measures:
        y, mass, change = self._y, self._mass, self._change
        if self._is_rigid.any():
            x = self.values()
            change = np.where(x == y + change, change, x - y)
        first, second = self._ends.T
        drops = (y[first] - y[second]) + (change[first] - change[second])
        drops = np.where(self._is_rigid, 0, drops.clip(-ceiling, ceiling))
        penalties = self._weights * np.abs(drops)

        imbalance = mass * change + net_outflow(len(y), self._ends, self.flow)
        room_below = ((y - y.min()) + change).clip(0, ceiling)
        room_above = ((y.max() - y) - change).clip(0, ceiling)
        cost = imbalance_cost(imbalance, 0, mass, room_below, room_above)
        objective = mass @ change**2 / 2 + penalties.sum()
        return Measures(float(objective), float(np.sum(penalties - self.flow * drops)), cost)
