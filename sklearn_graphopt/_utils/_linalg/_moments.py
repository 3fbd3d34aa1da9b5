"""Covariance matrices, for every package that learns a graph from one."""

from functools import partial

import numpy as np
from scipy.linalg.lapack import dpotrf

from sklearn_graphopt._utils._linalg._blas_threads import blas_beside_team
from sklearn_graphopt._utils._linalg._moments_kernel import symmetrise
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._native._team_kernel import run_on_threads
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import ASYMMETRY


def location_and_covariance(
    X: Floats, assume_centered: bool, n_threads: int = 1
) -> tuple[Floats, Floats]:
    """The mean and the maximum-likelihood covariance. A constant column gets exactly zero."""
    with np.errstate(over="ignore", invalid="ignore"):  # the caller names the column
        location = np.zeros(X.shape[1])
        if not assume_centered:
            location = _column_means(X)
            X = X - location
    S = np.empty((X.shape[1], X.shape[1]), X.dtype)
    with blas_beside_team(n_threads):
        run_on_threads(partial(_fill_mean_products, X, S, n_threads), n_threads)
    if not S.diagonal().all():
        np.fill_diagonal(S, without_underflow(S.diagonal(), X))
    return location, S


def _fill_mean_products(X: Floats, S: Floats, n_bands: int, number: int) -> None:
    """Fill one of several bands of equal area in the upper triangle of S, and its mirror image."""
    top, bottom = (len(S) - int(len(S) * (1 - k / n_bands) ** 0.5) for k in (number, number + 1))
    band = X[:, top:bottom]
    with np.errstate(over="ignore", invalid="ignore"):  # each thread has its own setting
        np.matmul(band.T, band, out=S[top:bottom, top:bottom])
        np.matmul(band.T, X[:, bottom:], out=S[top:bottom, bottom:])
        S[top:bottom, top:] /= len(X)
    S[bottom:, top:bottom] = S[top:bottom, bottom:].T


def _column_means(X: Floats) -> Floats:
    """The means, in which that of a constant column is its value, without rounding."""
    means = X.mean(axis=0)
    near_first_row = np.flatnonzero(np.abs(means - X[0]) <= len(X) * EPS * np.abs(means))
    is_constant = (X[:, near_first_row] == X[0, near_first_row]).all(axis=0)
    constant = near_first_row[is_constant]
    means[constant] = X[0, constant]
    return means


def without_underflow(variance: Floats, centred: Floats) -> Floats:
    """Positive for each column that varies, so that a tiny one is not taken for a constant."""
    return np.maximum(variance, np.finfo(float).tiny * centred.any(axis=0))


def check_covariance(S: Floats) -> Floats:
    """An exactly symmetric copy of a precomputed covariance."""
    if S.shape[0] != S.shape[1]:
        raise ValueError(
            f"A precomputed covariance must be square; got shape {S.shape}. To fit on samples, "
            "use an estimator with covariance=None."
        )
    scale = np.sqrt(np.abs(S.diagonal()))
    symmetric, asymmetry, (i, k) = symmetrise(S, 1 / np.where(scale > 0, scale, 1))
    if asymmetry > ASYMMETRY:
        raise ValueError(
            f"A precomputed covariance must be symmetric, but entry ({i}, {k}) is {S[i, k]:g} and "
            f"entry ({k}, {i}) is {S[k, i]:g}. If that is noise, pass (S + S.T) / 2."
        )
    return symmetric


def log_det(W: Floats, overwrite: bool = False) -> float:
    """The log-determinant of a symmetric matrix, or -inf unless it is positive definite."""
    factor, info = dpotrf(W.T, lower=True, clean=False, overwrite_a=overwrite)
    pivots = factor.diagonal()
    return 2 * float(np.log(pivots).sum()) if info == 0 and pivots.min() > 0 else -np.inf
