"""Put the walker's problem on a seeded picture together."""

import math

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._builders._grid import separating_coordinates
from sklearn_graphopt.segmentation._image_energy._cache import Cache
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
# Without a prior, noise could cut a single marker off from its own cell. So the edges at a seed
# have their weights raised to this power.
_POWER_AT_SEEDS = 0.25


def problem_on_picture(seeded: SeededPicture, beta: float, cache: Cache) -> tuple[Problem, float]:
    """The problem, whose nodes are the rows, and the bandwidth around the seeds."""
    picture, rows = seeded.picture, seeded.rows
    n_pixels, n_channels = picture.colours.shape
    require_memory(
        n_pixels * (_BYTES_PER_STEP * len(picture.steps) + _BYTES_PER_CHANNEL * n_channels),
        f"A grid graph of {n_pixels:,} pixels",
        "Crop or downsample the image.",
    )
    seeds = seeded.seeds_by_class()
    # A lone class has no contrast to another, and gets every pixel whatever the weights are.
    scales = measure(picture, seeds if len(seeds) > 1 else 2 * seeds, cache)
    scale = _round(scales.calibration.bandwidth, seeded)

    def build() -> tuple[Ints, Floats, Ints]:
        pixels = np.arange(n_pixels, dtype=np.intc)[rows]
        coordinates = np.column_stack(np.unravel_index(pixels, picture.shape)).astype(np.intc)
        coordinates = separating_coordinates(coordinates, 2 * len(picture.steps))
        return *local_edges(scales.picture, rows, scale, beta), coordinates

    row_order = None if isinstance(rows, slice) else rows.tobytes()
    settings = scales.blur, scale, beta, row_order
    ends, weights, coordinates = cache.get("edges", settings, build)
    node_seeds, prior = seeded.seeds[rows].astype(np.intp), None
    if len(seeds) > MAX_DENSE_CLASSES:
        is_seed = node_seeds >= 0
        weights = weights.copy()
        weights[is_seed[ends[:, 0]] | is_seed[ends[:, 1]]] **= _POWER_AT_SEEDS
    elif len(seeds) > 1:
        prior = colour_prior(seeded, scales, seeds, cache)
    problem = Problem(
        ends=ends,
        weights=weights,
        seeds=node_seeds,
        reachable=seeded.reachable[rows],
        coordinates=coordinates,
        prior=prior,
    )
    return problem, scales.calibration.bandwidth


def _round(bandwidth: float, seeded: SeededPicture) -> float:
    """Round to a power of e times the least difference beside a seed, which has the same units.

    The weights need only the rough size of the bandwidth. One more stroke then seldom changes them,
    as the least difference is the step between the levels of most images.
    """
    picture = seeded.picture
    inside, pixels = picture.inside.ravel(), np.flatnonzero(seeded.seeds >= 0)
    # The next pixel in row-major order is the neighbour, except at the end of a line.
    pixels = pixels[(pixels + 1) % picture.shape[-1] > 0]
    pixels = pixels[inside[pixels + 1]]
    values = picture.colours.take(pixels, axis=0)
    with np.errstate(over="ignore"):
        differences = np.abs(picture.colours.take(pixels + 1, axis=0) - values)
    is_real = differences > _ROUNDING_SHARE * np.maximum(np.abs(values), bandwidth)
    least = float(differences.min(where=is_real, initial=np.inf))
    if least > bandwidth:
        return bandwidth
    return least * math.exp(round(math.log(bandwidth / least)))
