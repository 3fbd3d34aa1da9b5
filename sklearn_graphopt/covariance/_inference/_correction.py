"""Debiased partial correlations, their standard errors, and the tests that follow from them.

If P estimates the inverse of the correlation S, then T = 2 P - P S P is one Newton step towards the
unpenalised fit. Its error is that of S, passed through P, and a remainder that is quadratic in the
error of P: Jankova and van de Geer (2015), "Confidence intervals for high-dimensional inverse
covariance estimation". Errors are on the scale of Fisher's z, the inverse hyperbolic tangent, where
they do not depend on the partial correlation.
"""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import false_discovery_control

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Mask

# The z of a correlation of n samples has the variance 1 / (n - 3).
_LOST_SAMPLES = 3
# Fisher's z is finite up to here.
_LARGEST_CORRELATION = 1 - EPS
# A residual's variance is taken to be at least this share of what P says. It is less only where S
# is indefinite, or has few samples behind it.
_LEAST_VARIANCE_SHARE = 0.5


def debiased_partial_correlation(P: Floats, S: Floats) -> Floats:
    """The partial correlations of 2 P - P S P to first order, exactly symmetric.

    With r those of P, and V the covariance of P's standardised residuals, they are::

        r_ik + (V_ik + r_ik (V_ii + V_kk) / 2) / sqrt(V_ii V_kk)

    So where P has no edge, it is the correlation of two residuals. The diagonal of T would be a
    noisier divisor, which makes too many false discoveries among strongly correlated variables.
    """
    scale = np.sqrt(P.diagonal())
    units = np.outer(scale, scale)
    V = P @ S @ P
    V, r = (V + V.T) / (2 * units), -P / units
    variances = V.diagonal()
    deviations = np.sqrt(np.maximum(variances, _LEAST_VARIANCE_SHARE))
    step = (V + r * np.add.outer(variances, variances) / 2) / np.outer(deviations, deviations)
    correlation = np.clip(r + step, -1, 1)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def standard_errors(P: Floats, n_samples: float | Floats) -> Floats:
    """Those of Fisher's z, given a count of complete samples, which may differ by pair.

    A pair loses a sample to each other variable that is a neighbour of either end. If none is left,
    its error is infinite.
    """
    is_linked = (P != 0).astype(np.float32)  # exact for counts, and has a quick product
    sizes = is_linked.sum(axis=0)  # a variable counts as its own neighbour
    n_neighbours = np.add.outer(sizes, sizes) - is_linked @ is_linked - 2
    left = n_samples - _LOST_SAMPLES - n_neighbours.astype(np.float64)
    with np.errstate(divide="ignore"):
        return 1 / np.sqrt(np.maximum(left, 0))


def p_values(correlation: Floats, errors: Floats) -> Floats:
    """Two-sided, for a partial correlation of zero. The diagonal gets 1."""
    values = 2 * ndtr(-np.abs(_fisher_z(correlation)) / errors)
    np.fill_diagonal(values, 1.0)
    return values


def intervals(correlation: Floats, errors: Floats, level: float) -> tuple[Floats, Floats]:
    z, margin = _fisher_z(correlation), -ndtri((1 - level) / 2) * errors
    low, high = np.tanh(z - margin), np.tanh(z + margin)
    np.fill_diagonal(low, 1.0)
    np.fill_diagonal(high, 1.0)
    return low, high


def discoveries(values: Floats, fdr: float) -> Mask:
    """The symmetric mask of the pairs that Benjamini and Hochberg's procedure rejects."""
    is_found = np.zeros(values.shape, dtype=bool)
    is_pair = np.tri(len(values), k=-1, dtype=bool)
    is_found[is_pair] = false_discovery_control(values[is_pair]) <= fdr
    return is_found | is_found.T


def _fisher_z(correlation: Floats) -> Floats:
    return np.arctanh(np.clip(correlation, -_LARGEST_CORRELATION, _LARGEST_CORRELATION))
