"""Estimate the error of a denoised signal without the clean one."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._edges_kernel import label_components

# The median of |a - b| for independent standard Gaussians a and b, which is 0.6745 sqrt(2).
_MEDIAN_GAUSSIAN_DIFFERENCE = 0.954
# An iterative solver leaves pieces that are only nearly flat. So an edge counts as flat if its
# ends differ by at most this share of the noise's standard deviation.
_FLAT_TOL = 1e-4


def estimated_risk(ends: Ints, noisy: Floats, denoised: Floats) -> float:
    """Return Stein's unbiased estimate of the mean squared error, for white Gaussian noise.

    The degrees of freedom are the number of flat pieces: see Tibshirani and Taylor (2011), "The
    solution path of the generalized lasso".
    """
    variance = _noise_variance(ends, noisy)
    first, second = ends.T
    is_flat = np.abs(denoised[first] - denoised[second]) <= _FLAT_TOL * variance**0.5
    n_nodes = len(noisy)
    n_pieces = int(label_components(n_nodes, ends[is_flat]).max()) + 1
    return float(np.mean((denoised - noisy) ** 2) + variance * (2 * n_pieces / n_nodes - 1))


def _noise_variance(ends: Ints, noisy: Floats) -> float:
    """Estimate it from the median difference along an edge, which a few true jumps do not move."""
    if len(ends) == 0:
        return 0.0
    first, second = ends.T
    return (np.median(np.abs(noisy[first] - noisy[second])) / _MEDIAN_GAUSSIAN_DIFFERENCE) ** 2
