"""A pairwise model laid out for passing messages.

Potts and truncated linear tables are recognised, and their messages cost O(labels), as in
Felzenszwalb and Huttenlocher, "Efficient belief propagation for early vision".
"""

import numpy as np

from libc.math cimport INFINITY, fabs


cdef Shape shape_of(const double* table, Py_ssize_t width, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t a, b
    cdef double base = table[0], expected
    cdef Shape other = Shape(0, -1, 0)
    if count < 2 or base == INFINITY:
        return other
    cdef Shape shape = Shape(base, table[1] - base, table[count - 1] - base)
    if not 0 <= shape.slope <= shape.cap < INFINITY:
        return other
    for a in range(count):
        for b in range(count):
            expected = base + lesser(shape.slope * fabs(<double> (a - b)), shape.cap)
            if not fabs(table[a * width + b] - expected) <= 1e-15 * fabs(expected):
                return other
    return shape


cdef class Field:
    """Weights are finite and not zero, and there is at least one edge."""

    def __cinit__(self, const double[:, ::1] unary, const int[::1] counts, const int[:, ::1] ends,
                  const double[:, :, ::1] tables, const int[::1] table_of,
                  const double[::1] weights):
        cdef Py_ssize_t n = unary.shape[0], m = ends.shape[0], width = unary.shape[1], e, i, slot
        cdef const int* node = &ends[0, 0]
        cdef int[::1] first = np.zeros(n + 1, np.intc), middle = np.zeros(n, np.intc)
        cdef int[::1] slots = np.empty(2 * m, np.intc)
        cdef double[:, ::1] shapes = np.full((tables.shape[0], 3), -1.0)
        cdef unsigned char[::1] seen = np.zeros(tables.shape[0], np.uint8)
        cdef int[:, ::1] cursor = np.zeros((n, 2), np.intc)
        with nogil:
            for slot in range(2 * m):
                cursor[node[slot], <int> (node[slot ^ 1] > node[slot])] += 1
            for i in range(n):
                middle[i] = first[i] + cursor[i, 0]
                first[i + 1] = middle[i] + cursor[i, 1]
                cursor[i, 0], cursor[i, 1] = first[i], middle[i]
            for slot in range(2 * m):
                i = node[slot ^ 1] > node[slot]
                slots[cursor[node[slot], i]] = <int> slot
                cursor[node[slot], i] += 1
            for e in range(m):
                i = table_of[e]
                if not seen[i] and counts[ends[e, 0]] == counts[ends[e, 1]]:
                    seen[i] = True
                    (<Shape*> &shapes[i, 0])[0] = shape_of(
                        &tables[i, 0, 0], width, counts[ends[e, 0]])
        self.arrays = unary, counts, ends, tables, table_of, weights, shapes, first, middle, slots
        self.costs = Costs(
            n, m, width, &unary[0, 0], &counts[0], node, &tables[0, 0, 0], &table_of[0],
            &weights[0], <Shape*> &shapes[0, 0], &first[0], &middle[0], &slots[0])
        self.stride = 1 + <Py_ssize_t> (2e7 / ((width * width + 8) * (1.0 + m / <double> n)))

    def energy(self, const int[::1] labels):
        """Summed in blocks, which keeps the rounding error small."""
        cdef const Costs* c = &self.costs
        cdef Py_ssize_t i, e
        cdef double total = 0, block = 0
        with nogil:
            for i in range(c.n):
                block += c.unary[i * c.n_labels + labels[i]]
                if i & 255 == 255:
                    total, block = total + block, 0
            for e in range(c.m):
                i = labels[c.ends[2 * e]] * c.n_labels + labels[c.ends[2 * e + 1]]
                block += c.weights[e] * table_at(c, e)[i]
                if e & 255 == 255:
                    total, block = total + block, 0
        return total + block

    def edge_ranges(self):
        """The least and the greatest finite cost of each edge; inf and -inf if it has none."""
        cdef const Costs* c = &self.costs
        cdef Py_ssize_t e, a, b
        cdef double low = 0, high = 0, value
        cdef double[:, ::1] ranges = np.empty((2, c.m))
        with nogil:
            for e in range(c.m):
                if e == 0 or c.table_of[e] != c.table_of[e - 1]:
                    low, high = INFINITY, -INFINITY
                    for a in range(c.counts[c.ends[2 * e]]):
                        for b in range(c.counts[c.ends[2 * e + 1]]):
                            value = table_at(c, e)[a * c.n_labels + b]
                            if value < INFINITY:
                                low, high = min(low, value), max(high, value)
                ranges[<int> (c.weights[e] < 0), e] = c.weights[e] * low
                ranges[<int> (c.weights[e] > 0), e] = c.weights[e] * high
        return ranges.base
