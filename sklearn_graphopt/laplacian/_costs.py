"""From the data to the cost of each edge, or to the reason why there is no optimum."""

from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._linalg._moments import check_covariance, location_and_covariance
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt._utils._validation import name_columns
from sklearn_graphopt.laplacian._edges import Edges

# Beyond these a weight, or the square of a ratio of weights, leaves the range of float64.
_LEAST, _GREATEST, _WIDEST = 1e-280, 1e280, 1e100
_ROWS_AT_ONCE = 512


@dataclass(frozen=True)
class Data:
    """A checked table: samples, or their covariance."""

    X: Floats
    precomputed: bool
    assume_centered: bool
    names: Names

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the covariance."""
        if self.precomputed:
            location, S = np.zeros(self.X.shape[1]), check_covariance(self.X)
        else:
            self._check_range()
            location, S = location_and_covariance(self.X, self.assume_centered)
        variances = S.diagonal()
        if (negative := np.flatnonzero(variances < 0)).size:
            raise ValueError(
                f"The variance of {name_columns(negative, self.names)} is negative, so this is "
                "not a covariance matrix."
            )
        if self.precomputed:
            self._check_range()
        return location, S

    def _check_range(self) -> None:
        size = np.maximum(self.X.max(axis=0), -self.X.min(axis=0))
        root = np.sqrt(size) if self.precomputed else size
        extreme = (root > _GREATEST**0.5) | ((root > 0) & (root < _LEAST**0.5))
        if extreme.any():
            raise ValueError(
                f"The variance of {name_columns(np.flatnonzero(extreme), self.names)} is too large "
                "or too small for float64. Rescale the data."
            )

    def edge_variances(self, edges: Edges) -> tuple[Floats, Floats]:
        """The mean, and the variance of x_i - x_j on each edge. Rounding noise becomes zero."""
        if self.precomputed:
            location, S = self.moments()
            noise = 16 * EPS * S.diagonal()
        else:
            self._check_range()
            location, S, noise = self._relative_moments()
        return location, cleaned(edges.quadratic_forms(S), edges.end_sums(noise))

    def _relative_moments(self) -> tuple[Floats, Floats, Floats]:
        """Differences ignore what all columns share, so remove that before it costs digits."""
        X, n = self.X, len(self.X)
        location = np.zeros(X.shape[1]) if self.assume_centered else X.mean(axis=0)
        chunks = [X[first : first + _ROWS_AT_ONCE] for first in range(0, n, _ROWS_AT_ONCE)]
        variances = np.sum([((chunk - location) ** 2).sum(axis=0) for chunk in chunks], axis=0) / n
        calmest = variances.argmin()
        S, drift = np.zeros((len(location), len(location))), np.zeros(len(location))
        for chunk in chunks:
            relative = chunk - location
            relative -= relative[:, [calmest]]
            S += relative.T @ relative / n
            drift += relative.sum(axis=0) / n
        if not self.assume_centered:  # what rounding left in the mean
            S -= np.outer(drift, drift)
        return location, S, 16 * EPS * np.abs(S.diagonal()) + 4 * EPS**2 * (location**2 + variances)


def cleaned(values: Floats, noise: Floats | float) -> Floats:
    values[np.abs(values) <= noise] = 0
    return values


def check_costs(costs: Floats, edges: Edges, names: Names, likeness: str, cure: str) -> None:
    """Raise unless every cost is positive, and within what float64 can solve for."""
    if not len(costs):
        return
    least, greatest = costs.min(), costs.max()
    if least >= _LEAST and greatest <= _GREATEST and greatest / _WIDEST <= least:
        return
    check_semidefinite(costs, edges, names)
    pair = _pair(edges, costs.argmin(), names)
    if least == 0:
        others = np.count_nonzero(costs == 0) - 1
        raise ValueError(
            f"There is no optimum: {pair} are duplicates{likeness}, so the weight between them "
            f"grows without bound{f' (as for {others} more pairs)' if others else ''}. {cure}"
        )
    raise ValueError(
        f"The costs of the edges run from {least:.1e}, between {pair}, to {greatest:.1e}, which is "
        "beyond float64. Standardise the columns, and give alpha in the units of their variances."
    )


def check_semidefinite(costs: Floats, edges: Edges, names: Names) -> None:
    if costs.min(initial=0) < 0:
        raise ValueError(
            "The covariance matrix is not positive semidefinite: it gives a difference of "
            f"{_pair(edges, costs.argmin(), names)} a negative variance. Repair it by clipping its "
            "negative eigenvalues. If it holds distances, pass -distances**2 / 2, doubly centred."
        )


def _pair(edges: Edges, edge: np.intp, names: Names) -> str:
    return name_columns([edges.heads[edge], edges.tails[edge]], names)
