"""The random walker with scikit-image's arguments, weights and conventions."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt._utils._validation import check_finite, check_real
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.graph._builders._affinity import WEAKEST_LINK
from sklearn_graphopt.graph._builders._grid import check_spacing, grid_steps
from sklearn_graphopt.graph._builders._images import (
    check_image,
    check_pixel_map,
    signed,
    split_mask,
)
from sklearn_graphopt.graph._laplacian import warn_unless_accurate
from sklearn_graphopt.segmentation._base import warn_of_unreachable
from sklearn_graphopt.segmentation._image_energy._picture import Picture
from sklearn_graphopt.segmentation._problem import GridProblem, GridWeights, LabelResult, Result
from sklearn_graphopt.segmentation._seeded_picture import SeededPicture, require_memory_for_picture
from sklearn_graphopt.segmentation._seeded_walk._batches import in_batches
from sklearn_graphopt.segmentation._solvers._walk._by_multigrid import (
    prefers_multigrid,
    solve_by_multigrid,
)
from sklearn_graphopt.segmentation._solvers._walk._harmonic import solve_by_laplacian_systems
from sklearn_graphopt.segmentation._solvers._walk._many_classes import (
    has_many_classes,
    solve_many_classes,
)
from sklearn_graphopt.segmentation._solvers._walk._probabilities import likeliest, row_sums

# A looser tol is lowered to this, so that the result is as good as scikit-image's direct solve.
_LOOSEST_TOL = 1e-5
# An iterative solve could never reach a tol of 0, which therefore stands for this.
_TOL_FOR_ZERO = 1e-12
# scikit-image divides beta by this many standard deviations of the data.
_DEVIATIONS_PER_BANDWIDTH = 10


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

    On a large image it uses as many threads as :class:`joblib.parallel_config` sets for `n_jobs`.

    Parameters
    ----------
    data : array-like
        A picture or a volume. Integers are divided by the largest value of their type. The masked
        pixels of a masked array are left out, as if their labels were -1.
    labels : array-like of int, with an entry per pixel
        Positive for a seed, 0 for unknown, and negative to leave the pixel out.
    beta : float, default=130
        A difference d per unit of spacing has the weight 1e-10 + exp(-beta d^2 / s), where s is 10
        times the standard deviation of `data` times the root of the number of channels. So beta
        depends on the units of the data.
    mode : {"cg_j", "cg_mg", "cg", "bf"} or None, default="cg_j"
        "bf" forces elimination. With the others, the fastest of our solvers is used: on a large
        image, multigrid. An iterative one that falls short of `tol` hands over to elimination.
    tol : float, default=1e-3
        The estimated error in a probability at which an iterative solve stops; never above 1e-5.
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

    See Also
    --------
    RandomWalkerSegmenter : The same method as an estimator, whose beta has no units.

    References
    ----------
    Grady (2006), "Random walks for image segmentation".

    Examples
    --------
    >>> from sklearn_graphopt.segmentation import random_walker
    >>> random_walker([[0.0, 0.1, 0.9, 1.0]], [[1, 0, 0, 2]]).tolist()
    [[1, 1, 2, 2]]
    """
    if mode not in ("cg_mg", "cg", "bf", "cg_j", None):
        raise ValueError(f"{mode} is not a valid mode: use 'cg_mg', 'cg', 'cg_j', 'bf' or None.")
    beta = check_real(beta, "beta")
    tol = check_real(tol, "tol")
    tol = min(tol, _LOOSEST_TOL) if tol > 0 else _TOL_FOR_ZERO
    n_threads = Workers(None, None).count()
    labels = np.asarray(np.ma.filled(labels, 0))
    data, mask = split_mask(data)
    pixels, spacing = _check_data(np.asanyarray(data), labels, spacing, channel_axis)
    marks = check_pixel_map(labels, labels.shape, "labels")
    if mask is not None:
        is_hidden = mask if channel_axis is None else np.asarray(mask.any(axis=channel_axis))
        labels = marks = signed(marks)
        marks[is_hidden & (marks >= 0)] = -1
        # Whatever lies under the mask must not count towards the deviation.
        pixels = np.where(is_hidden[..., None], np.nan, pixels)
    classes = np.unique(marks[marks > 0])
    if classes.size == 0:
        raise ValueError("No seeds provided in label image: give a pixel a positive label.")
    if marks.all():
        message = "Random walker only segments unlabeled areas, where labels == 0; there are none."
        return _unchanged(labels.copy(), classes, return_full_prob, message)

    is_unmasked = marks >= 0
    problem = _problem(pixels, marks, classes, spacing, beta, n_threads)
    del pixels
    seeds, reachable = problem.seeds, problem.reachable
    if not reachable[seeds < 0].any():
        message = "All unlabeled pixels are isolated: the mask cuts them off from every seed."
        return _unchanged(np.where(marks == 0, -1, labels), classes, return_full_prob, message)
    warn_of_unreachable(reachable, "pixels", 0)

    # The signature is scikit-image's, and so has no switch for the hand-over.
    method = "direct" if mode == "bf" else "auto"
    solve = partial(solve_by_laplacian_systems, tol=tol, method=method, handover=True)
    result: Result | LabelResult
    if prefers_multigrid(problem, method):
        result = solve_by_multigrid(
            problem, tol=tol, method=method, handover=True, is_proven=False, n_threads=n_threads
        )
    else:
        listed = problem.with_edge_list()
        del problem
        if has_many_classes(listed):
            wanted = np.arange(len(seeds), dtype=np.intp) if return_full_prob else None
            # Nothing is to be proven, and elimination is accurate to rounding.
            result = solve_many_classes(listed, solve, tol=np.inf, method=method, wanted=wanted)
        else:
            result = solve(listed)
    warn_unless_accurate(result.linear, tol)
    if return_full_prob:
        return _probability_images(result.probabilities, is_unmasked)
    codes = result.codes if isinstance(result, LabelResult) else likeliest(result.probabilities)
    output = np.empty_like(labels)
    # scikit-image renumbers without gaps: the masks up to -1, and the classes from 1.
    mask_values, mask_ranks = np.unique(marks[~is_unmasked], return_inverse=True)
    output[~is_unmasked] = mask_ranks - len(mask_values)
    output[is_unmasked] = np.where(reachable, codes + 1, 0)
    return output


