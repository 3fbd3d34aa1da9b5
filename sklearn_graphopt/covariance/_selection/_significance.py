"""Penalties and thresholds that come from a significance level."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from sklearn_graphopt._utils._tables._advice import warn_of_dependent_rows
from sklearn_graphopt._utils._tables._counts import count_samples
from sklearn_graphopt._utils._tables._learner import read_table
from sklearn_graphopt._utils._tables._pairwise import TOO_FEW_ROWS, pair_counts
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_flag, check_real
from sklearn_graphopt.covariance._moments._input import column_means, require_matrices
from sklearn_graphopt.covariance._moments._tiles import unit_rows
from sklearn_graphopt.covariance._selection._searches._grid import check_penalty_weights
from sklearn_graphopt.covariance._solvers._path import is_scalable


def critical_correlation(tail: float, degrees_of_freedom: float) -> float:
    """The sample correlation that independent Gaussian variables exceed with this probability."""
    if degrees_of_freedom < 1:
        return 1.0
    t = -float(stdtrit(degrees_of_freedom, tail))
    return t / float(np.hypot(degrees_of_freedom**0.5, t))


def significance_alpha(
    X: Any,
    level: float = 0.05,
    *,
    standardize: bool = False,
    penalty_weights: Any = None,
    sample_weight: Any = None,
    n_samples: float | str | None = None,
) -> float:
    """Return the penalty at which a false link between independent groups is unlikely.

    For Gaussian data, the graphical lasso at this penalty joins two connected components of the
    true graph with a probability of at most `level`. It says nothing of false edges within a
    component. With t the upper `level / (2 p^2)` quantile of Student's t on n - 2 degrees of
    freedom, and sigma the standard deviations, it is::

        max over i > j of sigma_i sigma_j * t / sqrt(n - 2 + t^2)

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The samples: at least three. With gaps, the n of each pair counts the rows that have both
        values, and the level is that of a fit with `missing="pairwise"`.
    level : float, default=0.05
        The significance level.
    standardize : bool, default=False
        Give the penalty for a fit with `standardize=True`, in which each sigma is 1.
    penalty_weights : array-like of shape (n_features, n_features), default=None
        Give the factor for a fit with this symmetric matrix times `alpha`: each sigma_i sigma_j is
        divided by its weight. Pairs with 0 are always joined, and those with `inf` never.
    sample_weight : array-like of shape (n_samples,), default=None
        How many samples each row stands for. Whole weights act as repeated rows.
    n_samples : float or "effective", default=None
        The n of a pair without gaps. None counts the rows, and "effective" estimates how many
        independent samples they are worth, if they are in the order of time or have survey weights.

    Returns
    -------
    alpha : float
        The penalty. It is 0 for a single variable.

    See Also
    --------
    GraphicalLasso : Fits with this penalty.
    GraphicalLassoIC : Chooses a penalty by an information criterion.

    References
    ----------
    Banerjee, El Ghaoui and d'Aspremont (2008), "Model selection through sparse maximum likelihood
    estimation for multivariate Gaussian or binary data".

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn.preprocessing import scale
    >>> from sklearn_graphopt.covariance import significance_alpha
    >>> round(significance_alpha(scale(load_wine().data)), 3)
    0.268
    """
    check_real(level, "level", high=1, closed="neither")
    check_flag(standardize, "standardize")
    names = np.asarray(X.columns, dtype=object) if hasattr(X, "columns") else None
    table = read_table(X, sample_weight, "pairwise", min_samples=TOO_FEW_ROWS + 1)
    n, p = count_samples(n_samples, table), table.n_columns
    weights = check_penalty_weights(penalty_weights, p, False, names)
    if p == 1:
        return 0.0
    if n_samples is None:
        warn_of_dependent_rows(table)
    variances = _variances(table)
    sigma = (variances > 0) * 1.0 if standardize else np.sqrt(variances)
    tail = level / (2 * p**2)
    if weights is None and not table.has_gaps:  # no matrix of all pairs is needed
        return float(np.sort(sigma)[-2:].prod()) * critical_correlation(tail, n - 2)

    require_matrices(p)
    if weights is None:
        weights = np.ones((p, p))
    has_correlation = pair_counts(replace(table, weights=None)) > TOO_FEW_ROWS
    i, k = np.nonzero(np.triu(is_scalable(weights) & has_correlation, 1))
    shares = pair_counts(table)[i, k] / table.total_weight
    counts, positions = np.unique(n * shares, return_inverse=True)
    critical = np.array([critical_correlation(tail, count - 2) for count in counts])
    return float((sigma[i] * sigma[k] / weights[i, k] * critical[positions]).max(initial=0))


def _variances(table: Table) -> Floats:
    if table.has_gaps or table.weights is not None:
        return table.variances(table.location(assume_centered=False))
    return unit_rows(table.X, column_means(table.X), np.float32)[1]
