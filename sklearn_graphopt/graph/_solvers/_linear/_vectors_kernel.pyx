"""The vector updates of conjugate gradients, for 1, 4, 8 or 12 columns at once."""

import numpy as np

from libc.math cimport fabs

from sklearn_graphopt._utils._native._simd cimport dispatched

cdef enum:
    CYCLE = 24  # a multiple of every width, so that the arrays can be treated as flat


cdef dispatched summarise(Py_ssize_t size, const double* R, const double* Z, const double* X,
                          double[:, ::1] out) noexcept nogil:
    cdef double[CYCLE] product, largest_z, largest_x
    cdef Py_ssize_t i, c
    for c in range(CYCLE):
        product[c] = largest_z[c] = largest_x[c] = 0
    for i in range(0, size, 24):
        for c in range(min(<Py_ssize_t> CYCLE, size - i)):
            product[c] += R[i + c] * Z[i + c]
            largest_z[c] = max(largest_z[c], fabs(Z[i + c]))
            largest_x[c] = max(largest_x[c], fabs(X[i + c]))
    for c in range(CYCLE):
        i = c % out.shape[1]
        out[0, i] += product[c]
        out[1, i], out[2, i] = max(out[1, i], largest_z[c]), max(out[2, i], largest_x[c])


def column_summaries(const double[:, ::1] R, const double[:, ::1] Z, const double[:, ::1] X):
    """For each column: the sum of R Z, the largest |Z| and the largest |X|."""
    result = np.zeros((3, R.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        summarise(R.shape[0] * R.shape[1], &R[0, 0], &Z[0, 0], &X[0, 0], out)
    return result


cdef dispatched mix(double[:, ::1] Y, const double[::1] a, const double[:, ::1] X,
                    const double[::1] b) noexcept nogil:
    cdef double[CYCLE] kept, added
    cdef Py_ssize_t i, c, size = Y.shape[0] * Y.shape[1]
    cdef double* y = &Y[0, 0]
    cdef const double* x = &X[0, 0]
    for c in range(CYCLE):
        kept[c], added[c] = a[c % a.shape[0]], b[c % b.shape[0]]
    for i in range(0, size, 24):
        for c in range(min(<Py_ssize_t> CYCLE, size - i)):
            y[i + c] = kept[c] * y[i + c] + added[c] * x[i + c]


def combine(double[:, ::1] Y, const double[::1] a, const double[:, ::1] X, const double[::1] b):
    """Y = a Y + b X, with a factor for each column or one for all."""
    with nogil:
        mix(Y, a, X, b)
