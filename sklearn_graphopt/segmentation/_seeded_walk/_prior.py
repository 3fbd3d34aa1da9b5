"""What a pixel's colour says about its class, for a walk that stops there.

The model is that of Grady (2005), "Multilabel random walker image segmentation using prior models",
but a colour counts only where it continues a region that has a seed of its class. So an object that
merely looks like a marked one is left to its surroundings.
"""

import math

import numpy as np
from scipy import ndimage

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.segmentation._image_energy._calibration import VARIANCE_OF_ONE_SEED
from sklearn_graphopt.segmentation._image_energy._mixture import fit_mixture
from sklearn_graphopt.segmentation._image_energy._picture import Picture, thin_out
from sklearn_graphopt.segmentation._image_energy._terms import Scales
from sklearn_graphopt.segmentation._seeded_picture import SeededPicture
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Singles

# A mixture sees at most this many seeds, which bounds its time.
_SAMPLE_SIZE = 1000
# The least variance of a component, in squared bandwidths, so that no density is infinite.
_LEAST_VARIANCE = 0.01
# The share of a class's colours that its seeds are taken to miss. Those are spread evenly over the
# contrast, so a colour that no seed resembles favours no class.
_UNSEEN_SHARE = 0.03
# The log of the odds is capped here, far above its usual size, so that their sum is finite.
_MAX_LOG_ODDS = 60.0


def colour_shares(seeded: SeededPicture, scales: Scales, seeds: list[Indices]) -> Floats:
    """The chance (n_pixels, n_classes) of each class. `seeds` has the pixels of each."""
    odds = np.stack([_odds(scales, own) for own in seeds])
    if seeded.components is not None:
        is_possible = np.stack([_touches(seeded.components, own) for own in seeds])
        odds *= is_possible
    best = odds.max(axis=0)
    is_heard = np.zeros(len(best), dtype=bool)
    for code, own in enumerate(seeds):
        # An odds of 1 is that of a colour that is unseen.
        is_alike = (odds[code] == best) & (best > 1) & (seeded.seeds < 0)
        is_alike[own] = True
        is_heard |= _touches(_regions(seeded.picture, is_alike), own)
    # Where colour is not heard, all classes that can be reached have the same odds.
    shares = np.where(is_heard, odds, np.sign(odds)).astype(np.float64)
    shares /= np.maximum(shares.sum(axis=0), 1)
    return shares.T


def _odds(scales: Scales, seeds: Indices) -> Singles:
    """The density of each pixel's colour in a class, over that of the unseen colours."""
    colours, bandwidth = scales.picture.colours, scales.calibration.bandwidth
    n_channels = colours.shape[1]
    sample = colours.take(thin_out(seeds, _SAMPLE_SIZE), axis=0)
    variance = _LEAST_VARIANCE + VARIANCE_OF_ONE_SEED / len(sample)
    logs = fit_mixture(sample, bandwidth / math.sqrt(n_channels), variance).log_density(colours)
    width = max(scales.calibration.contrast / bandwidth, 1)
    logs += n_channels * math.log(width) - math.log(_UNSEEN_SHARE)
    np.clip(logs, -_MAX_LOG_ODDS, _MAX_LOG_ODDS, out=logs)
    odds = np.exp(logs, out=logs)
    odds += 1
    return odds


def _regions(picture: Picture, is_member: Mask) -> Indices:
    """Number the connected regions of these pixels from 1. The others get 0."""
    ndim = len(picture.shape)
    structure = ndimage.generate_binary_structure(ndim, ndim if len(picture.steps) > ndim else 1)
    return ndimage.label(is_member.reshape(picture.shape), structure, output=np.intp)[0].ravel()


def _touches(regions: Indices, seeds: Indices) -> Mask:
    """Whether each pixel's region has one of these seeds."""
    has_seed = np.zeros(regions.max() + 1, dtype=bool)
    has_seed[regions[seeds]] = True
    return has_seed.take(regions)
