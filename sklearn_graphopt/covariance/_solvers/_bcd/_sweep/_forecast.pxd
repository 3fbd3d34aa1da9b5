# Estimate some rows of W - inv(P), from which the duality gaps are forecast.

from sklearn_graphopt._utils._native._simd cimport axpy
from sklearn_graphopt.covariance._solvers._bcd._rows cimport real, row_dot
from sklearn_graphopt.covariance._solvers._bcd._sweep._state cimport Sweep

cdef enum:
    # The rows that are estimated together, in vector registers.
    SAMPLED_ROWS = 16
    # An error whose sign makes it harmless counts for one part in this many.
    HARMLESS_ERROR_DIVISOR = 20


cdef inline void estimate_errors(
    Sweep* s, real* W, const Py_ssize_t* indptr, const Py_ssize_t* indices, const double* data,
    Py_ssize_t n_rows, const Py_ssize_t* sample, double* columns, double* slacks,
    double* divergences,
) noexcept nogil:
    """Add to the sums of `sampled_errors`. `columns` is p SAMPLED_ROWS zeros of work space."""
    cdef Py_ssize_t r, i, k, e
    cdef double error, slack
    cdef double[SAMPLED_ROWS] product
    cdef real* residuals = <real*> s.lanes.panel  # which is free between sweeps
    for k in range(s.p):
        for r in range(n_rows):
            columns[k * SAMPLED_ROWS + r] = W[sample[r] * s.stride + k]

    # Row r of `residuals` becomes column sample[r] of P W - I.
    for k in range(s.p):
        for r in range(SAMPLED_ROWS):
            product[r] = 0
        for e in range(indptr[k], indptr[k + 1]):
            axpy(SAMPLED_ROWS, data[e], columns + indices[e] * SAMPLED_ROWS, product)
        for r in range(n_rows):
            residuals[r * s.stride + k] = <real> (product[r] - 1 if k == sample[r] else product[r])

    for r in range(n_rows):
        i = sample[r]
        for e in range(indptr[i], indptr[i + 1]):
            k = indices[e]
            error = row_dot(s.p, W + k * s.stride, residuals + r * s.stride)
            slack = 0 if k == i else data[e] * error
            slacks[r] += max(slack, -slack / HARMLESS_ERROR_DIVISOR)
            divergences[r] += error * error / (2 * s.schur[i] * s.schur[k])
