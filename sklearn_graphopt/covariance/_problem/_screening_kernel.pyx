"""Single passes over a covariance matrix: split it, cut out a block, and put the block back."""

import numpy as np

from libc.math cimport fabs


def component_labels(const double[:, ::1] S, const double[:, ::1] alpha):
    """Label the connected components of |S| > alpha. If alpha has one row, it serves for all."""
    cdef Py_ssize_t p = S.shape[0], i, k, a, kept, n_unseen = p, n_stacked = 0, n_components = 0
    result = np.empty(p, dtype=np.intp)
    cdef Py_ssize_t[::1] labels = result
    cdef Py_ssize_t[::1] unseen = np.arange(p, dtype=np.intp), stack = np.empty(p, dtype=np.intp)
    cdef const double* bounds
    with nogil:
        while n_unseen or n_stacked:
            if n_stacked:
                n_stacked -= 1
                i = stack[n_stacked]
            else:
                n_unseen -= 1
                i = unseen[n_unseen]
                n_components += 1
            labels[i] = n_components - 1
            bounds = &alpha[i if alpha.shape[0] > 1 else 0, 0]
            kept = 0
            for a in range(n_unseen):
                k = unseen[a]
                if fabs(S[i, k]) > bounds[k]:
                    stack[n_stacked] = k
                    n_stacked += 1
                else:
                    unseen[kept] = k
                    kept += 1
            n_unseen = kept
    return result


def neighbour_tour(const double[:, ::1] S, const Py_ssize_t[::1] members,
                   const double[::1] inverse_scale):
    """Order `members` so that each is the most correlated with the one before, of those left."""
    cdef Py_ssize_t n = members.shape[0], i, a, best
    result = np.empty(n, dtype=np.intp)
    cdef Py_ssize_t[::1] tour = result, left = np.array(members)
    cdef double strength, strongest
    cdef const double* row
    with nogil:
        best = 0
        for i in range(n):
            tour[i] = left[best]
            for a in range(best, n - i - 1):
                left[a] = left[a + 1]
            row = &S[tour[i], 0]
            strongest = -1
            for a in range(n - i - 1):
                strength = fabs(row[left[a]]) * inverse_scale[left[a]]
                if strength > strongest:
                    strongest, best = strength, a
    return result


def gather(const double[:, ::1] M, const Py_ssize_t[::1] members, const double[::1] factor):
    """M[members][:, members] * outer(factor, factor)."""
    cdef Py_ssize_t n = members.shape[0], a, b
    result = np.empty((n, n))
    cdef double[:, ::1] out = result
    with nogil:
        for a in range(n):
            for b in range(n):
                out[a, b] = M[members[a], members[b]] * (factor[a] * factor[b])
    return result


def scatter(const double[:, ::1] block, const Py_ssize_t[::1] members, const double[::1] factor,
            double[:, ::1] out):
    """out[members][:, members] = block * outer(factor, factor)."""
    cdef Py_ssize_t n = members.shape[0], a, b
    with nogil:
        for a in range(n):
            for b in range(n):
                out[members[a], members[b]] = block[a, b] * (factor[a] * factor[b])
