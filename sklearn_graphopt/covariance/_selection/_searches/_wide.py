"""The tasks of the three searches for a wide table, which form no matrix of all pairs.

One pass over X'X serves all penalties, and all folds that do not overlap. Each subsample has its
own: no two share a block of rows, and the bound from the rows that one lacks rules out nothing.
Between the steps of a search only its list of pairs and the last fit are kept, not the samples.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._moments._recipe import Moments, Recipe, Rows
from sklearn_graphopt.covariance._moments._wide._covariance import Listing, WideCovariance
from sklearn_graphopt.covariance._moments._wide._fold_pass import (
    FoldedSamples,
    held_out_rows,
    screen_sets,
)
from sklearn_graphopt.covariance._moments._wide._pass import Candidates
from sklearn_graphopt.covariance._problem._errors import check_variances
from sklearn_graphopt.covariance._problem._full_problem import FullResult, FullStart
from sklearn_graphopt.covariance._selection._searches._criterion import ExtendedBIC, Score
from sklearn_graphopt.covariance._selection._searches._cv import FoldCache, FoldScorer
from sklearn_graphopt.covariance._selection._searches._resampling import Fold, Subsample, condensed
from sklearn_graphopt.covariance._selection._searches._stability import GraphFinder, SubsampleCache
from sklearn_graphopt.covariance._solvers._blocks._wide_plan import (
    MARGIN,
    WideProblem,
    dense_bytes,
)

# With `sparse_output`, a narrower table is searched as usual. Its matrices take 8 MB at most.
MIN_WIDE_COLUMNS = 1000
# A search that makes its own grid solves dense problems of up to this many variables, in 0.9 GB.
# Its dozens of fits then take minutes, and their time grows with the cube.
_MAX_DENSE_COLUMNS = 4000
# On a wider table it goes only as low as a fit can in this much memory for each variable, about 600
# entries of W, or else in that of a dense block of 2,000.
_BYTES_PER_VARIABLE = 30_000
_LEAST_BYTES = 2**28
# The folds or subsamples keep their last fits to start from, unless these are denser than the
# sweeps of such a search, and together have more entries than this, which take 1 GB.
_MAX_KEPT_ENTRIES = 80_000_000
_KEPT_ENTRIES_PER_VARIABLE = 600
# A subsample's pass lists about this many partners of each variable. Stable graphs need fewer, and
# with many more, bytes would rule out too few pairs to be of use.
_PARTNERS_IN_SUBSAMPLE = 24


def bytes_for_own_grid(p: int) -> float:
    if p <= _MAX_DENSE_COLUMNS:
        return max(dense_bytes(p), _LEAST_BYTES)
    return max(_BYTES_PER_VARIABLE * p, _LEAST_BYTES)


class _Kept(NamedTuple):
    """What a fold or a subsample takes from one step to the next. `candidates` spare it a pass."""

    listing: Listing | None = None
    start: FullStart | None = None
    candidates: Candidates | None = None


def wide_moments(
    recipe: Recipe, table: Table, lowest_alpha: float | None, n_jobs: int | None
) -> Moments:
    """The moments, after a pass for the penalties down to `lowest_alpha`, if that is known."""
    moments = _unlisted_moments(recipe, table)
    moments.S.list_for_path(_threshold(lowest_alpha), n_jobs)
    return moments


def wide_moments_of_folds(
    recipe: Recipe, table: Table, folds: list[Fold], lowest_alpha: float | None, n_jobs: int | None
) -> tuple[Moments, list[Any]]:
    """The same, and each fold's first cache. If it can, the pass serves the folds too."""
    # The choice can be so small a penalty that the fit shows the rounding of the covariance.
    moments = _unlisted_moments(recipe, condensed(table) if recipe.covariance is None else table)
    candidates = _screen_folds(moments.S, recipe, table, folds, _threshold(lowest_alpha), n_jobs)
    if candidates is None:
        moments.S.list_for_path(_threshold(lowest_alpha), n_jobs)
        return moments, [None] * len(folds)
    moments.S.list_among(candidates[-1])
    return moments, [_Kept(candidates=own) for own in candidates[: len(folds)]]


