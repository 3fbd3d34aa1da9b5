"""From what the user passed to moments and penalties, and the size of the problem."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sklearn_graphopt._utils._labels import check_frame_order
from sklearn_graphopt._utils._linalg._moments import check_covariance, location_and_covariance
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt._utils._validation import (
    ASYMMETRY,
    check_integer,
    check_real,
    densify,
    to_float_array,
)
from sklearn_graphopt.covariance._moments._ranks import latent_correlation
from sklearn_graphopt.covariance._moments._tiles import unit_rows
from sklearn_graphopt.covariance._problem._errors import check_variances


def require_matrices(p: int, count: float = 5) -> None:
    require_memory(
        count * 8.0 * p * p,
        f"A graphical lasso on {p:,} variables",
        "Use GraphicalLasso(sparse_output=True), NeighborhoodSelection or ISEE, or fewer columns.",
    )


def estimate_moments(X: Floats, covariance: str | None, centred: bool) -> tuple[Floats, Floats]:
    """The mean and the covariance, for any value of an estimator's `covariance`."""
    if covariance is None:
        return location_and_covariance(X, centred)
    S = check_covariance(X) if covariance == "precomputed" else latent_correlation(X, covariance)
    return np.zeros(len(S)), S


def column_means(X: Floats) -> Floats:
    """Exact for a constant column."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(X.min(axis=0) == X.max(axis=0), X[0], X.mean(axis=0))


def standardised_rows(
    X: Floats, precomputed: bool, centred: bool, names: Names
) -> tuple[Floats, Floats, Floats]:
    """The mean; a row Z for each variable, with the correlations Z Z'; the standard deviations."""
    location = np.zeros(X.shape[1]) if precomputed or centred else column_means(X)
    if not precomputed:
        Z, variance = unit_rows(X, location)
        check_variances(variance, names, may_penalise=False)
        return location, Z, np.sqrt(variance)
    S = check_covariance(X)
    require_matrices(len(S))
    check_variances(S.diagonal(), names, may_penalise=False)
    scale = np.sqrt(S.diagonal())
    values, vectors = np.linalg.eigh(S / np.outer(scale, scale))
    if values[0] < -1e-6 * values[-1]:  # less is the rounding of a float32 input
        raise ValueError(
            "The covariance matrix is not positive semidefinite, so the regressions have no "
            "minimum. Clip its negative eigenvalues, or use GraphicalLasso."
        )
    kept = values > EPS * values[-1]
    Z = np.ascontiguousarray(vectors[:, kept] * np.sqrt(values[kept]))
    return location, Z / np.linalg.norm(Z, axis=1, keepdims=True), scale


def check_n_samples(n_samples: Any, covariance: str | None, X: Floats) -> int:
    """The number of samples: the rows of X, unless that is a covariance."""
    if covariance != "precomputed":
        if n_samples is not None:
            raise ValueError("n_samples is only for covariance='precomputed'. Leave it None.")
        return len(X)
    if n_samples is None:
        raise ValueError("Choosing the penalty for a precomputed covariance needs n_samples.")
    return check_integer(n_samples, "n_samples", 2)


def penalty_grid(alphas: Any, S: Floats, penalize_diagonal: bool) -> Floats:
    """The given penalties, or that many over two decades, in decreasing order."""
    if not isinstance(alphas, Iterable):
        highest = largest_useful_alpha(S)
        return np.geomspace(highest, highest / 100, check_integer(alphas, "alphas", 2))
    penalties = [check_real(alpha, "alpha", closed="right") for alpha in alphas]
    if not penalties:
        raise ValueError("alphas is empty: give at least one penalty.")
    check_alpha(max(penalties), len(S), penalize_diagonal)
    return np.sort(penalties)[::-1]


def largest_useful_alpha(S: Floats) -> float:
    """The least penalty that gives the empty graph; if every one does, the scale of S."""
    magnitudes = np.abs(S)
    np.fill_diagonal(magnitudes, 0.0)
    return float(magnitudes.max() or S.max() or 1.0)


def check_alpha(alpha: Any, p: int, penalize_diagonal: bool, names: Names = None) -> float | Floats:
    """The penalty as a number or an exactly symmetric matrix, in [0, inf]."""
    check_frame_order(alpha, names, "alpha")
    alpha = densify(alpha, "alpha")
    if np.ndim(alpha) == 0:
        value = alpha.item() if isinstance(alpha, np.ndarray) else alpha
        penalty: float | Floats = check_real(value, "alpha", closed="both")
    else:
        penalty = _check_alpha_matrix(alpha, p)
    diagonal = np.diagonal(penalty) if isinstance(penalty, np.ndarray) else penalty
    if penalize_diagonal and np.isinf(diagonal).any():
        raise ValueError(
            "alpha is infinite on the diagonal, where a precision cannot be zero. Make it finite "
            "there, or set penalize_diagonal=False."
        )
    return penalty


def _check_alpha_matrix(alpha: Any, p: int) -> Floats:
    matrix = np.ascontiguousarray(to_float_array(alpha, "alpha"))
    if matrix.shape != (p, p):
        raise ValueError(
            f"alpha must be a number or a matrix of shape ({p}, {p}), one row and column per "
            f"variable; got shape {matrix.shape}."
        )
    if not (matrix >= 0).all():
        i, k = np.argwhere(~(matrix >= 0))[0]
        raise ValueError(f"alpha[{i}, {k}] is {matrix[i, k]}; every penalty must be >= 0.")
    if (matrix == matrix.T).all():
        return matrix
    unequal = ~np.isclose(matrix, matrix.T, rtol=ASYMMETRY, atol=0)
    if unequal.any():
        i, k = np.argwhere(unequal)[0]
        raise ValueError(
            f"alpha must be symmetric, but alpha[{i}, {k}] is {matrix[i, k]:g} and "
            f"alpha[{k}, {i}] is {matrix[k, i]:g}. Give each pair one penalty, in both places."
        )
    return matrix / 2 + matrix.T / 2
