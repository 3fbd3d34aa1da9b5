"""Single passes over a list of edges."""

import numpy as np

from libc.stdint cimport int64_t


def pair_keys(const int64_t[::1] keys, const int64_t[::1] steps):
    """For each positive step, the pairs of places in increasing keys that differ by it.

    Return the pairs (m, 2), and how many each step gave.
    """
    cdef Py_ssize_t n = keys.shape[0], s, i, j, m = 0, before
    pairs = np.empty((n * steps.shape[0], 2), dtype=np.intc)
    cdef int[:, ::1] ends = pairs
    counts = []
    for s in range(steps.shape[0]):
        before = m
        with nogil:
            j = 0
            for i in range(n):
                while j < n - 1 and keys[j] < keys[i] + steps[s]:
                    j += 1
                if keys[j] == keys[i] + steps[s]:
                    ends[m, 0], ends[m, 1] = <int> i, <int> j
                    m += 1
        counts.append(m - before)
    return pairs[:m], counts


def squared_distances(const double[:, ::1] A, const double[:, ::1] B, const int[:, ::1] ends):
    """|A[i] - B[j]|^2 for each pair (i, j). Equal rows give exactly zero."""
    cdef Py_ssize_t e, k
    result = np.empty(ends.shape[0])
    cdef double[::1] out = result
    cdef double total, difference
    with nogil:
        for e in range(ends.shape[0]):
            total = 0
            for k in range(A.shape[1]):
                difference = A[ends[e, 0], k] - B[ends[e, 1], k]
                total += difference * difference
            out[e] = total
    return result


def symmetric_rows(Py_ssize_t n, const int[:, ::1] ends, const double[::1] weights):
    """The CSR arrays (data, indices, indptr) with each edge in both of its rows, unsorted."""
    cdef Py_ssize_t m = ends.shape[0], e, v, side, place
    arrays = np.empty(2 * m), np.empty(2 * m, dtype=np.intc), np.zeros(n + 2, dtype=np.intc)
    cdef double[::1] data = arrays[0]
    cdef int[::1] indices = arrays[1], indptr = arrays[2]
    with nogil:
        for e in range(m):
            indptr[ends[e, 0] + 2] += 1
            indptr[ends[e, 1] + 2] += 1
        for v in range(n):
            indptr[v + 2] += indptr[v + 1]
        for e in range(m):
            for side in range(2):
                place = indptr[ends[e, side] + 1]
                indptr[ends[e, side] + 1] += 1
                indices[place], data[place] = ends[e, 1 - side], weights[e]
    return arrays[0], arrays[1], arrays[2][:n + 1]


cdef inline int find(int* parent, int v) noexcept nogil:
    while parent[v] != v:
        parent[v] = parent[parent[v]]
        v = parent[v]
    return v


def label_components(Py_ssize_t n, const int[:, ::1] ends):
    """Number the connected components in the order of their first nodes."""
    labels = np.arange(n + 1, dtype=np.intc)
    cdef int[::1] parent = labels
    cdef Py_ssize_t e, v
    cdef int a, b, count = 0
    with nogil:
        for e in range(ends.shape[0]):
            a, b = find(&parent[0], ends[e, 0]), find(&parent[0], ends[e, 1])
            parent[max(a, b)] = min(a, b)
        for v in range(n):
            if parent[v] == v:
                parent[v] = count
                count += 1
            else:
                parent[v] = parent[parent[v]]
    return labels[:n]


def split_at_seeds(const int[:, ::1] ends, const double[::1] weights, const int[::1] number,
                   Py_ssize_t n_free, Py_ssize_t n_classes):
    """Keep the edges among free nodes, and sum each one's weight to the seeds of each class.

    number[v] is the new number of a free node, or -1 - k for a seed of class k. Edges with an end
    whose number is lower still are dropped.
    """
    cdef Py_ssize_t e, m = 0
    cdef int a, b
    arrays = np.empty_like(ends), np.empty_like(weights), np.zeros((n_free, n_classes))
    cdef int[:, ::1] free_ends = arrays[0]
    cdef double[::1] free_weights = arrays[1]
    cdef double[:, ::1] pull = arrays[2]
    with nogil:
        for e in range(ends.shape[0]):
            a, b = number[ends[e, 0]], number[ends[e, 1]]
            if a >= 0 and b >= 0:
                free_ends[m, 0], free_ends[m, 1], free_weights[m] = a, b, weights[e]
                m += 1
            elif max(a, b) >= 0 and min(a, b) >= -n_classes:
                pull[max(a, b), -1 - min(a, b)] += weights[e]
    return arrays[0][:m], arrays[1][:m], arrays[2]
