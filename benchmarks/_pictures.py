"""Pictures, volumes and tables for the benchmarks on graphs, real or generated."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from sklearn.datasets import load_sample_image

Floats = NDArray[np.float64]


def photograph(size: int) -> Floats:
    """A grey square in [0, 1] from a photograph that scikit-learn ships, with sensor noise."""
    grey = load_sample_image("china.jpg")[:, 100:527].mean(axis=2) / 255
    picture = ndimage.zoom(grey, size / len(grey), order=1)
    return picture + 0.01 * np.random.default_rng(0).normal(size=picture.shape)


def strokes(size: int) -> NDArray[np.int32]:
    """Three short strokes, with labels 1, 2 and 1."""
    seeds = np.zeros((size, size), dtype=np.int32)
    for label, row, column in ((1, 0.1, 0.6), (2, 0.5, 0.1), (1, 0.85, 0.55)):
        top, left = int(row * size), int(column * size)
        seeds[top : top + 3, left : left + size // 5] = label
    return seeds


def blobs(shape: tuple[int, ...], noise: float) -> tuple[Floats, NDArray[np.bool_]]:
    """Smooth shapes of 0 and 1 with Gaussian noise, and the shapes."""
    rng = np.random.default_rng(0)
    truth = ndimage.gaussian_filter(rng.normal(size=shape), shape[0] / 20) > 0
    return truth + noise * rng.normal(size=shape), truth


def digits(data: Path | None, name: str = "mnist_pca50") -> tuple[Floats, NDArray[Any]]:
    if data is not None:
        stored = np.load(data / f"{name}.npz")
        return stored["X"].astype(float), stored["y"].astype(int)
    rng, n = np.random.default_rng(0), 70_000 if name == "mnist_pca50" else 9_298
    y = rng.integers(10, size=n)
    latent = 1.3 * rng.normal(size=(10, 12))[y] + rng.normal(size=(n, 12))
    return latent @ rng.normal(size=(12, 50)), y


def stereo_costs(data: Path | None) -> Floats:
    """Truncated colour differences for 16 disparities."""
    if data is not None:
        stored = np.load(data / "tsukuba.npz")
        left, right = stored["left"].astype(float), stored["right"].astype(float)
    else:
        right = load_sample_image("china.jpg")[100:388, 100:484].astype(float)
        depth = 4 + 7 * blobs((288, 384), 0)[1]
        left = right[np.arange(288)[:, None], np.maximum(np.arange(384) - depth, 0)]
        left += np.round(5 * np.random.default_rng(0).normal(size=left.shape))
    columns = np.arange(left.shape[1])
    shifted = (right[:, np.maximum(columns - d, 0)] for d in range(16))
    return np.stack([np.minimum(np.abs(left - view).sum(axis=2), 60) for view in shifted], axis=2)
