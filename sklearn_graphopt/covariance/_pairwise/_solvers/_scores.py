"""Scores for all pairs of variables, each given a tile at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtri, xlogy
from scipy.stats import rankdata

from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.covariance._moments._ranks import kendall_tau
from sklearn_graphopt.covariance._moments._tiles import TILE

# Joint counts take this many samples at a time. That bounds the memory of their indicators, and is
# far below the 2**24 up to which float32 counts exactly.
_SAMPLES_AT_ONCE = 8192

CriticalValue: TypeAlias = Callable[[float], float]
"""Maps a probability to the score that independent variables exceed that often."""


@dataclass(frozen=True)
class Scores:
    """A symmetric matrix of values, which need never be formed, and the scores that they give.

    Attributes
    ----------
    n_features : int
        The size of the matrix.
    tile : callable
        Maps a slice of rows and a slice of columns to that part of the matrix.
    kind : {"correlation", "given", "unsigned"}
        A correlation scores its absolute value, and any other value scores itself. The sign of an
        "unsigned" value says nothing about the direction of the association.
    critical_value : callable or None
        The test of significance, if the score has one.
    tile_side : int
        The number of rows and columns to ask for at once.
    """

    n_features: int
    tile: Callable[[slice, slice], Floats]
    kind: Literal["correlation", "given", "unsigned"]
    critical_value: CriticalValue | None = None
    tile_side: int = TILE

    def of(self, values: Floats) -> Floats:
        """The scores of some of the values."""
        return np.abs(values) if self.kind == "correlation" else values


def given_scores(M: Floats) -> Scores:
    """The entries of M, of which the negative ones are the lowest."""
    return Scores(len(M), lambda rows, columns: M[rows, columns], "given")


def correlation_matrix_scores(R: Floats, critical_value: CriticalValue | None = None) -> Scores:
    """Correlations of any sort that are already in a matrix."""
    return Scores(len(R), lambda rows, columns: R[rows, columns], "correlation", critical_value)


def correlation_scores(Z: Floats, critical_value: CriticalValue) -> Scores:
    """The correlations of the rows of Z, which are centred and have unit norm."""

    def tile(rows: slice, columns: slice) -> Floats:
        products = Z[rows] @ Z[columns].T
        return np.clip(products, -1.0, 1.0, out=products)

    return Scores(len(Z), tile, "correlation", critical_value)


def partial_correlation_scores(
    eigenvalues: Floats, eigenvectors: Floats, critical_value: CriticalValue | None
) -> Scores:
    """The partial correlations, from the eigenpairs of a definite correlation matrix."""
    # The precision is root root'. Giving the rows unit norm gives it a unit diagonal, and its other
    # entries are then minus the partial correlations.
    root = eigenvectors / np.sqrt(eigenvalues)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return correlation_matrix_scores(np.clip(-(root @ root.T), -1.0, 1.0), critical_value)


def kendall_scores(X: Floats) -> Scores:
    """Kendall's tau between the columns of X."""
    return correlation_matrix_scores(kendall_tau(X), partial(_critical_tau, n=len(X)))


def _critical_tau(probability: float, n: int) -> float:
    """A two-sided test, by the normal approximation to tau on n independent samples."""
    variance = 2 * (2 * n + 5) / (9 * n * (n - 1))
    return float(-ndtri(probability / 2) * variance**0.5)


def mutual_information_scores(X: Floats, n_bins: int) -> Scores:
    """The mutual information, in nats, between the columns of X once they are cut into bins.

    With H the sum of c log(c) / n over the counts c in a table, it is

        H(joint table) - H(first variable) - H(second variable) + log n
    """
    n, p = X.shape
    bins = _assign_bins(X, n_bins)
    possible_counts = np.arange(n + 1)
    term_of_count = xlogy(possible_counts, possible_counts) / n
    marginal = np.array([term_of_count[np.bincount(variable)].sum() for variable in bins])

    def tile(rows: slice, columns: slice) -> Floats:
        terms = term_of_count[_joint_counts(bins[rows], bins[columns], n_bins)]
        joint = terms.reshape(rows.stop - rows.start, n_bins, -1, n_bins).sum(axis=(1, 3))
        return np.maximum(joint - marginal[rows, None] - marginal[columns] + np.log(n), 0.0)

    # A variable takes `n_bins` rows of the table of counts, so a tile has fewer variables.
    tile_side = max(1, TILE // n_bins)
    critical_value = partial(_critical_information, n=n, n_bins=n_bins)
    return Scores(p, tile, "unsigned", critical_value, tile_side)


def _assign_bins(X: Floats, n_bins: int) -> Ints:
    """The bin of each sample, with a row for each variable.

    The bins have equal counts, but equal values share a bin. A variable with no more distinct
    values than bins gets a bin for each.
    """
    by_value = rankdata(X, "dense", axis=0) - 1
    by_rank = (rankdata(X, axis=0) - 0.5) * n_bins // len(X)
    has_few_values = by_value.max(axis=0) < n_bins
    return np.where(has_few_values, by_value, by_rank).T.astype(np.intc)


def _joint_counts(first_bins: Ints, second_bins: Ints, n_bins: int) -> Indices:
    """The contingency tables of two sets of variables, as the blocks of one matrix."""

    def counts_from(start: int) -> Indices:
        first = _indicators(first_bins[:, start : start + _SAMPLES_AT_ONCE], n_bins)
        second = _indicators(second_bins[:, start : start + _SAMPLES_AT_ONCE], n_bins)
        return (first @ second.T).astype(np.intp)

    counts = counts_from(0)
    for start in range(_SAMPLES_AT_ONCE, first_bins.shape[1], _SAMPLES_AT_ONCE):
        counts += counts_from(start)
    return counts


def _indicators(bins: Ints, n_bins: int) -> NDArray[np.float32]:
    """A row for each bin of each variable, which is 1 for the samples in that bin."""
    is_in_bin = bins[:, None, :] == np.arange(n_bins)[:, None]
    return is_in_bin.reshape(-1, bins.shape[1]).astype(np.float32)


def _critical_information(probability: float, n: int, n_bins: int) -> float:
    """The G-test: 2 n times the information is about chi-squared, after Williams' correction."""
    correction = 1 + (n_bins + 1) ** 2 / (6 * n)
    return correction * float(chdtri((n_bins - 1) ** 2, probability)) / (2 * n)