def _probability_images(probabilities: Floats, is_unmasked: Mask) -> Floats:
    """An image for each class, from a row for each unmasked pixel. Masked pixels get 0."""
    images = np.zeros((probabilities.shape[1], *is_unmasked.shape))
    for image, column in zip(images, probabilities.T, strict=True):
        image[is_unmasked] = column
    return images


def _check_data(
    data: NDArray[Any], labels: NDArray[Any], spacing: Any, channel_axis: int | None
) -> tuple[Floats, Floats]:
    """Return the pixels, with a last axis of channels, and the spacing along each other axis."""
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
        # As in scikit-image, the most negative integer becomes -1, like the one above it.
        pixels = np.maximum(pixels / np.iinfo(data.dtype).max, -1)
    return pixels, check_spacing(spacing, labels.ndim)


def _problem(
    pixels: Floats,
    marks: NDArray[Any],
    classes: NDArray[Any],
    spacing: Floats,
    beta: float,
    n_threads: int,
) -> GridProblem:
    """The walk on scikit-image's weights, whose nodes are the unmasked pixels."""
    require_memory_for_picture(pixels)
    inside = marks >= 0
    has_mask = not inside.all()
    # Masked pixels count towards the deviation, as in scikit-image, unless they are not finite.
    is_finite = np.isfinite(pixels)
    if is_finite.all():
        counted = pixels
    else:
        counted, pixels = pixels[is_finite], np.where(inside[..., None], pixels, 0)
        check_finite(pixels, "image", "Mask that pixel, or fill it.")
    with np.errstate(over="ignore"):
        deviation = counted.std()
    if not np.isfinite(deviation):
        raise ValueError("The variance of data is too large for float64. Rescale it.")
    bandwidth = _DEVIATIONS_PER_BANDWIDTH * deviation * pixels.shape[-1] ** 0.5

    crop = ndimage.find_objects(inside.view(np.uint8))[0] if has_mask else ...
    marks, inside = marks[crop].ravel(), np.ascontiguousarray(inside[crop])
    picture = Picture(
        colours=np.ascontiguousarray(pixels[crop]).reshape(len(marks), -1),
        inside=inside,
        steps=np.array(grid_steps(inside.ndim, None), dtype=np.intp),
        spacing=spacing,
    )
    rows = np.flatnonzero(inside) if has_mask else slice(None)
    seeds, seeded = np.full(len(marks), -1, dtype=np.intc), np.flatnonzero(marks > 0)
    seeds[seeded] = np.searchsorted(classes, marks[seeded])
    reachable = SeededPicture(
        picture=picture, seeds=seeds, n_classes=len(classes), rows=rows
    ).reachable
    weights = _weights(picture, beta / bandwidth if deviation > 0 else 0.0, n_threads)
    grid = GridWeights(shape=picture.shape, steps=picture.steps, values=weights, rows=rows)
    return GridProblem(grid=grid, seeds=seeds[rows], reachable=reachable[rows])


def _weights(picture: Picture, rate: float, n_threads: int) -> Floats:
    """1e-10 + exp(-rate gradient^2) for each step and pixel, and 0 without an edge."""
    colours, n_pixels = picture.colours, len(picture.colours)
    weights = np.zeros((len(picture.steps), n_pixels))

    def weigh(step: int, start: int, stop: int) -> None:
        offset = picture.offsets[step]
        stop = max(min(stop, n_pixels - offset), start)
        with np.errstate(over="ignore"):
            differences = colours[start + offset : stop + offset] - colours[start:stop]
            exponents = row_sums(np.square(differences, out=differences))
            exponents *= -rate / picture.step_lengths[step] ** 2
        np.add(np.exp(exponents, out=exponents), WEAKEST_LINK, out=weights[step, start:stop])

    in_batches(weigh, picture, n_threads)
    picture.clear_missing_edges(weights.T)
    return weights


def _unchanged(
    labels: NDArray[Any], classes: NDArray[Any], as_masks: bool, message: str
) -> NDArray[Any]:
    """Warn that there is nothing to solve, and return what scikit-image then does.

    That is the labels or, if `as_masks`, the masks of the classes joined along a third axis.
    """
    warn(f"{message} Returning provided labels.")
    if not as_masks:
        return labels
    return np.concatenate([np.atleast_3d(labels == label) for label in classes], axis=-1)
