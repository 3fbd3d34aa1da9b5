"""Multifrontal elimination of a grounded Laplacian, without a subtraction.

A front stores edge weights, not matrix entries, and each pivot is the sum of the weights that
remain in its row (the method of Grassmann, Taksar and Heyman). So the result is accurate to
rounding however widely the weights range, where Cholesky's method loses the weak ones.

A row of a front is: weights to the front's nodes, weight to the ground, right-hand sides.
"""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from sklearn_graphopt._utils._native._blas_kernel cimport gemm, syrk
from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport axpy, block_product, dispatched, dot

cdef enum:
    PANEL = 48
    SMALL_FRONT = 96

cdef double NEGLIGIBLE = 1e-150  # dropping these keeps products clear of slow subnormal numbers


cdef inline void update_row(
    double* front, Py_ssize_t stride, Py_ssize_t j, Py_ssize_t first, Py_ssize_t last, double* work
) noexcept nogil:
    """Add to row j what pivots first to last send it. Entries left of the diagonal are junk."""
    cdef Py_ssize_t i, left = j & ~7
    cdef double* weights = work + stride
    for i in range(first, last):
        weights[i - first] = front[i * stride + j]
    block_product(stride - left, front + first * stride + left, stride, last - first, weights, work)
    axpy(stride - j - 1, 1, work + j + 1 - left, front + j * stride + j + 1)


cdef inline void eliminate_panel(
    double* front, Py_ssize_t stride, Py_ssize_t size, Py_ssize_t n_extra,
    Py_ssize_t first, Py_ssize_t last, double* work, const double* ones,
) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double* row
    cdef double scale, value
    cdef Py_ssize_t rest = size - last, depth = last - first
    for j in range(first, last):
        update_row(front, stride, j, first, j, work)
        row = front + j * stride
        row[j] = sqrt(dot(size - j, row + j + 1, ones))
        scale = 1 / row[j]
        for k in range(j + 1, size):
            value = row[k] * scale
            row[k] = value if value > NEGLIGIBLE else 0
        for k in range(size, size + n_extra):
            row[k] *= scale
    if rest <= SMALL_FRONT:
        for j in range(last, size):
            update_row(front, stride, j, first, last, work)
    else:
        row = front + first * stride
        syrk("L", "N", rest, depth, 1, row + last, stride, 1, front + last * stride + last, stride)
        gemm("N", "T", n_extra, rest, depth, 1, row + size, stride, row + last, stride,
             1, front + last * stride + size, stride)


cdef class Elimination:
    cdef:
        const int[::1] indptr, indices, order, start, n_children, boundary
        const double[::1] weights
        const double[:, ::1] extra
        const Py_ssize_t[::1] boundary_start
        int[::1] position, local, mapped, parentless
        double[::1] front, stack, factor, work, ones
        double[:, ::1] solution, gathered
        Py_ssize_t n_parentless, stack_top, factor_top
        Py_ssize_t next_front, next_pivot


cdef inline Py_ssize_t n_touched(Elimination s, Py_ssize_t f) noexcept nogil:
    return s.boundary_start[f + 1] - s.boundary_start[f]


cdef inline void assemble(Elimination s, Py_ssize_t f, Py_ssize_t stride) noexcept nogil:
    """Fill the front with the edges of its pivots and with what its children left."""
    cdef Py_ssize_t first = s.start[f], n_pivots = s.start[f + 1] - first
    cdef Py_ssize_t size = n_pivots + n_touched(s, f), n_extra = s.extra.shape[1]
    cdef Py_ssize_t i, k, e, v, child, width, _
    cdef double* front = &s.front[0]
    cdef int* mapped = &s.mapped[0]
    cdef double* row
    cdef const double* source
    for i in range(size):
        memset(front + i * stride + (i & ~7), 0, (stride - (i & ~7)) * sizeof(double))
        k = first + i if i < n_pivots else s.boundary[s.boundary_start[f] + i - n_pivots]
        s.local[k] = <int> i
    for i in range(n_pivots):
        v, row = s.order[first + i], front + i * stride
        for e in range(s.indptr[v], s.indptr[v + 1]):
            k = s.position[s.indices[e]]
            if k > first + i:
                row[s.local[k]] += s.weights[e]
        for k in range(n_extra):
            row[size + k] = s.extra[v, k]
    for _ in range(s.n_children[f]):
        s.n_parentless -= 1
        child = s.parentless[s.n_parentless]
        width = n_touched(s, child)
        for k in range(width):
            mapped[k] = s.local[s.boundary[s.boundary_start[child] + k]]
        for k in range(n_extra):
            mapped[width + k] = <int> (size + k)
        s.stack_top -= width * (width - 1) // 2 + width * n_extra
        source = &s.stack[s.stack_top]
        for i in range(width):
            row = front + mapped[i] * stride
            for k in range(i + 1, width + n_extra):
                row[mapped[k]] += source[k - i - 1]
            source += width + n_extra - i - 1


