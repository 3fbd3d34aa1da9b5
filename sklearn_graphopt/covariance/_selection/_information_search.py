"""The search by an information criterion: judge the graph of each penalty by a refit on it."""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import report, within
from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._problem._errors import UnsolvableError
from sklearn_graphopt.covariance._problem._full_problem import FullProblem, FullResult, summary_of
from sklearn_graphopt.covariance._problem._problem import Solver
from sklearn_graphopt.covariance._solvers._blocks._dense import solve_by_blocks
from sklearn_graphopt.covariance._solvers._path import PathSolver

# The search may end after this many graphs in a row that are each worse than the one before. The
# criterion is not smooth, so fewer could miss its minimum. More would fit the slow, dense graphs.
_PATIENCE = 5
# A refit may lower a correlation to this. Otherwise an edge between duplicate columns would leave
# no graph but the empty one with a fit.
_HIGHEST_CORRELATION = 1 - 1e-6


class ExtendedBIC:
    """The criterion of one graph after another, for the covariance S of n samples.

    Foygel and Drton (2010), "Extended Bayesian information criteria for Gaussian graphical models".
    `refits` has a summary of each refit so far.
    """

    def __init__(
        self, S: Floats, n: float, gamma: float, solver: Solver, tol: float, handover: bool
    ) -> None:
        self._S = S
        self._n = n
        self._edge_cost = np.log(n) + 4 * gamma * np.log(len(S))
        self._solver = solver
        self._tol = tol
        self._handover = handover
        self._edges: Indices | None = None
        self._deviance = np.inf
        self.refits: list[SolverResult] = []

    def of(self, result: FullResult) -> float:
        """The criterion of the result's graph. It is infinite if that has no unpenalised fit."""
        edges = np.sort(result.edges)
        # Neighbouring penalties often give the same graph.
        if self._edges is None or not np.array_equal(edges, self._edges):
            self._edges = edges
            self._deviance = self._refit(edges)
        return self._n * self._deviance + result.n_edges * self._edge_cost

    def _refit(self, edges: Indices) -> float:
        """The least tr(S P) - log det P for a P with only these edges."""
        S = self._S
        scale = np.sqrt(S.diagonal())
        i, k = np.divmod(edges, len(S))
        excess = np.abs(S.take(edges)) - _HIGHEST_CORRELATION * (scale[i] * scale[k])
        penalty = np.full(S.shape, np.inf)
        penalty.put(edges, np.maximum(excess, 0))
        try:
            with within("refit"):
                refit = solve_by_blocks(
                    FullProblem(S, penalty), self._solver, tol=self._tol, handover=self._handover
                )
        except UnsolvableError:
            return np.inf
        self.refits.append(summary_of(refit))
        deviance, _ = refit.costs[-1]
        return deviance


class CriterionPath(NamedTuple):
    """The criterion and the edges of each penalty that was tried, and a summary of every fit."""

    criteria: Floats
    n_edges: Indices
    fits: list[SolverResult]

    @property
    def worst_gap(self) -> float:
        return max(fit.gap for fit in self.fits)


def search_criterion(
    S: Floats, alphas: Floats, solve_path: PathSolver, bic: ExtendedBIC, *, may_stop_early: bool
) -> CriterionPath:
    """Judge the decreasing penalties in turn. Raise UnsolvableError if the first has no optimum."""
    criteria: list[float] = []
    edge_counts = []
    n_rises = 0
    fits = []
    for alpha, result in zip(alphas, solve_path(S, alphas.tolist()), strict=True):
        if isinstance(result, UnsolvableError):
            if not criteria:
                raise result
            n_edges = -1
            criterion = np.inf
        else:
            n_edges = result.n_edges
            criterion = bic.of(result)
            fits.append(summary_of(result))
        if criteria and criterion != criteria[-1]:  # the same graph again counts neither way
            n_rises = n_rises + 1 if criterion > criteria[-1] else 0
        criteria.append(criterion)
        edge_counts.append(n_edges)
        if report("penalty", len(alphas), alpha=alpha, edges=n_edges, criterion=criterion):
            break
        if may_stop_early and (n_rises == _PATIENCE or criterion == np.inf):
            break
    return CriterionPath(
        np.array(criteria), np.array(edge_counts, dtype=np.intp), fits + bic.refits
    )
