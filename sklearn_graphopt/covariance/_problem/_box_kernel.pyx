"""Points of the dual box |W - S| <= A, W[i, i] = 1, and the sums that a duality gap needs.

S has a unit diagonal. Every function takes the penalty A as `rows` and `factor`: A[i, k] is
factor[i] * rows[i, k], or factor[i] * rows[0, k] if there is one row. The diagonal of A is ignored.
A sparse precision P comes as its CSR arrays `indptr`, `indices` and `data`.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from sklearn_graphopt._utils._native._simd cimport dispatched, dot


cdef inline const double* penalty_row(const double[:, ::1] rows, Py_ssize_t i) noexcept nogil:
    """Row i of A is factor[i] times this."""
    return &rows[i if rows.shape[0] > 1 else 0, 0]


cdef inline double clip(double value, double bound) noexcept nogil:
    return max(-bound, min(bound, value))


def shrunken_point(const double[:, ::1] S, const double[:, ::1] rows, const double[::1] factor):
    """Shrink S towards the identity, as far as the box allows. Return that point W and a margin.

    Row i may lose the share t[i] = min over k of A[i, k] / |S[i, k]|, up to 1. With D the diagonal
    matrix of sqrt(1 - t), the point is W = D S D + I - D^2. The margin is min t. If S is
    semidefinite, no eigenvalue of W is below it.
    """
    cdef Py_ssize_t p = S.shape[0], i, k
    result = np.empty((p, p))
    cdef double[:, ::1] W = result
    cdef double[::1] D = np.empty(p)
    cdef double share, margin = 1
    cdef const double* penalties
    with nogil:
        for i in range(p):
            penalties = penalty_row(rows, i)
            share = 1
            for k in range(p):
                if share * fabs(S[i, k]) > factor[i] * penalties[k] and k != i:
                    share = factor[i] * penalties[k] / fabs(S[i, k])
            D[i] = sqrt(1 - share)
            margin = min(margin, share)
        for i in range(p):
            for k in range(p):
                W[i, k] = S[i, k] * (D[i] * D[k])
            W[i, i] = 1
    return result, margin


def clipped_point(const double[:, ::1] S, const double[:, ::1] rows, const double[::1] factor,
                  const double[:, ::1] M, double weight=1):
    """The point of the box that is nearest to S + weight (M - S)."""
    result = np.empty((S.shape[0], S.shape[0]))
    cdef double[:, ::1] W = result
    with nogil:
        clip_into_box(S, rows, factor, M, weight, W)
    return result


cdef dispatched clip_into_box(const double[:, ::1] S, const double[:, ::1] rows,
                              const double[::1] factor, const double[:, ::1] M, double weight,
                              double[:, ::1] W) noexcept nogil:
    """The loop of `clipped_point`, which writes to W."""
    cdef Py_ssize_t p = S.shape[0], i, k
    cdef const double* penalties
    cdef double row_factor
    for i in range(p):
        penalties = penalty_row(rows, i)
        row_factor = factor[i]
        for k in range(p):
            W[i, k] = S[i, k] + clip(weight * (M[i, k] - S[i, k]), row_factor * penalties[k])
        W[i, i] = 1


def linear_terms(const double[:, ::1] S, const double[:, ::1] rows, const double[::1] factor,
                 const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                 const double[::1] data):
    """Return tr(S P) + sum A |P|. P must store no zeros, because A may be infinite there."""
    cdef Py_ssize_t i, k, e
    cdef double total = 0, row_total
    with nogil:
        for i in range(S.shape[0]):
            row_total = 0  # summing by rows keeps the rounding error small
            for e in range(indptr[i], indptr[i + 1]):
                k = indices[e]
                row_total += S[i, k] * data[e]
                if k != i:
                    row_total += factor[i] * penalty_row(rows, i)[k] * fabs(data[e])
            total += row_total
    return total


def clipping_terms(const double[:, ::1] S, const double[:, ::1] rows, const double[::1] factor,
                   const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                   const double[::1] data, const double[:, ::1] inverse):
    """Return the two sums that bound the gap between P and W, its inverse clipped into the box.

    The first is the slack tr((S - W) P) + sum A |P|. The second is the squared Frobenius norm of
    W P - I, which is (W - inverse) P. Clipping moves few entries, so that product is cheap.
    """
    cdef Py_ssize_t p = S.shape[0], i, k, e
    cdef double[::1] product = np.zeros(p)  # one row of (W - inverse) P
    cdef double slack = 0, squared_norm = 0, penalty, offset, shift
    cdef const double* penalties
    with nogil:
        for i in range(p):
            penalties = penalty_row(rows, i)
            for e in range(indptr[i], indptr[i + 1]):
                k = indices[e]
                if k != i:
                    penalty = factor[i] * penalties[k]
                    offset = clip(inverse[i, k] - S[i, k], penalty)
                    slack += penalty * fabs(data[e]) - offset * data[e]

            # Each entry that clipping shifts adds a multiple of a row of P to the product.
            for k in range(p):
                penalty = factor[i] * penalties[k] if k != i else 0
                offset = inverse[i, k] - S[i, k]
                if fabs(offset) > penalty:
                    shift = clip(offset, penalty) - offset
                    for e in range(indptr[k], indptr[k + 1]):
                        product[indices[e]] += shift * data[e]
            squared_norm += dot(p, &product[0], &product[0])
            memset(&product[0], 0, p * sizeof(double))
    return slack, squared_norm
