"""The tasks of the three searches for a wide table, which form no matrix of all pairs.

The table, each fold and each subsample get one pass over their X'X, which serves all penalties.
Between the steps of a search only its list of pairs and the last fit are kept, not the samples.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._moments._recipe import Moments, Recipe, Rows
from sklearn_graphopt.covariance._moments._wide._covariance import Listing, WideCovariance
from sklearn_graphopt.covariance._problem._errors import check_variances
from sklearn_graphopt.covariance._problem._full_problem import FullResult, FullStart
from sklearn_graphopt.covariance._selection._searches._criterion import ExtendedBIC, Score
from sklearn_graphopt.covariance._selection._searches._cv import FoldCache, FoldScorer
from sklearn_graphopt.covariance._selection._searches._cv_table import FoldScore
from sklearn_graphopt.covariance._selection._searches._resampling import Fold, Subsample
from sklearn_graphopt.covariance._selection._searches._stability import GraphFinder, SubsampleCache
from sklearn_graphopt.covariance._solvers._blocks._wide_plan import MARGIN, WideProblem

# With `sparse_output`, a narrower table is searched as usual. Its matrices take 8 MB at most.
MIN_WIDE_COLUMNS = 1000
# A search that makes its own grid goes only as low as a fit can in this much memory for each
# variable, about 600 entries of W, or else in that of a dense block of 2,000. Denser fits of a wide
# table would take hours.
_BYTES_PER_VARIABLE = 30_000
_LEAST_BYTES = 2**28
# A fold goes no lower once its score has lost this share of its gain over the empty graph. Lower
# penalties overfit still more, and would take nearly all of the time.
_CLEAR_FALL = 0.25


def bytes_for_own_grid(p: int) -> float:
    return max(_BYTES_PER_VARIABLE * p, _LEAST_BYTES)


def wide_moments(
    recipe: Recipe, table: Table, lowest_alpha: float | None, n_jobs: int | None
) -> Moments:
    """The moments, after a pass for the penalties down to `lowest_alpha`, if that is known."""
    rows = recipe.rows(table)
    S = WideCovariance(rows.X, rows.offset)
    check_variances(np.where(S.diagonal() == 0, 1.0, S.diagonal()), table.names)
    S.list_for_path(_threshold(lowest_alpha), n_jobs)
    return Moments(S, rows.units)


def _threshold(lowest_alpha: float | None) -> float | None:
    return None if lowest_alpha is None else (1 - MARGIN) * lowest_alpha


class _Kept(NamedTuple):
    listing: Listing | None = None
    start: FullStart | None = None


def _with_listing(S: WideCovariance, kept: _Kept, lowest_alpha: float | None) -> WideCovariance:
    S.listing = kept.listing
    if S.listing is None:
        S.list_for_path(_threshold(lowest_alpha), n_jobs=1)
    return S


@dataclass(frozen=True)
class WideFoldScorer(FoldScorer):
    lowest_alpha: float | None

    def __call__(
        self, table: Table, fold: Fold, alphas: Floats, cache: Any, keep_cache: bool
    ) -> Any:
        kept = cache or _Kept()
        rows = self.recipe.rows(table.take(fold[0]))
        S, columns = self._modelled(rows)
        held_out = self._held_out(table.take(fold[1]), rows.units, columns)
        prepared = FoldCache(
            _with_listing(S, kept, self.lowest_alpha), rows.units, columns, held_out, kept.start
        )
        del rows
        scores, used = super().__call__(table, fold, alphas, prepared, keep_cache=True)
        assert used is not None
        return scores, _Kept(S.listing, used.best_fit)

    def _is_past_peak(self, alphas: Floats, scores: list[FoldScore]) -> bool:
        """Only on the search's own first grid, which goes from the empty graph to alpha = 0."""
        if self.lowest_alpha is not None or alphas[-1] > 0:
            return False
        values = [score.value for score in scores]
        if not np.isfinite(values).all():
            return False
        return max(values) - values[-1] > _CLEAR_FALL * (max(values) - values[0])

    def _modelled(self, rows: Rows) -> tuple[WideCovariance, Indices | None]:
        """The covariance of the columns that vary, and those columns unless they are all."""
        S = WideCovariance(rows.X, rows.offset)
        is_modelled = WideProblem(S, 1.0, self.path.penalize_diagonal).fitted_variance() != 0
        if is_modelled.all() or not is_modelled.any():
            return S, None
        columns = np.flatnonzero(is_modelled)
        return WideCovariance(rows.X[:, columns], rows.offset[columns]), columns


@dataclass(frozen=True)
class WideGraphFinder(GraphFinder):
    lowest_alpha: float | None

    def __call__(
        self, table: Table, subsample: Subsample, alpha: float, cache: Any, keep: bool
    ) -> Any:
        kept = cache or _Kept()
        S = WideCovariance(*self.recipe.rows(subsample.of(table))[:2])
        # A column may be constant here. Any variance then gives it no edge.
        S.diagonal()[S.diagonal() == 0] = 1
        prepared = SubsampleCache(_with_listing(S, kept, self.lowest_alpha), kept.start)
        graph, used = super().__call__(table, subsample, alpha, prepared, keep=True)
        assert used is not None
        return graph, _Kept(S.listing, used.last_fit)


@dataclass(frozen=True)
class WideExtendedBIC(ExtendedBIC):
    """Every graph is refitted, as the bounds of the dense search need all of S."""

    S: Any

    def _refit_problem(self, edges: Indices) -> Any:
        return WideProblem(self.S, 0.0, edges=edges)

    def _bound(self, edges: Indices, to_beat: float) -> Score:
        return self.refit(edges)

    def _promise(self, fit: FullResult) -> float:
        """The same estimate, over the pairs that the pass listed."""
        if self.S.listing is None:
            return np.inf
        listed = self.S.listing.pairs
        listed = listed.take(~np.isin(listed.first * len(self.S) + listed.second, fit.edges))
        if len(listed.values) == 0:
            return 0.0
        i, k, diagonal = listed.first, listed.second, fit.precision.diagonal()
        unexplained = self.S.covariances(listed) - np.ravel(fit.covariance[i, k])
        surplus = self.n * (unexplained * diagonal[i]) * (unexplained * diagonal[k])
        return float(np.maximum(surplus - self.edge_cost, 0).sum())