cdef dispatched eliminate_some(Elimination s) noexcept nogil:
    """Go on from the next pivot of the next front, for a fraction of a second."""
    cdef Py_ssize_t f, n_pivots, size, stride, last, i, count, n_extra = s.extra.shape[1]
    cdef double effort = 0
    cdef double* front = &s.front[0]
    while s.next_front < s.n_children.shape[0] and effort < 4e9:
        f = s.next_front
        n_pivots = s.start[f + 1] - s.start[f]
        size = n_pivots + n_touched(s, f)
        stride = (size + n_extra + 7) & ~7
        if s.next_pivot == 0:
            assemble(s, f, stride)
        last = min(s.next_pivot + PANEL, n_pivots)
        eliminate_panel(front, stride, size, n_extra, s.next_pivot, last, &s.work[0], &s.ones[0])
        effort += PANEL * <double> stride * size + 1e4
        s.next_pivot = last
        if last < n_pivots:
            continue
        for i in range(n_pivots):
            count = size + n_extra - i
            memcpy(&s.factor[s.factor_top], front + i * stride + i, count * sizeof(double))
            s.factor_top += count
        for i in range(n_pivots, size):
            count = size + n_extra - i - 1
            memcpy(&s.stack[s.stack_top], front + i * stride + i + 1, count * sizeof(double))
            s.stack_top += count
        s.parentless[s.n_parentless] = <int> f
        s.n_parentless += 1
        s.next_front, s.next_pivot = f + 1, 0


cdef dispatched substitute(Elimination s) noexcept nogil:
    cdef Py_ssize_t f, first, n_pivots, size, i, c, v, n_extra = s.extra.shape[1]
    cdef const double* row
    for f in range(s.n_children.shape[0] - 1, -1, -1):
        first, n_pivots = s.start[f], s.start[f + 1] - s.start[f]
        size = n_pivots + n_touched(s, f)
        for i in range(n_pivots, size):
            v = s.order[s.boundary[s.boundary_start[f] + i - n_pivots]]
            for c in range(n_extra - 1):
                s.gathered[c, i] = s.solution[v, c]
        for i in range(n_pivots - 1, -1, -1):
            s.factor_top -= size + n_extra - i
            row = &s.factor[s.factor_top]
            for c in range(n_extra - 1):
                s.gathered[c, i] = (row[size - i + 1 + c]
                                    + dot(size - i - 1, row + 1, &s.gathered[c, i] + 1)) / row[0]
                s.solution[s.order[first + i], c] = s.gathered[c, i]


def storage(tree, Py_ssize_t n_extra):
    """The numbers of floats in the factor, the largest front and the stack of updates."""
    cdef const int[::1] start = tree.start, n_children = tree.n_children
    cdef const Py_ssize_t[::1] boundary_start = tree.boundary_start
    cdef Py_ssize_t[::1] heights = np.zeros(n_children.shape[0] + 1, dtype=np.intp)
    cdef Py_ssize_t f, n_pivots, width, size, depth = 0, factor = 0, front = 0, stack = 0
    for f in range(n_children.shape[0]):
        n_pivots, width = start[f + 1] - start[f], boundary_start[f + 1] - boundary_start[f]
        size = n_pivots + width
        factor += n_pivots * (width + n_extra) + n_pivots * (n_pivots + 1) // 2
        front = max(front, size * (size + n_extra + 7))
        depth += 1 - n_children[f]
        heights[depth] = heights[depth - 1] + width * (width - 1) // 2 + width * n_extra
        stack = max(stack, heights[depth])
    return factor, front, stack


def eliminate(tree, const int[::1] indptr, const int[::1] indices, const double[::1] weights,
              const double[:, ::1] extra):
    """Solve (L + diag(extra[:, 0])) X = extra[:, 1:], in the order of a Dissection.

    Every component must touch the ground. The weights must be below 1e291, and one under 1e-150
    times the root of a degree is dropped.
    """
    cdef Elimination s = Elimination()
    cdef Py_ssize_t n = extra.shape[0], n_extra = extra.shape[1]
    s.indptr, s.indices, s.weights, s.extra = indptr, indices, weights, extra
    s.order, s.start, s.n_children = tree.order, tree.start, tree.n_children
    s.boundary, s.boundary_start = tree.boundary, tree.boundary_start
    position = np.empty(n, dtype=np.intc)
    position[tree.order] = np.arange(n, dtype=np.intc)
    s.position = position
    s.local, s.mapped, s.parentless = np.empty((3, n + n_extra), dtype=np.intc)
    s.factor, s.front, s.stack = [np.zeros(count + 1) for count in storage(tree, n_extra)]
    widest = np.max(np.diff(tree.start) + np.diff(tree.boundary_start)) + n_extra + 8
    s.work, s.ones = np.empty(widest + PANEL), np.ones(widest)
    solution = np.empty((n, n_extra - 1))
    s.solution, s.gathered = solution, np.empty((n_extra - 1, widest))
    while s.next_front < s.n_children.shape[0]:
        with nogil:
            eliminate_some(s)
        hear_signals()
    with nogil:
        substitute(s)
    return solution
