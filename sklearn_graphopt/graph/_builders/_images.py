"""Check images, and turn them into tables of pixels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt._utils._validation import check_finite, check_integer, to_float_array


def split_mask(image: Any) -> tuple[Any, Mask | None]:
    """The plain data of a masked array and its mask, which is None if it hides nothing."""
    if not np.ma.is_masked(image):
        return image, None
    return np.ma.getdata(image), np.ma.getmaskarray(image)


def signed(marks: NDArray[Any]) -> NDArray[Any]:
    """A copy in a type that can hold -1 too."""
    if marks.dtype == np.uint64:  # NumPy would promote this one to floats.
        return marks.astype(np.int64)
    return marks.astype(np.promote_types(marks.dtype, np.int8))


def check_image(image: Any, channel_axis: Any, name: str = "image") -> Floats:
    """The image as float64, with a last axis of channels."""
    pixels = to_float_array(image, name)
    if channel_axis is None:
        pixels = pixels[..., None]
    elif check_integer(channel_axis, "channel_axis", -pixels.ndim) < pixels.ndim:
        pixels = np.moveaxis(pixels, channel_axis, -1)
    else:
        raise ValueError(f"channel_axis is {channel_axis}, but {name} has {pixels.ndim} axes.")
    if pixels.ndim < 2 or pixels.size == 0:
        raise ValueError(f"{name} has no pixels: its shape is {np.shape(image)}.")
    return pixels


def check_masked_image(image: Any, channel_axis: Any) -> tuple[Floats, Mask | None]:
    """As `check_image`, and the pixels of which a masked array hides any channel, or None."""
    data, mask = split_mask(image)
    pixels = check_image(data, channel_axis)
    if mask is None or channel_axis is None:
        return pixels, mask
    return pixels, np.asarray(mask.any(axis=channel_axis))


def check_pixel_map(values: Any, shape: tuple[int, ...], name: str) -> NDArray[Any]:
    """An array of whole numbers, one for each pixel."""
    array = np.asarray(values)
    if array.shape != shape:
        raise ValueError(
            f"{name} has shape {array.shape}, and the image has pixels of shape {shape}. For a "
            "colour image, give channel_axis."
        )
    if array.dtype.kind not in "biu":
        array = to_float_array(array, name)
        check_finite(array, name)
        if (array != np.round(array)).any():
            raise ValueError(f"{name} must hold whole numbers.")
    return array


def check_seeded_image(image: Any, seeds: Any, channel_axis: Any) -> tuple[Floats, NDArray[Any]]:
    """Check an image and its seeds. An axis more than the seeds have is taken for channels.

    A pixel of which a masked array hides any channel gets the seed -1. A masked seed is unknown.
    """
    if channel_axis is None and np.ndim(image) == np.ndim(seeds) + 1:
        channel_axis = -1
    pixels, is_hidden = check_masked_image(image, channel_axis)
    if np.ma.is_masked(seeds):
        seeds = seeds.filled(0)
    marks = check_pixel_map(seeds, pixels.shape[:-1], "seeds")
    if is_hidden is not None:
        marks = signed(marks)
        marks[is_hidden & (marks >= 0)] = -1
    return pixels, marks


def pixel_table(pixels: Floats, inside: Mask) -> tuple[Ints, Floats]:
    """The coordinates and the channels of the pixels inside the mask, in row-major order."""
    if inside.all():
        # Without a mask there is nothing to search for, and the channels need no copy.
        coordinates = np.empty((*inside.shape, inside.ndim), dtype=np.intc)
        ranges = [np.arange(size, dtype=np.intc) for size in inside.shape]
        for axis, index in enumerate(np.ix_(*ranges)):
            coordinates[..., axis] = index
        coordinates = coordinates.reshape(inside.size, -1)
        channels = np.ascontiguousarray(pixels).reshape(inside.size, pixels.shape[-1])
    else:
        coordinates = np.argwhere(inside).astype(np.intc, order="C")
        channels = pixels[inside]
    if not np.isfinite(channels).all():
        # Check the image and not the table, so that the error names the place in the image.
        masked_image = np.where(inside[..., None], pixels, 0)
        check_finite(masked_image, "image", "Mask that pixel, or fill it.")
    return coordinates, channels


def image_to_samples(
    image: Any, seeds: Any = None, channel_axis: int | None = None
) -> tuple[Floats, NDArray[np.int64]]:
    """Turn an image into the table that estimators take with `affinity="grid"`.

    Parameters
    ----------
    image : array-like
        A picture or a volume. If it has one axis more than `seeds`, and `channel_axis` is not
        given, the last axis holds the channels. The masked pixels of a masked array are left out.
    seeds : array-like of int, with an entry per pixel, default=None
        As in scikit-image: positive for a label, 0 for unknown, negative to leave the pixel out.
    channel_axis : int, default=None
        The axis of the channels, if there are any.

    Returns
    -------
    X : ndarray of shape (n_pixels, grid_ndim + n_channels)
        The coordinates and then the channels of each pixel that is kept, in row-major order.
    y : ndarray of int of shape (n_pixels,)
        The label of each seed, and -1 for the other pixels.

    See Also
    --------
    grid_graph : The graph of the pixels, as a matrix.

    Examples
    --------
    >>> from sklearn_graphopt.graph import image_to_samples
    >>> X, y = image_to_samples([[10, 20], [30, 40]], [[1, 0], [-1, 2]])
    >>> X.tolist(), y.tolist()
    ([[0.0, 0.0, 10.0], [0.0, 1.0, 20.0], [1.0, 1.0, 40.0]], [1, -1, 2])
    """
    if seeds is None:
        shape = check_masked_image(image, channel_axis)[0].shape[:-1]
        seeds = np.zeros(shape, dtype=np.int64)
    pixels, marks = check_seeded_image(image, seeds, channel_axis)
    inside = marks >= 0
    labels = marks[inside].astype(np.int64)
    labels[labels == 0] = -1
    return np.hstack(pixel_table(pixels, inside)), labels
