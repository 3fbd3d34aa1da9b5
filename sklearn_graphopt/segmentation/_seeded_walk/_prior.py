"""What a pixel's colour says about its class, for a walk that stops there.

The model is that of Grady (2005), "Multilabel random walker image segmentation using prior models",
but a colour counts only where it continues a region that has a seed of its class. So an object that
merely looks like a marked one is left to its surroundings.
"""

import math

import numpy as np
from scipy import ndimage

from sklearn_graphopt._utils._threads import even_starts, on_items, on_ranges
from sklearn_graphopt._utils._typing import Indices, Ints, Mask
from sklearn_graphopt.graph._edges_kernel import label_components
from sklearn_graphopt.segmentation._image_energy._cache import Cache
from sklearn_graphopt.segmentation._image_energy._colours._mixture import fit_mixture
from sklearn_graphopt.segmentation._image_energy._picture import Picture, thin_out
from sklearn_graphopt.segmentation._image_energy._survey._calibration import VARIANCE_OF_ONE_SEED
from sklearn_graphopt.segmentation._image_energy._survey._kinds import seeds_by_kind
from sklearn_graphopt.segmentation._image_energy._terms import Scales
from sklearn_graphopt.segmentation._problem import GridWeights, Prior
from sklearn_graphopt.segmentation._seeded_picture import SeededPicture
from sklearn_graphopt.segmentation._seeded_walk._batches import BATCH_SIZE, useful_threads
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
# The weight with which a walk stops at a pixel, where colour is not decisive and where it is. On
# flat ground, whose weights are 1, it then gets about 300 and 6 pixels far.
_WEAK_STOP = 1e-5
_STRONG_STOP = 3e-2
# An edge that is weaker than this is a boundary.
_BOUNDARY_WEIGHT = 1e-4
# A region is broad if it reaches this many pixels all round some point, which few vessels do.
_BROAD_RADIUS = 5
# Where colour is not heard, the background is this much likelier. That settles the pixels of which
# the walks say nothing either, and is well above the usual `tol`.
_BACKGROUND_ODDS = 1.001


def colour_prior(
    seeded: SeededPicture,
    scales: Scales,
    seeds: list[Indices],
    grid: GridWeights,
    cache: Cache,
    n_threads: int,
) -> Prior:
    """The prior of each row. `seeds` has the pixels of each class.

    The background is the class whose colours spread furthest from its seeds.
    """
    pooled = seeds_by_kind(seeds, scales.kinds)
    n_threads = useful_threads(seeded.picture, n_threads)
    by_kind = on_items(lambda k: _odds(scales, pooled[k], k, cache), len(pooled), n_threads)
    odds = np.stack([by_kind[kind] for kind in scales.kinds])
    del by_kind
    if seeded.components is not None:
        odds *= np.stack([_touches(seeded.components, own) for own in seeds])
    best = odds.max(axis=0)
    # Below odds of 2, a colour is more likely one that the seeds missed than one of theirs.
    is_known = (best > 2) & (seeded.seeds < 0)

    def joined_to_seeds(code: int) -> Mask:
        is_alike = is_known & (odds[code] == best)
        is_alike[seeds[code]] = True
        return _joined(seeded.picture, is_alike, seeds[code])

    joined = on_items(joined_to_seeds, len(seeds), n_threads)
    areas = [np.count_nonzero(region) for region in joined]
    is_background = np.equal(areas, max(areas))

    if scales.calibration.decisiveness >= 0.5:
        # A vessel or a crack cuts the background into pockets, which cannot all be marked.
        is_heard = is_known & (odds[is_background] == best).any(axis=0)
        for code in np.flatnonzero(~is_background):
            is_heard |= _without_floods(seeded.picture, grid, joined[code], seeds[code])
        weights = _STRONG_STOP * is_heard
    else:
        is_heard = np.logical_or.reduce(joined)
        # The same weight everywhere keeps the matrix from changing with each stroke.
        weights = np.full(len(best), _WEAK_STOP)
    shares = np.empty(odds.shape)

    def share_out(start: int, stop: int) -> None:
        for first in range(start, stop, BATCH_SIZE):
            batch = slice(first, min(first + BATCH_SIZE, stop))
            even_odds = np.sign(odds[:, batch])
            even_odds[is_background] *= _BACKGROUND_ODDS
            heard = np.where(is_heard[batch], odds[:, batch], even_odds).astype(np.float64)
            np.divide(heard, np.maximum(heard.sum(axis=0), 1), out=shares[:, batch])

    on_ranges(share_out, even_starts(len(best), n_threads))
    return Prior(weights[seeded.rows], shares.T[seeded.rows])


