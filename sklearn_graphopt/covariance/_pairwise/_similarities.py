"""From a table to the scores of its pairs, and to their test if a `Sample` asks for one."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._tables._advice import warn_of_collinear_columns
from sklearn_graphopt._utils._tables._pairwise import SharedRows
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import name_columns
from sklearn_graphopt.covariance._moments._latent._kendall import kendall_tau
from sklearn_graphopt.covariance._moments._latent._levels import Levels
from sklearn_graphopt.covariance._moments._latent._polychoric import polychoric_matrix
from sklearn_graphopt.covariance._moments._recipe import Recipe
from sklearn_graphopt.covariance._moments._standardised import (
    correlation_and_scale,
    deviations_of,
    standardise_rows,
)
from sklearn_graphopt.covariance._pairwise._significance import (
    Coarseness,
    CorrelationTest,
    InformationTest,
    KendallTest,
    PairTest,
    ProxyTest,
    Sample,
    tie_factors,
)
from sklearn_graphopt.covariance._pairwise._solvers._information import (
    assign_bins,
    bin_weights,
    mutual_information_scores,
)
from sklearn_graphopt.covariance._pairwise._solvers._scores import (
    Scores,
    correlation_matrix_scores,
    correlation_scores,
    partial_correlation_scores,
)
from sklearn_graphopt.covariance._problem._errors import main_entries

# With two samples Ledoit and Wolf's formula gives 0, which would leave the matrix singular.
_MIN_AUTO_SHRINKAGE = 1e-6
# An eigenvalue up to this share of the highest cannot be told from zero, after rounding.
_SINGULAR_EIGENVALUE = 100 * EPS
# Complete columns whose correlations have no eigenvalue below this are not collinear.
_SUSPECT_EIGENVALUE = 1e-6

ScoresAndTest: TypeAlias = tuple[Scores, PairTest | None]


def correlations(table: Table, recipe: Recipe, sample: Sample | None) -> ScoresAndTest:
    """Pearson's. Only a precomputed covariance and EM have a matrix of all pairs."""
    if recipe.covariance == "precomputed" or (table.has_gaps and recipe.missing == "em"):
        scores = correlation_matrix_scores(_correlation_matrix(table, recipe))
    else:
        scores = _correlations_by_tiles(table)
    return scores, None if sample is None else CorrelationTest(sample)


def _correlation_matrix(table: Table, recipe: Recipe) -> Floats:
    return correlation_and_scale(recipe.moments(table).S, table.names)[0]


def _correlations_by_tiles(table: Table) -> Scores:
    """Each from the rows that the pair shares. A constant column is refused."""
    if not table.has_gaps:
        return correlation_scores(standardise_rows(Recipe().rows(table), table.names).Z)
    shared = SharedRows(table)
    deviations_of(shared.variances, table.names)
    return Scores(table.n_columns, shared.correlations, "correlation")


def rank_correlations(table: Table, method: str, sample: Sample | None) -> ScoresAndTest:
    """Spearman's rho, Kendall's tau-b, or the polychoric correlation."""
    levels = Levels.of(table)
    ranks = levels.in_rows(levels.midranks())
    # This refuses a constant column, so it is done whatever the method.
    spearman = _correlations_by_tiles(replace(table, X=ranks))
    if method == "spearman":
        scores = spearman
    elif method == "kendall":
        scores = correlation_matrix_scores(kendall_tau(table, levels, np.arange(table.n_columns)))
    else:
        scores = correlation_matrix_scores(polychoric_matrix(table, levels)[0])
    if sample is None:
        return scores, None

    coarseness = Coarseness.of(levels)
    if method == "kendall":
        return scores, KendallTest(sample, tie_factors(levels), coarseness)
    test = CorrelationTest(sample, coarseness=coarseness)
    # One empty cell can put a polychoric correlation at 1 or -1, so its size is no evidence.
    return scores, test if method == "spearman" else ProxyTest(spearman, test)


def mutual_information(table: Table, n_bins: int | None, sample: Sample | None) -> ScoresAndTest:
    n = _n_rows(table)
    if n_bins is None:
        n_independent = n if sample is None else sample.n_samples
        n_bins = max(round(n_independent ** (1 / 3)), 2)
    # Bins beyond the number of rows stay empty, and under huge weights would exhaust the memory.
    n_bins = min(n_bins, len(table.X))
    bins = assign_bins(table, n_bins)
    scores = mutual_information_scores(table, bins, n_bins)
    if sample is None:
        return scores, None
    return scores, InformationTest(sample, bin_weights(bins, n_bins, table.weights))


def partial_correlations(
    table: Table, recipe: Recipe, shrinkage: float | None, sample: Sample | None
) -> ScoresAndTest:
    """From the correlations, once shrunk towards the identity. A `shrinkage` of None is "auto"."""
    p = table.n_columns
    R = _correlation_matrix(table, recipe)
    if shrinkage is None:
        is_wide = recipe.covariance is None and _n_rows(table) <= p + 1
        shrinkage = max(_ledoit_wolf_shrinkage(table, R), _MIN_AUTO_SHRINKAGE) if is_wide else 0.0
    if sample is not None and (shrinkage > 0 or sample.n_samples <= p):
        raise ValueError(
            "There is no significance test for partial correlations that are shrunk (as they are "
            "on wide data), or that have no more samples than variables. Set threshold or n_edges."
        )
    values, vectors = np.linalg.eigh((1 - shrinkage) * R + shrinkage * np.eye(p))
    if values[0] <= _SINGULAR_EIGENVALUE * values[-1]:
        columns = name_columns(main_entries(vectors[:, 0]), table.names)
        raise ValueError(
            f"The correlation matrix is singular or indefinite along {columns} (collinear "
            "columns, or too few samples), so partial correlations do not exist. Increase "
            "shrinkage."
        )
    may_be_collinear = table.has_gaps or values[0] < shrinkage + _SUSPECT_EIGENVALUE
    if may_be_collinear and recipe.covariance is None:
        warn_of_collinear_columns(table)
    scores = partial_correlation_scores(values, vectors)
    if sample is None:
        return scores, None
    amplification = None
    if table.has_gaps and not recipe.uses_em(table):
        amplification = np.sqrt((vectors**2 @ values**-2) / (vectors**2 @ values**-1))
    return scores, CorrelationTest(sample, n_held_fixed=p - 2, amplification=amplification)


def _n_rows(table: Table) -> float:
    """The rows with their repeats. Weights may have been scaled to sum to one."""
    return max(table.total_weight, len(table.X))


def _ledoit_wolf_shrinkage(table: Table, R: Floats) -> float:
    """The squared error of R over its squared distance from the identity, and at most 1.

    scikit-learn's function for this takes neither weights nor gaps.
    """
    location = table.location(assume_centered=False)
    rows = table.centred(location) / np.sqrt(table.variances(location) * table.seen_shares())
    squared_norm = float(np.vdot(R, R))
    mean_fourth_power = float(table.row_shares() @ np.einsum("ij,ij->i", rows, rows) ** 2)
    error = (mean_fourth_power - squared_norm) / _n_rows(table)
    distance = squared_norm - len(R)
    return min(error / distance, 1.0) if distance > 0 else 0.0
