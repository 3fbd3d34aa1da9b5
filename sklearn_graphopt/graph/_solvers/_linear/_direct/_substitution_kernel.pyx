"""Forward and back substitution with the factor of a range of fronts, without a subtraction.

The row of pivot i holds its root d[i], its scaled weights r[i, k] to the later nodes of its front,
and its ground, as `Elimination.factorise` stores them. Then::

    forward:   Y[k] = (B[k] + sum over i < k of r[i, k] * Y[i]) / d[k]
    backward:  X[i] = (Y[i] + sum over k > i of r[i, k] * X[k]) / d[i]

Both work in place, on an array in which the node at position p has the row rows[p].
"""

import numpy as np

cimport cython

from sklearn_graphopt._utils._native._simd cimport axpy, block_product, dispatched, dot

cdef enum:
    # Fewer columns than this go one at a time, with vectors along the rows of the factor.
    MIN_BLOCK = 4
    # More go in blocks of up to this many, which stay in the cache.
    MAX_BLOCK = 32
    # `block_product` takes rows whose length is a multiple of this power of two.
    ALIGNMENT = 8
    # Most fronts have no more pivots than this.
    MAX_SMALL_FRONT = 16


@cython.final
cdef class Substitution:
    """The fronts of a Dissection, and room for the values on one of them."""

    cdef:
        const int[::1] start, boundary
        const Py_ssize_t[::1] boundary_start
        # The row of X for each node of the current front, and a block of their values.
        int[::1] front_rows
        double[::1] block, multipliers

    def __cinit__(self, tree):
        self.start, self.boundary = tree.start, tree.boundary
        self.boundary_start = tree.boundary_start
        largest = (np.diff(tree.start) + np.diff(tree.boundary_start)).max()
        self.front_rows = np.empty(largest, dtype=np.intc)
        self.block = np.zeros((largest + 1) * MAX_BLOCK)
        self.multipliers = np.empty(largest)

    def forward(self, Py_ssize_t first_front, Py_ssize_t end_front, const double[::1] factor,
                const int[::1] rows, double[:, ::1] X):
        """Turn B into Y at the pivots, and add to B on the boundary."""
        with nogil:
            sweep(self, first_front, end_front, &factor[0], &rows[0], &X[0, 0], X.shape[1], True)

    def backward(self, Py_ssize_t first_front, Py_ssize_t end_front, const double[::1] factor,
                 const int[::1] rows, double[:, ::1] X):
        """Turn Y into X at the pivots, given X on the boundary."""
        cdef const double* end = &factor[0] + factor.shape[0]
        with nogil:
            sweep(self, first_front, end_front, end, &rows[0], &X[0, 0], X.shape[1], False)


cdef inline Py_ssize_t row_start(Py_ssize_t i, Py_ssize_t size) noexcept nogil:
    """Where the row of pivot i starts in the factor of a front on `size` nodes."""
    return i * (size + 1) - i * (i - 1) // 2


cdef dispatched sweep(
    Substitution s, Py_ssize_t first_front, Py_ssize_t end_front, const double* factor,
    const int* rows, double* X, Py_ssize_t n_columns, bint is_forward
) noexcept nogil:
    """`factor` points to the start of the range's factor, or to its end for a backward sweep."""
    cdef Py_ssize_t step, f, i, n_pivots, size, first
    cdef const int* boundary
    cdef int* front_rows = &s.front_rows[0]
    for step in range(end_front - first_front):
        f = first_front + step if is_forward else end_front - 1 - step
        first = s.start[f]
        n_pivots = s.start[f + 1] - first
        size = n_pivots + s.boundary_start[f + 1] - s.boundary_start[f]
        boundary = &s.boundary[0] + s.boundary_start[f]
        for i in range(n_pivots):
            front_rows[i] = rows[first + i]
        for i in range(n_pivots, size):
            front_rows[i] = rows[boundary[i - n_pivots]]
        if not is_forward:
            factor -= row_start(n_pivots, size)
        if n_columns < MIN_BLOCK:
            by_columns(s, factor, n_pivots, size, X, n_columns, is_forward)
        else:
            by_blocks(s, factor, n_pivots, size, X, n_columns, is_forward)
        if is_forward:
            factor += row_start(n_pivots, size)


