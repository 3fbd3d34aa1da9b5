"""Gaussian mixtures of colours, in which each colour belongs to one component.

This is the model of Rother, Kolmogorov and Blake (2004), "GrabCut: interactive foreground
extraction using iterated graph cuts". The first components come from splitting, as in Orchard and
Bouman (1991), "Color quantization of images", so nothing is random.
"""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.segmentation._image_energy._colour_kernel import score_colours
from sklearn_graphopt.segmentation._image_energy._colours._mixture_kernel import (
    fit_gaussians,
    split_colours,
)
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Singles

# The most components, as in GrabCut. More would follow the colours more closely, and take longer.
_MAX_COMPONENTS = 5
# A mixture gets one component, and one more for every this many colours, so each has some data.
_COLOURS_PER_COMPONENT = 20
# Even few colours are split if their variance exceeds this, as where a stroke meets a hot pixel.
_MIXED_VARIANCE = 100.0
# Colours are assigned to components this many times. The costs need only a rough fit.
_N_ROUNDS = 2
# A colour of the sample counts as at most this many units from the median. A covariance then stays
# positive definite in spite of rounding.
_FARTHEST = 1e5


class Mixture(NamedTuple):
    """Gaussians for (colour - origin) / unit.

    Attributes
    ----------
    origin, unit : ndarray of shape (n_channels,), and float
        They bring colours of any size into the range of float32.
    means : ndarray of shape (n_components, n_channels)
        The centres.
    whiteners : ndarray of shape (n_components, n_channels, n_channels)
        The inverse of the lower Cholesky factor of each covariance.
    log_peaks : ndarray of shape (n_components,)
        The log of each component's weighted density at its mean, but for a constant.
    """

    origin: Floats
    unit: float
    means: Singles
    whiteners: Singles
    log_peaks: Singles

    def log_density(self, colours: Floats) -> Singles:
        return score_colours(colours, *self)

    def squared_distances(self, colours: Floats, unit: float) -> Singles:
        """From each colour to the nearest mean, in this unit."""
        spheres = np.zeros_like(self.whiteners) + np.eye(len(self.origin), dtype=np.float32)
        means = self.means * np.float32(self.unit / unit)
        scores = score_colours(colours, self.origin, unit, means, spheres, 0 * self.log_peaks)
        scores *= -2
        return scores


def fit_mixture(sample: Floats, unit: float, added_variance: float) -> Mixture:
    """Fit the rows of `sample`. Each variance grows by `added_variance`, in squared units."""
    origin = np.partition(sample, len(sample) // 2, axis=0)[len(sample) // 2]
    with np.errstate(over="ignore"):
        colours = np.clip((sample - origin) / unit, -_FARTHEST, _FARTHEST)
    has_data = len(colours) >= _COLOURS_PER_COMPONENT * np.arange(1, _MAX_COMPONENTS)
    components = split_colours(colours, np.where(has_data, added_variance, _MIXED_VARIANCE))
    mixture = Mixture(origin, unit, *fit_gaussians(colours, components, added_variance))
    for _ in range(_N_ROUNDS if components.any() else 0):
        # As clipped, or a no-data value under a stroke would miss its own component.
        score_colours(colours, np.zeros_like(origin), 1.0, *mixture[2:], components)
        mixture = Mixture(origin, unit, *fit_gaussians(colours, components, added_variance))
    return mixture
