"""Which pixels are neighbours, and images as tables of pixels."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt._utils._validation import check_finite, check_integer, to_float_array
from sklearn_graphopt.graph._edges_kernel import pair_keys


def overlap(step: Iterable[Any]) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The slices of the pixels that have a neighbour one `step` away, and of those neighbours."""
    where = {1: slice(None, -1), 0: slice(None), -1: slice(1, None)}
    return tuple(where[s] for s in step), tuple(where[-s] for s in step)


def lattice_edges(shape: tuple[int, ...]) -> Ints:
    """The edges of a full grid, axis by axis, each in the order of np.diff along that axis."""
    n = int(np.prod(shape, dtype=object))
    require_memory(60.0 * n * len(shape), f"A grid of {n:,} points", "Use a smaller one.")
    nodes = np.arange(n, dtype=np.intc).reshape(shape)
    pairs = [overlap(step) for step in np.eye(len(shape), dtype=int)]
    return np.concatenate([np.stack([nodes[a], nodes[b]], -1).reshape(-1, 2) for a, b in pairs])


def grid_steps(ndim: int, neighbors: Any) -> list[tuple[int, ...]]:
    """One of each pair of opposite steps. `neighbors` is 2 * ndim (or None), or 3 ** ndim - 1."""
    if neighbors is None or check_integer(neighbors, "grid_neighbors") == 2 * ndim:
        return [tuple(row) for row in np.eye(ndim, dtype=int)[::-1].tolist()]
    if neighbors == 3**ndim - 1:
        return [step for step in product((-1, 0, 1), repeat=ndim) if step > (0,) * ndim]
    raise ValueError(
        f"On a grid of {ndim} dimensions grid_neighbors must be {2 * ndim} or {3**ndim - 1}; got "
        f"{neighbors}."
    )


def separating_coordinates(coordinates: Ints, neighbors: int | None) -> Ints:
    """Coordinates for nested dissection, which change by at most 1 along an edge.

    Among 4 neighbours a diagonal separates too, and diagonal cuts halve the size of the factor.
    """
    if coordinates.shape[1] != 2 or neighbors == 8:
        return coordinates
    row, column = coordinates.T
    return np.column_stack([row + column, row - column])


def check_spacing(spacing: Any, ndim: int) -> Floats:
    """The distance between pixels along each axis."""
    if spacing is None:
        return np.ones(ndim)
    lengths = to_float_array(spacing, "spacing")
    if lengths.shape != (ndim,) or not ((lengths > 0) & (lengths < np.inf)).all():
        raise ValueError(
            f"spacing must have one positive number for each of the {ndim} spatial dimensions; "
            f"got {spacing!r}."
        )
    return lengths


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
    if channel_axis is None and np.ndim(image) == np.ndim(seeds) + 1:
        channel_axis = -1
    pixels = check_image(image, channel_axis)
    return pixels, check_pixel_map(seeds, pixels.shape[:-1], "seeds")


def pixel_table(pixels: Floats, inside: Mask) -> tuple[Ints, Floats]:
    """The coordinates and the channels of the pixels inside the mask, in row-major order."""
    if inside.all():
        coordinates = np.empty((*inside.shape, inside.ndim), dtype=np.intc)
        for axis, index in enumerate(np.ix_(*map(np.arange, inside.shape))):
            coordinates[..., axis] = index
        coordinates = coordinates.reshape(inside.size, -1)
        channels = np.ascontiguousarray(pixels).reshape(inside.size, pixels.shape[-1])
    else:
        coordinates, channels = np.argwhere(inside).astype(np.intc, order="C"), pixels[inside]
    if not np.isfinite(channels).all():
        check_finite(
            np.where(inside[..., None], pixels, 0), "image", "Mask that pixel, or fill it."
        )
    return coordinates, channels


def image_to_samples(
    image: Any, seeds: Any = None, channel_axis: int | None = None
) -> tuple[Floats, NDArray[np.int64]]:
    """Turn an image into the table that estimators take with `affinity="grid"`.

    Parameters
    ----------
    image : array-like
        A picture or a volume. If it has one axis more than `seeds`, and `channel_axis` is not
        given, the last axis holds the channels.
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

    Examples
    --------
    >>> from sklearn_graphopt.graph import image_to_samples
    >>> X, y = image_to_samples([[10, 20], [30, 40]], [[1, 0], [-1, 2]])
    >>> X.tolist(), y.tolist()
    ([[0.0, 0.0, 10.0], [0.0, 1.0, 20.0], [1.0, 1.0, 40.0]], [1, -1, 2])
    """
    if seeds is None:
        seeds = np.zeros(check_image(image, channel_axis).shape[:-1], dtype=int)
    pixels, marks = check_seeded_image(image, seeds, channel_axis)
    inside = marks >= 0
    labels = marks[inside].astype(np.int64)
    labels[labels == 0] = -1
    return np.hstack(pixel_table(pixels, inside)), labels


def grid_edges(coordinates: Ints, steps: Sequence[tuple[int, ...]]) -> tuple[Ints, list[int]]:
    """The pairs of rows that are one step apart, grouped by step, and the size of each group."""
    n = len(coordinates)
    require_memory(
        60.0 * n * len(steps), f"A grid graph of {n:,} pixels", "Crop or downsample the image."
    )
    low = np.array([column.min() for column in coordinates.T])
    # One spare slice along each axis keeps a step from wrapping round.
    extent = np.array([column.max() for column in coordinates.T], dtype=np.int64) - low + 2
    if np.prod(extent, dtype=float) >= 2.0**62:
        raise ValueError("The pixel coordinates span too large a grid. Are they really indices?")
    strides = np.append(np.cumprod(extent[:0:-1])[::-1], 1)
    keys = np.zeros(n, dtype=np.int64)
    for column, start, stride in zip(coordinates.T, low.astype(np.int64), strides, strict=True):
        keys += (column.astype(np.int64) - start) * stride
    order = None if (keys[1:] > keys[:-1]).all() else np.argsort(keys, kind="stable")
    if order is not None:
        keys = keys[order]
        for place in np.flatnonzero(keys[1:] == keys[:-1])[:1]:
            raise ValueError(
                f"Rows {order[place]} and {order[place + 1]} are both pixel "
                f"{tuple(coordinates[order[place]].tolist())}. Check grid_ndim, and give each "
                "pixel one row."
            )
    ends, counts = pair_keys(keys, np.array(steps, dtype=np.int64) @ strides)
    return (ends if order is None else order.astype(np.intc)[ends]), counts
