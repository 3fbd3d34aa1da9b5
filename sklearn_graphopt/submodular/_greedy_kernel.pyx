# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Edmonds' greedy algorithm for cuts and for concave functions of cardinality."""

import numpy as np

from libc.math cimport copysign


def greedy_gains(const Py_ssize_t[::1] order, const int[:, ::1] ends, const double[::1] weights,
                 const Py_ssize_t[::1] first, const Py_ssize_t[::1] groups,
                 const Py_ssize_t[::1] starts, const double[::1] increments):
    """What each element adds as they join in this order.

    Element i is in groups[first[i]:first[i + 1]], and the increments of g begin at starts[g].
    """
    cdef Py_ssize_t n = order.shape[0], k, e, i, j
    result = np.zeros(n)
    cdef double[::1] gains = result, rank = np.empty(n)
    cdef Py_ssize_t[::1] cursor = np.array(starts)
    cdef double signed_weight, total
    with nogil:
        for k in range(n):
            i = order[k]
            rank[i] = k
            if groups.shape[0]:
                for e in range(first[i], first[i + 1]):
                    gains[i] += increments[cursor[groups[e]]]
                    cursor[groups[e]] += 1
        e = 0
        while e < ends.shape[0]:
            i, total = ends[e, 0], 0
            while e < ends.shape[0] and ends[e, 0] == i:  # edges tend to come node by node
                j = ends[e, 1]
                signed_weight = copysign(weights[e], rank[j] - rank[i])
                total += signed_weight
                gains[j] -= signed_weight
                e += 1
            gains[i] += total
    return result
