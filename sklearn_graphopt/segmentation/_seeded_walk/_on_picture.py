"""Put the walker's problem on a seeded picture together."""

import math
import sys

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.graph._builders._grid import separating_coordinates
from sklearn_graphopt.segmentation._image_energy._cache import Cache
from sklearn_graphopt.segmentation._image_energy._picture import Picture
from sklearn_graphopt.segmentation._image_energy._terms import MAX_DENSE_CLASSES, measure
from sklearn_graphopt.segmentation._problem import Problem
from sklearn_graphopt.segmentation._seeded_picture import SeededPicture
from sklearn_graphopt.segmentation._seeded_walk._prior import colour_prior
from sklearn_graphopt.segmentation._seeded_walk._weights import local_edges

# A difference below this share of the values themselves may be mere rounding.
_ROUNDING_SHARE = 1e-11
# The edges and the arrays in which they are worked out, for each step and each channel of a pixel.
_BYTES_PER_STEP = 32.0
_BYTES_PER_CHANNEL = 64.0
# A class with no more seeds than this was marked by a click, and not by a stroke.
_MAX_CLICK_SIZE = 9


def problem_on_picture(seeded: SeededPicture, beta: float, cache: Cache) -> tuple[Problem, float]:
    """The problem, whose nodes are the rows, and the bandwidth around the seeds."""
    picture, unit = seeded.picture.within_range()
    rows = seeded.rows
    n_pixels, n_channels = picture.colours.shape
    require_memory(
        n_pixels * (_BYTES_PER_STEP * len(picture.steps) + _BYTES_PER_CHANNEL * n_channels),
        f"A grid graph of {n_pixels:,} pixels",
        "Crop or downsample the image.",
    )
    seeds = seeded.seeds_by_class()
    marked = np.concatenate(seeds)
    # A lone class has no contrast to another, and gets every pixel whatever the weights are.
    scales = measure(picture, seeds if len(seeds) > 1 else 2 * seeds, cache)
    scale = _round(scales.calibration.bandwidth, picture, marked)

    sizes = np.array([len(own) for own in seeds])
    clicks = marked[np.repeat(sizes <= _MAX_CLICK_SIZE, sizes)]

    def build() -> tuple[Ints, Floats, Ints]:
        pixels = np.arange(n_pixels, dtype=np.intc)[rows]
        coordinates = np.column_stack(np.unravel_index(pixels, picture.shape)).astype(np.intc)
        coordinates = separating_coordinates(coordinates, 2 * len(picture.steps))
        return *local_edges(scales.picture, rows, clicks, scale, beta), coordinates

    row_order = None if isinstance(rows, slice) else rows.tobytes()
    settings = scales.blur, scale, beta, row_order, clicks.tobytes()
    ends, weights, coordinates = cache.get("edges", settings, build)
    # Colour says nothing if all the seeds have the same one, or are clicks that only noise parts.
    colours, prior = picture.colours.take(marked, axis=0), None
    are_like_clicks = len(clicks) == len(marked) and not scales.kinds.any()
    has_colours = (colours != colours[0]).any() and not are_like_clicks
    if 1 < len(seeds) <= MAX_DENSE_CLASSES and has_colours:
        prior = colour_prior(seeded, scales, seeds, (ends, weights), cache)
    problem = Problem(
        ends=ends,
        weights=weights,
        seeds=seeded.seeds[rows].astype(np.intp),
        reachable=seeded.reachable[rows],
        coordinates=coordinates,
        prior=prior,
    )
    return problem, min(unit * float(scales.calibration.bandwidth), sys.float_info.max)


def _round(bandwidth: float, picture: Picture, seeds: Indices) -> float:
    """Round to a power of e times the least difference beside a seed, which has the same units.

    The weights need only the rough size of the bandwidth. One more stroke then seldom changes them,
    as the least difference is the step between the levels of most images.
    """
    # The next pixel in row-major order is the neighbour, except at the end of a line.
    pixels = seeds[(seeds + 1) % picture.shape[-1] > 0]
    pixels = pixels[picture.inside.ravel()[pixels + 1]]
    values = picture.colours.take(pixels, axis=0)
    with np.errstate(over="ignore"):
        differences = np.abs(picture.colours.take(pixels + 1, axis=0) - values)
    is_real = differences > _ROUNDING_SHARE * np.maximum(np.abs(values), bandwidth)
    least = float(differences.min(where=is_real, initial=np.inf))
    if least > bandwidth:
        return bandwidth
    return least * math.exp(round(math.log(bandwidth / least)))
