"""Block coordinate ascent on a covariance that is kept sparse.

The sweeps are those of Friedman, Hastie and Tibshirani (2008), "Sparse inverse covariance
estimation with the graphical lasso". The inverse of a sparse, well-conditioned precision decays
with the distance in its graph, so nearly all of W can be dropped, at a cost that the certificate
counts.
"""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import is_printing, report
from sklearn_graphopt.covariance._moments._tiles import Pairs
from sklearn_graphopt.covariance._problem._problem import report_iteration
from sklearn_graphopt.covariance._solvers._sparse._certificate import Iterate, KnownPairs
from sklearn_graphopt.covariance._solvers._sparse._forecast import Forecast, is_plainly_dense
from sklearn_graphopt.covariance._solvers._sparse._problem import (
    DualPoint,
    DualRows,
    NotSparse,
    SparseProblem,
    SparseResult,
)
from sklearn_graphopt.covariance._solvers._sparse._sweep_kernel import SparseCovariance

# The first sweep drops entries below this. Later ones drop those below a share of the typical
# change of a column, as smaller ones are still mostly error.
_FIRST_DROP = 1e-3
_DROP_PER_CHANGE = 0.01
# The last drop tolerance is first taken as this times sqrt(tol / p).
_LAST_DROP_FACTOR = 0.25
# It is lowered if a sweep drops more than this times `tol`, of which the gap shows about a quarter.
_DROPPED_PER_TOL = 2
# Each time it falls by a factor between these.
_DROP_REDUCTION = 0.7
_STEEPEST_REDUCTION = 0.1
# A lasso is solved to this share of the drop tolerance.
_LASSO_SHARE = 0.25
# The least conditional variance of a column, and its fall after each sweep in which it binds.
_FIRST_LEAST_VARIANCE = 0.1
_VARIANCE_REDUCTION = 0.5
# Until a certificate shows otherwise, the gap is taken to be this times a sweep's squared change.
_FIRST_GAP_PER_CHANGE = 0.25
# A lower `tol` than this for each variable is not pursued: rounding takes up the gap.
_ROUNDING_PER_VARIABLE = 8 * EPS
# The sweeps have stalled once this many in a row bring no smaller change.
_PATIENCE = 10


def solve_by_sparse_sweeps(
    problem: SparseProblem,
    *,
    tol: float,
    max_iter: int,
    max_entries: float,
    enet_tol: float = 1e-4,
    start: Pairs | None = None,
    may_guess: bool = False,
) -> SparseResult:
    """Raise NotSparse if W would have more than `max_entries`. `start` has the pairs of a W.

    With `may_guess`, for a caller who has another solver, a rough guess is enough to raise it.
    """
    pace = _Pace.at_first(problem.size, tol)
    if may_guess and is_plainly_dense(problem, pace.last_drop, max_entries):
        raise NotSparse
    W = SparseCovariance(
        problem.Z, problem.members, problem.norm, problem.factor, problem.margin, *problem.listed
    )
    if start is not None:
        W.start_from(*start.take(np.abs(start.values) >= pace.last_drop / 2))
        pace.drop = pace.last_drop

    history: list[float] = []
    forecast = Forecast(problem.size, max_entries)
    converged, is_stopped, drop = None, False, pace.drop
    while len(history) < max_iter and not (converged or is_stopped or pace.has_stalled()):
        drop = pace.drop
        totals = W.sweep(drop, min(_LASSO_SHARE * drop, enet_tol), pace.least_variance, max_entries)
        if totals is None or forecast.is_too_large(W, pace.last_drop):
            raise NotSparse
        pace.follow(*totals)

        if pace.may_have_converged():
            converged = _if_converged(_iterate(problem, W), pace, max_entries)
        objective, is_stopped = _report(problem, W, drop, max_entries)
        history.append(objective)

    last = converged or _iterate(problem, W)
    del last.W  # a view, which would keep the rows from being taken
    dual_point = DualPoint(*W.take())
    last.W = dual_point.rows()
    del W  # which makes room for the factorisation
    result = last.certified_or_shrunken(drop, max_entries)
    was_cut_short = not converged and len(history) == max_iter <= _PATIENCE
    return replace(
        result,
        dual_point=dual_point,
        history=tuple(history),
        n_iter=len(history),
        was_cut_short=was_cut_short,
    )


@dataclass
class _Pace:
    """The settings of the next sweep, and whether a certificate is worth its cost."""

    size: int
    tol: float
    last_drop: float
    drop: float
    least_variance: float = _FIRST_LEAST_VARIANCE
    gap_per_change: float = _FIRST_GAP_PER_CHANGE
    change: float = np.inf  # with the dropped entries
    dropped: float = 0.0
    least_change: float = np.inf
    n_idle: int = 0
    is_feasible: bool = False

    @classmethod
    def at_first(cls, size: int, tol: float) -> "_Pace":
        tol = max(tol, _ROUNDING_PER_VARIABLE * size)
        last_drop = min(_LAST_DROP_FACTOR * (tol / size) ** 0.5, _FIRST_DROP)
        return cls(size, tol, last_drop, _FIRST_DROP)

    def follow(self, change: float, dropped: float, n_raised: int) -> None:
        """Take in the totals of a sweep."""
        allowed = _DROPPED_PER_TOL * self.tol
        if self.drop <= self.last_drop and dropped > allowed:
            self._lower_last_drop(min((allowed / dropped) ** 0.5, _DROP_REDUCTION))
        wanted = _DROP_PER_CHANGE * (change / self.size) ** 0.5
        self.drop = max(min(self.drop, wanted), self.last_drop)
        self.is_feasible = n_raised == 0
        if not self.is_feasible:
            self.least_variance = max(_VARIANCE_REDUCTION * self.least_variance, EPS)
        self.change, self.dropped = change + dropped, dropped
        self.n_idle = 0 if self.change < self.least_change else self.n_idle + 1
        self.least_change = min(self.least_change, self.change)

    def may_have_converged(self) -> bool:
        is_settled = self.drop <= self.last_drop and self.change < 2 * self.dropped
        return self.is_feasible and (is_settled or self.gap_per_change * self.change <= self.tol)

    def note_gap(self, gap: float) -> None:
        if gap < np.inf and self.change > 0:
            self.gap_per_change = gap / self.change
        if gap > self.tol and self.dropped > self.change / 2:  # more sweeps alone would not do
            self._lower_last_drop(_DROP_REDUCTION * (self.tol / gap) ** 0.5)

    def _lower_last_drop(self, factor: float) -> None:
        self.drop = self.last_drop = max(self.drop * max(factor, _STEEPEST_REDUCTION), EPS)

    def has_stalled(self) -> bool:
        return self.n_idle >= _PATIENCE


def _iterate(problem: SparseProblem, W: SparseCovariance) -> Iterate:
    return Iterate(problem, KnownPairs(*W.known_pairs()), DualRows(*W.rows()))


def _if_converged(iterate: Iterate, pace: _Pace, max_entries: float) -> Iterate | None:
    """Definiteness is proven only once the rest of the certificate has passed."""
    pace.note_gap(iterate.gap)
    return iterate if iterate.gap <= pace.tol and iterate.eigenvalue_floor(max_entries) else None


def _report(
    problem: SparseProblem, W: SparseCovariance, drop: float, max_entries: float
) -> tuple[float, bool]:
    """Return the objective, which is evaluated only to be printed, and whether to stop."""
    if not is_printing():
        return np.nan, report("iteration")
    shown = _iterate(problem, W).certified_or_shrunken(drop, max_entries)
    return shown.objective, report_iteration(lambda: (shown.objective, shown.gap), problem.offset)
