"""Why a graphical lasso has no optimum, in the user's terms."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Names
from sklearn_graphopt._utils._validation import name_columns
from sklearn_graphopt.covariance._problem._problem import NoOptimumError, Problem

# Beyond these a precision, or the product of two scales, leaves the range of float64.
_LEAST_VARIANCE = 1e-290
_GREATEST_VARIANCE = 1e290
# An error names the variables whose weight in a direction is at least this share of the largest.
# A lower share would list variables that are there by noise.
_LEAST_NAMED_WEIGHT = 0.05


class UnsolvableError(ValueError):
    """This covariance and penalty have no optimum, though each is well formed."""


class TooDenseError(UnsolvableError):
    """The inverse of the optimum is not sparse enough for the memory that there is."""


def check_variances(variance: Floats, names: Names, *, may_penalise: bool = True) -> None:
    """Raise UnsolvableError unless every variance, with its penalty, can be inverted.

    `may_penalise` says whether a penalty on the diagonal would cure a variance of zero.
    """
    if variance.min() >= _LEAST_VARIANCE and variance.max() <= _GREATEST_VARIANCE:
        return
    if (variance < 0).any():
        raise UnsolvableError(
            f"The variance of {name_columns(np.flatnonzero(variance < 0), names)} is negative, "
            "so this is not a covariance matrix."
        )
    if (variance == 0).any():
        other_cure = ", or set penalize_diagonal=True with a positive alpha" if may_penalise else ""
        raise UnsolvableError(
            f"The variance of {name_columns(np.flatnonzero(variance == 0), names)} is zero. A "
            "constant column has an infinite precision, so there is no optimum. Drop it (see "
            f"sklearn.feature_selection.VarianceThreshold){other_cure}."
        )
    extreme = ~((variance >= _LEAST_VARIANCE) & (variance <= _GREATEST_VARIANCE))
    raise UnsolvableError(
        f"The variance of {name_columns(np.flatnonzero(extreme), names)} is too large or too "
        "small for float64. Rescale the data."
    )


def main_entries(direction: Floats) -> Indices:
    """The variables that are worth naming as the cause of trouble along this direction."""
    weight = np.abs(direction)
    return np.flatnonzero(weight >= _LEAST_NAMED_WEIGHT * weight.max())


def explain_no_optimum(
    error: NoOptimumError, problem: Problem, members: Indices, names: Names
) -> UnsolvableError:
    """The error to show for a block whose variables are `members` of the data."""
    involved = main_entries(error.direction)
    columns = name_columns(np.sort(members[involved]), names)
    if error.unbounded:
        return UnsolvableError(
            "The problem is unbounded, so there is no optimum: the covariance matrix is not "
            f"positive semidefinite (most of all along {columns}), and no matrix within alpha of "
            "it is positive definite. Increase alpha, or repair the matrix by clipping its "
            "negative eigenvalues."
        )
    cause = (
        f"The covariance matrix is singular along {columns} (duplicate or collinear columns, or "
        "too few samples)"
    )
    if not problem.rows.any():
        return UnsolvableError(
            f"{cause}, so with alpha=0 there is no optimum. Use a positive alpha, or drop the "
            "redundant columns."
        )
    penalties = problem.penalty_at(involved[:, None], involved)
    n_unpenalised = np.count_nonzero(penalties == 0) - len(involved)  # off the diagonal
    if n_unpenalised > 0:
        return UnsolvableError(
            f"{cause}, and the pairs with alpha 0 leave it so: there is no optimum. Give those "
            "pairs a positive alpha, or drop the redundant columns."
        )
    return UnsolvableError(
        f"{cause}, and alpha is too small beside their variances to give an optimum that float64 "
        "can hold. Standardise the columns, or increase alpha."
    )
