"""Single passes over a list of edges. `ends` holds the two nodes of each edge."""

import numpy as np

from libc.stdint cimport int64_t


def pair_keys(const int64_t[::1] keys, const int64_t[::1] steps):
    """For each positive step, find the pairs (i, j) with keys[j] = keys[i] + step.

    The keys must be increasing. Return the pairs, grouped by step, and how many each step gave.
    """
    cdef Py_ssize_t n = keys.shape[0], n_pairs = 0, n_before, s, i, j
    pairs = np.empty((n * steps.shape[0], 2), dtype=np.intc)
    cdef int[:, ::1] ends = pairs
    counts = []
    for s in range(steps.shape[0]):
        n_before = n_pairs
        with nogil:
            # The wanted key grows with i, so j only ever moves forward.
            j = 0
            for i in range(n):
                while j < n - 1 and keys[j] < keys[i] + steps[s]:
                    j += 1
                if keys[j] == keys[i] + steps[s]:
                    ends[n_pairs, 0], ends[n_pairs, 1] = <int> i, <int> j
                    n_pairs += 1
        counts.append(n_pairs - n_before)
    return pairs[:n_pairs], counts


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
    cdef Py_ssize_t n_edges = ends.shape[0], e, v, side, place
    data_array = np.empty(2 * n_edges)
    indices_array = np.empty(2 * n_edges, dtype=np.intc)
    indptr_array = np.zeros(n + 2, dtype=np.intc)
    cdef double[::1] data = data_array
    cdef int[::1] indices = indices_array, indptr = indptr_array
    with nogil:
        # This is a counting sort. Row v is counted in indptr[v + 2], so that after the cumulative
        # sum indptr[v + 1] is its start. Filling the row moves that on to its end, as CSR wants.
        for e in range(n_edges):
            indptr[ends[e, 0] + 2] += 1
            indptr[ends[e, 1] + 2] += 1
        for v in range(n):
            indptr[v + 2] += indptr[v + 1]
        for e in range(n_edges):
            for side in range(2):
                place = indptr[ends[e, side] + 1]
                indptr[ends[e, side] + 1] += 1
                indices[place] = ends[e, 1 - side]
                data[place] = weights[e]
    return data_array, indices_array, indptr_array[:n + 1]


cdef inline int find_root(int* parent, int v) noexcept nogil:
    """The root of v in a union-find forest. The path to it is halved on the way."""
    while parent[v] != v:
        parent[v] = parent[parent[v]]
        v = parent[v]
    return v


def label_components(Py_ssize_t n, const int[:, ::1] ends):
    """Number the connected components of n nodes, in the order of their first nodes."""
    labels = np.arange(n + 1, dtype=np.intc)  # The spare entry gives an empty graph an address.
    cdef int[::1] parent = labels
    cdef Py_ssize_t e, v
    cdef int a, b, n_components = 0
    with nogil:
        for e in range(ends.shape[0]):
            a = find_root(&parent[0], ends[e, 0])
            b = find_root(&parent[0], ends[e, 1])
            parent[max(a, b)] = min(a, b)
        # Replace each parent by a label. A parent comes before its children, so it has its own.
        for v in range(n):
            if parent[v] == v:
                parent[v] = n_components
                n_components += 1
            else:
                parent[v] = parent[parent[v]]
    return labels[:n]


def split_at_seeds(const int[:, ::1] ends, const double[::1] weights, const int[::1] number,
                   Py_ssize_t n_free, Py_ssize_t n_classes):
    """Separate the edges among free nodes from those that join a free node to a seed.

    number[v] is the new number of a free node, -1 - k for a seed of class k, or lower still for a
    node that is left out with its edges.

    Return the renumbered ends and the weights of the edges among free nodes, and an array
    (n_free, n_classes) of each free node's total weight to the seeds of each class.
    """
    cdef Py_ssize_t e, n_kept = 0
    cdef int a, b
    ends_array = np.empty_like(ends)
    weights_array = np.empty_like(weights)
    to_seeds_array = np.zeros((n_free, n_classes))
    cdef int[:, ::1] kept_ends = ends_array
    cdef double[::1] kept_weights = weights_array
    cdef double[:, ::1] to_seeds = to_seeds_array
    with nogil:
        for e in range(ends.shape[0]):
            a, b = number[ends[e, 0]], number[ends[e, 1]]
            if a >= 0 and b >= 0:
                kept_ends[n_kept, 0], kept_ends[n_kept, 1] = a, b
                kept_weights[n_kept] = weights[e]
                n_kept += 1
            elif max(a, b) >= 0 and min(a, b) >= -n_classes:
                # The end with the higher number is free, and the other is a seed.
                to_seeds[max(a, b), -1 - min(a, b)] += weights[e]
    return ends_array[:n_kept], weights_array[:n_kept], to_seeds_array