cdef inline void by_columns(
    Substitution s, const double* factor, Py_ssize_t n_pivots, Py_ssize_t size,
    double* X, Py_ssize_t n_columns, bint is_forward
) noexcept nogil:
    cdef Py_ssize_t c, i
    cdef const int* rows = &s.front_rows[0]
    cdef const double* row
    cdef double* x = &s.block[0]
    for c in range(n_columns):
        for i in range(size):
            x[i] = X[rows[i] * n_columns + c]
        if n_pivots <= MAX_SMALL_FRONT:
            on_small_front(factor, n_pivots, size, x, is_forward)
        elif is_forward:
            for i in range(n_pivots):
                row = factor + row_start(i, size)
                x[i] /= row[0]
                axpy(size - i - 1, x[i], row + 1, x + i + 1)
        else:
            for i in range(n_pivots - 1, -1, -1):
                row = factor + row_start(i, size)
                x[i] = (x[i] + dot(size - i - 1, row + 1, x + i + 1)) / row[0]
        for i in range(size if is_forward else n_pivots):
            X[rows[i] * n_columns + c] = x[i]


cdef inline void on_small_front(
    const double* factor, Py_ssize_t n_pivots, Py_ssize_t size, double* x, bint is_forward
) noexcept nogil:
    """Only the boundary goes by vectors, as loading one has to wait for the stores within it."""
    cdef Py_ssize_t i, k, width = size - n_pivots
    cdef const double* row
    cdef double total
    if is_forward:
        for i in range(n_pivots):
            total = x[i]
            for k in range(i):
                total += factor[row_start(k, size) + i - k] * x[k]
            row = factor + row_start(i, size)
            x[i] = total * (1 / row[0])
            axpy(width, x[i], row + n_pivots - i, x + n_pivots)
    else:
        for i in range(n_pivots - 1, -1, -1):
            x[i] += dot(width, factor + row_start(i, size) + n_pivots - i, x + n_pivots)
        for i in range(n_pivots - 1, -1, -1):
            row = factor + row_start(i, size)
            total = x[i]
            for k in range(n_pivots - 1, i, -1):
                total += row[k - i] * x[k]
            x[i] = total * (1 / row[0])


cdef inline void by_blocks(
    Substitution s, const double* factor, Py_ssize_t n_pivots, Py_ssize_t size,
    double* X, Py_ssize_t n_columns, bint is_forward
) noexcept nogil:
    cdef Py_ssize_t c, i, k, n_earlier, width, stride, left = 0
    cdef const int* rows = &s.front_rows[0]
    cdef const double* row
    cdef double* block = &s.block[0]
    cdef double* multipliers = &s.multipliers[0]
    cdef double* x
    cdef double[MAX_BLOCK] sums
    cdef double scale
    while left < n_columns:
        width = min(<Py_ssize_t> MAX_BLOCK, n_columns - left)
        stride = (width + ALIGNMENT - 1) & ~(ALIGNMENT - 1)
        if is_forward:
            for k in range(size):
                n_earlier = min(k, n_pivots)
                for i in range(n_earlier):
                    multipliers[i] = factor[row_start(i, size) + k - i]
                block_product(stride, block, stride, n_earlier, multipliers, sums)
                scale = 1 / factor[row_start(k, size)] if k < n_pivots else 1
                x = X + rows[k] * n_columns + left
                for c in range(width):
                    x[c] = (x[c] + sums[c]) * scale
                if k < n_pivots:
                    copy_row(x, width, stride, block + k * stride)
        else:
            for i in range(n_pivots, size):
                copy_row(X + rows[i] * n_columns + left, width, stride, block + i * stride)
            for i in range(n_pivots - 1, -1, -1):
                row = factor + row_start(i, size)
                block_product(stride, block + (i + 1) * stride, stride, size - i - 1, row + 1, sums)
                scale = 1 / row[0]
                x = X + rows[i] * n_columns + left
                for c in range(width):
                    x[c] = (x[c] + sums[c]) * scale
                copy_row(x, width, stride, block + i * stride)
        left += width


cdef inline void copy_row(
    const double* x, Py_ssize_t width, Py_ssize_t stride, double* row
) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(stride):
        row[c] = x[c] if c < width else 0
