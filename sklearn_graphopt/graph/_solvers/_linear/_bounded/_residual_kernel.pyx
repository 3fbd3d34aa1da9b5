"""Residuals of a grounded Laplacian system, with a bound on their own rounding."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

# The relative error of one operation, with a hundredth to spare for the rounding of `slack` itself.
cdef double ROUNDING = 0.505 * DBL_EPSILON
# A current is rounded in a difference and in a product, and its weight in a change of units.
cdef double ROUNDINGS_PER_CURRENT = 3
# This covers whatever underflows at one node.
cdef double UNDERFLOW = 1e-300


def subtract_product(const int[:, ::1] ends, const double[::1] weights, const double[::1] ground,
                     const double[:, ::1] X, double[:, ::1] residual, double[:, ::1] slack):
    """Subtract (L + diag(ground)) X from `residual`, and add to `slack` the most that this errs.

    The product is a sum of currents, weight * (X[i] - X[k]). So its error is in proportion to the
    currents, which are tiny in a part of the graph that hangs by weak edges, and not to X.
    """
    cdef Py_ssize_t e, i, k, c, n = X.shape[0], width = X.shape[1]
    cdef double current, size
    with nogil:
        for i in range(n):
            for c in range(width):
                current = ground[i] * X[i, c]
                # A residual that is still the right-hand side was rounded in the change of units.
                size = fabs(residual[i, c]) + ROUNDINGS_PER_CURRENT * fabs(current)
                residual[i, c] -= current
                slack[i, c] += ROUNDING * (size + fabs(residual[i, c])) + UNDERFLOW
        for e in range(ends.shape[0]):
            i, k = ends[e, 0], ends[e, 1]
            for c in range(width):
                current = weights[e] * (X[i, c] - X[k, c])
                size = ROUNDINGS_PER_CURRENT * fabs(current)
                residual[i, c] -= current
                residual[k, c] += current
                slack[i, c] += ROUNDING * (size + fabs(residual[i, c]))
                slack[k, c] += ROUNDING * (size + fabs(residual[k, c]))


def largest_by_level(const double[:, ::1] residual, const double[:, ::1] slack,
                     const double[::1] divisor, const int[::1] level, Py_ssize_t n_levels):
    """For each level and column, the largest (|residual| + slack) / divisor, or NaN if one is."""
    result = np.zeros((n_levels, residual.shape[1]))
    cdef double[:, ::1] largest = result
    cdef Py_ssize_t i, c
    cdef double value
    with nogil:
        for i in range(residual.shape[0]):
            for c in range(residual.shape[1]):
                value = (fabs(residual[i, c]) + slack[i, c]) / divisor[i]
                if value > largest[level[i], c] or value != value:
                    largest[level[i], c] = value
    return result


def add_on_bands(const Py_ssize_t[::1] offsets, const double[:, ::1] bands,
                 const double[::1] ground, const double[::1] x, double[::1] total,
                 double[::1] drift, double[::1] residual, double[::1] slack, Py_ssize_t start,
                 Py_ssize_t stop):
    """As `subtract_product`, for a range of nodes, where bands[k, i] joins i to i + offsets[k].

    Also add x to `total`, and to `drift` the most that this errs.
    """
    cdef Py_ssize_t i, k, other, n = x.shape[0]
    cdef double current, left, size
    with nogil:
        for i in range(start, stop):
            current = ground[i] * x[i]
            left = residual[i] - current
            size = fabs(residual[i]) + ROUNDINGS_PER_CURRENT * fabs(current) + fabs(left)
            for k in range(offsets.shape[0]):
                other = i + offsets[k]
                if other < n:
                    current = bands[k, i] * (x[i] - x[other])
                    left -= current
                    size += ROUNDINGS_PER_CURRENT * fabs(current) + fabs(left)
                other = i - offsets[k]
                if other >= 0:
                    current = bands[k, other] * (x[i] - x[other])
                    left -= current
                    size += ROUNDINGS_PER_CURRENT * fabs(current) + fabs(left)
            residual[i] = left
            slack[i] += ROUNDING * size + UNDERFLOW
            total[i] += x[i]
            drift[i] += DBL_EPSILON * fabs(total[i])
