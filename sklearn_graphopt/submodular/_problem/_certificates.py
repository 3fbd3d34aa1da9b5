"""How good a point y = offset + s of the base polytope is, for each of three goals.

Sorting y gives a chain of sets, and a vertex q that holds F along it. The slack of a set in the
chain is F(S) - F(empty) - y(S), which is never negative. Each gap is a sum of such terms, so
nothing cancels.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.submodular._problem._polytope import BasePolytope

# The next three say how large a gap counts as rounding. Smaller ones would chase digits that are
# not there, and warn without cause. Larger ones would stop short of a small tol.
# The relative error of a slack, against the sum of the sizes of its terms.
_SLACK_ROUNDING = 4 * EPS
# The relative error of a mean of gains: a level of the proximal point, or a ratio.
_MEAN_ROUNDING = 8 * EPS
# A solver's s may be off by this many times the rounding of a slack, summed over its entries.
POINT_ERROR_PER_ROUNDING = 100
# Any gap below this share of an ordinary gain is rounding, even where all the gains are tinier.
_NEGLIGIBLE = 1e-30


class Chain:
    """The nested sets that come from sorting y = offset + s, with F and y along them.

    Attributes
    ----------
    point : ndarray of shape (n,)
        The centred point s. All the other arrays are in the chain's order.
    order : ndarray of shape (n,)
        The elements by increasing y. The chain's set of size k holds the first k.
    s, y : ndarray of shape (n,)
        The centred point, and that plus the offset.
    gains : ndarray of shape (n,)
        What each element adds to F, modular term included, along the chain.
    slack : ndarray of shape (n,)
        The slack of the sets of size 1 to n.
    rounding : float
        The rounding error in a slack.
    ordinary : float
        The most for which an entry of s counts in a tolerance.
    is_allowed : ndarray of bool of shape (n + 1,) or None
        Which of the sets of size 0 to n may be in an answer. None means all.
    """

    def __init__(self, polytope: BasePolytope, offset: Floats, s: Floats, ordinary: float) -> None:
        self.point = s
        self.ordinary = ordinary
        self.is_allowed: Mask | None = None
        self._baseline: Floats | float = polytope.empty_value
        self._n_forced = 0
        self.order: Indices = (offset + s).argsort()
        sorted_offset = offset[self.order]
        self._vertex = vertex = polytope.vertex(self.order)[self.order]
        self.s = s[self.order]
        self.y = sorted_offset + self.s
        self.gains = sorted_offset + vertex
        self.slack = np.cumsum(vertex - self.s)
        magnitude = np.abs(vertex).sum() + np.abs(self.s).sum() + np.abs(polytope.centre).sum()
        self.rounding = _SLACK_ROUNDING * float(magnitude) + polytope.box_rounding
        self.rounding += _NEGLIGIBLE * ordinary

    def with_offset(self, offset: Floats) -> "Chain":
        """The same sets and the same s, with another offset."""
        moved = copy(self)
        moved.y = offset[self.order] + self.s
        moved.gains = offset[self.order] + self._vertex
        return moved

    def with_baseline(self, baseline: Floats, n_forced: int) -> "Chain":
        """For ratios: set k also costs baseline[k], and also holds the forced elements."""
        moved = copy(self)
        moved._baseline, moved._n_forced = baseline, n_forced
        return moved

    def restricted(self, is_allowed: Mask) -> "Chain":
        """The same chain, of which only these sets may be in an answer. Both ends must be."""
        narrowed = copy(self)
        narrowed.is_allowed = is_allowed
        return narrowed

    def ordinary_sizes(self) -> Floats:
        """The size of each entry of s, as far as it counts in a tolerance."""
        return np.minimum(np.abs(self.s), self.ordinary)

    def mask(self, size: int) -> Mask:
        """The chain's set of this size."""
        mask = np.zeros(len(self.order), dtype=bool)
        mask[self.order[:size]] = True
        return mask

    def unsorted(self, values: Floats) -> Floats:
        """Put values that are in the chain's order into the order of the elements."""
        result = np.empty(len(values))
        result[self.order] = values
        return result + 0.0  # Adding zero turns -0.0 into 0.0.

    def levels(self) -> Floats:
        """Minus the best proximal point that is sorted as y is. It is often exact long before y."""
        if self.is_allowed is None:
            return isotonic_regression(self.gains).x
        bounds = np.flatnonzero(self.is_allowed)
        lengths = np.diff(bounds)
        means = np.add.reduceat(self.gains, bounds[:-1]) / lengths
        return np.repeat(isotonic_regression(means, weights=lengths).x, lengths)

    def excesses(self) -> Floats:
        """For each size from 0, how far that set's value is above F(empty) + sum(min(y, 0)).

        That is its slack, plus the positive y inside it, plus the size of the negative y outside.
        """
        positive_inside = np.maximum(self.y, 0).cumsum()
        negative_outside = suffix_sums(np.maximum(-self.y, 0))
        return self._if_allowed(np.append(0, self.slack + positive_inside) + negative_outside)

    def ratios(self) -> tuple[Floats, Floats]:
        """For each size from 0: F(S) / |S| for that set, and a bound for every set of its size.

        Both are inf for the empty set.
        """
        sizes = self._n_forced + np.arange(len(self.y) + 1)
        totals = self._baseline + np.append(0, self.y.cumsum())
        bounds = np.where(sizes > 0, totals / sizes.clip(min=1), np.inf)
        return self._if_allowed(bounds + np.append(0, self.slack) / sizes.clip(min=1)), bounds

    def _if_allowed(self, values: Floats) -> Floats:
        return values if self.is_allowed is None else np.where(self.is_allowed, values, np.inf)


