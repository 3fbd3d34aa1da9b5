"""An incomplete Cholesky factorisation, P - shift I = L L' + E, that accounts for all of E.

The exact factor of a random graph is nearly dense, but its entries decay as those of the inverse
do. So entries below a tolerance are left in E. Each column of L is computed from the earlier
columns that have an entry in its row, which a linked list finds.

Variables with few neighbours are eliminated first, or a hub would link all of its own. Those whose
degrees are within a power of two keep their order, which is kind to the cache.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, log, sqrt
from libc.stdlib cimport free, realloc

from sklearn_graphopt._utils._native._signals cimport hear_signals

cdef enum:
    # The products between two checks for Ctrl-C.
    WORK_PER_BATCH = 1 << 24


cdef struct Entry:
    int row
    int column
    double value
    Py_ssize_t previous  # the entry before this one in its row, or -1


def incomplete_cholesky(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                        const double[::1] P, const Py_ssize_t[::1] W_begins,
                        const Py_ssize_t[::1] W_ends, const int[:] W_indices, const double[:] W,
                        double shift, double drop, double max_entries):
    """Return log det(L L') + tr(W E), and a bound on the norm of E that includes its rounding.

    If W is near the inverse, the first is log det(P - shift I) to second order in E. Return None at
    a pivot that is not positive, or if L grows too large.
    """
    cdef Py_ssize_t size = indptr.shape[0] - 1, j = 0, k, e, link, n_touched, n_terms, work
    cdef Py_ssize_t count = 0, capacity = 0
    by_degree = np.argsort(np.frexp(np.diff(indptr))[1], kind="stable")
    cdef Py_ssize_t[::1] order = by_degree, position = np.argsort(by_degree)
    cdef double[::1] column = np.zeros(size)
    error_sums = np.zeros(size)
    cdef double[::1] error_sum = error_sums  # of the sizes in each row of E
    cdef Py_ssize_t[::1] touched = np.empty(size + 1, dtype=np.intp)
    cdef Py_ssize_t[::1] last_column = np.full(size, -1, dtype=np.intp)  # that touched each row
    cdef Py_ssize_t[::1] last_in_row = np.full(size, -1, dtype=np.intp)
    cdef Py_ssize_t[::1] column_start = np.zeros(size + 1, dtype=np.intp)
    # Each entry of |L| |L'| is at most the largest diagonal entry of P.
    cdef double unit = 2 * DBL_EPSILON * np.abs(P).max()
    cdef double log_det = 0, weight, root, error
    cdef Entry* L = NULL
    cdef Entry* grown
    cdef bint failed = False
    try:
        while j < size and not failed:
            work = 0
            with nogil:
                while j < size and work < WORK_PER_BATCH:
                    # Column j of the Schur complement, from the diagonal down.
                    n_touched, n_terms, last_column[j] = 0, 0, j
                    for e in range(indptr[order[j]], indptr[order[j] + 1]):
                        k = position[indices[e]]
                        if k >= j:
                            column[k] = P[e]
                        if k > j:
                            touched[n_touched], last_column[k] = k, j
                            n_touched += 1
                    link = last_in_row[j]
                    while link >= 0:
                        weight = L[link].value
                        for e in range(column_start[L[link].column],
                                       column_start[L[link].column + 1]):
                            k = L[e].row
                            if k >= j:
                                column[k] -= weight * L[e].value
                                touched[n_touched] = k  # it stays only if it is new
                                n_touched += last_column[k] != j
                                last_column[k] = j
                                work += 1
                        n_terms += 1
                        link = L[link].previous

                    failed = not column[j] > shift or count > max_entries
                    if not failed and count + n_touched > capacity:
                        capacity = size + (count + n_touched) * 3 // 2
                        grown = <Entry*> realloc(L, capacity * sizeof(Entry))
                        failed = grown == NULL
                        L = L if failed else grown
                    if failed:
                        break
                    root = sqrt(column[j] - shift)
                    log_det += 2 * log(root)
                    column[j] = 0
                    error_sum[j] += unit * (n_terms + 3)
                    for e in range(n_touched):
                        k = touched[e]
                        if fabs(column[k]) >= drop:
                            L[count] = Entry(<int> k, <int> j, column[k] / root, last_in_row[k])
                            last_in_row[k], column[k] = count, 0
                            count += 1
                        error = fabs(column[k]) + unit * (n_terms + 3)
                        error_sum[j] += error
                        error_sum[k] += error
                    column_start[j + 1] = count

                    # What is left of the column belongs to E.
                    for e in range(W_begins[order[j]], W_ends[order[j]]):
                        log_det += 2 * W[e] * column[position[W_indices[e]]]
                    for e in range(n_touched):
                        column[touched[e]] = 0
                    work += 1
                    j += 1
            hear_signals()
    finally:
        free(L)
    return None if failed else (log_det, float(error_sums.max()))
