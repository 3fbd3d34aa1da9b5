"""Correlations from ranks, for data that are Gaussian after an increasing map of each column.

Liu, Lafferty and Wasserman (2009), "The nonparanormal: semiparametric estimation of high
dimensional undirected graphs", correlate the normal scores of the ranks. Liu, Han, Yuan, Lafferty
and Wasserman (2012), "High-dimensional semiparametric Gaussian copula graphical models", convert
Spearman's rho or Kendall's tau.
"""

from itertools import combinations

import numpy as np
from scipy.special import ndtri
from scipy.stats import kendalltau, rankdata

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats

RANK_METHODS = ("nonparanormal", "spearman", "kendall")

# A model of the cost of Kendall's tau. Listing the pairs of rows costs n^2 p for their signs, and
# n^2 p^2 / _PRODUCT_SPEEDUP for the products of those. Sorting costs _SORTING_COST n p^2.
_PRODUCT_SPEEDUP = 64
_SORTING_COST = 200


def latent_correlation(table: Table, method: str) -> tuple[Floats, Floats | None]:
    """Estimate the correlation of the Gaussian variables, and the `efficiency` of `Moments`.

    A column that is constant or has no value gets zeros.
    """
    if table.has_gaps or table.weights is not None:
        raise NotImplementedError
    return _of_complete_rows(table.X, method), None


def _of_complete_rows(X: Floats, method: str) -> Floats:
    if method == "nonparanormal":
        return _correlation(ndtri(rankdata(X, axis=0) / (len(X) + 1)))
    if method == "spearman":
        S = 2 * np.sin(np.pi / 6 * _correlation(rankdata(X, axis=0)))
    else:
        S = np.sin(np.pi / 2 * kendall_tau(X))
    np.fill_diagonal(S, np.where(S.diagonal() > 0, 1.0, 0.0))  # the sine may have rounded a 1
    return S


def kendall_tau(X: Floats) -> Floats:
    """Kendall's tau-b of each pair of columns. A constant column gets zeros."""
    n, p = X.shape
    ranks = rankdata(X, axis=0)
    # Both costs are divided by n p.
    if n * (1 + p / _PRODUCT_SPEEDUP) > _SORTING_COST * p:
        return _tau_by_sorting(ranks)
    return _tau_by_pairs_of_rows(ranks)


def _tau_by_sorting(ranks: Floats) -> Floats:
    """A merge sort for each pair of columns, which suits many rows."""
    varies = np.ptp(ranks, axis=0) > 0
    tau = np.diag(varies.astype(float))
    for i, k in combinations(np.flatnonzero(varies), 2):
        tau[i, k] = tau[k, i] = kendalltau(ranks[:, i], ranks[:, k]).statistic
    return tau


def _tau_by_pairs_of_rows(ranks: Floats) -> Floats:
    """Correlate the signs of the differences between rows, which suits many columns."""
    n, p = ranks.shape
    single_ranks = ranks.astype(np.float32)  # exact for these ranks, and for the sums of signs
    concordance = np.zeros((p, p))
    # Around a circle of the rows, each pair of them is at most n / 2 apart.
    for lag in range(1, n // 2 + 1):
        signs = np.sign(single_ranks - np.roll(single_ranks, lag, axis=0))
        if 2 * lag == n:  # opposite rows meet twice
            signs = signs[:lag]
        concordance += signs.T @ signs
    return _to_unit_diagonal(concordance)


def _correlation(scores: Floats) -> Floats:
    """Pearson's correlation of the columns. A constant column gets zeros."""
    centred = scores - scores.mean(axis=0)
    centred[:, np.ptp(scores, axis=0) == 0] = 0
    return _to_unit_diagonal(centred.T @ centred)


def _to_unit_diagonal(gram: Floats) -> Floats:
    """Scale a Gram matrix to correlations, in place. A row of zeros stays so."""
    varies = gram.diagonal() > 0
    scale = np.sqrt(np.where(varies, gram.diagonal(), 1))
    gram /= np.outer(scale, scale)
    np.fill_diagonal(gram, np.where(varies, 1.0, 0.0))
    return gram
