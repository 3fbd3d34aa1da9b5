"""The graphical lasso as the estimators see it: all variables, in the units of the data.

`solve_by_blocks` cuts a `FullProblem` into one `Problem` for each block of variables, and joins
their results into a `FullResult`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sklearn_graphopt._utils._gaussian import gaussian_log_density
from sklearn_graphopt._utils._solver import Handover, SolverResult, count_handovers
from sklearn_graphopt._utils._typing import Floats, Indices, Names

# The covariance and the precision of an earlier fit, both dense or both `csr_array`.
FullStart: TypeAlias = tuple[Any, Any]


@dataclass(frozen=True)
class FullProblem:
    """Minimise -log det P + tr(S P) + sum alpha |P|.

    Attributes
    ----------
    S : ndarray of shape (p, p)
        The covariance, exactly symmetric.
    alpha : float or ndarray of shape (p, p)
        The penalty, for all entries or for each.
    penalize_diagonal : bool
        Whether the sum includes the diagonal.
    names : ndarray or None
        The names of the columns of the data, for errors.
    columns : ndarray of shape (p,) or None
        The columns of the data that S covers, for errors. None means all.
    groups : ndarray of shape (p,) or None
        If given, the penalty is that of a `GroupProblem`.
    """

    S: Floats
    alpha: float | Floats
    penalize_diagonal: bool = False
    names: Names = None
    columns: Indices | None = None
    groups: Indices | None = None

    def is_penalised(self) -> bool:
        alpha = self.alpha
        return bool(alpha.any()) if isinstance(alpha, np.ndarray) else alpha != 0

    def fitted_variance(self) -> Floats:
        """The diagonal of the optimal covariance. A penalty there just adds to that of S."""
        variance = self.S.diagonal().copy()
        if self.penalize_diagonal:
            alpha = self.alpha
            variance += np.diagonal(alpha) if isinstance(alpha, np.ndarray) else alpha
        return variance


@dataclass(frozen=True, kw_only=True)
class FullResult(SolverResult):
    """A solved graphical lasso. `n_iter` is that of the block that took the most iterations.

    `handovers` has each solver once, with the most iterations that it took on any block.

    Attributes
    ----------
    covariance, precision : ndarray or csr_array of shape (p, p)
        They are sparse only if they come from `solve_wide`.
    edges : ndarray
        The flat positions of the precision's nonzero entries off the diagonal, in no order.
    log_det : float
        The log-determinant of the precision.
    costs : list of (float, float)
        After each iteration, the lowest objective so far and its gap, or NaN: see `_history`.
    n_finishing_iter : int
        The most iterations that any block took after it was first handed over.
    is_truncated : bool
        If true, `covariance` is not the inverse of the precision, but the sparse dual point that
        certifies it. It has the fitted variances, and lacks the small entries.
    eigenvalue_floor : float or None
        From `solve_wide`, a lower bound on the eigenvalues of the standardised precision.
    """

    covariance: Any
    precision: Any
    edges: Indices
    log_det: float
    costs: list[tuple[float, float]]
    n_finishing_iter: int
    is_truncated: bool = False
    eigenvalue_floor: float | None = None

    @property
    def n_edges(self) -> int:
        """Each edge has two entries, and counts once."""
        return len(self.edges) // 2

    def as_start(self) -> FullStart:
        return self.covariance, self.precision

    def log_likelihood(self, test_covariance: Floats) -> float:
        """The mean log-density of samples that have this second moment about the model's mean."""
        distance = float(np.vdot(test_covariance, self.precision))
        return gaussian_log_density(len(self.precision), self.log_det, distance)


def summary_of(result: SolverResult) -> SolverResult:
    """The result without its matrices, to keep from a fit that is only a step of a search."""
    return SolverResult(gap=result.gap, n_iter=result.n_iter, handovers=result.handovers)


def longest_handovers(results: Iterable[SolverResult]) -> tuple[Handover, ...]:
    """Each solver that took over in any of these, with the most iterations that it took."""
    return tuple(Handover(*count) for count in count_handovers(results).items())
