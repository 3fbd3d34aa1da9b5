"""The corral of Wolfe's algorithm: a few vertices, and the best convex combination of them.

With the vertices as the rows of P, the upper triangle R has R'R = P P' + lift 1 1'. A new vertex
adds a column to R, and Givens rotations take one out. Each step is solved for as a correction from
the present gradient, so that rounding errors do not build up, and R does not depend on the target.
"""

import numpy as np

from libc.math cimport INFINITY, hypot, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove

from sklearn_graphopt._utils._native._simd cimport axpy, combine_rows, dispatched, dot

cdef extern from * nogil:
    """
    #include "_simd.h"
    static inline void dot_pairs(ptrdiff_t n, const double *matrix, ptrdiff_t count,
                                 const int *rows, const double *a, const double *b,
                                 double *with_a, double *with_b) {
        for (ptrdiff_t r = (count - 1) / 4 * 4; r >= 0; r -= 4) {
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
    # The products of chosen rows with two vectors, four rows at a time. It starts from the last,
    # which are still in the cache from `combine_rows`.
    void dot_pairs(Py_ssize_t n, const double* matrix, Py_ssize_t count, const int* rows,
                   const double* a, const double* b, double* with_a, double* with_b)

# Keeps R regular. A vertex in the affine hull of the rest then simply takes the place of one.
cdef double RIDGE = 2e-14
cdef int PATIENCE = 5  # major cycles in a row whose gain is lost in rounding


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


cdef inline void major_cycle(State* c, const double* y, double* point) noexcept nogil:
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


cdef inline int64_t in_order(double value) noexcept nogil:
    """An integer that compares as the value does."""
    cdef int64_t bits
    memcpy(&bits, &value, sizeof(double))
    return bits ^ ((bits >> 63) & 0x7fffffffffffffffLL)


cdef class Corral:
    """Wolfe's iteration on some elements, towards the `point` that minimises |offset + point|.

    `lift` is positive, and about the squared length of a vertex. `error` bounds the distance from
    the optimum, and `age` counts the cycles since `aim`. A subclass supplies `grow`, which must
    `reserve` more room, up to `most`.
    """

    cdef:
        State state
        object vertices, rows, R, vectors, key_array
        const Py_ssize_t[::1] members
        double[::1] x, y, offset, before
        int64_t[::1] keys
        int idle
    cdef readonly:
        object elements, point
        Py_ssize_t n, most, age
        bint finished
        double error

    def __init__(self, elements, double lift):
        self.members = self.elements = elements
        self.state.n = self.n = len(elements)
        self.state.lift, self.most = lift, 2 * self.n + 20
        self.x = self.point = np.zeros(self.n)
        self.y, self.offset, self.before = np.empty((3, self.n))
        self.keys = self.key_array = np.empty(self.n, dtype=np.int64)

    @property
    def size(self):
        return self.state.size

    @property
    def capacity(self):
        return self.state.capacity

    def reserve(self, Py_ssize_t capacity):
        """Make room for more vertices."""
        cdef State* c = &self.state
        arrays = np.empty((capacity, c.n)), np.zeros((capacity, capacity)), np.zeros((4, capacity))
        cdef double[:, ::1] vertices = arrays[0], R = arrays[1], vectors = arrays[2]
        cdef int[::1] rows = np.arange(capacity, dtype=np.intc)
        cdef Py_ssize_t old = c.capacity
        if old:
            arrays[0][:old], arrays[1][:old, :old] = self.vertices, self.R
            arrays[2][:, :old], rows.base[:old] = self.vectors, self.rows
        (self.vertices, self.R, self.vectors), self.rows = arrays, rows.base
        c.capacity, c.vertices, c.rows, c.R = capacity, &vertices[0, 0], &rows[0], &R[0, 0]
        c.weights, c.ones = &vectors[0, 0], &vectors[1, 0]
        c.slopes, c.work = &vectors[2, 0], &vectors[3, 0]

    def aim(self, const double[::1] offset):
        """Go on from the present corral, with a new offset. That has an entry for every element."""
        cdef Py_ssize_t i
        cdef double mean = 0
        for i in range(self.n):
            mean += offset[self.members[i]] + self.x[i]
        for i in range(self.n):
            self.offset[i] = offset[self.members[i]] - mean / self.n
            self.y[i] = self.offset[i] + self.x[i]
        self.age, self.idle, self.finished, self.error = 0, 0, False, INFINITY

    def arrange(self, Py_ssize_t[::1] order, Py_ssize_t start):
        """Write the elements into `order` from `start` on, by increasing offset + point.

        NumPy sorts numbers several times faster than it sorts their places. So each place goes in
        the last bits of its number, unless those bits turn out to matter.
        """
        cdef Py_ssize_t i
        cdef int64_t low = 1
        cdef const Py_ssize_t[::1] places
        while low < self.n:
            low = 2 * low + 1
        for i in range(self.n):
            self.keys[i] = in_order(self.y[i]) & ~low | i
        self.key_array.sort()
        for i in range(self.n):
            order[start + i] = self.members[self.keys[i] & low]
            if i and self.y[self.keys[i] & low] < self.y[self.keys[i - 1] & low]:
                break
        else:
            return
        places = np.argsort(self.y)
        for i in range(self.n):
            order[start + i] = self.members[places[i]]

    def cycle(self, const double[::1] vertex, double[::1] s):
        """A major cycle: admit the vertex, descend to the corral's best point, and copy it to s."""
        cdef State* c = &self.state
        cdef Py_ssize_t i
        cdef double gap
        if c.size == c.capacity:
            self.grow()
        with nogil:
            admit(self, &vertex[0], &gap)
            for i in range(c.n):
                s[self.members[i]] = self.x[i]
        self.age += 1
        self.finished = gap <= 0 or self.idle == PATIENCE or c.size == self.most
        self.error = 0 if self.finished else sqrt(2 * gap)


cdef dispatched admit(Corral corral, const double* vertex, double* gap) noexcept nogil:
    cdef State* c = &corral.state
    cdef Py_ssize_t i, n = c.n
    cdef const Py_ssize_t* members = &corral.members[0]
    cdef const double* offset = &corral.offset[0]
    cdef double* new = c.vertices + c.rows[c.size] * n
    cdef double* x = &corral.x[0]
    cdef double* y = &corral.y[0]
    cdef double* before = &corral.before[0]
    for i in range(n):
        new[i] = vertex[members[i]]
        before[i] = x[i] - new[i]
    gap[0] = dot(n, y, before) if c.size else INFINITY
    if not gap[0] > 0:
        return
    memcpy(before, x, n * sizeof(double))
    major_cycle(c, y, x)
    for i in range(n):
        y[i] = offset[i] + x[i]
        before[i] -= x[i]
    corral.idle = corral.idle + 1 if dot(n, before, before) <= 1e-30 * dot(n, new, new) else 0
