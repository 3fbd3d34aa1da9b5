"""Held-out scores by penalty and fold: which penalty wins, and where to look next."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt._utils._validation import name_columns
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.covariance._problem._errors import TooDenseError, UnsolvableError

# If the lowest penalty is the best, the next grid goes this many times lower, as in scikit-learn.
_EXTENSION = 100


class FoldScore(NamedTuple):
    """The score of one penalty in one fold. With no optimum it is -inf, and `failure` says why.

    Otherwise `fit` is the summary of the result that was scored. A penalty that `is_out_of_reach`
    has an optimum, but one that is too costly to find.
    """

    value: float
    converged: bool
    failure: str = ""
    fit: SolverResult | None = None
    is_out_of_reach: bool = False

    @classmethod
    def of_failure(cls, error: UnsolvableError) -> Self:
        is_too_dense = isinstance(error, TooDenseError)
        return cls(-np.inf, converged=False, failure=str(error), is_out_of_reach=is_too_dense)


NOT_TRIED = FoldScore(
    -np.inf, False, "It was not tried, as the score had already fallen.", is_out_of_reach=True
)


class FoldScores(NamedTuple):
    """The scores of a grid in one fold. They cover only `columns`, unless that is None."""

    scores: list[FoldScore]
    columns: Indices | None


class ScoreTable:
    """Rows are penalties in decreasing order. The last, alpha = 0, is shown but never chosen.

    A fold is used if some positive penalty has an optimum in it. A penalty is solved if it has an
    optimum in every fold that is used, and certified if it also converged in them all.
    """

    def __init__(self) -> None:
        self._rows: list[tuple[float, tuple[FoldScore, ...]]] = []

    def add(self, alphas: Floats, folds: list[FoldScores]) -> None:
        """Take in a grid. Raise a ValueError if there is nothing to choose from."""
        self._columns = [fold.columns for fold in folds]
        scores_by_alpha = zip(*(fold.scores for fold in folds), strict=True)
        self._rows += zip(alphas.tolist(), scores_by_alpha, strict=True)
        self._rows.sort(key=lambda row: -row[0])
        self._alphas = np.array([alpha for alpha, _ in self._rows])
        self._scores = np.array([[score.value for score in row] for _, row in self._rows])
        self._converged = np.array([[score.converged for score in row] for _, row in self._rows])
        self._used_folds = np.isfinite(self._scores[:-1]).any(axis=0)
        if not (self._used_folds.any() and self._solved().any()):
            raise ValueError(f"Cross-validation has no fit to choose from. {self._first_failure()}")

    def best_alpha(self) -> float:
        return float(self._alphas[self._best_row()])

    def next_grid(self, n_alphas: int) -> Floats:
        """Penalties between the neighbours of the best, or below it if it is the lowest."""
        best, alphas = self._best_row(), self._alphas
        high, low = alphas[max(best - 1, 0)], alphas[best + 1]
        if low == 0:
            high, low = alphas[best], alphas[best] / _EXTENSION
        return np.geomspace(high, low, n_alphas + 2)[1:-1]

    def fits(self) -> list[SolverResult]:
        return [score.fit for _, row in self._rows for score in row if score.fit is not None]

    def as_results(self) -> dict[str, Floats]:
        """The table in the form of scikit-learn's `cv_results_`."""
        used = self._scores[:, self._used_folds]
        with np.errstate(invalid="ignore"):  # scores of -inf have no spread
            spread = used.std(axis=1)
        return {
            "alphas": self._alphas,
            **{f"split{k}_test_score": scores for k, scores in enumerate(self._scores.T)},
            "mean_test_score": used.mean(axis=1),
            "std_test_score": spread,
        }

    def warn_of_omissions(self, table: Table) -> None:
        """Warn of the columns, the folds and the penalties that took no part in the choice."""
        reduced = [(k, columns) for k, columns in enumerate(self._columns) if columns is not None]
        if reduced:
            fold, columns = reduced[0]
            named = name_columns(np.setdiff1d(np.arange(table.n_columns), columns), table.names)
            warn(
                f"In the training rows of fold {fold}, the variance of {named} is zero or unknown. "
                f"Such columns are left out of the scores of {len(reduced)} of the "
                f"{len(self._columns)} folds. The final fit has them, but their edges rest on few "
                "rows: drop them, or read little into those.",
                FitFailedWarning,
            )
        n_unused = np.count_nonzero(~self._used_folds)
        is_out_of_reach = self._rows_where(lambda score: score.is_out_of_reach)
        n_unsolved = np.count_nonzero(~self._solved() & ~is_out_of_reach)
        self._warn_if_out_of_reach()
        if n_unused or n_unsolved:
            warn(
                f"Cross-validation left out {n_unused} folds and {n_unsolved} penalties that have "
                f"no optimum. {self._first_failure()}",
                FitFailedWarning,
            )
        unfinished = self._alphas[:-1][self._solved() & ~self._certified()]
        if unfinished.size:
            consequence = "They were left out." if self._certified().any() else "None did better."
            warn(
                f"{unfinished.size} penalties, the largest {unfinished[0]:.3g}, did not converge "
                f"in every fold. {consequence} Increase max_iter or tol.",
                ConvergenceWarning,
            )

    def edge_of_best(self) -> str:
        """Whether the best penalty is the "highest" or the "lowest" of several, or else ""."""
        highest, lowest = self._alphas[0], self._alphas[-2]
        if highest == lowest:
            return ""
        return {highest: "highest", lowest: "lowest"}.get(self.best_alpha(), "")

    def _solved(self) -> Mask:
        return np.isfinite(self._scores[:-1, self._used_folds]).all(axis=1)

    def _rows_where(self, test: Callable[[FoldScore], bool]) -> Mask:
        return np.array([any(map(test, row)) for _, row in self._rows[:-1]])

    def _warn_if_out_of_reach(self) -> None:
        """Warn of a penalty that is too dense, unless the score has passed its peak above it."""
        best = self._best_row()
        is_too_dense = self._rows_where(lambda s: s.is_out_of_reach and s != NOT_TRIED)
        if self._certified()[best + 1 : best + 2].any():
            is_too_dense[best + 1 :] = False
        if is_too_dense.any():
            _, scores = self._rows[is_too_dense.argmax()]
            cause = next(score.failure for score in scores if score.is_out_of_reach)
            warn(
                f"Cross-validation chose alpha={self.best_alpha():.3g}, and could not go as low as "
                f"the score may rise. {cause} A lower penalty may predict better, but adds mostly "
                "false edges. For the graph use GraphicalLassoIC. Listed alphas may use all the "
                "memory.",
                FitFailedWarning,
            )

    def _certified(self) -> Mask:
        return self._solved() & self._converged[:-1, self._used_folds].all(axis=1)

    def _best_row(self) -> int:
        """The row of the highest mean score; among equals, the lowest penalty."""
        eligible = np.flatnonzero(self._certified() if self._certified().any() else self._solved())
        means = self._scores[eligible][:, self._used_folds].mean(axis=1)
        return int(eligible[means == means.max()][-1])

    def _first_failure(self) -> str:
        row, fold = np.argwhere(~np.isfinite(self._scores))[0]
        alpha, scores = self._rows[row]
        cause = scores[fold].failure or "The held-out likelihood overflows."
        return f"In the training rows of fold {fold}, at alpha {alpha:.3g}: {cause}"