def _unlisted_moments(recipe: Recipe, table: Table) -> Moments:
    rows = recipe.rows(table)
    S = WideCovariance(rows.X, rows.offset)
    check_variances(np.where(S.diagonal() == 0, 1.0, S.diagonal()), table.names)
    return Moments(S, rows.units)


def _screen_folds(
    S: WideCovariance,
    recipe: Recipe,
    table: Table,
    folds: list[Fold],
    threshold: float | None,
    n_jobs: int | None,
) -> list[Candidates] | None:
    """The candidates of the training sets and, last, of the table. None if they cannot share."""
    held_out = held_out_rows([train for train, _ in folds], len(table.X))
    if held_out is None or recipe.covariance is not None:  # each set has ranks of its own
        return None
    kept_shares = np.array([1 - len(rows) / len(table.X) for rows in held_out] + [1.0])
    if threshold is not None and S.n_pairs_above(threshold) <= S.max_pairs_for_path:
        thresholds = np.full(len(kept_shares), threshold)
    else:  # fewer rows give larger covariances by chance
        thresholds = np.maximum(S.threshold_for_path() / np.sqrt(kept_shares), threshold or 0)
    by_bytes = S.suits_bytes(float(thresholds.min()))
    S.samples.forget_rounded()

    samples = S.samples
    if table.weights is not None or S.n_samples < len(table.X):  # S has its rows in another order
        samples = _unlisted_moments(recipe, table).S.samples
    folded = FoldedSamples.of(
        *(samples, table.row_shares(), held_out, thresholds),
        assume_centered=recipe.assume_centered,
        standardize=recipe.standardize,
    )
    return screen_sets(folded, S.max_pairs_for_path, n_jobs, by_bytes=by_bytes)


def _threshold(lowest_alpha: float | None) -> float | None:
    return None if lowest_alpha is None else (1 - MARGIN) * lowest_alpha


def _if_affordable(start: FullStart | None, n_sets: int) -> FullStart | None:
    if start is None:
        return None
    W, _ = start
    is_sparse = W.nnz <= _KEPT_ENTRIES_PER_VARIABLE * W.shape[0]
    return start if is_sparse or n_sets * W.nnz <= _MAX_KEPT_ENTRIES else None


def _with_listing(
    S: WideCovariance, kept: _Kept, lowest_alpha: float | None, **options: int
) -> WideCovariance:
    S.listing = kept.listing
    if kept.candidates is not None:
        S.list_among(kept.candidates)
    elif S.listing is None:
        S.list_for_path(_threshold(lowest_alpha), n_jobs=1, **options)
    return S


@dataclass(frozen=True)
class WideFoldScorer(FoldScorer):
    lowest_alpha: float | None
    n_sets: int

    def __call__(
        self, table: Table, fold: Fold, alphas: Floats, cache: Any, keep_cache: bool
    ) -> Any:
        kept = cache or _Kept()
        rows = self.recipe.rows(table.take(fold[0]))
        S, columns = self._modelled(rows)
        if kept.candidates is not None and columns is not None:
            kept = kept._replace(candidates=kept.candidates.among(columns))
        held_out = self._held_out(table.take(fold[1]), rows.units, columns)
        prepared = FoldCache(
            _with_listing(S, kept, self.lowest_alpha), rows.units, columns, held_out, kept.start
        )
        del rows
        scores, used = super().__call__(table, fold, alphas, prepared, keep_cache=True)
        assert used is not None
        return scores, _Kept(S.listing, _if_affordable(used.best_fit, self.n_sets))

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
    n_sets: int

    def __call__(
        self, table: Table, subsample: Subsample, alpha: float, cache: Any, keep: bool
    ) -> Any:
        kept = cache or _Kept()
        S = WideCovariance(*self.recipe.rows(subsample.of(table))[:2])
        # A column may be constant here. Any variance then gives it no edge.
        S.diagonal()[S.diagonal() == 0] = 1
        S = _with_listing(S, kept, self.lowest_alpha, n_partners=_PARTNERS_IN_SUBSAMPLE)
        prepared = SubsampleCache(S, kept.start)
        graph, used = super().__call__(table, subsample, alpha, prepared, keep=True)
        assert used is not None
        return graph, _Kept(S.listing, _if_affordable(used.last_fit, self.n_sets))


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
