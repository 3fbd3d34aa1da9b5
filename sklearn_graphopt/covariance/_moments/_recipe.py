"""The one step from a table to its moments, for fits, folds, subsamples and regressions alike."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_graphopt._utils._linalg._moments import check_covariance
from sklearn_graphopt._utils._tables._advice import refuse_unseen_pairs, warn_of_unseen_pairs
from sklearn_graphopt._utils._tables._pairwise import pairwise_moments
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._moments._em import Penalty, moments_by_em
from sklearn_graphopt.covariance._moments._input import column_means
from sklearn_graphopt.covariance._moments._margins import Margins
from sklearn_graphopt.covariance._moments._ranks import RANK_METHODS, latent_moments
from sklearn_graphopt.covariance._problem._errors import check_variances

# With `missing="auto"`, wider tables get pairwise moments. EM solves about ten graphical lassos,
# and beyond this size they take more than seconds.
_MAX_COLUMNS_FOR_EM = 500


class Units(NamedTuple):
    """The map from the columns of a table to the centred variables on which the penalty applies.

    Attributes
    ----------
    location : ndarray of shape (n_features,)
        The mean. It is zero for a precomputed covariance, and for a model of normal scores.
    scale : ndarray of shape (n_features,) or None
        What each column is divided by, if the table is standardised.
    margins : Margins or None
        If the model is one of normal scores, the map to them.
    """

    location: Floats
    scale: Floats | None = None
    margins: Margins | None = None

    def centred(self, table: Table) -> Table:
        """Any rows as those variables. They keep their gaps and weights."""
        if self.margins is not None:
            return replace(table, X=self.margins.to_scores(table.X))
        rows = table.X - self.location
        return replace(table, X=rows if self.scale is None else rows / self.scale)

    def log_scale(self, table: Table) -> float:
        """By how much the mean log-likelihood of `centred(table)` exceeds that of the table."""
        return 0.0 if self.scale is None else float(table.seen_shares() @ np.log(self.scale))


class Moments(NamedTuple):
    """What a solver needs of a table, and how to get back to the table's units.

    Attributes
    ----------
    S : ndarray of shape (n_features, n_features), or WideCovariance
        The covariance of the variables. A column that is constant or has no value gets zeros.
    units : Units
        What those variables are.
    efficiency : ndarray of shape (n_features,) or None
        The share of each column's information that its gaps or its coarse values leave: see
        `typical_pair_efficiency`. None means all of it.
    """

    S: Any
    units: Units
    efficiency: Floats | None = None


class Rows(NamedTuple):
    """Moments without a matrix of all pairs: S is the mean product of the rows of X - offset."""

    X: Floats
    offset: Floats
    units: Units


@dataclass(frozen=True)
class Recipe:
    """An estimator's checked parameters of the same names."""

    covariance: str | None = None
    missing: str = "auto"
    assume_centered: bool = False
    standardize: bool = False

    def __post_init__(self) -> None:
        if self.missing == "em" and self.covariance in RANK_METHODS:
            raise ValueError(
                f"missing='em' needs Gaussian columns, and covariance={self.covariance!r} does not "
                "assume them. Set missing='pairwise'."
            )

    def uses_em(self, table: Table) -> bool:
        if not table.has_gaps or self.covariance is not None:
            return False
        is_affordable = table.n_columns <= _MAX_COLUMNS_FOR_EM
        return self.missing == "em" or (self.missing == "auto" and is_affordable)

    def check_pairs(self, table: Table) -> None:
        """Name a pair that is never seen together. In a fold or a subsample that is no fault."""
        if self.uses_em(table):
            warn_of_unseen_pairs(table)
        else:
            refuse_unseen_pairs(table)

    def moments(self, table: Table, penalty: Penalty | None = None, n_threads: int = 1) -> Moments:
        """The moments of a table, which for "precomputed" holds the covariance itself.

        EM fills the gaps under the graphical lasso with this penalty, or else under one with a
        light penalty of its own.
        """
        if self.covariance in RANK_METHODS:
            R, efficiency = latent_moments(table, self.covariance)
            margins = Margins.of(table, self.covariance)
            return Moments(R, Units(np.zeros(len(R)), margins=margins), efficiency)

        efficiency = None
        if self.covariance == "precomputed":
            location, S = np.zeros(table.n_columns), check_covariance(table.X)
        elif table.has_gaps:
            location, S = pairwise_moments(table, self.assume_centered)
            efficiency = table.seen_shares()
        else:
            location, S = table.complete_moments(self.assume_centered, n_threads)
        scale = checked_scale(S.diagonal(), table) if self.standardize else None

        if self.uses_em(table):
            penalty = None if penalty is None else penalty._replace(scale=scale)
            location, S = moments_by_em(table, (location, S), penalty, self.assume_centered)
        if scale is not None:
            S /= np.outer(scale, scale)
        return Moments(S, Units(location, scale), efficiency)

    def rows(self, table: Table) -> Rows:
        """The same for a table without gaps, with `covariance` None or "nonparanormal"."""
        zeros = np.zeros(table.n_columns)
        if self.covariance is not None:
            units = Units(zeros, margins=Margins.of(table, self.covariance))
            return Rows(units.centred(table).weighted_rows(zeros), zeros, units)
        if table.weights is None and not self.standardize:  # X serves as it is, without a copy
            location = zeros if self.assume_centered else column_means(table.X)
            return Rows(table.X, location, Units(location))
        location = table.location(self.assume_centered)
        scale = checked_scale(table.variances(location), table) if self.standardize else None
        rows = table.weighted_rows(location)
        if scale is not None:
            rows /= scale
        return Rows(rows, zeros, Units(location, scale))


def checked_scale(variances: Floats, table: Table) -> Floats:
    """The standard deviations to divide by. A constant column keeps its scale."""
    variances = np.where(variances == 0, 1.0, variances)
    check_variances(variances, table.names)
    return np.sqrt(variances)
