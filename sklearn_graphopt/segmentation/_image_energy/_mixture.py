"""Gaussian mixtures of colours, in which each colour belongs to one component.

This is the model of Rother, Kolmogorov and Blake (2004), "GrabCut: interactive foreground
extraction using iterated graph cuts". The first components come from splitting, as in Orchard and
Bouman (1991), "Color quantization of images", so nothing is random.
"""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.segmentation._image_energy._colour_kernel import (
    component_moments,
    score_colours,
)
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Singles

# The most components, as in GrabCut. More would follow the colours more closely, and take longer.
_MAX_COMPONENTS = 5
# A mixture gets one component, and one more for every this many colours, so each has some data.
_COLOURS_PER_COMPONENT = 20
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
    origin = np.sort(sample, axis=0)[len(sample) // 2]
    with np.errstate(over="ignore"):
        colours = np.clip((sample - origin) / unit, -_FARTHEST, _FARTHEST)
    count = min(_MAX_COMPONENTS, 1 + len(sample) // _COLOURS_PER_COMPONENT)
    components = _split(colours, count, added_variance)
    mixture = Mixture(origin, unit, *_gaussians(colours, components, added_variance))
    for _ in range(_N_ROUNDS if components.any() else 0):
        score_colours(sample, *mixture, components)
        mixture = Mixture(origin, unit, *_gaussians(colours, components, added_variance))
    return mixture


def _split(colours: Floats, count: int, least_variance: float) -> Ints:
    """Number up to `count` groups, by halving the one with the most scatter across its axis."""
    components = np.zeros(len(colours), dtype=np.intc)
    for new in range(1, count):
        sizes, means, covariances = component_moments(colours, components, new)
        variances, axes = np.linalg.eigh(covariances)
        widest = np.argmax(sizes * variances[:, -1])
        if variances[widest, -1] <= least_variance:
            break
        is_beyond = (colours - means[widest]) @ axes[widest, :, -1] > 0
        components[is_beyond & (components == widest)] = new
    return components


def _gaussians(
    colours: Floats, components: Ints, added_variance: float
) -> tuple[Singles, Singles, Singles]:
    """The means, whiteners and log-peaks of the components that have a colour."""
    sizes, means, covariances = component_moments(colours, components, components.max() + 1)
    is_used = sizes > 0
    factors = np.linalg.cholesky(covariances[is_used] + added_variance * np.eye(colours.shape[1]))
    log_volumes = np.log(factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
    log_peaks = np.log(sizes[is_used] / len(colours)) - log_volumes
    return (
        means[is_used].astype(np.float32),
        np.linalg.inv(factors).astype(np.float32, order="C"),
        log_peaks.astype(np.float32),
    )
