"""Measure an image at its seeds and around them: the noise, the contrast, and what colour tells.

Nothing here looks further from a seed than _REACH pixels and the width of a blur, unless all is of
one colour there. All measures are quantiles, or means of clipped values, so an extreme value within
that reach does little.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.segmentation._image_energy._picture import Picture

# The surroundings of a seed reach this many pixels, which takes in the texture beside a stroke.
_REACH = 10
# Each group of seeds is measured at this many pixels, which gives a scale to a few per cent.
_SAMPLE_SIZE = 1000
# Up to this many groups are compared pair by pair.
_MAX_GROUPS = 8
# Normal noise with the deviation 1 has second differences of this median size.
_MEDIAN_SECOND_DIFFERENCE = 0.6745 * math.sqrt(6)
# The image is blurred by one step for each such share of the contrast that the noise reaches.
# Below the first, neighbours across a boundary differ clearly more than those within a region.
_NOISE_PER_BLUR_STEP = 0.25
_BLUR_STEP = 0.5
_MAX_BLUR = 1.5
# The bandwidth is at least this share of the contrast, for images without noise or texture.
_LEAST_BANDWIDTH = 0.02
# A few seeds understate their spread. It grows by this many squared bandwidths over their number.
VARIANCE_OF_ONE_SEED = 3.0
# Two groups differ in colour if their medians are this many standard errors apart.
_UNLIKE_ERRORS = 4.0
# Colour starts to be decisive where the gap between classes is this many times the spread within
# them, and is wholly so at the second ratio. Photographs are around 1, and scans above 5.
_DECISIVE_RATIOS = (4.0, 6.0)
# The spread counts as at least this many bandwidths, for colours that are rounded to few levels,
# and as the second number more over the count of seeds, since a few clicks show no spread.
_LEAST_SPREAD = 0.1
_SPREAD_OF_ONE_SEED = 2.0
# The bandwidth is rounded to steps of this factor, so that one more stroke seldom changes it, and
# the graph can be kept.
_BANDWIDTH_STEP = math.sqrt(2)
# A difference below this share of the bandwidth may be mere rounding, and cannot anchor the steps.
_LEAST_ANCHOR = 1e-3


class Calibration(NamedTuple):
    """The scales of an image, in the units of its colours.

    Attributes
    ----------
    bandwidth : float
        The root of twice the mean squared gradient around the seeds.
    contrast : float
        The median difference between seeds of the two most similar classes.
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
    """Quantiles of the differences between the seeds of two groups, the least over the pairs."""

    median: float
    lower_quartile: float
    lowest_decile: float


