"""The two cues to a pixel's class: its colour, and its geodesic distance from the seeds."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.segmentation._image_energy._calibration import (
    VARIANCE_OF_ONE_SEED,
    Calibration,
)
from sklearn_graphopt.segmentation._image_energy._distances import FLAT_LENGTH, Distances
from sklearn_graphopt.segmentation._image_energy._geodesic_kernel import UNREACHED
from sklearn_graphopt.segmentation._image_energy._mixture import fit_mixture
from sklearn_graphopt.segmentation._image_energy._picture import Picture, thin_out
from sklearn_graphopt.segmentation._solvers._image_cut._expansion import pixels_by_class
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Singles

# A mixture sees at most this many seeds and as many other pixels, which bounds its time.
SAMPLE_SIZE = 1000
# The least variance of a component, in squared bandwidths, so that no density is infinite.
_LEAST_VARIANCE = 0.01
# The share of a class's colours that its seeds are taken to miss, where colour is not decisive and
# where it is. This caps what a colour can say: at about 5 and 11, against up to 6 for distance.
_UNSEEN_SHARES = (0.03, 1e-4)
# A stroke shows few of its region's colours. So a class also learns from the pixels whose distance
# from it is under this share of that from any other. More helps few strokes, and harms many.
_CORE_SHARE = 0.15
# Those pixels are sought among about this many.
_N_SEARCHED = 20_000
# The evidence of a colour is capped here, far above its usual size, so that its exp is finite.
_MAX_EVIDENCE = 60.0


class ColourModel(NamedTuple):
    """What the mixtures of all classes share.

    Each class may also produce a colour that its seeds lack, from a uniform density as wide as the
    contrast. So a colour that no seed resembles favours no class.
    """

    picture: Picture
    calibration: Calibration
    unseen_share: float

    def evidence(self, sample: Indices, colours: Floats) -> Singles:
        """The log of a class's density at these colours, over that of the unseen colours."""
        n_channels = colours.shape[1]
        bandwidth, contrast, _ = self.calibration
        mixture = fit_mixture(
            self.picture.colours.take(sample, axis=0),
            bandwidth / math.sqrt(n_channels),
            _LEAST_VARIANCE + VARIANCE_OF_ONE_SEED / len(sample),
        )
        evidence = mixture.log_density(colours)
        evidence += n_channels * math.log(max(contrast / bandwidth, 1)) - math.log(
            self.unseen_share
        )
        np.clip(evidence, -_MAX_EVIDENCE, _MAX_EVIDENCE, out=evidence)
        np.exp(evidence, out=evidence)
        evidence += 1
        return np.log(evidence, out=evidence)


def between(extremes: tuple[float, float], decisiveness: float) -> float:
    """The first value where colour is not decisive, the second where it is, and geometric between."""
    return float(extremes[0] ** (1 - decisiveness) * extremes[1] ** decisiveness)


def evidence_of_all(
    picture: Picture, calibration: Calibration, seeds: list[Indices], distances: Distances
) -> Singles:
    """The evidence (n_classes, n_pixels) of each pixel's colour for each class."""
    model = ColourModel(picture, calibration, between(_UNSEEN_SHARES, calibration.decisiveness))
    cores = _cores(distances, _CORE_SHARE * (1 - calibration.decisiveness))
    evidence = np.empty(distances.shape, dtype=np.float32)
    for code, (own, core) in enumerate(zip(seeds, cores, strict=True)):
        sample = np.concatenate([thin_out(own, SAMPLE_SIZE), core])
        evidence[code] = model.evidence(sample, picture.colours)
    return evidence


def evidence_of_candidates(
    picture: Picture, calibration: Calibration, seeds: list[Indices], candidates: Ints
) -> Singles:
    """The same for each pixel's candidates alone, in the shape of `candidates`."""
    model = ColourModel(picture, calibration, between(_UNSEEN_SHARES, calibration.decisiveness))
    evidence = np.zeros(candidates.shape, dtype=np.float32)
    for own, (pixels, places) in zip(seeds, pixels_by_class(candidates), strict=True):
        colours = picture.colours.take(pixels, axis=0)
        evidence[places, pixels] = model.evidence(thin_out(own, SAMPLE_SIZE), colours)
    return evidence


def _cores(distances: Distances, share: float) -> list[Indices]:
    """For each class, some of the pixels that are far nearer to it than to any other."""
    # An odd stride does not fall into step with the usual widths of an image.
    stride = distances.shape[1] // _N_SEARCHED | 1
    searched = distances[:, ::stride].astype(np.float32)
    cores = []
    for code, own in enumerate(searched):
        others = np.delete(searched, code, axis=0).min(axis=0, initial=UNREACHED)
        is_core = (own < share * others) & (others < UNREACHED)
        cores.append(stride * thin_out(np.flatnonzero(is_core), SAMPLE_SIZE))
    return cores


def log_distances(distances: Distances) -> Singles:
    """The log of each distance, which counts as at least one edge."""
    logs = distances.astype(np.float32)
    np.maximum(logs, FLAT_LENGTH, out=logs)
    return np.log(logs, out=logs)
