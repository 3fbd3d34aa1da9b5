"""Estimate the error of a denoised signal without the clean one."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._edges_kernel import label_components

# The median of |a - b| for independent standard Gaussians a and b, which is 0.6745 sqrt(2).
_MEDIAN_GAUSSIAN_DIFFERENCE = 0.954
# An iterative solver leaves pieces that are only nearly flat. So an edge counts as flat if its
# ends differ by at most this share of the noise's standard deviation.
_FLAT_TOL = 1e-4


def estimated_risk(ends: Ints, noisy: Floats, denoised: Floats, mass: Floats | None) -> float:
    """Return Stein's unbiased estimate of the mean squared error, for independent Gaussian noise.

    The degrees of freedom are the number of flat pieces: see Tibshirani and Taylor (2011), "The
    solution path of the generalized lasso". With masses, the noise's variances are taken to be
    inversely proportional to them, and the mean is weighted by them. Gaps thus do not count.
    """
    if mass is not None:
        mass = mass / mass[mass > 0].mean()  # The variance is then that of an average node.
    variance = _noise_variance(ends, noisy, mass)
    first, second = ends.T
    is_flat = np.abs(denoised[first] - denoised[second]) <= _FLAT_TOL * variance**0.5
    piece = label_components(len(noisy), ends[is_flat])
    misfits = (denoised - noisy) ** 2
    if mass is None:
        n_pieces = int(piece.max()) + 1
    else:
        n_pieces = len(np.unique(piece[mass > 0]))
        misfits = (mass * misfits)[mass > 0]
    return float(np.mean(misfits) + variance * (2 * n_pieces / len(misfits) - 1))


def _noise_variance(ends: Ints, noisy: Floats, mass: Floats | None) -> float:
    """Estimate it from the median difference along an edge, which a few true jumps do not move."""
    if len(ends) == 0:
        return 0.0
    first, second = (ends if mass is None else ends[(mass[ends] > 0).all(axis=1)]).T
    if len(first) == 0:
        raise ValueError(
            "The noise in a row of X cannot be measured, because every edge has a gap at one end. "
            "Give score the clean signals as y, or choose alpha yourself."
        )
    differences = np.abs(noisy[first] - noisy[second])
    if mass is not None:
        differences /= np.sqrt((1 / mass[first] + 1 / mass[second]) / 2)
    return (np.median(differences) / _MEDIAN_GAUSSIAN_DIFFERENCE) ** 2
