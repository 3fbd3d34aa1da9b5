"""Find the object in a box, by fitting colour models and cutting in turn.

This is the method of Rother, Kolmogorov and Blake (2004), "GrabCut: interactive foreground
extraction using iterated graph cuts", with three changes. The background is learned from near the
box alone. The geodesic distance from the background is a second cue. And the object's first colours
come from the half of the box that is furthest by that distance, not from all of it.

The object has the code 0, and the background 1.
"""

import math
import sys
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.graph._builders._affinity import Affinity
from sklearn_graphopt.segmentation._image_energy._cache import Cache
from sklearn_graphopt.segmentation._image_energy._colours._mixture import fit_mixture
from sklearn_graphopt.segmentation._image_energy._distances import Geodesics
from sklearn_graphopt.segmentation._image_energy._geodesic_kernel import UNREACHED
from sklearn_graphopt.segmentation._image_energy._picture import Picture, thin_out
from sklearn_graphopt.segmentation._image_energy._survey._blur import (
    blur_ordinary_pixels,
    blur_width,
)
from sklearn_graphopt.segmentation._image_energy._survey._calibration import (
    VARIANCE_OF_ONE_SEED,
    Survey,
)
from sklearn_graphopt.segmentation._marks import OBJECT, MarkedImage
from sklearn_graphopt.segmentation._seeded_picture import SeededPicture, picture_of_image
from sklearn_graphopt.segmentation._solvers._image_cut._min_cut import (
    flow_network,
    solve_by_min_cut,
)
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Problem, Result, Singles

# The background is learned from a frame round the box: this share of its side, or this many pixels
# if that is more. What lies further out seldom recurs in the box, and may resemble the object.
_FRAME_SHARE = 0.15
_LEAST_FRAME = 10
# Costs grow with the object's area and the cut with its outline, so the default smoothing is in
# proportion to the box's width. This gives about GrabCut's 50 on the photographs of that paper.
_ALPHA_PER_WIDTH = 0.15
# Below this, single pixels of noise would cling to the outline of a small object.
_LEAST_ALPHA = 10.0
# This share of the box, the furthest from the background, is taken to show the object's contrast.
_CORE_SHARE = 0.01
# A mixture sees at most this many pixels. More gain nothing.
_SAMPLE_SIZE = 2000
# The least variance of a component, in squared bandwidths, so that no density is infinite.
_LEAST_VARIANCE = 0.01
# The most that a colour says for either class, so that an outlier is a speck like any other.
_MAX_EVIDENCE = 10.0
# Being near the background counts against the object in full. Being far from it counts only this
# much in favour, as the middle of a loose box is far from it too.
_REMOTE_SHARE = 0.3
# The rounds end when fewer pixels change than this share of the object, or after this many.
_SETTLED_SHARE = 0.002
_MAX_ROUNDS = 10
# Where the object gives seeds, they keep this many pixels from its outline, which may be off.
_SEED_DEPTH = 3
# The memory of the flow, the weights, the distances and the costs.
_BYTES_PER_PIXEL = 110
_BYTES_PER_EDGE = 22


@dataclass(frozen=True, kw_only=True)
class BoxSettings:
    """As in `GraphCutSegmenter`. A `bandwidth` of None is measured in and around the box."""

    alpha: float | None = None
    beta: float = 1.0
    bandwidth: float | None = None
    colour_weight: float = 1.0
    geodesic_weight: float = 1.0
    n_threads: int = 1


class BoxCut(NamedTuple):
    """The last energy, on the box and its frame, and the exact minimiser of that energy.

    Attributes
    ----------
    pixels : ndarray of shape (n_framed,)
        The pixels of the whole picture that `problem` has. All others are background, at no cost.
    seeds : ndarray of shape (n_framed,)
        Their seeds.
    """

    pixels: Indices
    seeds: Ints
    problem: Problem
    result: Result
    bandwidth: float


def cut_in_box(seeded: SeededPicture, settings: BoxSettings) -> BoxCut:
    """Seeds of any class but the object count as background."""
    pixels, framed = _framed(seeded)
    picture, unit = framed.within_range()
    require_memory(
        float(len(pixels)) * (_BYTES_PER_PIXEL + _BYTES_PER_EDGE * len(picture.steps)),
        f"The cut of a box of {len(pixels):,} pixels",
        "Draw the box closer, or downsample the image.",
    )
    seeds = np.minimum(seeded.seeds[pixels], 1)
    inside = picture.inside.ravel()
    background = np.flatnonzero(seeds == 1)
    others = np.flatnonzero(inside & (seeds != 1))

    blurred, own_bandwidth = _measure(picture, seeds, others, background)
    if settings.bandwidth is None:
        bandwidth = min(unit * own_bandwidth, sys.float_info.max)
        weights = blurred.edge_weights(own_bandwidth, settings.beta, np.float32)
    else:
        bandwidth = settings.bandwidth
        weights = picture.edge_weights(bandwidth / unit, settings.beta, np.float32)
    width = len(others) ** (1 / np.count_nonzero(np.array(picture.shape) > 1))
    default_alpha = max(_ALPHA_PER_WIDTH * width, _LEAST_ALPHA)

    costs = np.zeros((2, len(seeds)), dtype=np.float32)
    costs[0, ~inside] = np.inf  # A masked pixel has no edges, and counts as background.
    problem = Problem(
        candidates=np.broadcast_to(np.arange(2, dtype=np.intc)[:, None], costs.shape),
        costs=costs,
        weights=weights,
        offsets=picture.offsets,
        alpha=default_alpha if settings.alpha is None else settings.alpha,
    )
    network = flow_network(problem)
    remoteness = _remoteness(Geodesics(blurred, own_bandwidth), seeds, others)
    # Colours are not blurred: that would put a rim of new colours round the object.
    colours = picture.colours[others]
    is_object = np.zeros(len(seeds), dtype=bool)
    is_object[others] = remoteness >= 0
    samples = np.flatnonzero(is_object), background
    for _ in range(_MAX_ROUNDS):
        evidence = _colour_evidence(picture, samples, colours, own_bandwidth)
        gains = settings.colour_weight * evidence
        gains += settings.geodesic_weight * np.minimum(remoteness, _REMOTE_SHARE * remoteness)
        costs[:, others] = np.maximum([-gains, gains], 0)
        costs[1, seeds == 0] = costs[0, seeds == 1] = np.inf
        result = solve_by_min_cut(problem, start=network, n_threads=settings.n_threads)

        was_object, is_object = is_object, result.labels == 0
        size = np.count_nonzero(is_object)
        is_settled = np.count_nonzero(is_object != was_object) < _SETTLED_SHARE * size
        if is_settled or size == 0 or is_stopped():
            break
        samples = np.flatnonzero(is_object), np.flatnonzero(inside & ~is_object)
    return BoxCut(pixels, seeds, problem, result, bandwidth)


