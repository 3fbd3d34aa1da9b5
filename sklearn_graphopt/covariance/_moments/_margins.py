"""The map between the columns of a table and the Gaussian variables behind them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats


@dataclass(frozen=True)
class Margins:
    """The distribution of each training column. `quantiles` has each of them sorted.

    Fitted estimators store the other fields by name, so a field needs a default and keeps its name.
    """

    quantiles: Floats

    @classmethod
    def of(cls, table: Table, method: str) -> Self:
        return cls(np.sort(table.X, axis=0))

    def details(self) -> dict[str, Any]:
        """Every field but the quantiles, as plain data."""
        return {name: value for name, value in vars(self).items() if name != "quantiles"}

    def to_scores(self, X: Floats) -> Floats:
        return normal_scores(X, self.quantiles)

    def from_scores(self, scores: Floats) -> Floats:
        return from_normal_scores(scores, self.quantiles)


def normal_scores(X: Floats, quantiles: Floats) -> Floats:
    """Map each column to a standard Gaussian, by its rank in that column of `quantiles`.

    `quantiles` holds the training data, with each column sorted.
    """
    scores = np.empty_like(X)
    for j in range(quantiles.shape[1]):
        known = np.ascontiguousarray(quantiles[:, j])
        scores[:, j] = _standard_scores(known, X[:, j])
    return scores


def from_normal_scores(scores: Floats, quantiles: Floats) -> Floats:
    """The inverse of `normal_scores`, interpolated between the training values."""
    X = np.empty_like(scores)
    for j in range(quantiles.shape[1]):
        known = np.ascontiguousarray(quantiles[:, j])
        X[:, j] = np.interp(scores[:, j], _standard_scores(known, known), known)
    return X


def _standard_scores(known: Floats, values: Floats) -> Floats:
    """Normal scores, shifted and scaled so that the known values get mean 0 and variance 1."""
    known_scores = _raw_scores(known, known)
    deviation = known_scores.std() or 1.0  # a constant column has none
    return (_raw_scores(known, values) - known_scores.mean()) / deviation


def _raw_scores(known: Floats, values: Floats) -> Floats:
    """The normal quantile of rank / (n + 1), among n sorted values. Ties get their mean rank."""
    twice_rank = known.searchsorted(values, "left") + known.searchsorted(values, "right") + 1
    return ndtri(twice_rank / (2 * len(known) + 2))
