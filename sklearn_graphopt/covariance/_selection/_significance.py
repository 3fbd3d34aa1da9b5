"""Penalties and thresholds that come from a significance level."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from sklearn_graphopt._utils._validation import check_flag, check_matrix, check_real
from sklearn_graphopt.covariance._moments._input import column_means
from sklearn_graphopt.covariance._moments._tiles import unit_rows
from sklearn_graphopt.covariance._selection._grid import check_penalty_weights
from sklearn_graphopt.covariance._solvers._path import is_scalable


def critical_correlation(tail: float, degrees_of_freedom: float) -> float:
    """The sample correlation that independent Gaussian variables exceed with this probability."""
    if degrees_of_freedom < 1:
        return 1.0
    t = -float(stdtrit(degrees_of_freedom, tail))
    return t / float(np.hypot(degrees_of_freedom**0.5, t))


def significance_alpha(
    X: Any, level: float = 0.05, *, standardize: bool = False, penalty_weights: Any = None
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
        The samples: at least three.
    level : float, default=0.05
        The significance level.
    standardize : bool, default=False
        Give the penalty for a fit with `standardize=True`, in which each sigma is 1.
    penalty_weights : array-like of shape (n_features, n_features), default=None
        Give the factor for a fit with this symmetric matrix times `alpha`: each sigma_i sigma_j is
        divided by its weight. Pairs with 0 are always joined, and those with `inf` never.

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
    X = check_matrix(X, "X", min_samples=3)
    n, p = X.shape
    weights = check_penalty_weights(penalty_weights, p, False, names)
    if p == 1:
        return 0.0
    _, variance = unit_rows(X, column_means(X), np.float32)
    sigma = (variance > 0) * 1.0 if standardize else np.sqrt(variance)
    if weights is None:
        largest = np.sort(sigma)[-2:].prod()
    else:
        i, k = np.nonzero(np.triu(is_scalable(weights), 1))
        largest = (sigma[i] * sigma[k] / weights[i, k]).max(initial=0)
    return float(largest) * critical_correlation(level / (2 * p**2), n - 2)
