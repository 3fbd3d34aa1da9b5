"""The graphical lasso along a sequence of penalties, each fit starting from the one before."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import within
from sklearn_graphopt._utils._typing import Floats, Indices, Mask, Names
from sklearn_graphopt.covariance._problem._errors import UnsolvableError
from sklearn_graphopt.covariance._problem._full_problem import FullProblem, FullResult, FullStart
from sklearn_graphopt.covariance._problem._problem import Solver
from sklearn_graphopt.covariance._solvers._blocks._dense import solve_by_blocks

# A path that starts from a fit starts this much higher, so that the fit's error adds no edge.
_MARGIN_FOR_FIT = 1.001


@dataclass(frozen=True)
class PathSolver:
    """The graphical lasso with everything fixed but the covariance and the size of the penalty.

    Attributes
    ----------
    weights : ndarray of shape (p, p) or None
        These multiply each penalty. A weight of 0 or inf holds whatever the penalty is.
    columns : ndarray or None
        The columns of the data that a covariance covers, for errors. None means all.
    """

    solver: Solver
    tol: float
    handover: bool
    penalize_diagonal: bool
    names: Names
    weights: Floats | None = None
    columns: Indices | None = None

    def problem(self, S: Floats, alpha: float | Floats) -> FullProblem:
        if self.weights is not None:
            with np.errstate(over="ignore"):
                alpha = np.multiply(
                    alpha, self.weights, out=self.weights.copy(), where=is_scalable(self.weights)
                )
        return FullProblem(S, alpha, self.penalize_diagonal, self.names, self.columns)

    def solve(self, problem: FullProblem, start: FullStart | None = None) -> FullResult:
        return solve_by_blocks(
            problem, self.solver, tol=self.tol, handover=self.handover, start=start
        )

    def attempt(
        self, problem: FullProblem, name: str, start: FullStart | None = None
    ) -> FullResult | UnsolvableError:
        """The result of one named step of a search, or the reason why it has none."""
        try:
            with within(name):
                return self.solve(problem, start)
        except UnsolvableError as error:
            return error.with_traceback(None)  # which would keep the solver's arrays alive

    def along(
        self, S: Floats, alphas: Iterable[float | Floats], start: FullStart | None = None
    ) -> Iterator[FullResult | UnsolvableError]:
        """Attempt each penalty only when its result is asked for, so the caller may stop at any."""
        for number, alpha in enumerate(alphas, 1):
            result = self.attempt(self.problem(S, alpha), f"penalty {number}", start)
            if isinstance(result, FullResult):
                start = result.as_start()
            yield result

    def among(self, columns: Indices) -> "PathSolver":
        """The same for the covariance of only these columns."""
        weights = None if self.weights is None else self.weights[np.ix_(columns, columns)]
        return replace(self, weights=weights, columns=columns)

    def edge_range(self, p: int) -> tuple[int, int]:
        """The number of pairs that have no penalty, and of those that may be edges."""
        if self.weights is None:
            return 0, p * (p - 1) // 2
        n_free = np.count_nonzero(np.triu(self.weights == 0, 1))
        return int(n_free), int(np.count_nonzero(np.triu(self.weights < np.inf, 1)))

    def largest_useful_alpha(self, S: Floats) -> float:
        """The least penalty that leaves no penalised edge. If all do, the scale of S, or 1.

        With W the fit that has only the free edges, it is the largest |S - W| / weight.
        """
        if self.weights is None:
            magnitudes = np.abs(S)
            np.fill_diagonal(magnitudes, 0.0)
            highest = float(magnitudes.max())
        else:
            is_penalised = is_scalable(self.weights) & ~np.eye(len(S), dtype=bool)
            ratios = self._unexplained(S)[is_penalised] / self.weights[is_penalised]
            # Times its weight again, the penalty must not round to below its covariance.
            highest = float(ratios.max(initial=0)) * (1 + 4 * EPS)
        return highest or float(S.max()) or 1.0

    def _unexplained(self, S: Floats) -> Floats:
        """The size of what the free edges leave of each covariance."""
        n_free, _ = self.edge_range(len(S))
        if n_free == 0:
            return np.abs(S)
        only_free = replace(self.problem(S, np.inf), penalize_diagonal=False)
        fit = self.attempt(only_free, "free edges")
        if isinstance(fit, UnsolvableError):  # the fits of the path will say why, if they fail too
            return np.abs(S)
        unexplained = _MARGIN_FOR_FIT * np.abs(S - fit.covariance)
        # A penalty on the diagonal draws that fit towards the empty graph's.
        return np.maximum(unexplained, np.abs(S)) if self.penalize_diagonal else unexplained


def is_scalable(weights: Floats) -> Mask:
    """Where the penalty depends on alpha: the pairs that are neither free nor forbidden."""
    return (weights > 0) & (weights < np.inf)
