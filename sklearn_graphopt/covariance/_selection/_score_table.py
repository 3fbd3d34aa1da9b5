"""Held-out scores by penalty and fold: which penalty wins, and where to look next."""

from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt._utils._warnings import warn


class Outcome(NamedTuple):
    """One penalty in one fold. With no optimum the score is -inf, and `cause` says why."""

    score: float
    converged: bool
    cause: str = ""


class ScoreTable:
    """Rows are penalties in decreasing order. The last, alpha = 0, is shown but never chosen."""

    def __init__(self) -> None:
        self._rows: list[tuple[float, tuple[Outcome, ...]]] = []

    def add(self, alphas: Floats, outcomes_by_fold: list[list[Outcome]]) -> None:
        """Take in a grid. Raise a ValueError if there is nothing to choose from."""
        self._rows += zip(alphas.tolist(), zip(*outcomes_by_fold, strict=True), strict=True)
        self._rows.sort(key=lambda row: -row[0])
        self._alphas = np.array([alpha for alpha, _ in self._rows])
        self._scores = np.array([[cell.score for cell in row] for _, row in self._rows])
        self._converged = np.array([[cell.converged for cell in row] for _, row in self._rows])
        self._used_folds = np.isfinite(self._scores[:-1]).any(axis=0)
        if not (self._used_folds.any() and self._solved().any()):
            raise ValueError(f"Cross-validation has no fit to choose from. {self._first_failure()}")

    def best_alpha(self) -> float:
        return float(self._alphas[self._best()])

    def next_grid(self, n_alphas: int) -> Floats:
        """Penalties between the neighbours of the best, or up to 100 times below the lowest."""
        best, alphas = self._best(), self._alphas
        high, low = alphas[max(best - 1, 0)], alphas[best + 1]
        if low == 0:
            high, low = alphas[best], alphas[best] / 100
        return np.geomspace(high, low, n_alphas + 2)[1:-1]

    def as_results(self) -> dict[str, Floats]:
        """The table in the form of scikit-learn's `cv_results_`."""
        used = self._scores[:, self._used_folds]
        with np.errstate(invalid="ignore"):
            spread = used.std(axis=1)
        return {
            "alphas": self._alphas,
            **{f"split{k}_test_score": scores for k, scores in enumerate(self._scores.T)},
            "mean_test_score": used.mean(axis=1),
            "std_test_score": spread,
        }

    def warn_of_doubts(self, alpha_max: float) -> None:
        """Warn of folds and penalties that were left out, and of a choice at the grid's edge."""
        n_folds, n_unsolved = np.count_nonzero(~self._used_folds), np.count_nonzero(~self._solved())
        if n_folds or n_unsolved:
            warn(
                f"Cross-validation left out {n_folds} folds and {n_unsolved} penalties that have "
                f"no optimum. {self._first_failure()}",
                FitFailedWarning,
            )
        unfinished = self._alphas[:-1][self._solved() & ~self._certified()]
        if unfinished.size:
            fate = "They were left out." if self._certified().any() else "None did better."
            warn(
                f"{unfinished.size} penalties, the largest {unfinished[0]:.3g}, did not converge "
                f"in every fold. {fate} Increase max_iter or tol.",
                ConvergenceWarning,
            )
        alpha, highest, lowest = self.best_alpha(), self._alphas[0], self._alphas[-2]
        if highest > lowest and alpha in (highest, lowest):
            advice = f"Try {'larger' if alpha == highest else 'smaller'} values in alphas."
            if alpha >= alpha_max:
                advice = "It gives the empty graph: the data show no dependence."
            warn(f"The chosen alpha, {alpha:.3g}, is at the edge of the grid. {advice}")

    def _solved(self) -> Mask:
        return np.isfinite(self._scores[:-1, self._used_folds]).all(axis=1)

    def _certified(self) -> Mask:
        return self._solved() & self._converged[:-1, self._used_folds].all(axis=1)

    def _best(self) -> int:
        """The row of the highest mean score; among equals, the lowest penalty."""
        eligible = np.flatnonzero(self._certified() if self._certified().any() else self._solved())
        means = self._scores[eligible][:, self._used_folds].mean(axis=1)
        return int(eligible[means == means.max()][-1])

    def _first_failure(self) -> str:
        row, fold = np.argwhere(~np.isfinite(self._scores))[0]
        alpha, outcomes = self._rows[row]
        cause = outcomes[fold].cause or "The held-out likelihood overflows."
        return f"In the training rows of fold {fold}, at alpha {alpha:.3g}: {cause}"
