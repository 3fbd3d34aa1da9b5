"""The distribution of a Gaussian row's gaps, given its values."""

import numpy as np

from libc.math cimport log
from libc.string cimport memcmp

from sklearn_graphopt._utils._native._blas_kernel cimport gemm, potrf, potri
from sklearn_graphopt._utils._native._signals cimport hear_signals, interrupted

cdef enum:
    # About this many operations are done between looks for Ctrl-C, which is a few milliseconds.
    WORK_BETWEEN_SIGNALS = 10_000_000


def condition_on_values(
    const double[:, ::1] P,
    const double[:, ::1] pull,
    const unsigned char[:, ::1] is_gap,
    const Py_ssize_t[::1] rows,
    double[:, ::1] filled,
    double[::1] log_dets,
    const double[::1] weights,
    double[:, ::1] covariance,
    double[:, ::1] diagonals,
):
    """With m the gaps of a row and C = inv(P[m, m]), set filled[row, m] = C pull[row, m].

    `rows` lists the rows to do, with equal patterns of gaps side by side so that they share one
    factorisation. Each gets log det P[m, m] in `log_dets`. Unless they are None, `covariance[m, m]`
    gains C times the row's weight, and P[j, m] C P[m, j] is taken from `diagonals[row, j]`.

    Return a row whose P[m, m] is not positive definite, or -1.
    """
    cdef Py_ssize_t p = P.shape[0], n_rows = rows.shape[0]
    cdef Py_ssize_t most = np.asarray(is_gap).sum(axis=1).max(initial=1)
    cdef bint wants_covariance = covariance is not None, wants_diagonals = diagonals is not None
    cdef Py_ssize_t[::1] gaps = np.empty(p, dtype=np.intp)
    cdef double[::1] C = np.empty(most * most)
    cdef double[::1] links = np.empty(most * p if wants_diagonals else 1)
    cdef double[::1] product = np.empty(most * p if wants_diagonals else 1)
    cdef double[::1] explained = np.empty(p)
    cdef Py_ssize_t first = 0, last, position, row, m, a, b, j, failed = -1
    cdef double log_det, total, weight, work = 0

    with nogil:
        while first < n_rows:
            row = rows[first]
            last = first + 1
            while last < n_rows and memcmp(&is_gap[row, 0], &is_gap[rows[last], 0], p) == 0:
                last += 1
            m = 0
            for j in range(p):
                if is_gap[row, j]:
                    gaps[m] = j
                    m += 1
            if not invert_block(P, &gaps[0], m, &C[0], &log_det):
                failed = row
                break
            if wants_diagonals:
                explain(P, &gaps[0], m, &C[0], &links[0], &product[0], &explained[0])

            weight = 0
            for position in range(first, last):
                row = rows[position]
                log_dets[row] = log_det
                for a in range(m):
                    total = 0
                    for b in range(m):
                        total += C[a * m + b] * pull[row, gaps[b]]
                    filled[row, gaps[a]] = total
                if wants_covariance:
                    weight += weights[row]
                if wants_diagonals:
                    for j in range(p):
                        diagonals[row, j] -= explained[j]
            if wants_covariance:
                for a in range(m):
                    for b in range(m):
                        covariance[gaps[a], gaps[b]] += weight * C[a * m + b]

            work += <double> m * m * (m + last - first + wants_diagonals * p) + p
            first = last
            if work > WORK_BETWEEN_SIGNALS:
                work = 0
                if interrupted():
                    break
    hear_signals()
    return failed


cdef bint invert_block(
    const double[:, ::1] P, const Py_ssize_t* gaps, Py_ssize_t m, double* C, double* log_det
) noexcept nogil:
    """Set C to the inverse of P[gaps, gaps]. False unless that is positive definite."""
    cdef Py_ssize_t a, b
    for a in range(m):
        for b in range(a + 1):
            C[a * m + b] = P[gaps[a], gaps[b]]
    if not potrf("U", m, C, m):
        return False
    log_det[0] = 0
    for a in range(m):
        log_det[0] += 2 * log(C[a * m + a])
    if not potri("U", m, C, m):
        return False
    for a in range(m):
        for b in range(a):
            C[b * m + a] = C[a * m + b]
    return True


cdef void explain(
    const double[:, ::1] P, const Py_ssize_t* gaps, Py_ssize_t m, const double* C,
    double* links, double* product, double* explained,
) noexcept nogil:
    """Set explained[j] = P[j, gaps] C P[gaps, j], with two m by p arrays to work in."""
    cdef Py_ssize_t p = P.shape[0], a, j
    for a in range(m):
        for j in range(p):
            links[a * p + j] = P[gaps[a], j]
    gemm("N", "N", p, m, m, 1.0, links, p, C, m, 0.0, product, p)
    for j in range(p):
        explained[j] = 0
    for a in range(m):
        for j in range(p):
            explained[j] += links[a * p + j] * product[a * p + j]