def _odds(scales: Scales, seeds: Indices, code: int, cache: Cache) -> Singles:
    """The density of each pixel's colour in a class, over that of the unseen colours."""
    colours, bandwidth = scales.picture.colours, scales.calibration.bandwidth
    n_channels = colours.shape[1]
    sample = thin_out(seeds, _SAMPLE_SIZE)

    def log_density() -> Singles:
        variance = _LEAST_VARIANCE + VARIANCE_OF_ONE_SEED / len(sample)
        unit = bandwidth / math.sqrt(n_channels)
        return fit_mixture(colours.take(sample, axis=0), unit, variance).log_density(colours)

    logs = cache.get(f"density {code}", (scales.blur, bandwidth, sample.tobytes()), log_density)
    width = max(scales.calibration.contrast / bandwidth, 1)
    logs = logs + (n_channels * math.log(width) - math.log(_UNSEEN_SHARE))
    np.clip(logs, -_MAX_LOG_ODDS, _MAX_LOG_ODDS, out=logs)
    odds = np.exp(logs, out=logs)
    odds += 1
    return odds


def _without_floods(picture: Picture, grid: GridWeights, is_member: Mask, seeds: Indices) -> Mask:
    """Drop each broad part that a boundary cuts off from the seeds, in a region joined to those.

    Uneven lighting can make the ground look like the object beside it. Thin parts stay, since
    within those nearly every edge is like a boundary.
    """
    deep = np.flatnonzero(_eroded(picture, is_member))
    if len(deep) == 0:
        return is_member
    is_link = grid.values > _BOUNDARY_WEIGHT / picture.step_lengths.max() ** 2
    is_link &= is_member
    for of_step, offset in zip(is_link, picture.offsets, strict=True):
        # In a thin box, a step that fits nowhere may have any offset.
        if of_step.any():
            of_step[:-offset] &= is_member[offset:]
    parts = label_components(len(is_member), grid.pairs(is_link))
    is_flood = np.zeros(parts.max() + 1, dtype=bool)
    is_flood[parts[deep]] = True
    is_flood[parts[seeds]] = False
    return _joined(picture, is_member & ~is_flood[parts], seeds) if is_flood.any() else is_member


def _eroded(picture: Picture, is_member: Mask) -> Mask:
    """The pixels that have only members within the broad radius, along and across the axes."""
    is_deep = is_member.reshape(picture.shape).copy()
    for axis, radius in enumerate(np.rint(_BROAD_RADIUS / picture.spacing).astype(int)):
        along = np.moveaxis(is_deep, axis, 0)
        # On masks, these passes are several times quicker than `ndimage.minimum_filter`.
        for _ in range(radius):
            both = along[1:] & along[:-1]
            along[1:] = both
            along[:-1] &= both
    return is_deep


def _joined(picture: Picture, is_member: Mask, seeds: Indices) -> Mask:
    """The members that have a path of members to one of these seeds, which are members too."""
    # Corners count, as they are all that joins the pixels of a thin, slanting vessel.
    structure = np.ones((3,) * len(picture.shape), dtype=bool)
    regions, _ = ndimage.label(is_member.reshape(picture.shape), structure, output=np.intc)
    return _touches(regions.ravel(), seeds)


def _touches(regions: Indices | Ints, seeds: Indices) -> Mask:
    """Whether each pixel's region has one of these seeds."""
    has_seed = np.zeros(regions.max() + 1, dtype=bool)
    has_seed[regions[seeds]] = True
    return has_seed[regions]
