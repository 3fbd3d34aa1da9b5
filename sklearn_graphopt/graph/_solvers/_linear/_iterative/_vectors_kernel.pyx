"""The arithmetic of a step of conjugate gradients, on blocks of 1, 4, 8 or 12 columns."""

import numpy as np

from libc.math cimport fabs

from sklearn_graphopt._utils._native._prefetch cimport prefetch
from sklearn_graphopt._utils._native._simd cimport dispatched, row_axpy
from sklearn_graphopt.graph._solvers._linear._iterative._blocks cimport MAX_WIDTH, PREFETCH_DISTANCE

cdef enum:
    # Loops over entries treat a block as flat, and take it in chunks of this size. It is a multiple
    # of every width, so entry c of any chunk is in column c % width. Cython makes a C loop only of
    # a range whose step is written out, so the 24 appears there too.
    CHUNK = 24


def laplacian_product(const double[::1] weights, const int[::1] indices, const int[::1] indptr,
                      const double[::1] ground, const double[:, ::1] X, double[:, ::1] out):
    """Set out = (L + diag(ground)) X, where L is the Laplacian of a graph in CSR form.

    It sums weight * (X[i] - X[k]) over the edges, so that a weak edge is not lost in rounding
    beside strong ones, as it would be in a diagonal of degrees.
    """
    cdef const int* indices_start = NULL
    cdef const double* weights_start = NULL
    if indices.shape[0]:
        indices_start = &indices[0]
        weights_start = &weights[0]
    with nogil:
        multiply_any_width(
            &indptr[0], indices_start, weights_start, ground, &X[0, 0], &out[0, 0], X.shape[1])


cdef dispatched multiply_any_width(const int* indptr, const int* indices, const double* weights,
                                   const double[::1] ground, const double* X, double* out,
                                   Py_ssize_t width) noexcept nogil:
    if width == 1:
        multiply(indptr, indices, weights, ground, X, out, 1)
    elif width == 4:
        multiply(indptr, indices, weights, ground, X, out, 4)
    elif width == 8:
        multiply(indptr, indices, weights, ground, X, out, 8)
    else:
        multiply(indptr, indices, weights, ground, X, out, MAX_WIDTH)


cdef inline void multiply(const int* indptr, const int* indices, const double* weights,
                          const double[::1] ground, const double* X, double* out,
                          Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i, e, c
    cdef double[MAX_WIDTH] own, total
    cdef Py_ssize_t last_entry = indptr[ground.shape[0]] - 1
    for i in range(ground.shape[0]):
        for c in range(width):
            own[c] = X[i * width + c]
            total[c] = ground[i] * own[c]
        for e in range(indptr[i], indptr[i + 1]):
            prefetch(X + indices[min(e + PREFETCH_DISTANCE, last_entry)] * width)
            # total += weights[e] * (own - X[indices[e]])
            row_axpy(width, weights[e], own, X + indices[e] * width, total)
        for c in range(width):
            out[i * width + c] = total[c]


def column_summaries(const double[:, ::1] R, const double[:, ::1] Z, const double[:, ::1] X):
    """Three rows that hold, for each column: the sum of R * Z, the largest |Z|, the largest |X|."""
    result = np.zeros((3, R.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        summarise_chunks(R.shape[0] * R.shape[1], &R[0, 0], &Z[0, 0], &X[0, 0], out)
    return result


cdef dispatched summarise_chunks(Py_ssize_t size, const double* R, const double* Z, const double* X,
                                 double[:, ::1] out) noexcept nogil:
    cdef double[CHUNK] product, largest_z, largest_x
    cdef Py_ssize_t i, c, column
    for c in range(CHUNK):
        product[c] = largest_z[c] = largest_x[c] = 0
    for i in range(0, size, 24):
        for c in range(min(<Py_ssize_t> CHUNK, size - i)):
            product[c] += R[i + c] * Z[i + c]
            largest_z[c] = max(largest_z[c], fabs(Z[i + c]))
            largest_x[c] = max(largest_x[c], fabs(X[i + c]))
    for c in range(CHUNK):
        column = c % out.shape[1]
        out[0, column] += product[c]
        out[1, column] = max(out[1, column], largest_z[c])
        out[2, column] = max(out[2, column], largest_x[c])


def weighted_maxima(const double[:, ::1] R, const double[::1] importance):
    """For each column, the largest importance[i] * |R[i]|."""
    cdef double[MAX_WIDTH] largest
    cdef Py_ssize_t i, c, width = R.shape[1]
    cdef double only = 0
    with nogil:
        for c in range(width):
            largest[c] = 0
        if width == 1:
            for i in range(R.shape[0]):
                only = max(only, importance[i] * fabs(R[i, 0]))
            largest[0] = only
        else:
            for i in range(R.shape[0]):
                for c in range(width):
                    largest[c] = max(largest[c], importance[i] * fabs(R[i, c]))
    return np.array([largest[c] for c in range(width)])


def combine(double[:, ::1] Y, const double[::1] a, const double[:, ::1] X, const double[::1] b):
    """Set Y = a Y + b X. Each of a and b holds a factor for each column, or one for all."""
    with nogil:
        combine_chunks(Y, a, X, b)


cdef dispatched combine_chunks(double[:, ::1] Y, const double[::1] a, const double[:, ::1] X,
                               const double[::1] b) noexcept nogil:
    cdef double[CHUNK] y_factor, x_factor
    cdef Py_ssize_t i, c, size = Y.shape[0] * Y.shape[1]
    cdef double* y = &Y[0, 0]
    cdef const double* x = &X[0, 0]
    for c in range(CHUNK):
        y_factor[c] = a[c % a.shape[0]]
        x_factor[c] = b[c % b.shape[0]]
    for i in range(0, size, 24):
        for c in range(min(<Py_ssize_t> CHUNK, size - i)):
            y[i + c] = y_factor[c] * y[i + c] + x_factor[c] * x[i + c]
