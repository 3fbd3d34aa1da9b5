"""Geodesic distances from the seeds, along paths that avoid contrast."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Indices, Ints
from sklearn_graphopt.segmentation._image_energy._costs_kernel import as_floats
from sklearn_graphopt.segmentation._image_energy._geodesic_kernel import (
    MAX_LENGTH,
    UNREACHED,
    add_seeds,
    find_nearest_classes,
)
from sklearn_graphopt.segmentation._image_energy._picture import Picture
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Singles

Distances: TypeAlias = NDArray[np.uint32]

# The length of an edge without contrast. A gradient of one bandwidth doubles it, so that texture
# does not hold a class back, but a boundary does. Lengths are whole, and this sets their precision.
FLAT_LENGTH = 16
# With many classes, a pixel chooses among this many nearest ones: as many as meet at a corner.
N_NEAREST = 4


class Geodesics:
    """The lengths of a picture's edges, and the last distances, from which the next ones start."""

    def __init__(self, picture: Picture, bandwidth: float) -> None:
        lengths = picture.squares(bandwidth, np.float32)
        np.sqrt(lengths, out=lengths)
        lengths += 1
        lengths *= FLAT_LENGTH
        if (picture.step_lengths != 1).any():
            lengths *= picture.step_lengths
        np.minimum(lengths, MAX_LENGTH, out=lengths)
        self._lengths = np.rint(lengths, out=lengths).astype(np.uint16)
        picture.clear_missing_edges(self._lengths)
        self._offsets = picture.offsets
        self._seeds: list[Indices] = []
        self._distances = np.empty((0, len(lengths)), dtype=np.uint32)

    def to_each_class(self, seeds: list[Indices]) -> Distances:
        """The distances (n_classes, n_pixels), or UNREACHED. The next call overwrites them."""
        if len(seeds) != len(self._seeds):
            self._distances = np.full((len(seeds), len(self._lengths)), UNREACHED, dtype=np.uint32)
            self._seeds = seeds
        for new, old, distances in zip(seeds, self._seeds, self._distances, strict=True):
            # Only the earlier seeds are at the distance 0. If one has gone, the search starts anew.
            if np.count_nonzero(distances[new] == 0) < len(old):
                distances.fill(UNREACHED)
            add_seeds(self._lengths, self._offsets, new, distances)
        self._seeds = seeds
        return self._distances

    def to_nearest_classes(self, seeds: list[Indices], background: int) -> tuple[Ints, Distances]:
        """Each pixel's nearest classes and then `background`, and the distances to them.

        Both have the shape (n_places, n_pixels). A place that is not used has -1 and UNREACHED.
        """
        shape = (len(self._lengths), N_NEAREST)
        classes = np.full(shape, -1, dtype=np.intc)
        distances = np.full(shape, UNREACHED, dtype=np.uint32)
        codes = np.repeat(np.arange(len(seeds), dtype=np.intc), [len(own) for own in seeds])
        pixels = np.concatenate(seeds)
        find_nearest_classes(self._lengths, self._offsets, pixels, codes, classes, distances)

        to_background = self.to_each_class([seeds[background]])[0].copy()
        to_background[(classes == background).any(axis=1)] = UNREACHED
        last_classes = np.where(to_background == UNREACHED, np.intc(-1), np.intc(background))
        return (
            np.ascontiguousarray(np.vstack([classes.T, last_classes])),
            np.ascontiguousarray(np.vstack([distances.T, to_background])),
        )


def log_distances(distances: Distances) -> Singles:
    """The log of each distance, which counts as at least one edge."""
    logs = as_floats(distances.ravel(), FLAT_LENGTH).reshape(distances.shape)
    return np.log(logs, out=logs)
