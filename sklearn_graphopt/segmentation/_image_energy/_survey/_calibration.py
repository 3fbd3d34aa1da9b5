"""Measure an image at its seeds and around them: the noise, the contrast, and what colour tells.

Nothing here looks further from a seed than REACH pixels and the width of a blur, unless all is of
one colour there. All measures are quantiles, or means of clipped values, so an extreme value within
that reach does little.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt.segmentation._image_energy._picture import Picture
from sklearn_graphopt.segmentation._image_energy._survey._kinds import find_kinds, seeds_by_kind
from sklearn_graphopt.segmentation._image_energy._survey._sampling import (
    REACH,
    SAMPLE_SIZE,
    differences,
    lines_around,
    quantile,
)

# Up to this many classes are told apart by colour, pair by pair. Land-cover maps have about 20.
MAX_COLOURS = 32
# Normal noise with the deviation 1 has second differences of this median size.
_MEDIAN_SECOND_DIFFERENCE = 0.6745 * math.sqrt(6)
# The bandwidth is at least this share of the contrast, for images without noise or texture.
_LEAST_BANDWIDTH = 0.02
# A few seeds understate their spread. It grows by this many squared bandwidths over their number.
VARIANCE_OF_ONE_SEED = 3.0
# Colour starts to be decisive where the gap between classes is this many times the spread within
# them, and is wholly so at the second ratio. Photographs are around 1. Tissues are above 3, even if
# the strokes run right up to their boundaries.
_DECISIVE_RATIOS = (2.0, 3.0)
# Textures in several channels need this many times the gap. A photograph's strokes often differ in
# hue, and yet miss most of its colours.
_TEXTURE_FACTOR = 2.0
# The spread counts as at least this many bandwidths, for colours that are rounded to few levels,
# and as the second number over the squared count of seeds, since a click or two show no spread.
_LEAST_SPREAD = 0.1
_SPREAD_OF_ONE_SEED = 2.0
# Noise alone gives a spread of up to the root of two times its own size, however many the channels.
_NOISE_SPREAD = 1.5
# The bandwidth is rounded to steps of this factor, so that one more stroke seldom changes it, and
# the graph can be kept.
_BANDWIDTH_STEP = math.sqrt(2)
# The steps start from a difference within this factor of the bandwidth: no rounding or outlier.
_ANCHOR_RANGE = 1e3


class Calibration(NamedTuple):
    """The scales of an image, in the units of its colours.

    Attributes
    ----------
    bandwidth : float
        The root of twice the mean squared gradient around the seeds.
    contrast : float
        The median difference between seeds of two classes that are most alike.
    gap : float
        The lowest decile of those differences.
    decisiveness : float
        From 0, if the classes vary as much as they differ, to 1, if colour alone tells them apart.
    """

    bandwidth: float
    contrast: float
    gap: float
    decisiveness: float


class _Contrasts(NamedTuple):
    """Quantiles of the differences between the seeds of two groups."""

    median: float
    lower_quartile: float
    lowest_decile: float


class Survey:
    """The pixels at which a picture is measured, given the seeds of each class.

    Attributes
    ----------
    kinds : ndarray of shape (n_classes,)
        Classes whose seeds differ only by noise, such as two cells, have the same number here.
    """

    def __init__(self, picture: Picture, groups: list[Indices]) -> None:
        # A step near the golden section of the sample pairs each seed with others all over it.
        self.partners = np.arange(SAMPLE_SIZE) * 617 % SAMPLE_SIZE
        self._sample(groups)
        self.lines = lines_around(picture, np.concatenate(self.samples))
        self.noise = self._noise(picture)
        self.kinds = find_kinds(picture, groups, self.noise)
        if 0 < self.kinds.max() < len(groups) - 1:
            self._sample(seeds_by_kind(groups, self.kinds))

    def _sample(self, groups: list[Indices]) -> None:
        if len(groups) > MAX_COLOURS:
            # So many classes are objects, perhaps on a background, which has the most seeds.
            *objects, background = sorted(groups, key=len)
            groups = [np.concatenate(objects), background]
        self.fewest_seeds = min(len(group) for group in groups)
        # Each group counts alike, however many seeds it has.
        places = np.arange(SAMPLE_SIZE, dtype=np.int64)
        self.samples = [group[places * len(group) // SAMPLE_SIZE] for group in groups]
        self.first_seeds = np.concatenate([group[:REACH] for group in groups[::-1]])

    def contrast(self, picture: Picture) -> float:
        return self._contrasts(picture).median

    def calibrate(self, picture: Picture) -> Calibration:
        """`picture` is the one that was surveyed, or a blurred copy."""
        contrast, low_contrast, gap = self._contrasts(picture)
        bandwidth = max(self._bandwidth(picture, contrast), _LEAST_BANDWIDTH * low_contrast)
        ratio = self._gap_over_spread(picture, gap, bandwidth)
        decisiveness = float(np.interp(ratio, _DECISIVE_RATIOS, (0, 1)))
        return Calibration(self._round(picture, bandwidth), contrast, gap, decisiveness)

    def _gap_over_spread(self, picture: Picture, gap: float, bandwidth: float) -> float:
        """The spread is the lower quartile of the differences within the most varied group.

        That quartile stays within one tissue, even if a class is made of two or three.
        """
        spreads = []
        for sample in self.samples:
            is_pair = sample != sample[self.partners]
            distances = differences(picture, sample[is_pair], sample[self.partners][is_pair])
            spreads.append(quantile(distances, 0.25) if is_pair.any() else 0.0)
        # As with the contrasts, one varied group among five or more is outvoted.
        spread = sorted(spreads)[-1 - len(spreads) // 5]

        n_channels = picture.colours.shape[1]
        if n_channels > 1 and spread > _NOISE_SPREAD * self.noise:
            gap /= _TEXTURE_FACTOR
        elif n_channels > 1 and 0 < spread < gap:
            # The spread is mere noise, of which only the part along one direction confuses two
            # colours. Its quartile follows from those of the chi distributions.
            gap *= math.sqrt(1 - (spread / gap) ** 2)
            spread *= math.sqrt(gammaincinv(1 / 2, 0.25) / gammaincinv(n_channels / 2, 0.25))
        least_spread = max(_LEAST_SPREAD, _SPREAD_OF_ONE_SEED / self.fewest_seeds**2)
        return gap / max(spread, least_spread * bandwidth)

    def _noise(self, picture: Picture) -> float:
        """The root of the summed variances of the channels' noise, from second differences."""
        noises = []
        for lines in self.lines:
            if lines.size > 0:
                before, middle, after = picture.colours.take(lines, axis=0)
                bends = np.abs((before - middle) + (after - middle))
                noises.append(math.hypot(*(quantile(channel, 0.5) for channel in bends.T)))
        # Noise shows along every axis, and stripes only along some.
        return min(noises, default=0.0) / _MEDIAN_SECOND_DIFFERENCE

    def _contrasts(self, picture: Picture) -> _Contrasts:
        """Each group is compared with its most similar one, and the median group counts.

        With up to four groups that is the most similar pair. Among more, one such pair is outvoted.
        """
        least = np.full((len(self.samples), len(_Contrasts._fields)), np.inf)
        for (i, first), (j, second) in combinations(enumerate(self.samples), 2):
            distances = differences(picture, first, second[self.partners])
            gap = quantile(distances, 0.1)
            # Where there is no noise, groups may share a colour exactly. That gives no scale.
            distances = distances[distances > 0]
            if distances.size > 0:
                found = quantile(distances, 0.5), quantile(distances, 0.25), gap
                least[[i, j]] = np.minimum(least[[i, j]], found)
        typical = np.sort(least, axis=0)[(len(least) - 1) // 2]
        if typical[0] < np.inf:
            return _Contrasts(*typical.tolist())
        contrast = self._contrast_of_like_seeds(picture)
        return _Contrasts(contrast, contrast, 0.0)

    def _contrast_of_like_seeds(self, picture: Picture) -> float:
        """How far the other colours are from that of the seeds: those nearby, or else any."""
        pixels = np.concatenate([lines[1] for lines in self.lines])
        distances = differences(picture, pixels, self.first_seeds[:1])
        if not distances.any():
            distances = differences(picture, np.flatnonzero(picture.inside), self.first_seeds[:1])
        return quantile(distances[distances > 0], 0.25) if distances.any() else 1.0

    def _bandwidth(self, picture: Picture, contrast: float) -> float:
        """A difference counts as at most the contrast, since any larger one is a boundary too."""
        shares = [
            np.minimum(differences(picture, lines[1], lines[2]), contrast) / (contrast * length)
            for lines, length in zip(self.lines, picture.spacing, strict=True)
        ]
        pooled = np.concatenate(shares)
        return contrast * math.sqrt(2 * (pooled @ pooled) / max(len(pooled), 1))

    def _round(self, picture: Picture, bandwidth: float) -> float:
        """Round to whole steps from a difference between the first seeds, which has its units."""
        steps = differences(picture, self.first_seeds[:-1], self.first_seeds[1:])
        is_large = steps > bandwidth / _ANCHOR_RANGE
        anchors = np.flatnonzero(is_large & (steps < bandwidth * _ANCHOR_RANGE))
        if anchors.size == 0:
            return bandwidth
        # Measure that pair alone, or its last digit would depend on the other seeds.
        first, second = self.first_seeds[anchors[0] : anchors[0] + 2, None]
        anchor = float(differences(picture, first, second)[0])
        return float(
            anchor * _BANDWIDTH_STEP ** round(math.log(bandwidth / anchor, _BANDWIDTH_STEP))
        )
