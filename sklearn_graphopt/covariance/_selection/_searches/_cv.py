"""The search of cross-validation: score a grid of penalties in each fold, refine it, and repeat."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._moments._recipe import Recipe, Units
from sklearn_graphopt.covariance._problem._errors import UnsolvableError
from sklearn_graphopt.covariance._problem._full_problem import FullStart, summary_of
from sklearn_graphopt.covariance._selection._searches._cv_table import (
    FoldScore,
    FoldScores,
    ScoreTable,
)
from sklearn_graphopt.covariance._selection._searches._held_out import HeldOut
from sklearn_graphopt.covariance._selection._searches._resampling import Fold
from sklearn_graphopt.covariance._solvers._path import PathSolver

# The folds keep their caches between grids if together these take no more memory than this.
_MAX_CACHE_BYTES = 2**29
_MATRICES_PER_CACHE = 4


class FoldCache(NamedTuple):
    """What a fold can reuse on the next grid, which will lie near its best fit.

    The fold's model covers only `columns`, unless that is None.
    """

    S: Any  # an array, or a `WideCovariance`
    units: Units
    columns: Indices | None
    held_out: HeldOut
    best_fit: FullStart | None = None


@dataclass(frozen=True)
class FoldScorer:
    """The task of one worker."""

    path: PathSolver
    recipe: Recipe

    def __call__(
        self, table: Table, fold: Fold, alphas: Floats, cache: FoldCache | None, keep_cache: bool
    ) -> tuple[FoldScores, FoldCache | None]:
        """Score each penalty on the test rows. Return the cache too, if it is to be kept."""
        cache = cache or self._prepared(table, fold)
        path = self.path if cache.columns is None else self.path.among(cache.columns)
        results = path.along(cache.S, alphas.tolist(), cache.best_fit)
        scores = []
        best_value = -np.inf
        for alpha, result in zip(alphas, results, strict=True):
            if isinstance(result, UnsolvableError):
                score = FoldScore.of_failure(result)
            elif alpha == 0:  # scikit-learn scores this one about the training mean
                test = table.take(fold[1])
                held_out = HeldOut(test, cache.units, about_own_mean=False, columns=cache.columns)
                score = FoldScore(held_out.score(result), converged=True, fit=summary_of(result))
            else:
                value = cache.held_out.score(result)
                score = FoldScore(value, converged=result.gap <= path.tol, fit=summary_of(result))
                if value > best_value:
                    best_value = value
                    cache = cache._replace(best_fit=result.as_start())
            scores.append(score)
            report("penalty", len(alphas), alpha=alpha, score=score.value)
        return FoldScores(scores, cache.columns), cache if keep_cache else None

    def _prepared(self, table: Table, fold: Fold) -> FoldCache:
        train, test = (table.take(rows) for rows in fold)
        S, units, _ = self.recipe.moments(train)
        columns = self._modelled_columns(train, S)
        if columns is not None:
            S = S[np.ix_(columns, columns)]
        return FoldCache(S, units, columns, self._held_out(test, units, columns))

    def _held_out(self, test: Table, units: Units, columns: Indices | None) -> HeldOut:
        about_own_mean = not self.recipe.assume_centered and self.recipe.covariance is None
        return HeldOut(test, units, about_own_mean=about_own_mean, columns=columns)

    def _modelled_columns(self, train: Table, S: Floats) -> Indices | None:
        """The columns to which the training rows give a variance. None if all do, or if none does.

        Any other has no edge and no density at any penalty, so it has no bearing on the choice.
        """
        is_modelled = self.path.problem(S, 1.0).fitted_variance() != 0
        if train.has_gaps:
            is_modelled &= train.seen_shares() > 0
        return np.flatnonzero(is_modelled) if is_modelled.any() and not is_modelled.all() else None


class FoldSearch:
    """Scores penalties in all folds, which keep their caches from one call to the next."""

    def __init__(
        self,
        table: Table,
        folds: list[Fold],
        scorer: FoldScorer,
        n_jobs: int | None,
        caches: list[Any] | None = None,
    ) -> None:
        self._folds, self._scorer = folds, scorer
        self._workers = Workers(table, n_jobs)
        self._caches = caches or [None] * len(folds)
        cache_bytes = len(folds) * _MATRICES_PER_CACHE * table.X.itemsize * table.n_columns**2
        self._can_keep = cache_bytes <= _MAX_CACHE_BYTES

    def score(self, alphas: Floats, keep_caches: bool) -> list[FoldScores]:
        """The scores of these decreasing penalties in each fold."""
        tasks = [
            (fold, alphas, cache, keep_caches and self._can_keep)
            for fold, cache in zip(self._folds, self._caches, strict=True)
        ]
        results = self._workers.map(self._scorer, tasks, "fold")
        self._caches = [cache for _, cache in results]
        return [in_fold for in_fold, _ in results]

    def is_finished(self) -> bool:
        """Whether further grids are of no use."""
        return False


def search_grids(search: FoldSearch, first_grid: Floats, n_grids: int) -> ScoreTable:
    """Score the first grid and alpha = 0, and then grids of its size around the best penalty."""
    scores = ScoreTable()
    for grid in range(n_grids):
        alphas = np.append(first_grid, 0.0) if grid == 0 else scores.next_grid(len(first_grid))
        scores.add(alphas, search.score(alphas, keep_caches=n_grids > 1))
        if report("refinement", n_grids, best_alpha=scores.best_alpha()) or search.is_finished():
            break
    return scores
