"""Dynamic programming on forests that cover a model.

Each forest has its own copy of the nodes that it touches. Copies are listed parents first.
"""

import numpy as np

from libc.math cimport INFINITY

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport axpy, dispatched
from sklearn_graphopt.mrf._field_kernel cimport Costs, Field, add_row, cheapest, least, send


cdef inline int find(int* parent, int v) noexcept nogil:
    while parent[v] != v:
        parent[v] = parent[parent[v]]
        v = parent[v]
    return v


def spanning_edges(Py_ssize_t n, const int[:, ::1] ends):
    """Mark each edge that closes no cycle with those marked before it."""
    cdef int[::1] parent = np.arange(n, dtype=np.intc)
    cdef unsigned char[::1] taken = np.zeros(ends.shape[0], dtype=np.uint8)
    cdef Py_ssize_t e
    cdef int a, b
    with nogil:
        for e in range(ends.shape[0]):
            a, b = find(&parent[0], ends[e, 0]), find(&parent[0], ends[e, 1])
            parent[max(a, b)] = min(a, b)
            taken[e] = a != b
    return taken.base.view(bool)


def list_copies(Field field, const int[::1] forest_of):
    """For each copy: its node, its parent copy and its slot to that parent; -1 at a root."""
    cdef const Costs* c = &field.costs
    cdef int[:, ::1] copies = np.empty((3, c.n + 2 * c.m), dtype=np.intc)
    cdef unsigned char[::1] used = np.zeros(c.m, dtype=np.uint8)
    cdef Py_ssize_t i, k, j, size = 0, scanned = 0
    cdef int forest, slot, node
    with nogil:
        for i in range(c.n):
            # A node without edges is a tree by itself.
            for k in range(c.first[i], max(c.first[i + 1], c.first[i] + 1)):
                if k < c.first[i + 1] and used[c.slots[k] >> 1]:
                    continue
                forest = forest_of[c.slots[k] >> 1] if k < c.first[i + 1] else -1
                copies[0, size], copies[1, size], copies[2, size] = <int> i, -1, -1
                size += 1
                while scanned < size:
                    node = copies[0, scanned]
                    for j in range(c.first[node], c.first[node + 1]):
                        slot = c.slots[j]
                        if forest_of[slot >> 1] == forest and not used[slot >> 1]:
                            used[slot >> 1] = True
                            copies[0, size], copies[1, size] = c.ends[slot ^ 1], <int> scanned
                            copies[2, size] = slot ^ 1
                            size += 1
                    scanned += 1
    return np.array(copies.base[:, :size])


cdef dispatched gather(const Costs* c, Py_ssize_t start, Py_ssize_t stop, const int* node,
                       const int* parent, const int* slot, double* beliefs, double* message,
                       double* total) noexcept nogil:
    cdef Py_ssize_t k, width = c.n_labels
    cdef double block = 0
    for k in range(stop - 1, start - 1, -1):
        if parent[k] < 0:
            block += least(beliefs + k * width, c.counts[node[k]])
        else:
            block += send(c, slot[k], beliefs + k * width, message)
            axpy(c.counts[node[parent[k]]], 1, message, beliefs + parent[k] * width)
        if not block < INFINITY:
            break
        if k & 255 == 0:
            total[0], block = total[0] + block, 0
    total[0] += block


def solve_forests(Field field, const int[:, ::1] copies, double[:, ::1] beliefs, int[::1] labels):
    """Minimise over every tree, given the costs of the copies in `beliefs`, which is overwritten.

    Return the sum of the minima. `labels` is not filled if that is infinite.
    """
    cdef const Costs* c = &field.costs
    cdef double[::1] message = np.empty(c.n_labels)
    cdef Py_ssize_t k, start, stop = copies.shape[1]
    cdef double total = 0
    while stop > 0:
        start = max(stop - field.stride, 0)
        with nogil:
            gather(c, start, stop, &copies[0, 0], &copies[1, 0], &copies[2, 0], &beliefs[0, 0],
                   &message[0], &total)
        if not total < INFINITY:
            return INFINITY
        hear_signals()
        stop = start
    with nogil:
        for k in range(copies.shape[1]):
            if copies[1, k] >= 0:
                add_row(c, copies[2, k], labels[copies[1, k]], INFINITY, &beliefs[k, 0])
            labels[k] = cheapest(&beliefs[k, 0], c.counts[copies[0, k]])
    return total
