"""Scores for all pairs of variables, each given a tile at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri, xlogy
from scipy.stats import rankdata

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt._utils._validation import name_columns
from sklearn_graphopt.covariance._moments._tiles import TILE
from sklearn_graphopt.covariance._problem._errors import main_entries


class Scores(NamedTuple):
    """`critical` maps a probability to the score that independent variables exceed that often."""

    tile: Callable[[slice, slice], Floats]
    critical: Callable[[float], float] | None = None
    side: int = TILE


def of_matrix(M: Floats) -> Scores:
    return Scores(lambda rows, columns: M[rows, columns])


def of_unit_rows(Z: Floats) -> Scores:
    return Scores(lambda rows, columns: np.minimum(np.abs(Z[rows] @ Z[columns].T), 1.0))


def critical_tau(probability: float, n: int) -> float:
    return float(-ndtri(probability / 2) * (2 * (2 * n + 5) / (9 * n * (n - 1))) ** 0.5)


def partial_correlation(R: Floats, shrinkage: float, names: Names) -> Floats:
    """Absolute, from a correlation matrix that is first shrunk towards the identity."""
    values, vectors = np.linalg.eigh((1 - shrinkage) * R + shrinkage * np.eye(len(R)))
    if values[0] <= 100 * EPS * values[-1]:
        columns = name_columns(main_entries(vectors[:, 0]), names)
        raise ValueError(
            f"The correlation matrix is singular or indefinite along {columns} (collinear columns, "
            "or too few samples), so partial correlations do not exist. Increase shrinkage."
        )
    half = vectors / np.sqrt(values)
    half /= np.linalg.norm(half, axis=1, keepdims=True)
    return np.minimum(np.abs(half @ half.T), 1.0)


def mutual_information(X: Floats, n_bins: int) -> Scores:
    """In nats, between columns cut into bins of equal counts. Equal values share a bin."""
    n = len(X)
    distinct = rankdata(X, "dense", axis=0) - 1
    by_rank = (rankdata(X, axis=0) - 0.5) * n_bins // n
    codes = np.where(distinct.max(axis=0) < n_bins, distinct, by_rank).T.astype(np.intc)
    terms = xlogy(np.arange(n + 1), np.arange(n + 1)) / n
    own = np.array([terms[np.bincount(column)].sum() for column in codes])
    step = max(1, 2**23 // TILE)  # samples at once; float32 counts them exactly

    def indicators(variables: slice, first: int) -> Floats:
        some = codes[variables, None, first : first + step]
        return (some == np.arange(n_bins)[:, None]).reshape(-1, some.shape[2]).astype(np.float32)

    def tile(rows: slice, columns: slice) -> Floats:
        counts = sum(
            (indicators(rows, first) @ indicators(columns, first).T).astype(np.intp)
            for first in range(0, n, step)
        )
        joint = terms[counts].reshape(rows.stop - rows.start, n_bins, -1, n_bins).sum(axis=(1, 3))
        return np.maximum(joint - own[rows, None] - own[columns] + np.log(n), 0.0)

    def critical(probability: float) -> float:  # the G-test, with Williams' correction
        correction = 1 + (n_bins + 1) ** 2 / (6 * n)
        return correction * float(chdtri((n_bins - 1) ** 2, probability)) / (2 * n)

    return Scores(tile, critical, max(1, TILE // n_bins))
