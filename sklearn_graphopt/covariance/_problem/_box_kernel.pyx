"""Points in the dual box |W - S| <= A, W[i, i] = 1.

A[i, k] is factor[i] * rows[i, k], or factor[i] * rows[0, k] if there is one row.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from sklearn_graphopt._utils._native._simd cimport dispatched, dot


cdef inline const double* row_of(const double[:, ::1] rows, Py_ssize_t i) noexcept nogil:
    return &rows[i if rows.shape[0] > 1 else 0, 0]


def shrunken_point(const double[:, ::1] S, const double[:, ::1] rows, const double[::1] factor):
    """Return W = D S D + I - D^2 for the smallest diagonal D that the box allows, and 1 - max D^2.

    If S is semidefinite, the second is a lower bound on the eigenvalues of W.
    """
    cdef Py_ssize_t p = S.shape[0], i, k
    result = np.empty((p, p))
    cdef double[:, ::1] W = result
    cdef double[::1] kept = np.empty(p)
    cdef double share, margin = 1
    cdef const double* bounds
    with nogil:
        for i in range(p):
            bounds = row_of(rows, i)
            share = 1
            for k in range(p):
                if share * fabs(S[i, k]) > factor[i] * bounds[k] and k != i:
                    share = factor[i] * bounds[k] / fabs(S[i, k])
            kept[i] = sqrt(1 - share)
            margin = min(margin, share)
        for i in range(p):
            for k in range(p):
                W[i, k] = S[i, k] * (kept[i] * kept[k])
            W[i, i] = 1
    return result, margin


cdef dispatched clip_rows(const double[:, ::1] S, const double[:, ::1] rows,
                          const double[::1] factor, const double[:, ::1] M, double weight,
                          double[:, ::1] W) noexcept nogil:
    cdef Py_ssize_t p = S.shape[0], i, k
    cdef const double* bounds
    cdef double bound, row_factor
    for i in range(p):
        bounds = row_of(rows, i)
        row_factor = factor[i]
        for k in range(p):
            bound = row_factor * bounds[k]
            W[i, k] = S[i, k] + max(-bound, min(bound, weight * (M[i, k] - S[i, k])))
        W[i, i] = 1


def clipped_point(const double[:, ::1] S, const double[:, ::1] rows, const double[::1] factor,
                  const double[:, ::1] M, double weight=1):
    """The point of the box that is nearest to S + weight (M - S)."""
    result = np.empty((S.shape[0], S.shape[0]))
    cdef double[:, ::1] W = result
    with nogil:
        clip_rows(S, rows, factor, M, weight, W)
    return result


def linear_terms(const double[:, ::1] S, const double[:, ::1] rows, const double[::1] factor,
                 const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                 const double[::1] data):
    """tr(S P) + sum A |P| for a CSR matrix P without stored zeros."""
    cdef Py_ssize_t i, k, e
    cdef double total = 0, row_total
    with nogil:
        for i in range(S.shape[0]):
            row_total = 0
            for e in range(indptr[i], indptr[i + 1]):
                k = indices[e]
                row_total += S[i, k] * data[e]
                if k != i:
                    row_total += factor[i] * row_of(rows, i)[k] * fabs(data[e])
            total += row_total
    return total


def clipping_terms(const double[:, ::1] S, const double[:, ::1] rows, const double[::1] factor,
                   const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                   const double[::1] data, const double[:, ::1] inverse):
    """Return tr((S - W) P) + sum A |P|, and the squared Frobenius norm of (W - inverse) P.

    P is the CSR matrix, and W is its inverse clipped into the box. Clipping moves few entries,
    so the product is cheap.
    """
    cdef Py_ssize_t p = S.shape[0], i, k, e
    cdef double[::1] product = np.zeros(p)
    cdef double slack = 0, norm = 0, bound, offset, shift
    cdef const double* bounds
    with nogil:
        for i in range(p):
            bounds = row_of(rows, i)
            for e in range(indptr[i], indptr[i + 1]):
                k = indices[e]
                if k != i:
                    bound = factor[i] * bounds[k]
                    offset = max(-bound, min(bound, inverse[i, k] - S[i, k]))
                    slack += bound * fabs(data[e]) - offset * data[e]
            for k in range(p):
                bound = factor[i] * bounds[k] if k != i else 0
                offset = inverse[i, k] - S[i, k]
                if fabs(offset) > bound:
                    shift = max(-bound, min(bound, offset)) - offset
                    for e in range(indptr[k], indptr[k + 1]):
                        product[indices[e]] += shift * data[e]
            norm += dot(p, &product[0], &product[0])
            memset(&product[0], 0, p * sizeof(double))
    return slack, norm
