"""The random walker with scikit-image's arguments, weights and conventions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt._utils._validation import check_real
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.graph._affinity import WEAKEST_LINK
from sklearn_graphopt.graph._edges_kernel import squared_distances
from sklearn_graphopt.graph._grid import (
    check_image,
    check_pixel_map,
    check_spacing,
    grid_edges,
    grid_steps,
    pixel_table,
    separating_coordinates,
)
from sklearn_graphopt.graph._laplacian import reachable_from, warn_unless_accurate
from sklearn_graphopt.segmentation._base import warn_of_unreachable
from sklearn_graphopt.segmentation._harmonic import walk

_LOOSEST = 1e-5


def random_walker(
    data: Any,
    labels: Any,
    beta: float = 130,
    mode: str | None = "cg_j",
    tol: float = 1e-3,
    copy: bool = True,
    return_full_prob: bool = False,
    spacing: Any = None,
    *,
    prob_tol: float = 1e-3,
    channel_axis: int | None = None,
) -> NDArray[Any]:
    """A drop-in for :func:`skimage.segmentation.random_walker`, as accurate as its direct solve.

    Parameters
    ----------
    data : array-like
        A picture or a volume. Integers are divided by the largest value of their type.
    labels : array-like of int, with an entry per pixel
        Positive for a seed, 0 for unknown, and negative to leave the pixel out.
    beta : float, default=130
        A difference d per unit of spacing has the weight 1e-10 + exp(-beta d^2 / s), where s is 10
        times the standard deviation of `data` times the root of the number of channels. So beta
        depends on the units of the data.
    mode : {"cg_j", "cg_mg", "cg", "bf"} or None, default="cg_j"
        "bf" forces elimination. With the others, the faster of our two solvers is used.
    tol : float, default=1e-3
        The error in a probability at which an iterative solve stops; never above 1e-5.
    copy : bool, default=True
        Has no effect: `labels` is never changed.
    return_full_prob : bool, default=False
        Return the probabilities in place of the labels.
    spacing : array-like of shape (ndim,), default=None
        The distance between pixels along each axis.
    prob_tol : float, default=1e-3
        Has no effect: the probabilities always lie in [0, 1].
    channel_axis : int, default=None
        The axis of the channels, if there are any.

    Returns
    -------
    output : ndarray
        The labels, renumbered without gaps, and 0 where a mask cuts pixels off from all seeds; or
        the probabilities, of shape (n_labels, *labels.shape).

    Examples
    --------
    >>> from sklearn_graphopt.segmentation import random_walker
    >>> random_walker([[0.0, 0.1, 0.9, 1.0]], [[1, 0, 0, 2]]).tolist()
    [[1, 1, 2, 2]]
    """
    if mode not in ("cg_mg", "cg", "bf", "cg_j", None):
        raise ValueError(f"{mode} is not a valid mode: use 'cg_mg', 'cg', 'cg_j', 'bf' or None.")
    beta, tol = check_real(beta, "beta"), min(check_real(tol, "tol") or 1e-12, _LOOSEST)
    labels = np.asarray(labels)
    pixels, spacing = _check_data(np.asanyarray(data), labels, spacing, channel_axis)
    marks = check_pixel_map(labels, labels.shape, "labels")
    classes = np.unique(marks[marks > 0])
    if classes.size == 0:
        raise ValueError("No seeds provided in label image: give a pixel a positive label.")
    if marks.all():
        message = "Random walker only segments unlabeled areas, where labels == 0; there are none."
        return _unchanged(labels.copy(), classes, return_full_prob, message)
    inside = marks >= 0
    coordinates, ends, weights = _weighted_grid(pixels, inside, spacing, beta)
    seeds = np.where(marks > 0, np.searchsorted(classes, marks), -1)[inside]
    reachable = np.ones(len(seeds), bool) if inside.all() else reachable_from(seeds >= 0, ends)
    if not reachable[seeds < 0].any():
        message = "All unlabeled pixels are isolated: the mask cuts them off from every seed."
        return _unchanged(np.where(marks == 0, -1, labels), classes, return_full_prob, message)
    warn_of_unreachable(reachable, "pixels", 0)
    solver = "direct" if mode == "bf" else "auto"
    solution = walk(
        ends, weights, seeds, reachable, solver, tol, separating_coordinates(coordinates, None)
    )
    warn_unless_accurate(solution, tol)
    if return_full_prob:
        probabilities = np.zeros((len(classes), *labels.shape))
        for plane, column in zip(probabilities, solution.X.T, strict=True):
            plane[inside] = column
        return probabilities
    result = np.empty_like(labels)
    masks, rank = np.unique(marks[~inside], return_inverse=True)
    result[~inside] = rank - len(masks)
    result[inside] = (solution.X.argmax(axis=1) + 1) * reachable
    return result


def _check_data(
    data: NDArray[Any], labels: NDArray[Any], spacing: Any, channel_axis: int | None
) -> tuple[Floats, Floats]:
    if spacing is not None and np.size(spacing) != labels.ndim:
        raise ValueError("Input argument `spacing` incorrect: give a number per spatial dimension.")
    if channel_axis is None and data.ndim not in (2, 3):
        raise ValueError("For non-multichannel input, data must be of dimension 2 or 3.")
    if channel_axis is not None and data.ndim not in (3, 4):
        raise ValueError("For multichannel input, data must have 3 or 4 dimensions.")
    pixels = check_image(data, channel_axis, "data")
    if pixels.shape[:-1] != labels.shape:
        raise ValueError(f"Incompatible data and labels shapes: {data.shape} and {labels.shape}.")
    if data.dtype.kind in "iu":
        pixels = np.maximum(pixels / np.iinfo(data.dtype).max, -1)
    return pixels, check_spacing(spacing, labels.ndim)


def _weighted_grid(
    pixels: Floats, inside: Mask, spacing: Floats, beta: float
) -> tuple[Ints, Ints, Floats]:
    coordinates, channels = pixel_table(pixels, inside)
    steps = grid_steps(inside.ndim, None)
    ends, counts = grid_edges(coordinates, steps)
    with np.errstate(over="ignore"):
        spread = pixels.std() if inside.all() else pixels[np.isfinite(pixels)].std()
    if not np.isfinite(spread):
        raise ValueError("The variance of data is too large for float64. Rescale it.")
    rate = beta / (10 * spread * pixels.shape[-1] ** 0.5) if spread > 0 else 0.0
    exponents = squared_distances(channels, channels, ends)
    exponents *= np.repeat(-rate / (steps @ spacing) ** 2, counts)
    return coordinates, ends, np.exp(exponents, out=exponents) + WEAKEST_LINK


def _unchanged(
    labels: NDArray[Any], classes: NDArray[Any], as_masks: bool, message: str
) -> NDArray[Any]:
    """With nothing to solve, scikit-image joins the masks of the classes along a third axis."""
    warn(f"{message} Returning provided labels.")
    if not as_masks:
        return labels
    return np.concatenate([np.atleast_3d(labels == label) for label in classes], axis=-1)
