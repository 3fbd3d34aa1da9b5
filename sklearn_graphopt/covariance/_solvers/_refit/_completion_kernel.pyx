"""Raise the determinant of a matrix whose diagonal and whose entries on a graph are fixed."""

import numpy as np

from libc.math cimport sqrt

from sklearn_graphopt._utils._native._signals cimport hear_signals, interrupted
from sklearn_graphopt._utils._native._simd cimport axpy, dispatched, dot

cdef enum:
    # About this many operations are done between looks for Ctrl-C, which is a few milliseconds.
    WORK_BETWEEN_SIGNALS = 10_000_000

# Neighbours count as collinear if the others leave one of them less than this share of its
# variance. Their regression would then be mostly rounding.
cdef double LEAST_PIVOT = 1e-9


def sweep_free_entries(
    double[:, ::1] W,
    const Py_ssize_t[::1] indptr,
    const Py_ssize_t[::1] indices,
    const Py_ssize_t[::1] order,
    Py_ssize_t n_sweeps,
    double relaxation,
):
    """For each column j in `order`, with neighbours N, set w_j = W[:, N] inv(W[N, N]) W[N, j].

    W is symmetric with a unit diagonal, and the graph has no loops. Only entries off the graph
    change, each by `relaxation` times that step. A column with collinear neighbours is skipped.
    """
    cdef Py_ssize_t p = W.shape[0], most = np.diff(indptr).max(initial=1)
    cdef double[::1] factor = np.empty(most * most), beta = np.empty(most), column = np.empty(p)
    cdef Py_ssize_t step, j, degree
    cdef double work = 0
    with nogil:
        for step in range(n_sweeps * p):
            j = order[step % p]
            degree = indptr[j + 1] - indptr[j]
            update_column(
                &W[0, 0], p, j, &indices[indptr[j]], degree, relaxation,
                &factor[0], &beta[0], &column[0],
            )
            work += <double> degree * (degree * degree // 6 + p)
            if work > WORK_BETWEEN_SIGNALS:
                work = 0
                if interrupted():
                    break
    hear_signals()


cdef dispatched update_column(
    double* W, Py_ssize_t p, Py_ssize_t j, const Py_ssize_t* neighbours, Py_ssize_t degree,
    double relaxation, double* factor, double* beta, double* column,
) noexcept nogil:
    cdef Py_ssize_t a, b, k
    cdef double* own = W + j * p
    cdef double* row
    cdef const double* source
    cdef double pivot

    # Factorise W[N, N] = L L' by rows, with 1 / L[a, a] on the diagonal, and solve with L.
    for a in range(degree):
        row, source = factor + a * degree, W + neighbours[a] * p
        for b in range(a):
            row[b] = source[neighbours[b]] - dot(b, row, factor + b * degree)
            row[b] *= factor[b * degree + b]
        pivot = 1 - dot(a, row, row)
        if not pivot > LEAST_PIVOT:
            return
        row[a] = 1 / sqrt(pivot)
        beta[a] = (own[neighbours[a]] - dot(a, row, beta)) * row[a]

    # Solve with L', and add each neighbour's share as its coefficient becomes known.
    for k in range(p):
        column[k] = (1 - relaxation) * own[k]
    for a in range(degree - 1, -1, -1):
        row = factor + a * degree
        beta[a] *= row[a]
        axpy(a, -beta[a], row, beta)
        axpy(p, relaxation * beta[a], W + neighbours[a] * p, column)

    # The fixed entries are kept exactly, so that rounding cannot spoil the bound.
    column[j] = 1
    for a in range(degree):
        column[neighbours[a]] = own[neighbours[a]]
    for k in range(p):
        own[k] = column[k]
        W[k * p + j] = column[k]
