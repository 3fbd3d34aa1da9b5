"""Graphs from smooth signals, by semismooth Newton steps on the dual.

Both models minimise d'w + 2 alpha |w|^2 + h(degrees) over w >= 0. The dual has one price per node.
Given the prices, w_ij = max(0, price_i + price_j - d_ij) / (4 alpha), and the dual gradient is the
difference between the degrees of w and the degrees that h asks for at those prices.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._edges import Edges
from sklearn_graphopt.laplacian._problem import Solution

_PATIENCE = 15
_LEAST_PULL = 1e-9


class _DegreeTerm(Protocol):
    def demand(self, prices: Floats) -> Floats:
        """The degrees that minimise h + prices'degrees."""

    def add_curvature(self, hessian: Floats, prices: Floats) -> None:
        """Add minus the derivative of `demand`."""

    def longest_step(self, prices: Floats, step: Floats) -> float: ...


class _LogDegrees:
    """h = -sum of the logarithms."""

    def demand(self, prices: Floats) -> Floats:
        return 1 / prices

    def add_curvature(self, hessian: Floats, prices: Floats) -> None:
        np.fill_diagonal(hessian, hessian.diagonal() + prices**-2)

    def longest_step(self, prices: Floats, step: Floats) -> float:
        return 0.9 / max(float((-step / prices).max()), 0.9)


class _SquaredDegrees:
    """h = the sum of squares, where the mean degree is 1."""

    def demand(self, prices: Floats) -> Floats:
        return 1 - (prices - prices.mean()) / 2

    def add_curvature(self, hessian: Floats, prices: Floats) -> None:
        np.fill_diagonal(hessian, hessian.diagonal() + 0.5)
        hessian -= 0.5 / len(prices)

    def longest_step(self, prices: Floats, step: Floats) -> float:
        return 1.0


def solve_log_degree(
    edges: Edges, costs: Floats, alpha: float, degree_weight: float, tol: float, max_iter: int
) -> Solution:
    """Minimise d'w + 2 alpha |w|^2 - degree_weight * sum(log(degrees)).

    The gap to reach is tol times degree_weight.
    """
    root = np.sqrt(alpha) * np.sqrt(degree_weight)
    unit = float(np.median(costs)) + root
    solution = _log_degree(edges, costs / unit, max(root / unit, 1e-100) ** 2, tol, max_iter)
    weights = solution.weights * (degree_weight / unit)
    return replace(solution, weights=weights, gap=solution.gap * degree_weight)


def _log_degree(edges: Edges, costs: Floats, alpha: float, tol: float, max_iter: int) -> Solution:
    """A small alpha makes the weights too sensitive to the prices, for Newton and for float64.

    So each weight is pulled towards its last value, ever more weakly: the proximal point method.
    """

    def gap(weights: Floats, prices: Floats) -> float:
        excess = edges.degrees(weights) * prices - 1
        if not excess.min() > -1:
            return np.inf
        return _edge_gap(edges, costs, alpha, weights, prices) + np.sum(excess - np.log1p(excess))

    def certify(weights: Floats, prices: Floats) -> float:
        # Beside a tiny alpha, rounding in the prices costs less when they are lowered a little.
        ratio = ((costs + 4 * alpha * weights) / edges.end_sums(prices)).min()
        lowered = prices * np.clip(ratio - 4 * EPS, 0.5, 1)
        return float(min(gap(weights, prices), gap(weights, lowered)))

    scale = costs + 2 * np.sqrt(alpha)
    prices = edges.least_at_nodes(scale)
    best = Solution(1 / np.sqrt(edges.end_sums(prices) * scale), np.inf, 0)
    best = replace(best, gap=certify(best.weights, prices))
    anchor, strength, idle, n_iter = np.zeros(len(edges)), 1.0, 0, 0
    while n_iter < max_iter and idle < _PATIENCE:
        n_iter += 1
        pull = np.maximum(strength * scale**2 - 4 * alpha, 0)
        dual = _Dual(edges, costs - pull * anchor, 4 * alpha + pull, _LogDegrees())
        prices = dual.newton_step(prices)
        weights = dual.weights(prices)
        reached = certify(weights, prices)
        residual = np.abs(edges.degrees(weights) * prices - 1).max()
        idle = 0 if reached < 0.9 * best.gap or residual > 1e-5 else idle + 1
        if reached < best.gap:
            best = Solution(weights, reached, n_iter)
        if report("iteration", relative_gap=best.gap) or best.gap <= tol:
            break
        if residual < 0.01:
            anchor, strength = weights, max(strength / 5, _LEAST_PULL)
    return replace(best, n_iter=n_iter)


