"""What a pixel's colour says about its class, by a mixture for each."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.segmentation._image_energy._colours._mixture import fit_mixture
from sklearn_graphopt.segmentation._image_energy._distances import Distances
from sklearn_graphopt.segmentation._image_energy._geodesic_kernel import UNREACHED
from sklearn_graphopt.segmentation._image_energy._picture import Picture, thin_out
from sklearn_graphopt.segmentation._image_energy._survey._calibration import (
    VARIANCE_OF_ONE_SEED,
    Calibration,
)
from sklearn_graphopt.segmentation._solvers._image_cut._expansion import pixels_by_class
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Singles

# A mixture sees at most this many seeds and as many other pixels, which bounds its time.
_SAMPLE_SIZE = 1000
# The least variance of a component, in squared bandwidths, so that no density is infinite.
_LEAST_VARIANCE = 0.01
# Where colour is decisive, each variance grows by this much more. Seeds lie on pure tissue, and
# the mixed pixels at a boundary should go to the nearer colour, not to the more varied class.
_MIXED_VARIANCE = 0.15
# But the gap between decisive colours stays this many added deviations wide, even for one seed.
_GAP_DEVIATIONS = 4.0
# The share of a class's colours that its seeds are taken to miss. This caps what a colour can say.
_UNSEEN_SHARE = 0.03
# A stroke shows few of its region's colours. So a class also learns from its core: the pixels whose
# distance from it is under this share of that from any other. More helps few strokes, harms many.
_CORE_SHARE = 0.15
# Those pixels are sought among about this many.
_N_SEARCHED = 20_000
# A pixel is left out of a core if its colour speaks for another class by more than this evidence.
_CONTRARY_EVIDENCE = 1.0
# Log-densities are kept within this size, so that their exp is a normal number in float32.
_MAX_LOG_DENSITY = 60.0


class _ColourModel(NamedTuple):
    """What the mixtures of all classes share.

    Each class may also produce a colour that its seeds lack, from a uniform density as wide as the
    contrast. So a colour that no seed resembles favours no class. Where colour is decisive that
    density falls slowly with the distance from the class's colours, so the nearest class leads.
    """

    picture: Picture
    calibration: Calibration
    smallest_sample: int

    def evidence(self, sample: Indices, colours: Floats) -> Singles:
        """The log of a class's density at these colours, over that of the unseen colours."""
        n_channels = colours.shape[1]
        bandwidth, contrast, gap, decisiveness = self.calibration
        # All classes get the same variance added, or the one with more seeds would win every tie.
        added_variance = _LEAST_VARIANCE + VARIANCE_OF_ONE_SEED / self.smallest_sample
        if decisiveness > 0:
            added_variance += decisiveness * _MIXED_VARIANCE
            added_variance = min(
                added_variance, (gap / bandwidth / _GAP_DEVIATIONS) ** 2 / decisiveness
            )
        mixture = fit_mixture(
            self.picture.colours.take(sample, axis=0),
            bandwidth / math.sqrt(n_channels),
            added_variance,
        )
        logs = mixture.log_density(colours)
        logs += n_channels * math.log(max(contrast / bandwidth, 1)) - math.log(_UNSEEN_SHARE)
        np.clip(logs, -_MAX_LOG_DENSITY, _MAX_LOG_DENSITY, out=logs)
        densities = np.exp(logs, out=logs)
        if decisiveness > 0:
            unseen = mixture.squared_distances(colours, gap / math.sqrt(decisiveness))
            unseen += 1
            densities += np.square(np.reciprocal(unseen, out=unseen), out=unseen)
        else:
            densities += 1
        return np.log(densities, out=densities)


def evidence_of_all(
    picture: Picture, calibration: Calibration, seeds: list[Indices], distances: Distances
) -> Singles:
    """The evidence (n_classes, n_pixels) of each pixel's colour for each class."""
    samples = [thin_out(own, _SAMPLE_SIZE) for own in seeds]
    model = _ColourModel(picture, calibration, min(map(len, samples)))
    if calibration.decisiveness < 1:
        cores = _cores(distances, _CORE_SHARE * (1 - calibration.decisiveness))
        samples = _with_cores(model, samples, cores)
        model = model._replace(smallest_sample=min(map(len, samples)))
    evidence = np.empty(distances.shape, dtype=np.float32)
    for code, sample in enumerate(samples):
        evidence[code] = model.evidence(sample, picture.colours)
    return evidence


def evidence_of_candidates(
    picture: Picture, calibration: Calibration, seeds: list[Indices], candidates: Ints
) -> Singles:
    """The same for each pixel's candidates alone, in the shape of `candidates`."""
    samples = [thin_out(own, _SAMPLE_SIZE) for own in seeds]
    model = _ColourModel(picture, calibration, min(map(len, samples)))
    evidence = np.zeros(candidates.shape, dtype=np.float32)
    for sample, (pixels, places) in zip(samples, pixels_by_class(candidates), strict=True):
        evidence[places, pixels] = model.evidence(sample, picture.colours.take(pixels, axis=0))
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
        cores.append(stride * thin_out(np.flatnonzero(is_core), _SAMPLE_SIZE))
    return cores


def _with_cores(model: _ColourModel, seeds: list[Indices], cores: list[Indices]) -> list[Indices]:
    """Add the cores to the seeds, but for pixels that have the colour of another class's seeds.

    Otherwise a thin object would learn the background beside its stroke.
    """
    colours = model.picture.colours.take(np.concatenate(cores), axis=0)
    evidence = np.array([model.evidence(own, colours) for own in seeds])
    is_plausible = evidence > evidence.max(axis=0) - _CONTRARY_EVIDENCE
    by_core = np.split(is_plausible, np.cumsum([len(core) for core in cores[:-1]], dtype=int), 1)
    return [
        np.concatenate([own, core[is_kept[code]]])
        for code, (own, core, is_kept) in enumerate(zip(seeds, cores, by_core, strict=True))
    ]
