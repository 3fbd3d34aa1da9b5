"""Pick pixels around the seeds, and summarise their differences in colour."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.segmentation._image_energy._picture import Picture

# The surroundings of a seed reach this many pixels, which takes in the texture beside a stroke.
REACH = 10
# Each group of seeds is measured at this many pixels, which gives a scale to a few per cent.
SAMPLE_SIZE = 1000


def lines_around(picture: Picture, seeds: Indices) -> list[Indices]:
    """For each axis, lines (3, n_lines) of three unmasked pixels in a row, one near each seed."""
    shape = np.array(picture.shape)[:, None]
    # Multiples of irrational numbers fill the surroundings evenly, with nothing left to chance.
    irrationals = 2 ** (np.arange(1, len(shape) + 1) / (len(shape) + 1))
    shares = irrationals[:, None] * np.arange(len(seeds))
    shares -= np.floor(shares)
    reaches = np.minimum(REACH / picture.spacing[:, None], shape // 2)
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


def differences(picture: Picture, first: Indices, second: Indices) -> Floats:
    """Between the colours of paired pixels."""
    return lengths(picture.colours.take(first, axis=0) - picture.colours.take(second, axis=0))


def lengths(rows: Floats) -> Floats:
    """The Euclidean norms, without overflow."""
    sizes = np.abs(rows)
    size = sizes.max(initial=0)
    if size == 0 or sizes.shape[1] == 1:
        return sizes[:, 0]
    sizes /= size
    return size * np.sqrt(np.einsum("ij,ij->i", sizes, sizes))


def quantile(values: Floats, share: float) -> float:
    """One of the values. `np.quantile` would take ten times as long on so few."""
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])