def solve_frobenius(
    edges: Edges, costs: Floats, alpha: float, tol: float, max_iter: int
) -> Solution:
    """Minimise d'w + alpha (2 |w|^2 + |degrees|^2), where the degrees sum to N.

    The gap to reach is tol times alpha.
    """
    n, term = edges.n_nodes, _SquaredDegrees()
    # The total weight is fixed, so only differences of costs matter. No optimum uses an edge that
    # is dearer than the cheapest by 8 N alpha, and capping those only lowers the bound.
    costs = np.minimum(costs - costs.min(), 16 * n * alpha) / alpha
    dual = _Dual(edges, costs, np.full(len(edges), 4.0), term)

    def certified(prices: Floats) -> Solution:
        weights = dual.weights(prices)
        if not weights.any() or weights[costs >= 15 * n].any():
            return Solution(weights, np.inf, 0)
        weights *= n / 2 / weights.sum()
        mismatch = edges.degrees(weights) - term.demand(prices)
        gap = _edge_gap(edges, costs, 1.0, weights, prices) + float(mismatch @ mismatch)
        return Solution(weights, gap, 0)

    # Equal prices, at the level that gives the right total weight.
    level = ((np.cumsum(np.sort(costs)) + 2 * n) / np.arange(1, len(costs) + 1)).min()
    prices = np.full(n, level / 2)
    best, n_iter, idle = certified(prices), 0, 0
    while n_iter < max_iter and idle < _PATIENCE:
        n_iter += 1
        prices = dual.newton_step(prices)
        reached = certified(prices)
        idle = 0 if reached.gap < 0.9 * best.gap else idle + 1
        best = min(best, reached, key=lambda solution: solution.gap)
        if report("iteration", relative_gap=best.gap) or best.gap <= tol:
            break
    return Solution(best.weights, best.gap * alpha, n_iter)


def _edge_gap(edges: Edges, costs: Floats, alpha: float, weights: Floats, prices: Floats) -> float:
    """The edges' share of the duality gap, as a sum of terms that are not negative."""
    profit = edges.end_sums(prices) - costs
    surplus = 4 * alpha * weights - np.maximum(profit, 0)
    return float(surplus @ surplus / (8 * alpha) - np.minimum(profit, 0) @ weights)


@dataclass(frozen=True)
class _Dual:
    """The dual of: minimise costs'w + curvature'w^2 / 2 + h(degrees)."""

    edges: Edges
    costs: Floats
    curvature: Floats
    term: _DegreeTerm

    def weights(self, prices: Floats) -> Floats:
        return np.maximum(self.edges.end_sums(prices) - self.costs, 0) / self.curvature

    def newton_step(self, prices: Floats) -> Floats:
        edges, weights = self.edges, self.weights(prices)
        stiffness = (weights > 0) / self.curvature
        hessian = edges.symmetric(stiffness)
        np.fill_diagonal(hessian, edges.degrees(stiffness))
        self.term.add_curvature(hessian, prices)
        np.fill_diagonal(hessian, hessian.diagonal() * (1 + 1e-13))
        shortfall = self.term.demand(prices) - edges.degrees(weights)
        diagonal = hessian.diagonal().copy()
        _, step, failed = dposv(hessian.T, shortfall, lower=True, overwrite_a=True)
        if failed:
            step = shortfall / diagonal
        step *= self.term.longest_step(prices, step)
        return prices + self._step_length(prices, step) * step

    def _step_length(self, prices: Floats, step: Floats) -> float:
        """Search on the derivative, which stays accurate when changes of value are lost."""
        profit, rate = self.edges.end_sums(prices) - self.costs, self.edges.end_sums(step)
        live = (profit > 0) | (profit + rate > 0)
        profit, rate, weighted = profit[live], rate[live], rate[live] / self.curvature[live]

        def derivative(length: float) -> float:
            supply = np.maximum(profit + length * rate, 0) @ weighted
            return float(supply - self.term.demand(prices + length * step) @ step)

        flat = -0.01 * derivative(0.0)
        if derivative(1.0) <= flat:
            return 1.0
        low, high = 0.0, 1.0
        for _ in range(60):
            middle = (low + high) / 2
            slope = derivative(middle)
            if abs(slope) <= flat:
                return middle
            low, high = (middle, high) if slope < 0 else (low, middle)
        return low
