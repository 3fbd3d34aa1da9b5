"""Kendall's tau-b with gaps and weights, in n log n steps for each pair of columns.

The rows are taken in the order of one column. A binary indexed tree holds the weight of the earlier
rows at each level of the other: Fenwick (1994), "A new data structure for cumulative frequency
tables".
"""

import numpy as np

from libc.math cimport fmax, fmin, sqrt

from sklearn_graphopt._utils._native._signals cimport hear_signals


def tau_b(
    const int[:, ::1] codes,
    const double[::1] weights,
    Py_ssize_t first,
    const Py_ssize_t[::1] others,
    double too_few,
):
    """The tau-b of the column `first` with each of the `others`, in the rows that the two share.

    It is 0 if either is constant there, or if those rows weigh `too_few` or less.
    """
    own = np.asarray(codes[first])
    rows = own.argsort()[np.count_nonzero(own < 0):]
    cdef const Py_ssize_t[::1] order = rows
    cdef const int[::1] own_codes = own[rows]
    cdef const double[::1] row_weights = np.asarray(weights)[rows]
    cdef int[::1] other_codes = np.empty(len(rows), dtype=np.intc)
    cdef double[::1] tree = np.empty(len(own) + 1), at_level = np.empty(len(own) + 1)
    cdef double[::1] tau = np.zeros(others.shape[0])
    cdef Py_ssize_t index, row
    for index in range(others.shape[0]):
        with nogil:
            for row in range(order.shape[0]):
                other_codes[row] = codes[others[index], order[row]]
            tau[index] = of_sorted_rows(
                own_codes, other_codes, row_weights, too_few, tree, at_level
            )
        hear_signals()
    return np.asarray(tau)


cdef double of_sorted_rows(
    const int[::1] own,
    const int[::1] other,
    const double[::1] weights,
    double too_few,
    double[::1] tree,
    double[::1] at_level,
) noexcept nogil:
    cdef Py_ssize_t n = own.shape[0], size = tree.shape[0], start = 0, stop, row, node
    cdef double earlier = 0, passed = 0, excess = 0, own_untied = 0, other_untied = 0, lower, tied
    for node in range(size):
        tree[node] = at_level[node] = 0

    while start < n:  # over the runs of rows that are tied in the own column
        stop, tied = start, 0
        while stop < n and own[stop] == own[start]:
            if other[stop] >= 0:
                lower, node = 0, other[stop]
                while node > 0:
                    lower += tree[node]
                    node &= node - 1
                excess += weights[stop] * (2 * lower + at_level[other[stop]] - earlier)
                tied += weights[stop]
            stop += 1
        for row in range(start, stop):
            if other[row] >= 0:
                at_level[other[row]] += weights[row]
                node = other[row] + 1
                while node < size:
                    tree[node] += weights[row]
                    node += node & -node
        own_untied += tied * earlier
        earlier += tied
        start = stop

    for node in range(size):
        other_untied += at_level[node] * passed
        passed += at_level[node]
    if earlier <= too_few or own_untied == 0 or other_untied == 0:
        return 0
    return fmax(-1, fmin(excess / (sqrt(own_untied) * sqrt(other_untied)), 1))
