"""What the public functions return."""

from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Mask

# A bound of the path is lowered by this share of the numbers that it is summed from.
_BOUND_ROUNDING = 4 * EPS


@dataclass(frozen=True)
class MinimumResult:
    """A set, and how close its value is to the least.

    Attributes
    ----------
    mask : ndarray of bool of shape (n,)
        The set.
    value : float
        F of it.
    lower_bound : float
        No set has a lower value than this.
    is_optimal : bool
        Whether the two meet, to the rounding of the ordinary terms. A huge weight does not loosen
        this.
    base_point : ndarray of shape (n,) or None
        The proof: a point y of the base polytope, so that F(S) >= F(empty) + sum(min(y, 0)). None
        if a maximum flow through hyperedges is the proof. It is -inf or inf at the elements that
        infinite costs force in or out. The bound is then about the others, with F of those that
        are forced in for F(empty).
    solver : str
        The method that was used.
    n_iter : int
        Its iterations.
    """

    mask: Mask
    value: float
    lower_bound: float
    is_optimal: bool
    base_point: Floats | None
    solver: str
    n_iter: int


@dataclass(frozen=True)
class RatioResult:
    """A set that is not empty, and how close its ratio F(S) / |S| is to the least.

    Attributes
    ----------
    mask : ndarray of bool of shape (n,)
        The set.
    value : float
        Its ratio.
    lower_bound : float
        No set has a lower ratio than this.
    is_optimal : bool
        Whether the two meet, to the rounding of the ordinary terms. A huge weight does not loosen
        this.
    solver : str
        The method that was used.
    n_iter : int
        Its iterations.
    """

    mask: Mask
    value: float
    lower_bound: float
    is_optimal: bool
    solver: str
    n_iter: int


@dataclass(frozen=True)
class ProximalResult:
    """The minimiser of f(x) + 0.5 |x - z|^2, where f is the Lovasz extension.

    Attributes
    ----------
    x : ndarray of shape (n,)
        The proximal point. It is within sqrt(2 dual_gap) of the exact one. It is inf or -inf at the
        elements that infinite costs force in or out, which the objective leaves out.
    base_point : ndarray of shape (n,)
        The point of the base polytope nearest z, to the same accuracy. It tends to z - x.
    value : float
        The objective at `x`.
    lower_bound : float
        The dual objective at `base_point`.
    dual_gap : float
        Their difference, computed without cancellation. It covers the rounding of huge entries of
        `x`, and like the other two is infinite if float64 cannot hold their squares.
    solver : str
        The method that was used.
    n_iter : int
        Its iterations.
    """

    x: Floats
    base_point: Floats
    value: float
    lower_bound: float
    dual_gap: float
    solver: str
    n_iter: int


@dataclass(frozen=True)
class PathResult:
    """The minimisers of F(S) + alpha |S| for every alpha. They grow as alpha falls.

    Attributes
    ----------
    thresholds : ndarray of shape (n,)
        Each element is in the minimiser while alpha is below its threshold. That is inf or -inf if
        infinite costs force it in or out.
    alphas : ndarray of shape (n_breaks,)
        The distinct finite thresholds, in decreasing order.
    values : ndarray of shape (n_breaks + 1,)
        F of the elements that are forced in, if any, and of the minimiser just below each of
        `alphas`.
    base_point : ndarray of shape (n,)
        The minimum-norm point of the base polytope, from which the bounds come.
    dual_gap : float
        Its duality gap, in the units of `proximal_point`'s objective: those of F, squared.
    solver : str
        The method that was used.
    n_iter : int
        Its iterations.
    """

    thresholds: Floats
    alphas: Floats
    values: Floats
    base_point: Floats
    dual_gap: float
    solver: str
    n_iter: int

    def mask(self, alpha: float) -> Mask:
        """Return the smallest minimiser of F(S) + alpha |S|."""
        return self.thresholds > alpha

    def value(self, alpha: float) -> float:
        """Return F(S) + alpha |S| for that set."""
        size = np.count_nonzero(self.mask(alpha))
        return float(self.values[np.count_nonzero(self.alphas > alpha)] + alpha * size)

    def lower_bound(self, alpha: float) -> float:
        """Return a number that F(S) + alpha |S| is never below."""
        costs = self.base_point[self.base_point + alpha < 0]
        parts = np.append(costs[np.isfinite(costs)], [self.values[0], alpha * len(costs)])
        bound = parts.sum() - _BOUND_ROUNDING * np.abs(parts).sum()
        return min(float(bound), self.value(alpha))


@dataclass(frozen=True)
class PartitionResult:
    """Bounds on log Z, where Z is the sum of exp(-F(S)) over all sets.

    Attributes
    ----------
    upper_bound : float
        The least that a modular function below F gives.
    lower_bound : float
        From a modular function above F.
    marginals : ndarray of shape (n,)
        The probability of each element under the first of them: an approximation of the true one.
    dual_gap : float
        The duality gap of the minimum-norm point, in the units of `proximal_point`'s objective.
        It is not the distance between the two bounds.
    solver : str
        The method that was used.
    n_iter : int
        Its iterations.
    """

    upper_bound: float
    lower_bound: float
    marginals: Floats
    dual_gap: float
    solver: str
    n_iter: int
