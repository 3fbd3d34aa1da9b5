"""The two problems of this package, and their results.

In both, the variables are the rows of Z, centred and with unit norm, so Z Z' is their correlation.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices

# A scaled lasso that fits perfectly would have no penalty left, so its noise level stops at this
# share of the variable's standard deviation.
MIN_NOISE = 1e-3


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """In the regression of variable j, coefficient k has the penalty level * weight[j] * weight[k].

    If `scaled`, that is also multiplied by the noise level, which is the norm of the residual or
    `MIN_NOISE` if that is more. See Sun and Zhang (2012), "Scaled sparse linear regression".
    """

    level: float
    weight: Floats
    scaled: bool


@dataclass(frozen=True, kw_only=True)
class RegressionProblem:
    """For each target j, minimise |Z[j] - Z' beta|^2 / 2 + sum penalty |beta|, with beta[j] = 0.

    Attributes
    ----------
    Z : ndarray of shape (n_features, n_samples)
        The variables.
    targets : ndarray of shape (n_targets,)
        The variable that each regression predicts.
    excluded : ndarray of shape (n_targets, n_excluded)
        For each regression, variables whose coefficients are held at zero.
    penalty : Penalty
        The penalty of each coefficient.
    """

    Z: Floats
    targets: Indices
    excluded: Indices
    penalty: Penalty

    @classmethod
    def of_every_variable(cls, Z: Floats, penalty: Penalty) -> Self:
        """The regressions of each variable on all the others."""
        nodes = np.arange(len(Z), dtype=np.intp)
        return cls(Z=Z, targets=nodes, excluded=nodes[:, None], penalty=penalty)


@dataclass(frozen=True, kw_only=True)
class RegressionResult(SolverResult):
    """`gap` and `n_iter` are the largest of any regression.

    Attributes
    ----------
    coefficients : csr_array of shape (n_targets, n_features)
        A row for each target.
    gaps : ndarray of shape (n_targets,)
        The duality gap of each. That of a scaled lasso is for its coefficients and its noise level
        together: the objective is |residual|^2 / (2 noise) + noise / 2 + sum penalty |beta|, with
        the penalty not multiplied by the noise.
    """

    coefficients: csr_array
    gaps: Floats


@dataclass(frozen=True, kw_only=True)
class Samples:
    """For each column of Z, the number of the distinct row that it is, and its share of weight."""

    numbers: Indices
    shares: Floats


@dataclass(frozen=True, kw_only=True)
class Thresholds:
    """The least absolute partial correlations of an edge to choose from, and how to choose.

    Attributes
    ----------
    levels : ndarray of shape (n_thresholds,)
        In increasing order. The pair (i, k) must exceed level * weight[i] * weight[k].
    weight : ndarray of shape (n_features,)
        The factor of each variable.
    is_amplified : bool
        Whether the weights stand for errors that are independent from one correlation to the next.
        The regressions amplify those, so the solver raises the weights.
    samples : Samples or float
        The independent samples to split. If the columns of Z are none, the number that it is worth.
    """

    levels: Floats
    weight: Floats
    is_amplified: bool = False
    samples: Samples | float


@dataclass(frozen=True, kw_only=True)
class PrecisionProblem:
    """Estimate the sparse precision of the variables from scaled lassos, and threshold it.

    Attributes
    ----------
    Z : ndarray of shape (n_features, n_samples)
        The variables.
    penalty : Penalty
        That of the scaled lassos.
    thresholds : Thresholds
        Those to choose from.
    """

    Z: Floats
    penalty: Penalty
    thresholds: Thresholds


@dataclass(frozen=True, kw_only=True)
class PrecisionResult(SolverResult):
    """The estimate. `gap` and `n_iter` are the largest of any regression behind it.

    Attributes
    ----------
    precision : csr_array of shape (n_features, n_features)
        On the scale of correlations. It is symmetric, but need not be positive definite.
    thresholds : ndarray of shape (n_permutations,)
        The threshold that was chosen for each order of the variables.
    coefficients : csr_array of shape (n_features, n_features)
        The regression of each variable on all the others.
    unexplained : ndarray of shape (n_features,)
        The share of its variance that this leaves.
    """

    precision: csr_array
    thresholds: Floats
    coefficients: csr_array
    unexplained: Floats


def unexplained_shares(Z: Floats, B: csr_array) -> Floats:
    """The share of each variable's variance that its regression, a row of B, leaves."""
    residuals = B @ Z
    residuals -= Z
    return np.einsum("ij,ij->i", residuals, residuals)
