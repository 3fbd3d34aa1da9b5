"""The extended BIC of the graph that a penalty proposes, or a bound that rules the graph out.

Foygel and Drton (2010), "Extended Bayesian information criteria for Gaussian graphical models".
"""

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._problem._errors import UnsolvableError
from sklearn_graphopt.covariance._problem._full_problem import FullProblem, FullResult, summary_of
from sklearn_graphopt.covariance._solvers._path import PathSolver
from sklearn_graphopt.covariance._solvers._refit._completion import Completion, refit_problem

# A bound is tight enough once doubling its sweeps adds less than this share of the cost of an edge,
# or of its distance from the best criterion so far.
_SETTLED_SHARE = 0.25
# A bound that is still rising after this many sweeps is left as it is.
_MAX_SWEEPS = 256
# A completion that is not positive definite after this many is given up, and the graph is refitted.
_MAX_SINGULAR_SWEEPS = 16


class Score(NamedTuple):
    """A graph's criterion, or unless `is_exact` a lower bound on it. `refit` is a summary."""

    value: float
    is_exact: bool
    refit: SolverResult | None = None


class Proposal(NamedTuple):
    """The graph of one penalty.

    Attributes
    ----------
    edges : ndarray
        Their sorted flat positions, in both triangles.
    key : bytes
        The same for equal graphs.
    score : Score or None
        None if the graph was known already.
    promise : float
        An estimate of how much the pairs that are not yet edges could lower the criterion.
    fit : SolverResult
        A summary of the penalised fit.
    """

    edges: Indices
    key: bytes
    score: Score | None
    promise: float
    fit: SolverResult


@dataclass(frozen=True)
class ExtendedBIC:
    """The criterion for the covariance S of n samples.

    `path` solves the refits. `proposer` solves the penalised fits, of which only the edges count.
    """

    S: Floats
    n: float
    gamma: float
    path: PathSolver
    proposer: PathSolver

    @cached_property
    def edge_cost(self) -> float:
        return float(np.log(self.n) + 4 * self.gamma * np.log(len(self.S)))

    def without_units(self, value: float) -> float:
        """What a criterion would be if the variances were 1."""
        return value - self.n * float(np.log(self.S.diagonal()).sum())

    def propose(
        self, alpha: float, to_beat: float | None, known: Container[bytes]
    ) -> Proposal | UnsolvableError:
        """Fit with the penalty, and bound the criterion. If `to_beat` is None, find it exactly."""
        fit = self.proposer.attempt(self.path.problem(self.S, alpha), f"alpha {alpha:.3g}")
        if isinstance(fit, UnsolvableError):
            return fit
        edges = np.sort(fit.edges)
        key = blake2b(edges.tobytes()).digest()
        score = None
        if key not in known:
            score = self.refit(edges) if to_beat is None else self._bound(edges, to_beat)
        return Proposal(edges, key, score, self._promise(fit), summary_of(fit))

    def refit(self, edges: Indices) -> Score:
        """The criterion. It is infinite if the graph has no unpenalised fit."""
        fit = self.path.attempt(self._refit_problem(edges), "refit")
        if isinstance(fit, UnsolvableError):
            return Score(np.inf, is_exact=True)
        deviance, _ = fit.costs[-1]
        return Score(self._value(deviance, edges), is_exact=True, refit=summary_of(fit))

    def _refit_problem(self, edges: Indices) -> FullProblem:
        return refit_problem(self.S, edges)

    def _bound(self, edges: Indices, to_beat: float) -> Score:
        """A lower bound that is the tighter, the nearer the graph comes to winning."""
        completion = Completion(self.S, edges)
        while True:
            rise = self.n * completion.improve()
            value = self._value(completion.bound, edges)
            if value == -np.inf and completion.n_sweeps >= _MAX_SINGULAR_SWEEPS:
                return self.refit(edges)
            distance = value - to_beat
            is_far_behind = distance > len(self.S) * self.edge_cost  # by an edge for each variable
            is_settled = is_far_behind or rise <= _SETTLED_SHARE * max(self.edge_cost, distance)
            if value > -np.inf and (is_settled or completion.n_sweeps >= _MAX_SWEEPS):
                return Score(value, is_exact=False)

    def _value(self, deviance: float, edges: Indices) -> float:
        return self.n * deviance + len(edges) // 2 * self.edge_cost

    def _promise(self, fit: FullResult) -> float:
        """The sum over absent pairs of what an edge would gain beyond its cost, each on its own.

        To second order it gains n (S - W)[i, k]^2 P[i, i] P[k, k], as in a score test.
        """
        scale = np.sqrt(fit.precision.diagonal())
        gains = self.S - fit.covariance
        gains *= scale
        gains *= scale[:, None]
        gains[fit.precision != 0] = 0
        if self.path.weights is not None:
            gains[self.path.weights == np.inf] = 0
        surplus = self.n * np.square(gains, out=gains) - self.edge_cost
        return float(surplus.sum(where=surplus > 0)) / 2
