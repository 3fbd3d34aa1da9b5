"""Variables as vectors of unit norm, whose inner products are their correlations."""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt.covariance._moments._recipe import Rows
from sklearn_graphopt.covariance._moments._tiles import unit_rows
from sklearn_graphopt.covariance._problem._errors import check_variances

# A negative eigenvalue down to this share of the highest may be the rounding of a float32 input.
_NEGLIGIBLE_EIGENVALUE = 1e-6


class Standardised(NamedTuple):
    """Variables on the scale of correlations.

    Attributes
    ----------
    Z : ndarray of shape (n_features, n_columns)
        A row of unit norm for each variable, such that Z Z' is their correlation.
    scale : ndarray of shape (n_features,)
        The standard deviations.
    """

    Z: Floats
    scale: Floats


def standardise_rows(rows: Rows, names: Names) -> Standardised:
    """Z has a column for each of the rows. A constant variable is named in a ValueError."""
    Z, variances = unit_rows(rows.X, rows.offset)
    return Standardised(Z, deviations_of(variances, names))


def deviations_of(variances: Floats, names: Names) -> Floats:
    """The standard deviations, for a method that has no use for a constant variable."""
    check_variances(variances, names, may_penalise=False)
    return np.sqrt(variances)


def correlation_and_scale(S: Floats, names: Names) -> tuple[Floats, Floats]:
    """The correlations and standard deviations of a covariance, once its variances are checked."""
    scale = deviations_of(S.diagonal(), names)
    return S / np.outer(scale, scale), scale


def factorise_correlation(R: Floats) -> Floats:
    """A matrix Z of unit rows with Z Z' = R, which can stand in for samples."""
    values, vectors = np.linalg.eigh(R)
    if values[0] < -_NEGLIGIBLE_EIGENVALUE * values[-1]:
        raise ValueError(
            "The covariance matrix is not positive semidefinite, so the regressions have no "
            "minimum. Clip its negative eigenvalues, or use GraphicalLasso."
        )
    is_positive = values > EPS * values[-1]
    Z = np.ascontiguousarray(vectors[:, is_positive] * np.sqrt(values[is_positive]))
    # Dropping eigenvalues has changed the norms of the rows a little.
    return Z / np.linalg.norm(Z, axis=1, keepdims=True)
