"""Which points of a grid are neighbours."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt._utils._validation import check_integer, to_float_array
from sklearn_graphopt.graph._edges_kernel import pair_keys

# This allows for the ends of an edge, and for the arrays that callers go on to make for it.
BYTES_PER_LISTED_EDGE = 60.0
# A pixel's index in the box around all pixels must fit in an int64, even with a step added to it.
_MAX_BOX_SIZE = 2.0**62


def lattice_edges(shape: tuple[int, ...]) -> Ints:
    """The edges of a full grid, axis by axis, each in the order of np.diff along that axis."""
    n = math.prod(shape)
    n_bytes = BYTES_PER_LISTED_EDGE * n * len(shape)
    require_memory(n_bytes, f"A grid of {n:,} points", "Use a smaller one.")
    nodes = np.arange(n, dtype=np.intc).reshape(shape)
    edges = []
    for step in grid_steps(len(shape), None)[::-1]:
        first_ends, second_ends = ends_of_step(step)
        edges.append(np.stack([nodes[first_ends], nodes[second_ends]], axis=-1).reshape(-1, 2))
    return np.concatenate(edges)


def grid_steps(ndim: int, neighbors: Any) -> list[tuple[int, ...]]:
    """The steps from a pixel to those of its neighbours that come later in row-major order.

    `neighbors` is 2 * ndim or None for steps along the axes, and 3 ** ndim - 1 for diagonals too.
    """
    if neighbors is None or check_integer(neighbors, "grid_neighbors") == 2 * ndim:
        return [tuple(row) for row in np.eye(ndim, dtype=int)[::-1].tolist()]
    if neighbors == 3**ndim - 1:
        no_step = (0,) * ndim
        return [step for step in product((-1, 0, 1), repeat=ndim) if step > no_step]
    raise ValueError(
        f"On a grid of {ndim} dimensions grid_neighbors must be {2 * ndim} or {3**ndim - 1}; got "
        f"{neighbors}."
    )


def ends_of_step(step: tuple[int, ...]) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """Indices of the first and second ends of all edges along a step, on an array's last axes."""
    parts = {-1: slice(1, None), 0: slice(None), 1: slice(None, -1)}
    return (..., *(parts[move] for move in step)), (..., *(parts[-move] for move in step))


def step_offsets(steps: Sequence[tuple[int, ...]] | Indices, shape: tuple[int, ...]) -> Indices:
    """How much each step adds to the index of a point, in row-major order."""
    strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))], dtype=np.intp)
    return np.array(steps, dtype=np.intp).reshape(-1, len(shape)) @ strides


def grid_edges(coordinates: Ints, steps: Sequence[tuple[int, ...]]) -> tuple[Ints, list[int]]:
    """Join the pixels that are one step apart, among any set of pixels in any order.

    Return the pairs of rows of `coordinates`, grouped by step, and the size of each group.
    """
    n = len(coordinates)
    require_memory(
        BYTES_PER_LISTED_EDGE * n * len(steps),
        f"A grid graph of {n:,} pixels",
        "Crop or downsample the image.",
    )
    keys, strides = _row_major_keys(coordinates)
    key_steps = np.array(steps, dtype=np.int64) @ strides
    if (keys[1:] > keys[:-1]).all():
        return pair_keys(keys, key_steps)

    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    _check_distinct(coordinates, keys, order)
    ends, counts = pair_keys(keys, key_steps)
    return order.astype(np.intc)[ends], counts


def _row_major_keys(coordinates: Ints) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The flat index of each pixel in a box around them all, and the strides of that box."""
    low = np.array([column.min() for column in coordinates.T], dtype=np.int64)
    high = np.array([column.max() for column in coordinates.T], dtype=np.int64)
    # One spare slice along each axis keeps a step from wrapping round to the next row.
    box_shape = high - low + 2
    if np.prod(box_shape, dtype=float) >= _MAX_BOX_SIZE:
        raise ValueError("The pixel coordinates span too large a grid. Are they really indices?")
    strides = np.array([box_shape[axis + 1 :].prod() for axis in range(len(low))], dtype=np.int64)
    keys = np.zeros(len(coordinates), dtype=np.int64)
    for column, start, stride in zip(coordinates.T, low, strides, strict=True):
        keys += (column.astype(np.int64) - start) * stride
    return keys, strides


def _check_distinct(coordinates: Ints, sorted_keys: NDArray[np.int64], order: Indices) -> None:
    repeats = np.flatnonzero(sorted_keys[1:] == sorted_keys[:-1])
    if len(repeats) > 0:
        row, other_row = order[repeats[0]], order[repeats[0] + 1]
        raise ValueError(
            f"Rows {row} and {other_row} are both pixel {tuple(coordinates[row].tolist())}. Check "
            "grid_ndim, and give each pixel one row."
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
