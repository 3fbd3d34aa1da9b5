"""The sums of the certificate, over a precision in CSR form and the `DualRows` of W."""

import numpy as np

from libc.math cimport fabs

from sklearn_graphopt._utils._native._signals cimport hear_signals

cdef enum:
    # The products between two checks for Ctrl-C.
    WORK_PER_BATCH = 1 << 24


def box_terms(const Py_ssize_t[::1] begins, const Py_ssize_t[::1] ends,
              const int[:] indices, const double[:] W,
              const Py_ssize_t[::1] known_indptr, const Py_ssize_t[::1] known_indices,
              const double[::1] S, const double[::1] A, const double[::1] P,
              const double[::1] factor, double margin):
    """Return how far W is outside the box, and the slack. The known pairs are below the diagonal.

    At any other pair P is zero, and W counts as outside once it exceeds margin factor[i] factor[k].
    """
    cdef Py_ssize_t size = factor.shape[0], i, k, e
    cdef double[::1] row = np.zeros(size)
    cdef double outside = 0, slack = 0
    with nogil:
        for i in range(size):
            for e in range(begins[i], ends[i]):
                row[indices[e]] = W[e]
            for e in range(known_indptr[i], known_indptr[i + 1]):
                k = known_indices[e]
                outside = max(outside, fabs(S[e] - row[k]) - A[e])
                if P[e] != 0:
                    slack += 2 * ((S[e] - row[k]) * P[e] + A[e] * fabs(P[e]))
                row[k] = 0
            for e in range(begins[i], ends[i]):
                k = indices[e]
                if k < i:
                    outside = max(outside, fabs(row[k]) - margin * (factor[i] * factor[k]))
                row[k] = 0
    return outside, slack


def largest_row_sum(const Py_ssize_t[::1] begins, const Py_ssize_t[::1] ends, const double[:] data):
    """Of the sizes of the entries. No eigenvalue exceeds it."""
    cdef Py_ssize_t i, e
    cdef double largest = 0, row_sum
    with nogil:
        for i in range(begins.shape[0]):
            row_sum = 0
            for e in range(begins[i], ends[i]):
                row_sum += fabs(data[e])
            largest = max(largest, row_sum)
    return largest


def residual_norms(const Py_ssize_t[::1] P_indptr, const Py_ssize_t[::1] P_indices,
                   const double[::1] P, const Py_ssize_t[::1] W_begins,
                   const Py_ssize_t[::1] W_ends, const int[:] W_indices, const double[:] W):
    """For P W - I, return the sum of the squares and the largest sum of sizes in a row."""
    cdef Py_ssize_t size = P_indptr.shape[0] - 1, i = 0, a, e, k, n_touched, work
    cdef double[::1] row = np.zeros(size)
    cdef Py_ssize_t[::1] touched = np.empty(size + 1, dtype=np.intp)
    cdef Py_ssize_t[::1] last_row = np.full(size, -1, dtype=np.intp)  # that touched each column
    cdef double squares = 0, largest_sum = 0, row_sum, weight
    while i < size:
        work = 0
        with nogil:
            while i < size and work < WORK_PER_BATCH:
                row[i], touched[0], last_row[i], n_touched = -1, i, i, 1
                for a in range(P_indptr[i], P_indptr[i + 1]):
                    weight = P[a]
                    for e in range(W_begins[P_indices[a]], W_ends[P_indices[a]]):
                        k = W_indices[e]
                        row[k] += weight * W[e]
                        touched[n_touched] = k  # it stays only if it is new
                        n_touched += last_row[k] != i
                        last_row[k] = i
                    work += W_ends[P_indices[a]] - W_begins[P_indices[a]]
                row_sum = 0
                for e in range(n_touched):
                    k = touched[e]
                    squares += row[k] * row[k]
                    row_sum += fabs(row[k])
                    row[k] = 0
                largest_sum = max(largest_sum, row_sum)
                i += 1
        hear_signals()
    return squares, largest_sum