def with_object_seeds(image: MarkedImage, affinity: Affinity) -> MarkedImage:
    """Where a box has no seed of its object, mark the pixels that lie well within that object."""
    if not image.lacks_object_seeds:
        return image
    seeded = picture_of_image(image, affinity)
    cut = cut_in_box(seeded, BoxSettings(n_threads=Workers(None, affinity.n_jobs).count()))
    is_object = np.zeros(seeded.picture.shape, dtype=bool)
    is_object.ravel()[cut.pixels] = cut.result.labels == 0
    if not is_object.any():
        raise ValueError(
            "Nothing in the box stands out from its surroundings. Mark the object with the label 1."
        )
    # A thin object keeps its deepest pixels.
    for _ in range(_SEED_DEPTH):
        deeper = ndimage.binary_erosion(is_object, border_value=1)
        if not deeper.any():
            break
        is_object = deeper
    marks = image.marks.copy()
    marks.flat[np.flatnonzero(marks >= 0)[is_object.ravel()[seeded.rows]]] = OBJECT
    return image._replace(marks=marks)


def _framed(seeded: SeededPicture) -> tuple[Indices, Picture]:
    """The pixels of the box and its frame, and the picture of them."""
    whole = seeded.picture
    is_background = (seeded.seeds > 0).reshape(whole.shape)
    assert seeded.in_box is not None
    box = ndimage.find_objects(seeded.in_box.reshape(whole.shape).view(np.uint8))[0]
    frames = [max(_LEAST_FRAME, int(_FRAME_SHARE * (side.stop - side.start))) for side in box]
    while True:
        crop = tuple(
            slice(max(side.start - frame, 0), min(side.stop + frame, size))
            for side, frame, size in zip(box, frames, whole.shape, strict=True)
        )
        if is_background[crop].any():
            break
        frames = [2 * frame for frame in frames]  # A mask hides all of this frame.
    ranges = np.ix_(*(np.arange(side.start, side.stop) for side in crop))
    pixels = np.ravel_multi_index(ranges, whole.shape).ravel()
    inside = np.ascontiguousarray(whole.inside[crop])
    return pixels, replace(whole, colours=whole.colours[pixels], inside=inside)


def _measure(
    picture: Picture, seeds: Ints, others: Indices, background: Indices
) -> tuple[Picture, float]:
    """The picture, blurred as its noise demands, and its bandwidth.

    A loose box is mostly background, so the contrast of the whole box gives only a first bandwidth.
    """
    first_bandwidth = Survey(picture, [others, background]).calibrate(picture).bandwidth
    remoteness = _remoteness(Geodesics(picture, first_bandwidth), seeds, others)
    core = others[remoteness >= np.quantile(remoteness, 1 - _CORE_SHARE, method="lower")]
    survey = Survey(picture, [core, background])
    width = blur_width(survey.noise / survey.contrast(picture))
    blurred = blur_ordinary_pixels(picture, width, survey, Cache(is_kept=False))
    return blurred, survey.calibrate(blurred).bandwidth


def _remoteness(geodesics: Geodesics, seeds: Ints, pixels: Indices) -> Singles:
    """The log of each pixel's distance from the background, over that from the object.

    The second is the median of the first, unless a seed of the object is nearer.
    """
    groups = [np.flatnonzero(seeds == code) for code in (0, 1)]
    to_object, to_background = geodesics.to_each_class(groups)[:, pixels]
    is_reached = to_background < UNREACHED
    typical = np.median(to_background[is_reached]) if is_reached.any() else 1.0
    ratios = np.where(is_reached, to_background, typical) / np.clip(to_object, 1, typical)
    return np.log(ratios).astype(np.float32)


def _colour_evidence(
    picture: Picture, samples: tuple[Indices, Indices], colours: Floats, bandwidth: float
) -> Singles:
    """The log of the object's density at each colour over the background's, within limits."""
    unit = bandwidth / math.sqrt(colours.shape[1])
    of_object, of_background = (
        fit_mixture(
            picture.colours[thin_out(sample, _SAMPLE_SIZE)],
            unit,
            _LEAST_VARIANCE + VARIANCE_OF_ONE_SEED / len(sample),
        ).log_density(colours)
        for sample in samples
    )
    return np.clip(of_object - of_background, -_MAX_EVIDENCE, _MAX_EVIDENCE)
