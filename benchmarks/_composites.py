"""Segmentation problems with a known answer: a shape cut from one photograph, laid on another.

The defaults of the segmenters were chosen on these, and on no annotated image.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from sklearn.datasets import load_sample_images

SHAPE = (210, 280)


def photographs() -> list[NDArray[Any]]:
    pictures = list(load_sample_images().images)
    try:
        from skimage import data
    except ImportError:
        return pictures
    return [*pictures, data.astronaut(), data.coffee(), data.chelsea(), data.rocket()]


def composites(count: int) -> Iterator[tuple[NDArray[Any], NDArray[Any], list[NDArray[Any]]]]:
    """Yield an image, its object, and a sparse and a dense set of strokes (1 object, 2 not)."""
    pictures = photographs()
    for seed in range(count):
        rng = np.random.default_rng(seed)
        front, back = (_crop(pictures[k], rng) for k in rng.choice(len(pictures), 2, replace=False))
        truth = _shape(rng)
        opacity = ndimage.gaussian_filter(truth.astype(float), 1.0)[..., None]
        image = np.round(opacity * front + (1 - opacity) * back)
        yield image, truth, [_strokes(truth, rng, 1, 3), _strokes(truth, rng, 4, 8)]


def _crop(picture: NDArray[Any], rng: np.random.Generator) -> NDArray[Any]:
    top, left = rng.integers(np.subtract(picture.shape[:2], SHAPE))
    return picture[top : top + SHAPE[0], left : left + SHAPE[1]]


def _shape(rng: np.random.Generator) -> NDArray[Any]:
    y, x = np.indices(SHAPE) / np.reshape(SHAPE, (2, 1, 1)) - rng.uniform(0.4, 0.6, (2, 1, 1))
    angle = np.arctan2(y, x)
    lobes = sum(rng.normal() / k * np.cos(k * angle + rng.uniform(0, 7)) for k in range(2, 9))
    return np.hypot(y, x) < rng.uniform(0.15, 0.3) * np.exp(0.4 * lobes)


def _strokes(truth: NDArray[Any], rng: np.random.Generator, *counts: int) -> NDArray[Any]:
    seeds = np.zeros(SHAPE, dtype=int)
    for label, (region, count) in enumerate(zip((truth, ~truth), counts, strict=True), start=1):
        interior = ndimage.distance_transform_edt(region) > 6
        for _ in range(count):
            ends = rng.choice(np.argwhere(interior), 12)
            end = ends[np.abs(np.linalg.norm(ends - ends[0], axis=1) - 110).argmin()]
            line = np.zeros(SHAPE, dtype=bool)
            line[tuple(np.linspace(ends[0], end, 400).astype(int).T)] = True
            seeds[ndimage.binary_dilation(line) & interior] = label
    return seeds
