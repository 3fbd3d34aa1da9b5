"""The largest value that can reach each node of a directed graph."""

import numpy as np


def spread_largest(const int[::1] indptr, const int[::1] indices, const double[::1] values):
    """For each node, the largest value among itself and the nodes that have a path to it.

    The arcs are given as the rows of a sparse matrix. The nodes flood the graph in turn, from the
    largest value down, so each is visited once.
    """
    cdef Py_ssize_t n = values.shape[0], k, slot, n_stacked
    cdef const Py_ssize_t[::1] order = np.argsort(values)
    cdef char[::1] seen = np.zeros(n, dtype=np.int8)
    cdef Py_ssize_t[::1] stack = np.empty(n, dtype=np.intp)
    result = np.empty(n)
    cdef double[::1] largest = result
    cdef Py_ssize_t root, v
    with nogil:
        for k in range(n - 1, -1, -1):
            root = order[k]
            if seen[root]:
                continue
            seen[root] = True
            stack[0] = root
            n_stacked = 1
            while n_stacked > 0:
                n_stacked -= 1
                v = stack[n_stacked]
                largest[v] = values[root]
                for slot in range(indptr[v], indptr[v + 1]):
                    if not seen[indices[slot]]:
                        seen[indices[slot]] = True
                        stack[n_stacked] = indices[slot]
                        n_stacked += 1
    return result
