"""The determinant and all effective resistances of a graph, accurate for any spread of weights.

A Cholesky factorisation subtracts large weights from the degrees, and an inverse gives small
resistances as differences of large numbers. These two steps avoid both:

1. `eliminate` removes the nodes in order. The pivot d of node k is the sum of its remaining
   weights, and its removal adds w_ki w_kj / d to the weight of each later pair (i, j). This is the
   device of Grassmann, Taksar and Heyman (1985), "Regenerative analysis and steady state
   distributions for Markov chains".
2. `to_resistances` puts them back in reverse. Let p be node k's weights over d, and R the
   resistances between the later nodes. With y = R p, those from node k are 1 / d + y - p'y / 2.

Both go by panels of nodes. So the flops are those of LAPACK's symmetric inverse, and go through the
same BLAS.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt

from sklearn_graphopt._utils._native._blas_kernel cimport gemm, syrk
from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport axpy, dispatched, dot, mirror

cdef enum:
    # The nodes in a panel. A wider one suits BLAS better, and leaves more to the plain loops.
    PANEL = 32


def eliminate(Py_ssize_t n_nodes, const int[::1] heads, const int[::1] tails,
              const double[::1] weights):
    """Eliminate all nodes but the last. Each edge must have head < tail.

    Returns the factor and the pivots, whose product is the weighted count of spanning trees, or
    None if a pivot is not positive. Above the diagonal, row k of the factor holds node k's weights
    at the time of its elimination, over the square root of its pivot.
    """
    factor = np.zeros((n_nodes, n_nodes))
    pivots = np.empty(n_nodes - 1)
    cdef double[:, ::1] M = factor
    cdef double[::1] pivots_view = pivots
    cdef Py_ssize_t e, start = 0, stop, n_later, width
    cdef bint is_definite = True
    with nogil:
        for e in range(heads.shape[0]):
            M[heads[e], tails[e]] += weights[e]
    while start < n_nodes - 1:
        stop = min(start + PANEL, n_nodes - 1)
        width = stop - start
        n_later = n_nodes - stop
        with nogil:
            eliminate_panel(M, &pivots_view[0], start, stop, &is_definite)
            if is_definite:
                # Add the weights that the panel's removal puts between the later nodes.
                syrk("L", "N", n_later, width, 1, &M[start, stop], n_nodes,
                     1, &M[stop, stop], n_nodes)
        if not is_definite:
            return None
        hear_signals()
        start = stop
    return factor, pivots


cdef dispatched eliminate_panel(
    double[:, ::1] M, double* pivots, Py_ssize_t start, Py_ssize_t stop, bint* is_definite
) noexcept nogil:
    """Turn rows start to stop - 1 from weights into rows of the factor, and store their pivots.

    It clears `is_definite`, and gives up, at a pivot that is not positive and finite.
    """
    cdef Py_ssize_t n = M.shape[0], i, j, k
    cdef double pivot, inverse_root
    for k in range(start, stop):
        # Add the weights that node k gains from the removal of the panel's earlier nodes.
        for i in range(start, k):
            if M[i, k] != 0:
                axpy(n - k - 1, M[i, k], &M[i, k + 1], &M[k, k + 1])
        pivot = 0
        for j in range(k + 1, n):
            pivot += M[k, j]
        if not 0 < pivot < INFINITY:
            is_definite[0] = False
            return
        pivots[k] = pivot
        inverse_root = 1 / sqrt(pivot)
        for j in range(k + 1, n):
            M[k, j] *= inverse_root


def to_resistances(double[:, ::1] M, const double[::1] pivots):
    """Overwrite the factor from `eliminate` with the effective resistance of every pair."""
    cdef Py_ssize_t n = M.shape[0]
    cdef double[:, ::1] Y = np.empty((PANEL, n))
    cdef Py_ssize_t start, stop = n - 1, n_later, width
    M[n - 1, n - 1] = 0
    while stop > 0:
        start = max(stop - PANEL, 0)
        width = stop - start
        n_later = n - stop
        with nogil:
            # Y is the panel's rows of the factor times the resistances between the later nodes.
            gemm("N", "N", n_later, width, n_later, 1, &M[stop, stop], n, &M[start, stop], n,
                 0, &Y[0, stop], n)
            restore_panel(M, &pivots[0], Y, start, stop)
        hear_signals()
        stop = start


cdef dispatched restore_panel(
    double[:, ::1] M, const double* pivots, double[:, ::1] Y, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Turn rows start to stop - 1 from rows of the factor into resistances, and mirror them.

    Row k of the factor is sqrt(d) p, so the vector `y` here is sqrt(d) R p. On entry, Y holds the
    part of it that involves only the nodes after the panel.
    """
    cdef Py_ssize_t n = M.shape[0], i, j, k
    cdef double inverse_root, shift
    cdef double* y
    for k in range(stop - 1, start - 1, -1):
        # Complete y with the panel's nodes that are already restored.
        y = &Y[k - start, 0]
        for i in range(k + 1, stop):
            if M[k, i] != 0:
                axpy(n - stop, M[k, i], &M[i, stop], y + stop)
            y[i] = dot(n - k - 1, &M[i, k + 1], &M[k, k + 1])
        inverse_root = 1 / sqrt(pivots[k])
        shift = (1 - dot(n - k - 1, &M[k, k + 1], y + k + 1) / 2) / pivots[k]
        for j in range(k + 1, n):
            M[k, j] = inverse_root * y[j] + shift
        M[k, k] = 0
        for i in range(k + 1, stop):
            M[i, k] = M[k, i]
    mirror(&M[0, 0], n, start, stop, stop, n)


def gather(const double[:, ::1] M, const int[::1] heads, const int[::1] tails):
    """M[heads, tails], without the temporary index arrays."""
    entries = np.empty(heads.shape[0])
    cdef double[::1] out = entries
    cdef Py_ssize_t e
    with nogil:
        for e in range(heads.shape[0]):
            out[e] = M[heads[e], tails[e]]
    return entries
