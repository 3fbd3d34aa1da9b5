"""The regions of a labelled grid, their edges and their costs. _lattice.pxd explains the grid."""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY

cdef enum:
    # Most stretches of this many pixels have no cut edge, which vectors can tell at once.
    STRETCH = 32


cdef inline int find_root(int* parent, int v) noexcept nogil:
    while parent[v] != v:
        parent[v] = parent[parent[v]]
        v = parent[v]
    return v


def number_regions(const int[::1] labels, const floating[:, ::1] weights, const int[::1] offsets):
    """Number the connected sets of equal labels from 0. Return each pixel's number, and the count.

    The sets are merged by union-find, in which a parent never comes after its child. Its elements
    are runs: pixels that follow one another with one label, each joined to the one before.
    """
    cdef Py_ssize_t k, n = labels.shape[0], along_row = np.argmin(offsets)
    cdef bint has_rows = offsets[along_row] == 1
    cdef int v, u, offset, root, other, last, start = 0, stop, count = 0
    regions = np.empty(n, dtype=np.intc)
    cdef int[::1] parent = regions
    with nogil:
        while start < n:
            stop = start + 1
            while (has_rows and stop < n and labels[stop] == labels[start]
                   and weights[stop - 1, along_row] > 0):
                stop += 1
            for v in range(start, stop):
                parent[v] = start
            root = start
            for k in range(offsets.shape[0]):
                if has_rows and k == along_row:
                    continue
                # Pixels with the parent `last` are in a set that this run has joined already.
                offset, last = offsets[k], -1
                for u in range(max(start - offset, 0), stop - offset):
                    if parent[u] != last and labels[u] == labels[start] and weights[u, k] > 0:
                        last = parent[u]
                        other = find_root(&parent[0], last)
                        parent[max(root, other)] = min(root, other)
                        root = min(root, other)
            start = stop
        for v in range(n):
            if parent[v] == v:
                parent[v] = count
                count += 1
            else:
                parent[v] = parent[parent[v]]
    return regions, count


cdef inline int count_differences(
    const int* first, const int* second, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t i
    cdef int count = 0
    for i in range(size):
        count += first[i] != second[i]
    return count


def cut_edges(const int[::1] labels, const floating[:, ::1] weights, const int[::1] offsets):
    """The ends (n_cut, 2) and the weights (n_cut,) of the edges between different labels."""
    cdef Py_ssize_t v, k, offset, start, stop, n = labels.shape[0], count = 0
    cdef const int* first = &labels[0]
    with nogil:
        for k in range(offsets.shape[0]):
            if offsets[k] < n:
                count += count_differences(first, first + offsets[k], n - offsets[k])
    cdef int[:, ::1] ends = np.empty((count, 2), dtype=np.intc)
    cdef double[::1] cut_weights = np.empty(count)
    count = 0
    with nogil:
        for k in range(offsets.shape[0]):
            offset, stop = offsets[k], 0
            while stop < n - offset:
                start, stop = stop, min(stop + STRETCH, n - offset)
                if count_differences(first + start, first + start + offset, stop - start) == 0:
                    continue
                for v in range(start, stop):
                    if labels[v] != labels[v + offset] and weights[v, k] > 0:
                        ends[count, 0] = <int> v
                        ends[count, 1] = <int> (v + offset)
                        cut_weights[count] = weights[v, k]
                        count += 1
    return ends.base[:count], cut_weights.base[:count]


def choose_costs(
    const int[::1] labels, const int[:, :] candidates, const floating[:, :] costs,
    floating[::1] chosen
):
    """Set `chosen` to the cost of each pixel's label, as the `Problem` defines it."""
    cdef Py_ssize_t v, place
    with nogil:
        for v in range(labels.shape[0]):
            # Where all classes are candidates, a label is its own place.
            place = labels[v]
            if 0 <= place < costs.shape[0] and candidates[place, v] == place:
                chosen[v] = costs[place, v]
                continue
            chosen[v] = 0
            for place in range(costs.shape[0]):
                if candidates[place, v] == labels[v]:
                    chosen[v] = costs[place, v]
                    break
                if chosen[v] < costs[place, v] < INFINITY:
                    chosen[v] = costs[place, v]
