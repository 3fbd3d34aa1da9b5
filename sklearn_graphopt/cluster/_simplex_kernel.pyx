"""One accelerated primal-dual step for several functions whose rows lie on the simplex."""

import numpy as np

from libc.math cimport INFINITY, fabs

from sklearn_graphopt._utils._native._simd cimport dispatched


cdef inline void project(double* row, Py_ssize_t R) noexcept nogil:
    """Onto the simplex, by Michelot's method: raise the level until it drops no more entries."""
    cdef Py_ssize_t r, count, before = R + 1
    cdef double level = -INFINITY, total
    for r in range(R):
        level = max(level, row[r] - 1)
    level -= 1e-12
    while True:
        total = count = 0
        for r in range(R):
            total += row[r] if row[r] > level else 0
            count += row[r] > level
        if count >= before:
            break
        level, before = (total - 1) / count, count
        if count == 1:
            break
    for r in range(R):
        row[r] = max(row[r] - level, 0.0)


cdef dispatched advance(
    const int[:, ::1] ends, const double[::1] weights, const double[::1] mass,
    const double[::1] degree, const double[:, ::1] target, const double* strength,
    double[:, ::1] F, double[:, ::1] ahead, double[:, ::1] outflow, double[:, ::1] flow,
    double tau, double theta,
) noexcept nogil:
    cdef Py_ssize_t R = F.shape[1], i, r, e
    cdef double share, sigma = 0.5 / (tau * theta), weight, value, bound
    cdef double* row
    cdef double* first
    cdef double* second
    cdef double* current
    for i in range(F.shape[0]):
        row, current, first = &ahead[i, 0], &F[i, 0], &outflow[i, 0]
        share = 1 / (mass[i] + degree[i] / tau)
        for r in range(R):
            row[r] = current[r] + share * (mass[i] * (target[i, r] - current[r]) - first[r])
            first[r] = 0
        project(row, R)
        for r in range(R):
            value = row[r]
            row[r], current[r] = value + theta * (value - current[r]), value
    for e in range(ends.shape[0]):
        first, second, row = &ahead[ends[e, 0], 0], &ahead[ends[e, 1], 0], &flow[e, 0]
        weight = weights[e]
        for r in range(R):
            bound = weight * strength[r]
            row[r] = max(-bound, min(bound, row[r] + sigma * weight * (first[r] - second[r])))
        first, second = &outflow[ends[e, 0], 0], &outflow[ends[e, 1], 0]
        for r in range(R):
            first[r] += row[r]
        for r in range(R):
            second[r] -= row[r]


def step(const int[:, ::1] ends, const double[::1] weights, const double[::1] mass,
         const double[::1] degree, const double[:, ::1] target, const double[::1] strength,
         double[:, ::1] F, double[:, ::1] ahead, double[:, ::1] outflow, double[:, ::1] flow,
         double tau, double theta):
    """Step towards the minimiser of sum_r strength[r] TV(F[:, r]) + 0.5 sum mass |F - target|^2."""
    with nogil:
        advance(ends, weights, mass, degree, target, &strength[0], F, ahead, outflow, flow,
                tau, theta)


def variations(const int[:, ::1] ends, const double[::1] weights, const double[:, ::1] F):
    """The total variation of each column."""
    result = np.zeros(F.shape[1])
    cdef double[::1] total = result
    cdef Py_ssize_t e, r
    with nogil:
        for e in range(ends.shape[0]):
            for r in range(F.shape[1]):
                total[r] += weights[e] * fabs(F[ends[e, 0], r] - F[ends[e, 1], r])
    return result
