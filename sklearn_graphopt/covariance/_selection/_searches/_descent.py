"""Cross-validation on its own grids for a wide table, where the lowest penalties cost the most.

The grids are the usual ones, but the search goes down them only until the mean score has turned.
The score is taken to have one peak among the costly penalties, and to fall faster below that peak
than above it, as overfitting adds ever more edges.
"""

from typing import Any

import numpy as np

from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._moments._wide._covariance import WideCovariance
from sklearn_graphopt.covariance._selection._searches._cv import FoldScorer, FoldSearch
from sklearn_graphopt.covariance._selection._searches._cv_table import (
    NOT_TRIED,
    FoldScore,
    FoldScores,
)
from sklearn_graphopt.covariance._selection._searches._resampling import Fold

# A penalty is costly if a variable has more covariances above it than this. The others are scored
# all at once.
_CHEAP_PARTNERS = 6
# A costly penalty is approached in steps of this ratio, each of which may triple the time of a fit.
# They find the turn long before the next penalty of a coarse grid would, and are not reported.
_STEP = 1.3
# Once the best penalty is within this ratio of one that is too dense, no grid can improve it much.
_NEAR_LIMIT = 1.2


class Descent(FoldSearch):
    """Scores the costly penalties one by one, and spares those that cannot be the best."""

    def __init__(
        self,
        table: Table,
        folds: list[Fold],
        scorer: FoldScorer,
        n_jobs: int | None,
        caches: list[Any],
        S: WideCovariance,
    ) -> None:
        super().__init__(table, folds, scorer, n_jobs, caches)
        self._least_cheap = S.threshold_for(_CHEAP_PARTNERS)
        self._means: dict[float, float] = {}  # of each penalty with a score, steps included
        self._on_grids: list[float] = []  # those of them that were asked for
        self._too_dense: tuple[float, FoldScore] = (-np.inf, NOT_TRIED)  # the highest such penalty

    def score(self, alphas: Floats, keep_caches: bool) -> list[FoldScores]:
        n_at_once = int(np.count_nonzero(alphas >= self._least_cheap))
        if not self._means:  # the first two are needed in any case
            n_at_once = max(n_at_once, 2)
        rows = self._scored(alphas[:n_at_once]) if n_at_once else []
        self._on_grids += [alpha for alpha in alphas[:n_at_once].tolist() if alpha in self._means]
        rows += [self._approached(alpha) for alpha in alphas[n_at_once:].tolist()]
        by_fold = zip(zip(*rows, strict=True), self._columns, strict=True)
        return [FoldScores(list(scores), columns) for scores, columns in by_fold]

    def is_finished(self) -> bool:
        lowest = min(self._on_grids, default=np.inf)
        is_at_limit = lowest <= _NEAR_LIMIT * self._too_dense[0]
        return is_at_limit and lowest == max(self._on_grids, key=self._means.__getitem__)

    def _approached(self, alpha: float) -> tuple[FoldScore, ...]:
        """The scores of a costly penalty, or the reason that it has none."""
        step = min(self._means, default=alpha) / _STEP
        while not self._is_past_peak(alpha) and alpha > self._too_dense[0]:
            if alpha == 0 or step < alpha * _STEP**0.5 or is_stopped():
                (row,) = self._scored(np.array([alpha]))
                self._on_grids += [alpha] if alpha in self._means else []
                return row
            self._scored(np.array([step]))
            step /= _STEP
        reason = NOT_TRIED if self._is_past_peak(alpha) else self._too_dense[1]
        return (reason,) * len(self._folds)

    def _is_past_peak(self, alpha: float) -> bool:
        """Whether the higher penalties show that this one would not be the best of the grids."""
        if not self._on_grids:
            return False
        peak, best = (max(of, key=self._means.__getitem__) for of in (self._means, self._on_grids))
        fallen = [
            a for a, mean in self._means.items() if alpha < a < peak and mean < self._means[peak]
        ]
        if not fallen:
            return False
        is_beaten = self._means[min(fallen)] < self._means[best]
        # The true peak is above the first penalty at which the score has fallen.
        is_further_from_peak = alpha / max(fallen) < max(fallen) / best
        return is_beaten or is_further_from_peak

    def _scored(self, alphas: Floats) -> list[tuple[FoldScore, ...]]:
        """For each penalty its scores in the folds, of which the search takes note."""
        folds = super().score(alphas, keep_caches=True)
        self._columns = [fold.columns for fold in folds]
        rows = list(zip(*(fold.scores for fold in folds), strict=True))
        for alpha, row in zip(alphas.tolist(), rows, strict=True):
            if alpha > 0 and all(score.converged and np.isfinite(score.value) for score in row):
                self._means[alpha] = float(np.mean([score.value for score in row]))
            for score in row:
                if score.is_out_of_reach and alpha > self._too_dense[0]:
                    self._too_dense = alpha, score
        return rows
