"""Measure an image at its seeds and around them: the noise, the contrast, and what colour tells.

Nothing here looks further from a seed than _REACH pixels and the width of a blur, unless all is of
one colour there. All measures are quantiles, or means of clipped values, so an extreme value within
that reach does little.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.segmentation._image_energy._picture import Picture, thin_out

# The surroundings of a seed reach this many pixels, which takes in the texture beside a stroke.
_REACH = 10
# Each group of seeds is measured at this many pixels, which gives a scale to a few per cent.
_SAMPLE_SIZE = 1000
# Up to this many classes are told apart by colour, pair by pair. Land-cover maps have about 20.
MAX_COLOURS = 32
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
# A group has one plain colour if nine in ten seeds are within this many deviations of the noise.
_PLAIN_SPREAD = 3.0
# Colour starts to be decisive where the gap between classes is this many times the spread within
# them, and is wholly so at the second ratio. Photographs are around 1, and scans above 5.
_DECISIVE_RATIOS = (4.0, 6.0)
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
        self.partners = np.arange(_SAMPLE_SIZE) * 617 % _SAMPLE_SIZE
        self._sample(groups)
        self.lines = _lines_around(picture, np.concatenate(self.samples))
        self.noise = self._noise(picture)
        self.kinds = _kinds(picture, groups, self.noise)
        if 0 < self.kinds.max() < len(groups) - 1:
            self._sample(seeds_by_kind(groups, self.kinds))

    def _sample(self, groups: list[Indices]) -> None:
        if len(groups) > MAX_COLOURS:
            # So many classes are objects, perhaps on a background, which has the most seeds.
            *objects, background = sorted(groups, key=len)
            groups = [np.concatenate(objects), background]
        self.fewest_seeds = min(len(group) for group in groups)
        # Each group counts alike, however many seeds it has.
        places = np.arange(_SAMPLE_SIZE, dtype=np.int64)
        self.samples = [group[places * len(group) // _SAMPLE_SIZE] for group in groups]
        self.first_seeds = np.concatenate([group[:_REACH] for group in groups[::-1]])

    def blur_width(self, picture: Picture) -> float:
        """The deviation, in pixels, of a Gaussian blur that brings the noise below the contrast."""
        n_steps = np.floor(self.noise / self._contrasts(picture).median / _NOISE_PER_BLUR_STEP)
        return float(min(_BLUR_STEP * n_steps, _MAX_BLUR))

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
            distances = _distances(picture, sample[is_pair], sample[self.partners][is_pair])
            spreads.append(_quantile(distances, 0.25) if is_pair.any() else 0.0)
        # As with the contrasts, one varied group among five or more is outvoted.
        spread = sorted(spreads)[-1 - len(spreads) // 5]

        n_channels = picture.colours.shape[1]
        if n_channels > 1 and 0 < spread < min(gap, _NOISE_SPREAD * self._noise(picture)):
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
                noises.append(math.hypot(*(_quantile(channel, 0.5) for channel in bends.T)))
        # Noise shows along every axis, and stripes only along some.
        return min(noises, default=0.0) / _MEDIAN_SECOND_DIFFERENCE

    def _contrasts(self, picture: Picture) -> _Contrasts:
        """Each group is compared with its most similar one, and the median group counts.

        With up to four groups that is the most similar pair. Among more, one such pair is outvoted.
        """
        least = np.full((len(self.samples), len(_Contrasts._fields)), np.inf)
        for (i, first), (j, second) in combinations(enumerate(self.samples), 2):
            distances = _distances(picture, first, second[self.partners])
            gap = _quantile(distances, 0.1)
            # Where there is no noise, groups may share a colour exactly. That gives no scale.
            distances = distances[distances > 0]
            if distances.size > 0:
                found = _quantile(distances, 0.5), _quantile(distances, 0.25), gap
                least[[i, j]] = np.minimum(least[[i, j]], found)
        typical = np.sort(least, axis=0)[(len(least) - 1) // 2]
        if typical[0] < np.inf:
            return _Contrasts(*typical.tolist())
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
        is_large = differences > bandwidth / _ANCHOR_RANGE
        anchors = differences[is_large & (differences < bandwidth * _ANCHOR_RANGE)]
        if anchors.size == 0:
            return bandwidth
        anchor = float(anchors[0])
        return float(
            anchor * _BANDWIDTH_STEP ** round(math.log(bandwidth / anchor, _BANDWIDTH_STEP))
        )


def seeds_by_kind(groups: list[Indices], kinds: Indices) -> list[Indices]:
    members: list[list[Indices]] = [[] for _ in range(kinds.max() + 1)]
    for group, kind in zip(groups, kinds, strict=True):
        members[kind].append(group)
    return [np.concatenate(of_kind) for of_kind in members]


def _kinds(picture: Picture, groups: list[Indices], noise: float) -> Indices:
    """Number the groups so that those of one plain colour, but for noise, share a number.

    From the largest down, a group founds a kind if it differs from every earlier founder. Each of
    the others joins the nearest founder. Two groups are always taken to differ.
    """
    if len(groups) <= 2:
        return np.arange(len(groups))
    sizes = np.array([len(group) for group in groups])
    centres = np.empty((len(groups), picture.colours.shape[1]))
    is_plain = np.empty(len(groups), dtype=bool)
    for code, group in enumerate(groups):
        colours = picture.colours[thin_out(group, _SAMPLE_SIZE)]
        centres[code] = np.sort(colours, axis=0)[len(colours) // 2]
        is_plain[code] = _quantile(_lengths(colours - centres[code]), 0.9) <= _PLAIN_SPREAD * noise

    founders, nearest = np.arange(len(groups)), np.full(len(groups), np.inf)
    has_like = np.zeros(len(groups), dtype=bool)
    for code in np.argsort(-sizes, kind="stable"):
        if is_plain[code] and not has_like[code]:
            distances = _lengths(centres - centres[code])
            errors = noise * np.sqrt(1 / sizes + 1 / sizes[code])
            is_like = is_plain & (distances <= _UNLIKE_ERRORS * errors)
            is_nearer = is_like & (distances < nearest)
            founders[is_nearer], nearest[is_nearer] = code, distances[is_nearer]
            has_like |= is_like
    return np.unique(founders, return_inverse=True)[1]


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
    """Between the colours of paired pixels."""
    return _lengths(picture.colours.take(first, axis=0) - picture.colours.take(second, axis=0))


def _lengths(rows: Floats) -> Floats:
    """The Euclidean norms, without overflow."""
    differences = np.abs(rows)
    size = differences.max(initial=0)
    if size == 0 or differences.shape[1] == 1:
        return differences[:, 0]
    differences /= size
    return size * np.sqrt(np.einsum("ij,ij->i", differences, differences))


def _quantile(values: Floats, share: float) -> float:
    """One of the values. `np.quantile` would take ten times as long on so few."""
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])
