"""Correlations from ranks, for data that are Gaussian after an increasing map of each column.

Liu, Lafferty and Wasserman (2009), "The nonparanormal: semiparametric estimation of high
dimensional undirected graphs", correlate the normal scores of the ranks. Liu, Han, Yuan, Lafferty
and Wasserman (2012), "High-dimensional semiparametric Gaussian copula graphical models", convert
Spearman's rho or Kendall's tau by a sine. That holds only without ties. For a coarse column the
conversion depends on its thresholds, as in Fan, Liu, Ning and Zou (2017), "High dimensional
semiparametric latent graphical model for mixed data".
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from sklearn_graphopt._utils._tables._pairwise import made_definite, pairwise_correlation
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.covariance._moments._latent._contingency import fill_from_tables
from sklearn_graphopt.covariance._moments._latent._contingency_kernel import Equation
from sklearn_graphopt.covariance._moments._latent._kendall import kendall_tau, to_unit_diagonal
from sklearn_graphopt.covariance._moments._latent._levels import Levels
from sklearn_graphopt.covariance._moments._latent._polychoric import polychoric_matrix

RANK_METHODS = ("nonparanormal", "spearman", "kendall", "polychoric")

# Criteria and tests draw their line about this many standard errors out.
_CRITICAL_VALUE = 3.5
# A column with next to no weight on its values keeps this much, so that it can be divided by.
_LEAST_EFFICIENCY = 1e-12


def latent_moments(table: Table, method: str) -> tuple[Floats, Floats | None]:
    """`latent_correlation`, repaired if gaps or coarse columns have left it indefinite."""
    R, efficiency = latent_correlation(table, method)
    has_gaps_or_coarse_columns = efficiency is not None
    is_gram_matrix = method == "nonparanormal" and not table.has_gaps
    if has_gaps_or_coarse_columns and not is_gram_matrix:
        R = made_definite(R)
    return R, efficiency


def latent_correlation(table: Table, method: str) -> tuple[Floats, Floats | None]:
    """Estimate the correlation of the Gaussian variables, and the `efficiency` of `Moments`.

    Each pair is estimated by itself, so the matrix may be indefinite. A column that is constant or
    has no value gets zeros.
    """
    levels = Levels.of(table)
    if method == "polychoric":
        R, efficiency = polychoric_matrix(table, levels)
    elif method == "nonparanormal":
        R = _correlation(table, levels, ndtri(levels.quantile_ranks()))
        efficiency = np.ones(len(R))  # ties shrink this correlation, but add no noise to it
    else:
        R, efficiency = _from_rank_statistic(table, levels, method)
    efficiency *= _discount_for_rare_answers(levels)
    # A column without values has only zeros in R, which are free of noise.
    efficiency *= np.where(levels.sizes > 0, table.seen_shares(), 1)
    if not table.has_gaps and (efficiency == 1).all():
        return R, None
    return R, np.clip(efficiency, _LEAST_EFFICIENCY, 1)


def error_scale_of_normal_scores(table: Table) -> Floats:
    """For each column, by what factor rare answers widen the errors of its correlations.

    This is for "nonparanormal" on a complete table, when no matrix of all pairs is formed.
    """
    return 1 / np.sqrt(_discount_for_rare_answers(Levels.of(table)))


def _discount_for_rare_answers(levels: Levels) -> Floats:
    """The factor by which skewed coarse columns count for less in a criterion or a test.

    The correlation of unrelated columns with the skewnesses g_i and g_k has the skewness
    g_i g_k / sqrt(n), as it hangs on the few rows in which two rare answers meet. A latent
    correlation has about as much, the other way. By the expansion of Cornish and Fisher, that
    moves the quantile z out by the skewness times (z^2 - 1) / 6. Two like columns thus stretch z
    by a factor, and each loses that factor, since a pair's variance grows by its square.
    """
    is_coarse = levels.is_coarse()
    if not is_coarse.any():
        return np.ones(len(is_coarse))
    scores = levels.standardised(ndtri(levels.quantile_ranks()))
    skewness = levels.sum_by_column(levels.shares * scores**3)
    stretch = (_CRITICAL_VALUE - 1 / _CRITICAL_VALUE) / 6 * skewness**2
    return np.where(is_coarse, 1 / (1 + stretch / np.sqrt(np.maximum(levels.totals, 1))), 1.0)


def _from_rank_statistic(table: Table, levels: Levels, method: str) -> tuple[Floats, Floats]:
    """The correlation at which the model has the table's Spearman's rho, or its Kendall's tau."""
    is_coarse = levels.is_coarse()
    if method == "spearman":
        R = 2 * np.sin(np.pi / 6 * _correlation(table, levels, levels.quantile_ranks()))
    else:
        R = np.sin(np.pi / 2 * _tau_of_fine_columns(table, levels, ~is_coarse))
    np.fill_diagonal(R, levels.sizes > 1)  # the sine may have rounded a 1
    if not is_coarse.any():
        return R, np.ones(len(R))
    equation = Equation.SPEARMAN if method == "spearman" else Equation.KENDALL
    fill_from_tables(R, levels, is_coarse, levels.sizes > 1, equation)
    # Near independence both statistics are the covariance of the midranks.
    return R, np.where(is_coarse, levels.efficiency_of(levels.quantile_ranks()), 1.0)


def _tau_of_fine_columns(table: Table, levels: Levels, is_fine: Mask) -> Floats:
    """Kendall's tau-b among these columns, and zeros for the others."""
    among_fine = kendall_tau(table, levels, np.flatnonzero(is_fine))
    if is_fine.all():
        return among_fine
    tau = np.zeros((table.n_columns, table.n_columns))
    tau[np.ix_(is_fine, is_fine)] = among_fine
    return tau


def _correlation(table: Table, levels: Levels, scores: Floats) -> Floats:
    """Pearson's correlation of the scores of the levels. A constant column gets zeros."""
    scored = replace(table, X=levels.in_rows(scores))
    if table.has_gaps:
        return pairwise_correlation(scored)
    rows = scored.weighted_rows(scored.location(assume_centered=False))
    return to_unit_diagonal(rows.T @ rows)
