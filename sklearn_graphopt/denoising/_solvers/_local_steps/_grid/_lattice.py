"""A grid as the kernels see it: rows along the last axis, and which rows are neighbours."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sklearn_graphopt.denoising._grid_problem import GridProblem, ends_of_step

# A row of at least this length starts at a multiple of the width of a vector, in bytes.
_MIN_ALIGNED_LENGTH = 32
_VECTOR_BYTES = 32


class Lattice:
    """The layout of a problem's arrays, which have the shape (..., n_rows, length).

    An array that is the same for all channels, or for all rows, may have only one of them.

    Attributes
    ----------
    rows_per_slab : int
        A slab is a slice across the first axis of more than one row: a row of a picture, or a plane
        of a volume. An edge stays in its slab or leads to the next.
    next_row, previous_row : ndarray of shape (n_steps, n_rows)
        The row that each step leads to, and comes from; or -1.
    shifts : ndarray of shape (n_steps,)
        How far each step goes along a row: -1, 0 or 1.
    slopes : ndarray of shape (n_steps,)
        One over the length of each step.
    steps_per_norm : int
        How many steps share a norm: one or all.
    """

    def __init__(self, problem: GridProblem) -> None:
        self.n_channels, *across, self.length = problem.y.shape
        self.n_rows = math.prod(across)
        self.rows_per_slab = self.n_rows // next((size for size in across if size > 1), 1)
        steps = problem.steps
        self.n_steps = len(steps)
        self.steps_per_norm = self.n_steps if problem.isotropic else 1
        self.shifts = np.array([step[-1] for step in steps], dtype=np.intp)
        self.slopes = 1 / problem.lengths

        rows = np.arange(self.n_rows).reshape(across)
        self.next_row, self.previous_row = np.full((2, self.n_steps, self.n_rows), -1, np.intp)
        for k, step in enumerate(steps):
            first, second = (rows[end] for end in ends_of_step(step[:-1]))
            self.next_row[k, first] = second
            self.previous_row[k, second] = first

    def rows(self, array: Any, dtype: DTypeLike) -> NDArray[Any]:
        """The form of a number, or of an array over the pixels, with or without channels."""
        if np.ndim(array) == 0:
            return np.full((1, 1, self.length), array, dtype)
        return np.ascontiguousarray(array, dtype).reshape(-1, self.n_rows, self.length)

    def padded_zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """Zeros of shape (*shape, length), with a spare entry before and after each row.

        The entry after one row may be the entry before the next.
        """
        itemsize = np.dtype(dtype).itemsize
        width = _VECTOR_BYTES // itemsize
        is_aligned = self.length >= _MIN_ALIGNED_LENGTH
        pitch = self.length + (width - self.length % width if is_aligned else 1)
        size = math.prod(shape) * pitch
        memory = np.zeros(size + width, dtype)
        start = width - memory.ctypes.data // itemsize % width
        return memory[start : start + size].reshape(*shape, pitch)[..., : self.length]
