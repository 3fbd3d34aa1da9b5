"""Peel a graph from its sparsest nodes inwards."""

import numpy as np

from libc.math cimport INFINITY

cdef enum:
    PRESENT, QUEUED, GONE


def peel(const int[::1] indptr, const int[::1] indices, const double[::1] data):
    """Return the nodes in the order of their removal, and the degree that each had left.

    Each round removes, in cascade, all whose degree is under a threshold: the best density so far,
    or a little more than the least degree. That needs no heap.
    """
    cdef Py_ssize_t n = indptr.shape[0] - 1, i, e, head = 0, tail = 0, n_present = n, kept
    arrays = np.empty(n, dtype=np.intc), np.empty(n)
    cdef int[::1] order = arrays[0], present = np.arange(n, dtype=np.intc)
    cdef double[::1] left = arrays[1], degree = np.zeros(n)
    cdef unsigned char[::1] state = np.zeros(n, dtype=np.uint8)
    cdef double threshold = 0, least, total
    cdef int v, u
    with nogil:
        for v in range(n):
            for e in range(indptr[v], indptr[v + 1]):
                degree[v] += data[e]
        while tail < n:
            kept, least, total = 0, INFINITY, 0
            for i in range(n_present):
                v = present[i]
                if state[v] == PRESENT:
                    present[kept] = v
                    kept += 1
                    least, total = min(least, degree[v]), total + degree[v]
            n_present = kept
            threshold = max(threshold, total / (2 * kept), 1.05 * least)
            for i in range(n_present):
                v = present[i]
                if degree[v] <= threshold:
                    state[v], order[tail] = QUEUED, v
                    tail += 1
            while head < tail:
                v, total = order[head], 0
                state[v] = GONE
                for e in range(indptr[v], indptr[v + 1]):
                    u = indices[e]
                    if state[u] != GONE:
                        total += data[e]
                        degree[u] -= data[e]
                        if state[u] == PRESENT and degree[u] <= threshold:
                            state[u], order[tail] = QUEUED, u
                            tail += 1
                left[head] = total
                head += 1
    return arrays
