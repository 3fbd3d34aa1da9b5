"""Lay edges out as arcs for the flow engine."""

import numpy as np


def pair_entries(const int[::1] indptr, const int[::1] indices, const double[::1] data):
    """Turn a sorted CSR matrix into edges, each with a capacity in both directions.

    Return the ends (m, 2) and the capacities (m, 2), forward then backward.
    """
    cdef Py_ssize_t n = indptr.shape[0] - 1, i, j, e, m = 0
    edges, capacities = np.empty((data.shape[0], 2), np.intc), np.zeros((data.shape[0], 2))
    cdef int[:, ::1] ends = edges
    cdef double[:, ::1] capacity = capacities
    cdef int[::1] cursor = np.array(indptr)
    cdef unsigned char[::1] taken = np.zeros(data.shape[0], dtype=np.uint8)
    with nogil:
        for i in range(n):
            for e in range(indptr[i], indptr[i + 1]):
                if taken[e]:
                    continue
                j = indices[e]
                ends[m, 0], ends[m, 1], capacity[m, 0] = <int> i, <int> j, data[e]
                if j > i:
                    while cursor[j] < indptr[j + 1] and indices[cursor[j]] < i:
                        cursor[j] += 1
                    if cursor[j] < indptr[j + 1] and indices[cursor[j]] == i:
                        capacity[m, 1] = data[cursor[j]]
                        taken[cursor[j]] = True
                m += 1
    return edges[:m], capacities[:m]


def list_arcs(Py_ssize_t n, const int[:, ::1] ends):
    """Return `first` and `links` of the listed layout, and the two arcs of each edge."""
    cdef Py_ssize_t m = ends.shape[0], e, v, out, back
    starts, arcs = np.zeros(n + 2, dtype=np.intc), np.empty((m, 2), dtype=np.intp)
    heads = np.empty(4 * m + 1, dtype=np.intc)
    cdef int[::1] first = starts, links = heads
    cdef Py_ssize_t[:, ::1] arc = arcs
    with nogil:
        for e in range(m):
            first[ends[e, 0] + 2] += 1
            first[ends[e, 1] + 2] += 1
        for v in range(n):
            first[v + 2] += first[v + 1]
        for e in range(m):
            out, back = first[ends[e, 0] + 1], first[ends[e, 1] + 1]
            first[ends[e, 0] + 1] += 1
            first[ends[e, 1] + 1] += 1
            links[2 * out], links[2 * out + 1] = ends[e, 1], <int> back
            links[2 * back], links[2 * back + 1] = ends[e, 0], <int> out
            arc[e, 0], arc[e, 1] = out, back
    return starts[:n + 1], heads, arcs


def band_arcs(Py_ssize_t n, const int[:, ::1] ends):
    """Return the offsets of the banded layout and the two arcs of each edge, or None.

    The layout suits a graph without parallel edges whose edges fill half of a few diagonals.
    """
    cdef Py_ssize_t m = ends.shape[0], e, d, degree = 0, most = min(26, 4 * m // max(n, 1))
    cdef int step
    steps = np.zeros(28, dtype=np.intc)
    cdef int[::1] offset = steps
    cdef unsigned int[::1] used = np.zeros(n, dtype=np.uintc)
    arcs = np.empty((m, 2), dtype=np.intp)
    cdef Py_ssize_t[:, ::1] arc = arcs
    for e in range(m):
        step = ends[e, 1] - ends[e, 0]
        d = 0
        while d < degree and offset[d] != step:
            d += 1
        if d == degree:
            offset[d], offset[d + 1] = step, -step
            degree += 2
        if degree > most or used[ends[e, 0]] >> d & 1:
            return None
        used[ends[e, 0]] |= 1 << d
        used[ends[e, 1]] |= 1 << (d ^ 1)
        arc[e, 0] = d
    for e in range(m):
        d = arc[e, 0]
        arc[e, 0], arc[e, 1] = ends[e, 0] * degree + d, ends[e, 1] * degree + (d ^ 1)
    return (steps[:degree], arcs) if m else None
