"""A bound on the error of an approximate solution, however it was found.

The matrix A = L + diag(ground) has a non-negative inverse. So if r is the residual, any v with
A v >= |r| in every entry is at least the error in every entry.

One such v is a multiple of the hitting times h, which solve A h = loads for some positive loads:
they are the mean times in which a walk reaches the ground, if it waits load / degree at each node.
But a part of the graph that hangs by weak edges has huge times, and the residuals elsewhere should
not be multiplied by those. So v = f(h), for a concave and increasing f with f(0) = 0. Along each
edge f(h_i) - f(h_k) >= f'(h_i) (h_i - h_k), and so A v >= f'(h) A h. It is enough that the slope of
f at each h_i is |r_i| / (A h)_i.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._threads import on_ranges
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._edges import degrees
from sklearn_graphopt.graph._problem import ErrorBound, LaplacianProblem
from sklearn_graphopt.graph._solvers._linear._bounded._residual_kernel import (
    add_on_bands,
    largest_by_level,
    subtract_product,
)
from sklearn_graphopt.graph._solvers._linear._multigrid._system import BandedSystem

# Given X and the bound on its errors, the largest error in whatever the caller makes of X.
Measure = Callable[[Floats, ErrorBound], float]

# A bound is raised by this factor, which covers the few thousand roundings in working it out.
_SAFETY = 1 + 1e-9


def node_loads(problem: LaplacianProblem | BandedSystem, unit: float = 1.0) -> Floats:
    """The root of each degree, with the weights and the loads both counted in `unit`.

    The degrees themselves would do. But a weakly joined node then has so small a load that the
    rounding of its residual spoils the bound, if it lies beside a part with huge times.
    """
    if isinstance(problem, BandedSystem):
        total = problem.degrees()
    else:
        total = degrees(problem.n_nodes, problem.ends, problem.weights) + problem.ground
    # A node whose weights have all underflowed must not cause a division by zero.
    return np.sqrt(unit) * np.sqrt(np.maximum(total, np.finfo(np.float64).tiny))


class Iterate:
    """A sum of corrections that approaches the solution for B, in a system of weights up to 1.

    The residual is that of the exact sum, and not of the rounded one. Rounding X would leave
    residuals of 1e-16, and behind an edge of 1e-10 these would look like large errors.

    With a system in bands B has one column, and is large: it becomes the residual, with no copy.

    Attributes
    ----------
    X, drift : ndarray of the shape of B
        The rounded sum, and the most by which it differs from the exact one.
    residual, slack : ndarray of the shape of B
        The residual, and the most by which it is wrong.
    """

    def __init__(self, system: LaplacianProblem | BandedSystem, B: Floats) -> None:
        self._system = system
        self.X: Floats = np.zeros(B.shape)
        self.drift = np.zeros(B.shape)
        self.residual = B if isinstance(system, BandedSystem) else np.array(B, order="C")
        self.slack = np.zeros(B.shape)

    def add(self, correction: Floats) -> None:
        system = self._system
        correction = np.ascontiguousarray(correction)
        if isinstance(system, BandedSystem):
            sums = correction[:, 0], self.X[:, 0], self.drift[:, 0]
            rest = self.residual[:, 0], self.slack[:, 0]
            matrix = system.offsets, system.bands, system.ground
            on_ranges(partial(add_on_bands, *matrix, *sums, *rest), system.starts)
            return
        subtract_product(
            system.ends, system.weights, system.ground, correction, self.residual, self.slack
        )
        self.X = self.X + correction
        self.drift += EPS * np.abs(self.X)


class Gauge(NamedTuple):
    """What a bound needs of the hitting times h.

    The slope of f changes only at the `tops`. Each node's h is at most the top of its level, and
    its A h is at least `least_image`, which is positive.
    """

    least_image: Floats
    levels: Ints
    tops: Floats

    @classmethod
    def of_ground(cls, ground: Floats) -> "Gauge":
        """If every node has some ground, h = 1 will do: its image is that ground."""
        return cls(ground, np.zeros(len(ground), dtype=np.intc), np.ones(1))

    def bound(self, iterate: Iterate) -> ErrorBound:
        needed = largest_by_level(
            iterate.residual, iterate.slack, self.least_image, self.levels, len(self.tops)
        )
        # A concave function is at least as steep at each level as at any higher one.
        slopes = np.maximum.accumulate(needed[::-1])[::-1]
        with np.errstate(over="ignore"):
            largest_v = np.diff(self.tops, prepend=0) @ slopes
            return ErrorBound(0.0, _SAFETY * (largest_v + iterate.drift.max(axis=0)))


class HittingTimes(Iterate):
    """An iterate of the hitting times. It need only be good enough for A h to be positive."""

    def __init__(self, system: LaplacianProblem | BandedSystem) -> None:
        self.loads = node_loads(system)
        super().__init__(system, self.loads[:, None].copy())

    def misfit(self) -> float:
        """The share by which A h may differ from the loads. Below 1, the times give bounds."""
        with np.errstate(over="ignore"):
            return _SAFETY * float((self._uncertainty() / self.loads).max())

    def _uncertainty(self) -> Floats:
        return (np.abs(self.residual) + self.slack)[:, 0]

    def bound(self, iterate: Iterate) -> ErrorBound:
        """Bound the errors of an iterate of the same system, to which something has been added."""
        if not self.misfit() < 1:
            return ErrorBound.unknown(iterate.X.shape[1])
        return self.gauge().bound(iterate)

    def gauge(self) -> Gauge:
        """The misfit must be below 1."""
        least_image = self.loads - _SAFETY * self._uncertainty()
        # The slope of f changes only at powers of two. A node's level is the next such power.
        longest_times = _SAFETY * (self.X + self.drift)[:, 0]
        _, levels = np.frexp(np.maximum(longest_times, 0.5))
        tops = np.minimum(2.0 ** np.arange(levels.max() + 1), longest_times.max())
        return Gauge(least_image, levels, tops)