class Certificate(NamedTuple):
    """The proof that the best answer along a chain is within `gap` of the optimum.

    Attributes
    ----------
    chain : Chain
        The point and its sets, from which the answer is read.
    gap : float
        The duality gap.
    scale : float
        What `tol` is a share of. It has the gap's units, and ignores both a huge modular term and
        huge weights.
    rounding : float
        The gap that rounding alone may leave.
    """

    chain: Chain
    gap: float
    scale: float
    rounding: float

    def allowed_gap(self, tol: float) -> float:
        return tol * self.scale + self.rounding

    def is_within(self, tol: float) -> bool:
        return bool(self.gap <= self.allowed_gap(tol))


def certify_minimum(chain: Chain) -> Certificate:
    """The gap between the least F along the chain, and the bound F(empty) + sum(min(y, 0))."""
    gap = float(chain.excesses().min())
    scale = float(chain.ordinary_sizes().sum())
    return Certificate(chain, max(gap, 0), scale, chain.rounding)


def certify_ratio(chain: Chain) -> Certificate:
    """The gap between the least F(S) / |S| along the chain, and the least of the bounds."""
    ratios, bounds = chain.ratios()
    gap = float(ratios.min() - bounds.min())
    scale = float(chain.ordinary_sizes().max())
    rounding = chain.rounding + _MEAN_ROUNDING * abs(ratios.min())
    return Certificate(chain, max(gap, 0), scale, rounding)


def certify_proximal_point(chain: Chain) -> Certificate:
    """The gap f(x) + |x|^2 / 2 + |y|^2 / 2 at x = -levels, where f is the Lovasz extension.

    It equals f(x) - x @ y + |x + y|^2 / 2. Summed by parts, f(x) - x @ y is each step of the levels
    times the slack of the set below that step.
    """
    levels = chain.levels()
    y = chain.y
    n = len(y)
    residual = levels - y
    gap = float(np.diff(levels) @ chain.slack[:-1] + residual @ residual / 2)
    # A huge modular term inflates the spread of y, but not s. Huge weights do not inflate y.
    sizes = chain.ordinary_sizes()
    scale = min(float(sizes @ sizes), n * float(y.var())) / 2

    from_slacks = chain.rounding * (levels[-1] - levels[0])
    from_point = (POINT_ERROR_PER_ROUNDING * chain.rounding) ** 2 / n
    from_levels = _MEAN_ROUNDING**2 * (y @ y)
    return Certificate(chain, max(gap, 0), scale, float(from_slacks + from_point + from_levels))


def suffix_sums(values: Floats) -> Floats:
    """For each k from 0 to n, the sum of values[k:]: what lies outside the set of size k."""
    return np.append(values[::-1].cumsum()[::-1], 0)
