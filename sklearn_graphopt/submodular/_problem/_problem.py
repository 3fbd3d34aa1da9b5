"""What the solvers take, and what they return.

One problem underlies all the others: find the shortest point y of the base polytope. Then -y is the
proximal point, and {i : y[i] < -alpha} minimises F(S) + alpha |S| for every alpha at once. Only the
minimum of a sum of cuts has a quicker way, whose problem is simply the function's `Terms`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.submodular._problem._certificates import Certificate, Chain
from sklearn_graphopt.submodular._problem._polytope import BasePolytope


@dataclass(frozen=True)
class Problem:
    """Minimise |offset + s| over the centred points s of a base polytope.

    Attributes
    ----------
    polytope : BasePolytope
        That of the function without its modular term.
    offset : ndarray of shape (n,)
        The modular term plus the polytope's centre, perhaps with hard costs cut down to size.
    goal : callable
        One of the `certify_` functions. It says which gap must close: that of a minimising set,
        for one, closes long before s is exact.
    ordinary : float
        The most for which an entry of s counts in a tolerance.
    """

    polytope: BasePolytope
    offset: Floats
    goal: Callable[[Chain], Certificate]
    ordinary: float

    def certify(self, s: Floats) -> Certificate:
        return self.goal(Chain(self.polytope, self.offset, s, self.ordinary))


@dataclass(frozen=True, kw_only=True)
class Result(SolverResult):
    """The best point that a solver found for a `Problem`. It is `certificate.chain.point`."""

    certificate: Certificate


@dataclass(frozen=True, kw_only=True)
class CutResult(SolverResult):
    """The exact minimum of a sum of cuts and a modular term.

    Attributes
    ----------
    mask : ndarray of bool of shape (n,)
        The smallest minimiser.
    base_point : ndarray of shape (n,) or None
        The point of the base polytope that proves it, unless there are hyperedges.
    """

    mask: Mask
    base_point: Floats | None
