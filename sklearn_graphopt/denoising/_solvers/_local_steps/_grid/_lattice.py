"""A grid as the kernels see it: rows along the last axis, and which rows are neighbours."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sklearn_graphopt._utils._native._team_kernel import Team
from sklearn_graphopt.denoising._grid_problem import GridProblem
from sklearn_graphopt.denoising._solvers._local_steps._grid._passes_kernel import clear
from sklearn_graphopt.graph._builders._grid import ends_of_step

# A row of at least this length starts at a multiple of the width of a vector, in bytes.
_MIN_ALIGNED_LENGTH = 32
_VECTOR_BYTES = 32
# Processors confuse addresses that are whole pages apart, and a loop over such arrays takes half as
# long again. So each array starts further into its page than the last, by eleven cache lines.
_PAGE_BYTES = 4096
_STAGGER_BYTES = 704


class Lattice:
    """The layout of a problem's arrays, which have the shape (..., n_rows, length).

    An array that is the same for all channels, or for all rows, may have only one of them.

    Attributes
    ----------
    team : Team
        The threads that share each pass over the rows.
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

    def __init__(self, problem: GridProblem, team: Team) -> None:
        self.team = team
        self.n_channels, *across, self.length = problem.y.shape
        self.n_rows = math.prod(across)
        self.rows_per_slab = self.n_rows // next((size for size in across if size > 1), 1)
        steps = problem.steps
        self.n_steps = len(steps)
        self.steps_per_norm = self.n_steps if problem.isotropic else 1
        self.shifts = np.array([step[-1] for step in steps], dtype=np.intp)
        self.slopes = 1 / problem.lengths
        self._n_staggered = 0
        self._work_spaces: dict[tuple[int, DTypeLike], NDArray[Any]] = {}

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

    def work_space(self, n_rows: int, dtype: DTypeLike) -> NDArray[Any]:
        """So many rows of zeros for each thread. They are the same memory at every call."""
        work = self._work_spaces.get((n_rows, dtype))
        if work is None:
            work = self.padded_zeros((self.team.size, n_rows), dtype)
            self._work_spaces[n_rows, dtype] = work
        work.fill(0)
        return work

    def padded_zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """Zeros of shape (*shape, length), with a spare entry before and after each row.

        The entry after one row may be the entry before the next.
        """
        itemsize = np.dtype(dtype).itemsize
        width = _VECTOR_BYTES // itemsize
        is_aligned = self.length >= _MIN_ALIGNED_LENGTH
        pitch = self.length + (width - self.length % width if is_aligned else 1)
        # Each entry along the first axis counts as an array of its own.
        page, stagger = _PAGE_BYTES // itemsize, _STAGGER_BYTES // itemsize
        size = math.prod(shape[1:]) * pitch
        stride = size + (stagger - size) % page
        memory = np.empty(page + shape[0] * stride, dtype)
        clear(self.team, memory.view(np.uint8))
        start = page - (memory.ctypes.data // itemsize - self._n_staggered * stagger) % page
        self._n_staggered += shape[0]
        layers = memory[start : start + shape[0] * stride].reshape(shape[0], stride)
        return layers[:, :size].reshape(*shape, pitch)[..., : self.length]
