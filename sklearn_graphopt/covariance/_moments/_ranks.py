"""Correlations from ranks, for data that are Gaussian after an increasing map of each column.

Liu, Lafferty and Wasserman, "The nonparanormal"; Liu, Han, Yuan, Lafferty and Wasserman,
"High-dimensional semiparametric Gaussian copula graphical models".
"""

from itertools import combinations

import numpy as np
from scipy.special import ndtri
from scipy.stats import kendalltau, rankdata

from sklearn_graphopt._utils._typing import Floats

RANK_METHODS = ("nonparanormal", "spearman", "kendall")


def latent_correlation(X: Floats, method: str) -> Floats:
    """Estimate the correlation of the Gaussian variables. A constant column gets zeros."""
    if method == "nonparanormal":
        return _correlation(ndtri(rankdata(X, axis=0) / (len(X) + 1)))
    if method == "spearman":
        S = 2 * np.sin(np.pi / 6 * _correlation(rankdata(X, axis=0)))
    else:
        S = np.sin(np.pi / 2 * kendall_tau(X))
    np.fill_diagonal(S, S.diagonal() > 0)
    return S


def kendall_tau(X: Floats) -> Floats:
    """Kendall's tau-b of each pair of columns."""
    n, p = X.shape
    ranks = rankdata(X, axis=0)
    if n * (1 + p / 64) > 200 * p:  # a merge sort for each pair beats listing the pairs of rows
        varies = np.ptp(ranks, axis=0) > 0
        tau = np.diag(varies.astype(float))
        for i, k in combinations(np.flatnonzero(varies), 2):
            tau[i, k] = tau[k, i] = kendalltau(ranks[:, i], ranks[:, k]).statistic
        return tau
    narrow = ranks.astype(np.float32)  # exact for these ranks, and for the sums of signs
    concordance = np.zeros((p, p))
    for lag in range(1, n // 2 + 1):
        signs = np.sign(narrow - np.roll(narrow, lag, axis=0))[: lag if 2 * lag == n else n]
        concordance += signs.T @ signs
    return _normalised(concordance)


def _correlation(scores: Floats) -> Floats:
    centred = scores - scores.mean(axis=0)
    centred[:, np.ptp(scores, axis=0) == 0] = 0
    return _normalised(centred.T @ centred)


def _normalised(gram: Floats) -> Floats:
    varies = gram.diagonal() > 0
    scale = np.sqrt(np.where(varies, gram.diagonal(), 1))
    gram /= np.outer(scale, scale)
    np.fill_diagonal(gram, varies)
    return gram


def normal_scores(X: Floats, quantiles: Floats) -> Floats:
    """Map each column to a standard Gaussian, by its rank among the sorted training rows."""
    scores = np.empty_like(X)
    for j, known in enumerate(quantiles.T):
        column = np.ascontiguousarray(known)
        scores[:, j] = _standard_scores(column, X[:, j])
    return scores


def from_normal_scores(scores: Floats, quantiles: Floats) -> Floats:
    """The inverse of `normal_scores`, interpolated between the training values."""
    X = np.empty_like(scores)
    for j, known in enumerate(quantiles.T):
        column = np.ascontiguousarray(known)
        X[:, j] = np.interp(scores[:, j], _standard_scores(column, column), column)
    return X


def _standard_scores(known: Floats, values: Floats) -> Floats:
    """Standardised so that the known values get a mean of 0 and a variance of 1."""

    def scores(points: Floats) -> Floats:
        twice_rank = known.searchsorted(points) + known.searchsorted(points, "right") + 1
        return ndtri(twice_rank / (2 * len(known) + 2))

    own = scores(known)
    return (scores(values) - own.mean()) / (own.std() or 1.0)