class Survey:
    """The pixels at which a picture is measured, given the seeds of two or more groups."""

    def __init__(self, picture: Picture, groups: list[Indices]) -> None:
        if len(groups) > _MAX_GROUPS:
            # So many classes are like objects, perhaps on a background, which has the most seeds.
            *objects, background = sorted(groups, key=len)
            groups = [np.concatenate(objects), background]
        self.fewest_seeds = min(len(group) for group in groups)
        # Each group counts alike, however many seeds it has.
        places = np.arange(_SAMPLE_SIZE, dtype=np.int64)
        self.samples = [group[places * len(group) // _SAMPLE_SIZE] for group in groups]
        # A step near the golden section of the sample pairs each seed with others all over it.
        self.partners = places * 617 % _SAMPLE_SIZE
        self.first_seeds = np.concatenate([group[:_REACH] for group in groups[::-1]])
        self.lines = _lines_around(picture, np.concatenate(self.samples))
        self.noise = self._noise(picture)
        self.pairs = self._unlike_pairs(picture, [len(group) for group in groups])

    def blur_width(self, picture: Picture) -> float:
        """The deviation, in pixels, of a Gaussian blur that brings the noise below the contrast."""
        n_steps = np.floor(self.noise / self._contrasts(picture).median / _NOISE_PER_BLUR_STEP)
        return float(min(_BLUR_STEP * n_steps, _MAX_BLUR))

    def calibrate(self, picture: Picture) -> Calibration:
        """`picture` is the one that was surveyed, or a blurred copy."""
        contrast, low_contrast, gap = self._contrasts(picture)
        bandwidth = max(self._bandwidth(picture, contrast), _LEAST_BANDWIDTH * low_contrast)
        # The lower quartile stays within one tissue, even if a class is made of two or three.
        spreads = [
            _quantile(_distances(picture, sample, sample[self.partners]), 0.25)
            for sample in self.samples
        ]
        least_spread = bandwidth * (_LEAST_SPREAD + _SPREAD_OF_ONE_SEED / self.fewest_seeds)
        decisiveness = np.interp(gap / max(*spreads, least_spread), _DECISIVE_RATIOS, (0, 1))
        return Calibration(self._round(picture, bandwidth), contrast, gap, float(decisiveness))

    def _noise(self, picture: Picture) -> float:
        """The root of the summed variances of the channels' noise, from second differences."""
        noises = []
        for lines in self.lines:
            if lines.size > 0:
                before, middle, after = picture.colours.take(lines, axis=0)
                bends = np.abs((before - middle) + (after - middle))
                noises.append(math.hypot(*(_quantile(channel, 0.5) for channel in bends.T)))
        # Noise shows along every axis, and stripes only along some.
        return min(noises, default=0.0) / _MEDIAN_SECOND_DIFFERENCE

    def _unlike_pairs(self, picture: Picture, sizes: list[int]) -> list[tuple[int, int]]:
        """The pairs of groups whose median colours differ beyond the noise, or all if none does.

        Two like cells on a background say nothing about the contrast.
        """
        pairs = list(combinations(range(len(sizes)), 2))
        if len(pairs) <= 1:
            return pairs
        medians = [np.median(picture.colours[sample], axis=0) for sample in self.samples]
        unlike = []
        for i, j in pairs:
            error = self.noise * math.sqrt(1 / sizes[i] + 1 / sizes[j])
            if math.hypot(*(medians[i] - medians[j])) > _UNLIKE_ERRORS * error:
                unlike.append((i, j))
        return unlike or pairs

    def _contrasts(self, picture: Picture) -> _Contrasts:
        found = []
        for i, j in self.pairs:
            distances = _distances(picture, self.samples[i], self.samples[j][self.partners])
            gap = _quantile(distances, 0.1)
            # Where there is no noise, groups may share a colour exactly. That gives no scale.
            distances = distances[distances > 0]
            if distances.size > 0:
                found.append((_quantile(distances, 0.5), _quantile(distances, 0.25), gap))
        if found:
            return _Contrasts(*np.min(found, axis=0).tolist())
        contrast = self._contrast_of_like_seeds(picture)
        return _Contrasts(contrast, contrast, 0.0)

    def _contrast_of_like_seeds(self, picture: Picture) -> float:
        """How far the other colours are from that of the seeds: those nearby, or else any."""
        pixels = np.concatenate([lines[1] for lines in self.lines])
        distances = _distances(picture, pixels, self.first_seeds[:1])
        if not distances.any():
            distances = _distances(picture, np.flatnonzero(picture.inside), self.first_seeds[:1])
        return _quantile(distances[distances > 0], 0.25) if distances.any() else 1.0

    def _bandwidth(self, picture: Picture, contrast: float) -> float:
        """A difference counts as at most the contrast, since any larger one is a boundary too."""
        shares = [
            np.minimum(_distances(picture, lines[1], lines[2]), contrast) / (contrast * length)
            for lines, length in zip(self.lines, picture.spacing, strict=True)
        ]
        pooled = np.concatenate(shares)
        return contrast * math.sqrt(2 * (pooled @ pooled) / max(len(pooled), 1))

    def _round(self, picture: Picture, bandwidth: float) -> float:
        """Round to whole steps from a difference between the first seeds, which has its units."""
        differences = _distances(picture, self.first_seeds[:-1], self.first_seeds[1:])
        anchors = differences[differences > _LEAST_ANCHOR * bandwidth]
        if anchors.size == 0:
            return bandwidth
        anchor = float(anchors[0])
        return float(
            anchor * _BANDWIDTH_STEP ** round(math.log(bandwidth / anchor, _BANDWIDTH_STEP))
        )


def _lines_around(picture: Picture, seeds: Indices) -> list[Indices]:
    """For each axis, lines (3, n_lines) of three unmasked pixels in a row, one near each seed."""
    shape = np.array(picture.shape)[:, None]
    # Multiples of irrational numbers fill the surroundings evenly, with nothing left to chance.
    irrationals = 2 ** (np.arange(1, len(shape) + 1) / (len(shape) + 1))
    shares = irrationals[:, None] * np.arange(len(seeds))
    shares -= np.floor(shares)
    reaches = np.minimum(_REACH / picture.spacing[:, None], shape // 2)
    shifts = np.rint((2 * shares - 1) * reaches).astype(np.intp)
    places = np.clip(np.unravel_index(seeds, picture.shape) + shifts, 0, shape - 1)
    middles = (picture.strides[:, None] * places).sum(axis=0)

    found = []
    for place, size, stride in zip(places, picture.shape, picture.strides, strict=True):
        lines = middles[(place > 0) & (place < size - 1)] + stride * np.array([[-1], [0], [1]])
        if picture.has_mask:
            lines = lines[:, picture.inside.ravel()[lines].all(axis=0)]
        found.append(lines)
    return found


def _distances(picture: Picture, first: Indices, second: Indices) -> Floats:
    """Between the colours of paired pixels, without overflow or underflow."""
    differences = np.abs(picture.colours.take(first, axis=0) - picture.colours.take(second, axis=0))
    size = differences.max(initial=0)
    if size == 0 or differences.shape[1] == 1:
        return differences[:, 0]
    differences /= size
    return size * np.sqrt(np.einsum("ij,ij->i", differences, differences))


def _quantile(values: Floats, share: float) -> float:
    """One of the values. `np.quantile` would take ten times as long on so few."""
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])
