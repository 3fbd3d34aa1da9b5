"""Number the distinct values of each column, in one pass through its sorted order."""

import numpy as np

from libc.math cimport INFINITY


def find_levels(
    const double[:, ::1] columns, const Py_ssize_t[:, ::1] order, const double[::1] row_weights
):
    """The `codes`, `weights`, `below` and `starts` of `Levels`.

    Each row of `columns` is a column of the table, with inf at its gaps, and `order` sorts it.
    """
    cdef Py_ssize_t p = columns.shape[0], n = columns.shape[1], level = -1, j, place, row
    cdef int[:, ::1] codes = np.full((p, n), -1, dtype=np.intc)
    cdef double[::1] weights = np.empty(p * n), below = np.empty(p * n)
    cdef Py_ssize_t[::1] starts = np.zeros(p + 1, dtype=np.intp)
    cdef double value, passed
    with nogil:
        for j in range(p):
            value, passed = INFINITY, 0
            for place in range(n):
                row = order[j, place]
                if columns[j, row] == INFINITY:
                    break
                if columns[j, row] != value:
                    value = columns[j, row]
                    level += 1
                    weights[level], below[level] = 0, passed
                codes[j, row] = <int>(level - starts[j])
                weights[level] += row_weights[row]
                passed += row_weights[row]
            starts[j + 1] = level + 1
    n_levels = starts[p]
    return (
        np.asarray(codes),
        np.asarray(weights)[:n_levels],
        np.asarray(below)[:n_levels],
        np.asarray(starts),
    )
