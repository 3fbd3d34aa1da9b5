"""Maximum likelihood under a bound on the l1 norm of the precision, in place of a penalty."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._problem import Problem, Result


@dataclass(frozen=True)
class BoundProblem:
    """Minimise tr(S P) - log det P subject to sum weight |P| <= bound.

    Attributes
    ----------
    S : ndarray of shape (p, p)
        The covariance, with a unit diagonal.
    factor : ndarray of shape (p,)
        One over each standard deviation of the data.
    weight : ndarray of shape (p, p)
        factor[i] * factor[k], with a zero diagonal. It puts the norm in the units of the data.
    bound : float
    offset : float
        As in `Problem`.
    """

    S: Floats
    factor: Floats
    weight: Floats
    bound: float
    offset: float

    @classmethod
    def from_covariance(cls, S: Floats, bound: float) -> Self:
        """The problem for a covariance with positive variances, which is scaled in place."""
        variance = S.diagonal().copy()
        factor = variance**-0.5
        weight = np.outer(factor, factor)
        S *= weight
        np.fill_diagonal(S, 1.0)
        np.fill_diagonal(weight, 0.0)
        return cls(S, factor, weight, bound, offset=np.log(variance).sum())

    def norm(self, P: Floats) -> float:
        return float(np.vdot(self.weight, np.abs(P)))

    def largest_useful_alpha(self) -> float:
        """The least penalty that gives the empty graph."""
        off_diagonal = ~np.eye(len(self.S), dtype=bool)
        return float(np.max(np.abs(self.S[off_diagonal]) / self.weight[off_diagonal], initial=0))

    def penalised(self, root_alpha: float) -> Problem:
        """The problem that has a penalty of `root_alpha` squared in place of the bound."""
        factor = root_alpha * self.factor
        return Problem(self.S, factor[None], factor)


@dataclass(frozen=True, kw_only=True)
class BoundResult(Result):
    """A precision within the bound.

    Attributes
    ----------
    alpha : float
        The multiplier of the bound: the penalty that has the same solution.
    inner_fits : tuple of SolverResult
        The penalised fits that were made on the way, for their own hand-overs.
    """

    alpha: float
    inner_fits: tuple[SolverResult, ...] = ()
