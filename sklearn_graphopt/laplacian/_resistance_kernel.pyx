"""The determinant and all effective resistances of a graph, accurate for any spread of weights.

A Cholesky factorisation subtracts large weights from the degrees, and an inverse gives small
resistances as differences of large numbers. Here each pivot is the sum of the node's remaining
weights (as in Grassmann, Taksar and Heyman's algorithm), and resistances are built from
resistances. The flops are those of LAPACK's symmetric inverse, and go through the same BLAS.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt

from sklearn_graphopt._utils._native._blas_kernel cimport gemm, syrk
from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport axpy, dispatched, dot, mirror

cdef enum:
    PANEL = 32


cdef dispatched eliminate_panel(
    double[:, ::1] M, double* pivots, Py_ssize_t first, Py_ssize_t last, bint* definite
) noexcept nogil:
    cdef Py_ssize_t n = M.shape[0], i, j, k
    cdef double total, factor
    for k in range(first, last):
        for i in range(first, k):
            if M[i, k] != 0:
                axpy(n - k - 1, M[i, k], &M[i, k + 1], &M[k, k + 1])
        total = 0
        for j in range(k + 1, n):
            total += M[k, j]
        if not 0 < total < INFINITY:
            definite[0] = False
            return
        pivots[k] = total
        factor = 1 / sqrt(total)
        for j in range(k + 1, n):
            M[k, j] *= factor


def eliminate(Py_ssize_t size, const int[::1] heads, const int[::1] tails,
              const double[::1] weights):
    """Eliminate all nodes but the last. Each edge must have head < tail.

    Returns the factor and the pivots, whose product is the weighted count of spanning trees, or
    None if a pivot is not positive. Above the diagonal, row k of the factor holds node k's weights
    at the time of its elimination, over the square root of its pivot.
    """
    factor, pivots = np.zeros((size, size)), np.empty(size - 1)
    cdef double[:, ::1] M = factor
    cdef double[::1] pivot = pivots
    cdef Py_ssize_t e, first = 0, last
    cdef Py_ssize_t n = size, rest, width
    cdef bint definite = True
    with nogil:
        for e in range(heads.shape[0]):
            M[heads[e], tails[e]] += weights[e]
    while first < n - 1:
        last = min(first + PANEL, n - 1)
        rest, width = n - last, last - first
        with nogil:
            eliminate_panel(M, &pivot[0], first, last, &definite)
            if definite:
                syrk("L", "N", rest, width, 1, &M[first, last], n, 1, &M[last, last], n)
        if not definite:
            return None
        hear_signals()
        first = last
    return factor, pivots


cdef dispatched restore_panel(
    double[:, ::1] M, const double* pivots, double[:, ::1] Y, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """With p node k's weights over their sum and y = R p, R[k] = 1 / pivot + y - p'y / 2."""
    cdef Py_ssize_t n = M.shape[0], i, j, k
    cdef double factor, shift
    cdef double* y
    for k in range(last - 1, first - 1, -1):
        y = &Y[k - first, 0]
        for i in range(k + 1, last):
            if M[k, i] != 0:
                axpy(n - last, M[k, i], &M[i, last], y + last)
            y[i] = dot(n - k - 1, &M[i, k + 1], &M[k, k + 1])
        factor = 1 / sqrt(pivots[k])
        shift = (1 - dot(n - k - 1, &M[k, k + 1], y + k + 1) / 2) / pivots[k]
        for j in range(k + 1, n):
            M[k, j] = factor * y[j] + shift
        M[k, k] = 0
        for i in range(k + 1, last):
            M[i, k] = M[k, i]
    mirror(&M[0, 0], n, first, last, last, n)


def to_resistances(double[:, ::1] M, const double[::1] pivots):
    """Overwrite the factor from `eliminate` with the effective resistance of every pair."""
    cdef Py_ssize_t n = M.shape[0], rest, width
    cdef double[:, ::1] Y = np.empty((PANEL, n))
    cdef Py_ssize_t first, last = n - 1
    M[last, last] = 0
    while last > 0:
        first = max(last - PANEL, 0)
        rest, width = n - last, last - first
        with nogil:
            gemm("N", "N", rest, width, rest, 1, &M[last, last], n, &M[first, last], n,
                 0, &Y[0, last], n)
            restore_panel(M, &pivots[0], Y, first, last)
        hear_signals()
        last = first


def gather(const double[:, ::1] M, const int[::1] heads, const int[::1] tails):
    """M[heads, tails], without the temporary index arrays."""
    entries = np.empty(heads.shape[0])
    cdef double[::1] out = entries
    cdef Py_ssize_t e
    with nogil:
        for e in range(heads.shape[0]):
            out[e] = M[heads[e], tails[e]]
    return entries
