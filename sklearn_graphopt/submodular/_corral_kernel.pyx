# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The corral of Wolfe's algorithm: a few vertices, and the best convex combination of them.

With the vertices as the rows of P, the upper triangle R has R'R = P P' + lift 1 1'. A new vertex
adds a column to R, and Givens rotations take one out. Each step is solved for as a correction from
the present gradient, so that rounding errors do not build up, and R does not depend on the target.
"""

import numpy as np

from libc.math cimport hypot, sqrt
from libc.string cimport memmove

from sklearn_graphopt._simd cimport axpy, combine_rows, dispatched, dot

cdef extern from * nogil:
    """
    #include "_simd.h"
    static inline void dot_pairs(ptrdiff_t n, const double *matrix, ptrdiff_t count,
                                 const int *rows, const double *a, const double *b,
                                 double *with_a, double *with_b) {
        for (ptrdiff_t r = 0; r < count; r += 4) {
            const double *x[4];
            double sum_a[4] = {0}, sum_b[4] = {0};
            ptrdiff_t i = 0, k;
            for (k = 0; k < 4; k++) x[k] = matrix + n * rows[r + k < count ? r + k : r];
    #ifdef GO_VECTORS
            go_quad quad_a[4] = {{0}}, quad_b[4] = {{0}};
            for (; i + 4 <= n; i += 4)
                for (k = 0; k < 4; k++) {
                    quad_a[k] += GO_AT(x[k] + i) * GO_AT(a + i);
                    quad_b[k] += GO_AT(x[k] + i) * GO_AT(b + i);
                }
            for (k = 0; k < 4; k++) {
                sum_a[k] = (quad_a[k][0] + quad_a[k][1]) + (quad_a[k][2] + quad_a[k][3]);
                sum_b[k] = (quad_b[k][0] + quad_b[k][1]) + (quad_b[k][2] + quad_b[k][3]);
            }
    #endif
            for (k = 0; k < 4 && r + k < count; k++) {
                with_a[r + k] = sum_a[k] + go_dot(n - i, x[k] + i, a + i);
                with_b[r + k] = sum_b[k] + go_dot(n - i, x[k] + i, b + i);
            }
        }
    }
    """
    # The products of chosen rows with two vectors, four rows at a time.
    void dot_pairs(Py_ssize_t n, const double* matrix, Py_ssize_t count, const int* rows,
                   const double* a, const double* b, double* with_a, double* with_b)

# Keeps R regular. A vertex in the affine hull of the rest then simply takes the place of one.
cdef double RIDGE = 2e-14


cdef struct State:
    Py_ssize_t n, size, capacity
    double lift
    double* vertices
    int* rows  # of `vertices`: first those in use, in the order of R, then the free ones
    double* R
    double* weights
    double* ones  # inv(R') 1
    double* slopes  # inv(R') P y
    double* work


cdef inline void append(State* c, const double* y, double level) noexcept nogil:
    """Extend R by the vertex in the first free row, and find the slopes at y afresh."""
    cdef Py_ssize_t k = c.size, j
    cdef const double* new = c.vertices + c.rows[k] * c.n
    cdef double* column = c.work
    cdef double* row
    dot_pairs(c.n, c.vertices, k + 1, c.rows, new, y, column, c.slopes)
    for j in range(k + 1):
        column[j] += c.lift
        c.slopes[j] -= level
    cdef double ridge = RIDGE * column[k]
    c.ones[k] = 1
    for j in range(k):
        row = c.R + j * c.capacity
        column[j] /= row[j]
        c.slopes[j] /= row[j]
        row[k] = column[j]
        axpy(k - j, -row[k], row + j + 1, column + j + 1)
        axpy(k - j, -c.slopes[j], row + j + 1, c.slopes + j + 1)
        c.ones[k] -= row[k] * c.ones[j]
    cdef double pivot = sqrt(max(column[k], 0.0) + ridge)
    c.R[k * c.capacity + k] = pivot
    c.ones[k] /= pivot
    c.slopes[k] /= pivot
    c.weights[k] = 0
    c.size += 1


cdef inline void rotate(double* a, double* b, Py_ssize_t count, double cosine,
                        double sine) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        a[i], b[i] = cosine * a[i] + sine * b[i], cosine * b[i] - sine * a[i]


cdef inline void remove(State* c, Py_ssize_t gone) noexcept nogil:
    cdef Py_ssize_t k = c.size - 1, j, start
    cdef int freed = c.rows[gone]
    cdef double* row
    cdef double length, cosine, sine
    for j in range(k + 1):
        start = max(gone, j - 1)
        row = c.R + j * c.capacity + start
        memmove(row, row + 1, (k - start) * sizeof(double))
        if j > gone:
            length = hypot(row[-c.capacity], row[0])
            cosine, sine = row[-c.capacity] / length, row[0] / length
            rotate(row - c.capacity, row, k - start, cosine, sine)
            rotate(c.ones + start, c.ones + j, 1, cosine, sine)
            rotate(c.slopes + start, c.slopes + j, 1, cosine, sine)
            c.rows[start], c.weights[start] = c.rows[j], c.weights[j]
    c.rows[k] = freed
    c.size = k


cdef inline bint approach(State* c) noexcept nogil:
    """A minor cycle: go towards the best affine combination. Return whether it was reached."""
    cdef Py_ssize_t k = c.size, j, blocking = -1
    cdef double* step = c.work
    cdef double* row
    cdef double level = dot(k, c.ones, c.slopes) / dot(k, c.ones, c.ones), length = 1
    for j in range(k - 1, -1, -1):
        row = c.R + j * c.capacity + j
        c.slopes[j] -= level * c.ones[j]
        step[j] = -(c.slopes[j] + dot(k - j - 1, row + 1, step + j + 1)) / row[0]
        if c.weights[j] + length * step[j] < 0:
            length, blocking = -c.weights[j] / step[j], j
    for j in range(k):
        c.weights[j] = max(c.weights[j] + length * step[j], 0.0)
        c.slopes[j] *= 1 - length
    if blocking >= 0:
        remove(c, blocking)
    return blocking < 0 or c.size == 1


cdef dispatched major_cycle(State* c, const double* y, double* point) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    append(c, y, dot(c.n, y, point))
    if c.size == 1:
        c.weights[0] = 1
    else:
        while not approach(c):
            pass
    for j in range(c.size):
        total += c.weights[j]
    for j in range(c.size):
        c.weights[j] /= total
    combine_rows(c.n, c.vertices, c.n, c.size, c.rows, c.weights, point)


cdef class Corral:
    """`lift` is positive, and about the squared length of a vertex."""

    cdef State state
    cdef object vertices, rows, R, vectors
    cdef readonly object point

    def __cinit__(self, Py_ssize_t n, double lift):
        self.state.n, self.state.lift = n, lift
        self.vertices, self.R, self.vectors = np.empty((0, n)), np.empty((0, 0)), np.empty((4, 0))
        self.rows, self.point = np.empty(0, dtype=np.intc), np.zeros(n)

    @property
    def size(self):
        return self.state.size

    @property
    def capacity(self):
        return self.state.capacity

    def reserve(self, Py_ssize_t capacity):
        """Make room for more vertices."""
        cdef Py_ssize_t more = capacity - self.state.capacity
        self.rows = np.append(self.rows, np.arange(len(self.rows), capacity, dtype=np.intc))
        self.vertices = np.pad(self.vertices, ((0, more), (0, 0)))
        self.R, self.vectors = np.pad(self.R, (0, more)), np.pad(self.vectors, ((0, 0), (0, more)))
        cdef double[:, ::1] vertices = self.vertices, R = self.R, vectors = self.vectors
        cdef int[::1] rows = self.rows
        cdef State* c = &self.state
        c.capacity, c.vertices, c.rows, c.R = capacity, &vertices[0, 0], &rows[0], &R[0, 0]
        c.weights, c.ones = &vectors[0, 0], &vectors[1, 0]
        c.slopes, c.work = &vectors[2, 0], &vectors[3, 0]

    def admit(self, const double[::1] vertex, const double[::1] y):
        """Add a vertex, for which there must be room, and move `point` to shorten y most.

        y is `point` plus any fixed vector. `point` is replaced by a new array.
        """
        cdef State* c = &self.state
        self.point = self.point.copy()
        cdef double[::1] point = self.point
        with nogil:
            memmove(c.vertices + c.rows[c.size] * c.n, &vertex[0], c.n * sizeof(double))
            major_cycle(c, &y[0], &point[0])
