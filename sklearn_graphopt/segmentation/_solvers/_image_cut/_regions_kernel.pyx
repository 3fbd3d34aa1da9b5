"""The regions of a labelled grid, their edges and their costs. _lattice.pxd explains the grid."""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY


cdef inline int find_root(int* parent, int v) noexcept nogil:
    while parent[v] != v:
        parent[v] = parent[parent[v]]
        v = parent[v]
    return v


def number_regions(const int[::1] labels, const floating[:, ::1] weights, const int[::1] offsets):
    """Number the connected sets of equal labels from 0. Return each pixel's number, and the count.

    The sets are merged by union-find, in which a parent never comes after its child.
    """
    cdef Py_ssize_t k, n = labels.shape[0]
    cdef int v, u, root, other, count = 0
    regions = np.empty(n, dtype=np.intc)
    cdef int[::1] parent = regions
    with nogil:
        for v in range(n):
            parent[v] = root = v
            for k in range(offsets.shape[0]):
                u = v - offsets[k]
                if u >= 0 and labels[u] == labels[v] and parent[u] != root and weights[u, k] > 0:
                    other = find_root(&parent[0], u)
                    parent[max(root, other)] = min(root, other)
                    root = min(root, other)
        for v in range(n):
            if parent[v] == v:
                parent[v] = count
                count += 1
            else:
                parent[v] = parent[parent[v]]
    return regions, count


def cut_edges(const int[::1] labels, const floating[:, ::1] weights, const int[::1] offsets):
    """The ends (n_cut, 2) and the weights (n_cut,) of the edges between different labels."""
    cdef Py_ssize_t v, k, offset, n = labels.shape[0], count = 0
    with nogil:
        for k in range(offsets.shape[0]):
            offset = offsets[k]
            for v in range(n - offset):
                count += labels[v] != labels[v + offset]
    cdef int[:, ::1] ends = np.empty((count, 2), dtype=np.intc)
    cdef double[::1] cut_weights = np.empty(count)
    count = 0
    with nogil:
        for k in range(offsets.shape[0]):
            offset = offsets[k]
            for v in range(n - offset):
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
            chosen[v] = 0
            for place in range(costs.shape[0]):
                if candidates[place, v] == labels[v]:
                    chosen[v] = costs[place, v]
                    break
                if chosen[v] < costs[place, v] < INFINITY:
                    chosen[v] = costs[place, v]
