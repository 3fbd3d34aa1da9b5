"""Put the walker's problem on a seeded picture together."""

import math
import sys
from collections.abc import Callable
from functools import partial

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.segmentation._image_energy._cache import Cache
from sklearn_graphopt.segmentation._image_energy._picture import Picture
from sklearn_graphopt.segmentation._image_energy._terms import MAX_DENSE_CLASSES, measure
from sklearn_graphopt.segmentation._problem import GridProblem, GridWeights, Prior
from sklearn_graphopt.segmentation._seeded_picture import SeededPicture
from sklearn_graphopt.segmentation._seeded_walk._prior import colour_prior
from sklearn_graphopt.segmentation._seeded_walk._weights import local_weights

# A difference below this share of the values themselves may be mere rounding.
_ROUNDING_SHARE = 1e-11
# The edges and the arrays in which they are worked out, for each step and each channel of a pixel.
_BYTES_PER_STEP = 32.0
_BYTES_PER_CHANNEL = 64.0
# A class with no more seeds than this was marked by a click, and not by a stroke.
_MAX_CLICK_SIZE = 9


def plain_problem(seeded: SeededPicture, beta: float, cache: Cache) -> tuple[GridProblem, float]:
    """The walk on the weights of `grid_graph`, whose nodes are the rows, and its bandwidth."""
    picture, unit = seeded.picture.within_range()
    _require_memory(picture, 0)
    bandwidth = cache.get("bandwidth", None, picture.overall_bandwidth)

    def weights() -> Floats:
        # The energy is a sum of squared slopes, so a weight is over the length once more.
        over_length = picture.edge_weights(bandwidth, beta, np.float64).T
        return np.divide(over_length, picture.step_lengths[:, None], order="C")

    grid = _kept_grid(seeded, cache, beta, weights)
    return _problem(seeded, grid, None), min(unit * float(bandwidth), sys.float_info.max)


def problem_on_picture(
    seeded: SeededPicture, beta: float, cache: Cache, n_threads: int
) -> tuple[GridProblem, float]:
    """The same with local scales. The bandwidth is that around the seeds."""
    picture, unit = seeded.picture.within_range()
    _require_memory(picture, _BYTES_PER_CHANNEL)
    seeds = seeded.seeds_by_class()
    marked = np.concatenate(seeds)
    # A lone class has no contrast to another, and gets every pixel whatever the weights are.
    scales = measure(picture, seeds if len(seeds) > 1 else 2 * seeds, cache)
    scale = _round(scales.calibration.bandwidth, picture, marked)

    sizes = np.array([len(own) for own in seeds])
    clicks = marked[np.repeat(sizes <= _MAX_CLICK_SIZE, sizes)]

    weights = partial(local_weights, scales.picture, clicks, scale, beta, n_threads)
    grid = _kept_grid(seeded, cache, (scales.blur, scale, beta, clicks.tobytes()), weights)
    # Colour says nothing if all the seeds have the same one, or are clicks that only noise parts.
    colours, prior = picture.colours.take(marked, axis=0), None
    are_like_clicks = len(clicks) == len(marked) and not scales.kinds.any()
    has_colours = (colours != colours[0]).any() and not are_like_clicks
    if 1 < len(seeds) <= MAX_DENSE_CLASSES and has_colours:
        prior = colour_prior(seeded, scales, seeds, grid, cache, n_threads)
    bandwidth = min(unit * float(scales.calibration.bandwidth), sys.float_info.max)
    return _problem(seeded, grid, prior), bandwidth


def _require_memory(picture: Picture, bytes_per_channel: float) -> None:
    n_pixels, n_channels = picture.colours.shape
    require_memory(
        n_pixels * (_BYTES_PER_STEP * len(picture.steps) + bytes_per_channel * n_channels),
        f"A grid graph of {n_pixels:,} pixels",
        "Crop or downsample the image.",
    )


def _kept_grid(
    seeded: SeededPicture, cache: Cache, settings: object, weights: Callable[[], Floats]
) -> GridWeights:
    """The grid with these weights, which depend on the `settings`, or the one that was kept."""
    picture, rows = seeded.picture, seeded.rows
    row_order = None if isinstance(rows, slice) else rows.tobytes()
    return cache.get(
        "edges",
        (settings, row_order),
        lambda: GridWeights(shape=picture.shape, steps=picture.steps, values=weights(), rows=rows),
    )


def _problem(seeded: SeededPicture, grid: GridWeights, prior: Prior | None) -> GridProblem:
    seeds = seeded.seeds[seeded.rows]
    return GridProblem(grid=grid, seeds=seeds, reachable=seeded.reachable[seeded.rows], prior=prior)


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
