"""The search of cross-validation: score a grid of penalties in each fold, refine it, and repeat."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._moments._recipe import Recipe
from sklearn_graphopt.covariance._problem._errors import UnsolvableError
from sklearn_graphopt.covariance._problem._full_problem import FullStart, summary_of
from sklearn_graphopt.covariance._selection._cv_table import FoldScore, ScoreTable
from sklearn_graphopt.covariance._selection._path import held_out_covariance
from sklearn_graphopt.covariance._solvers._path import PathSolver

Fold: TypeAlias = tuple[Indices, Indices]  # the training rows and the test rows

# The folds keep their caches between grids if together these take no more memory than this.
_MAX_CACHE_BYTES = 2**29
_MATRICES_PER_CACHE = 4


class _FoldCache(NamedTuple):
    """What a fold can reuse on the next grid, which will lie near its best fit."""

    S: Floats
    test_covariance: Floats
    best_fit: FullStart | None


@dataclass(frozen=True)
class FoldScorer:
    """The task of one worker. All fields but the first are the estimator's parameters."""

    solve_path: PathSolver
    tol: float
    recipe: Recipe

    def __call__(
        self, table: Table, fold: Fold, alphas: Floats, cache: _FoldCache | None, keep_cache: bool
    ) -> tuple[list[FoldScore], _FoldCache | None]:
        """Score each penalty on the test rows. Return the cache too, if it is to be kept."""
        if cache is None or 0 in alphas:
            location, S, X_test = self._split(table, fold)
            centred = self.recipe.assume_centered or self.recipe.covariance is not None
            cache = _FoldCache(S, held_out_covariance(X_test, location, centred), None)
        results = self.solve_path(cache.S, alphas.tolist(), start=cache.best_fit)
        scores = []
        best_value = -np.inf
        for alpha, result in zip(alphas, results, strict=True):
            if isinstance(result, UnsolvableError):
                score = FoldScore(-np.inf, converged=False, failure=str(result))
            elif alpha == 0:  # scikit-learn scores this one about the training mean
                about_mean = held_out_covariance(X_test, location, assume_centered=True)
                value = result.log_likelihood(about_mean)
                score = FoldScore(value, converged=True, fit=summary_of(result))
            else:
                value = result.log_likelihood(cache.test_covariance)
                score = FoldScore(value, converged=result.gap <= self.tol, fit=summary_of(result))
                if value > best_value:
                    best_value = value
                    cache = cache._replace(best_fit=result.as_start())
            scores.append(score)
            report("penalty", len(alphas), alpha=alpha, score=score.value)
        return scores, cache if keep_cache else None

    def _split(self, table: Table, fold: Fold) -> tuple[Floats, Floats, Floats]:
        """The mean and the covariance of the training rows, and the test rows on their scale."""
        train, test = fold
        moments = self.recipe.moments(table.take(train))
        return np.zeros(table.n_columns), moments.S, moments.units.centred(table.take(test)).X


def search_grids(
    table: Table,
    folds: list[Fold],
    scorer: FoldScorer,
    first_grid: Floats,
    n_grids: int,
    n_jobs: int | None,
) -> ScoreTable:
    """Score the first grid and alpha = 0, and then grids of its size around the best penalty."""
    cache_bytes = len(folds) * _MATRICES_PER_CACHE * table.X.itemsize * table.n_columns**2
    keep_cache = n_grids > 1 and cache_bytes <= _MAX_CACHE_BYTES
    caches: list[_FoldCache | None] = [None] * len(folds)
    workers = Workers(table, n_jobs)
    scores = ScoreTable()
    for grid in range(n_grids):
        alphas = np.append(first_grid, 0.0) if grid == 0 else scores.next_grid(len(first_grid))
        tasks = [
            (fold, alphas, cache, keep_cache) for fold, cache in zip(folds, caches, strict=True)
        ]
        results = workers.map(scorer, tasks, "fold")
        scores.add(alphas, [in_fold for in_fold, _ in results])
        caches = [cache for _, cache in results]
        if report("refinement", n_grids, best_alpha=scores.best_alpha()):
            break
    return scores
