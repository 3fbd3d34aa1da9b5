"""Points of the dual box |W - S| <= A, W[i, i] = 1, and the sums that a duality gap needs.

S has a unit diagonal. Every function takes the penalty A as `rows` and `factor`: A[i, k] is
factor[i] * rows[i, k], or factor[i] * rows[0, k] if there is one row. The diagonal of A is ignored.
A sparse precision P comes as its CSR arrays `indptr`, `indices` and `data`.
"""

from functools import partial

import numpy as np

from libc.math cimport INFINITY, copysign, fabs
from libc.string cimport memset

from sklearn_graphopt._utils._native._simd cimport dispatched, dot

from sklearn_graphopt._utils._native._team_kernel import run_on_threads

cdef enum:
    # Entries that are tested together. More would take fewer branches, and fail more often.
    RUN = 32
    # The fewest rows that a density is judged from.
    FIRST_ROWS = 32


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
    shares = shrinkable_shares(S, rows, factor)
    cdef double[:, ::1] W = result
    cdef double[::1] D = np.sqrt(1 - shares)
    with nogil:
        for i in range(p):
            for k in range(p):
                W[i, k] = S[i, k] * (D[i] * D[k])
            W[i, i] = 1
    return result, float(shares.min())


def shrinkable_shares(const double[:, ::1] S, const double[:, ::1] rows, const double[::1] factor):
    """The shares t of `shrunken_point`."""
    result = np.empty(S.shape[0])
    cdef double[::1] shares = result
    with nogil:
        find_shares(S, rows, factor, shares)
    return result


cdef dispatched find_shares(const double[:, ::1] S, const double[:, ::1] rows,
                            const double[::1] factor, double[::1] shares) noexcept nogil:
    """Few entries lower a share, so runs of them are first tested as a whole, in vectors."""
    cdef Py_ssize_t p = S.shape[0], i, k, start, stop, n_lower
    cdef const double* penalties
    cdef double share, row_factor
    for i in range(p):
        penalties = penalty_row(rows, i)
        row_factor = factor[i]
        share = 1
        stop = 0
        while stop < p:
            start = stop
            stop = min(start + RUN, p)
            n_lower = 0
            for k in range(start, stop):
                n_lower += share * fabs(S[i, k]) > row_factor * penalties[k]
            if n_lower == 0:
                continue
            for k in range(start, stop):
                if share * fabs(S[i, k]) > row_factor * penalties[k] and k != i:
                    share = row_factor * penalties[k] / fabs(S[i, k])
        shares[i] = share


def sparsest_point(const double[:, ::1] S, const double[:, ::1] rows, const double[::1] factor,
                   Py_ssize_t max_entries):
    """The CSR arrays of the point nearest to the identity, which is S soft-thresholded by A.

    None if it has more than `max_entries`, or is well on its way to that in its first rows.
    """
    cdef Py_ssize_t p = S.shape[0], i, k, e, n = 0
    indptr_array = np.zeros(p + 1, dtype=np.intp)
    indices_array = np.empty(max_entries + p + 1, dtype=np.intp)
    data_array = np.empty(max_entries + p + 1)
    cdef Py_ssize_t[::1] indptr = indptr_array, indices = indices_array
    cdef double[::1] data = data_array
    cdef const double* penalties
    cdef const double* row
    cdef double row_factor
    with nogil:
        for i in range(p):
            row = &S[i, 0]
            penalties = penalty_row(rows, i)
            row_factor = factor[i]
            for k in range(p):  # without a branch: each k is written, and only a nonzero is kept
                indices[n] = k
                n += (fabs(row[k]) > row_factor * penalties[k]) | (k == i)
            for e in range(indptr[i], n):
                k = indices[e]
                data[e] = 1 if k == i else row[k] - copysign(row_factor * penalties[k], row[k])
            indptr[i + 1] = n
            if n > max_entries * min(1.0, 2.0 * max(i + 1, <Py_ssize_t> FIRST_ROWS) / p):
                with gil:
                    return None
    return indptr_array, indices_array[:n], data_array[:n]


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


def face_terms(S, rows, factor, indptr, indices, data, inverse, max_entries, n_threads=1):
    """For W = S + A sign(P) where P is nonzero, and the clipped inverse elsewhere, take two sums.

    With D = W - inverse, they are tr(D P D P), which is the sum of the squared eigenvalues of
    W P - I, and the squared Frobenius norm of D. Both are infinite if D has over `max_entries`.
    """
    p = len(S)

    def list_share(number):
        top, bottom = number * p // n_threads, (number + 1) * p // n_threads
        return _shifts(S, rows, factor, indptr, indices, data, inverse, top, bottom, max_entries)

    counts, columns, shifts = zip(*run_on_threads(list_share, n_threads))
    if not all(share.all() for share in counts) or sum(map(len, shifts)) > max_entries + p:
        return INFINITY, INFINITY
    starts = np.concatenate([[0], *counts], dtype=np.intp).cumsum()
    D = starts, np.concatenate(columns), np.concatenate(shifts)
    trace_share = partial(_trace_of_square, indptr, indices, data, *D, n_threads)
    traces, squared_norms = zip(*run_on_threads(trace_share, n_threads))
    return sum(traces), sum(squared_norms)


def _shifts(const double[:, ::1] S, const double[:, ::1] rows, const double[::1] factor,
            const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, const double[::1] data,
            const double[:, ::1] inverse, Py_ssize_t top, Py_ssize_t bottom,
            Py_ssize_t max_entries):
    """Rows top:bottom of D: the length of each, or 0 if it did not fit, and their entries."""
    cdef Py_ssize_t p = S.shape[0]
    counts_array = np.zeros(bottom - top, dtype=np.intp)
    columns_array = np.empty(max_entries + p, dtype=np.intc)
    shifts_array = np.empty(max_entries + p)
    cdef Py_ssize_t[::1] counts = counts_array
    cdef int[::1] columns = columns_array
    cdef double[::1] shifts = shifts_array, work = np.empty(p)
    with nogil:
        list_shifts(S, rows, factor, indptr, indices, data, inverse, top, counts, columns, shifts,
                    work)
    n_entries = counts_array.sum()
    return counts_array, columns_array[:n_entries], shifts_array[:n_entries]


cdef dispatched list_shifts(
    const double[:, ::1] S, const double[:, ::1] rows, const double[::1] factor,
    const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, const double[::1] data,
    const double[:, ::1] inverse, Py_ssize_t top, Py_ssize_t[::1] counts, int[::1] columns,
    double[::1] shifts, double[::1] row,
) noexcept nogil:
    """The loop of `_shifts`, which stops once a row may not fit."""
    cdef Py_ssize_t p = S.shape[0], i, k, e, n_clipped, start, n = 0
    cdef const double* penalties
    cdef double offset, row_factor
    for i in range(top, top + counts.shape[0]):
        if n + p > shifts.shape[0]:
            return
        start = n
        penalties = penalty_row(rows, i)
        row_factor = factor[i]
        for k in range(p):
            offset = inverse[i, k] - S[i, k]
            row[k] = clip(offset, row_factor * penalties[k]) - offset
        for e in range(indptr[i], indptr[i + 1]):
            k = indices[e]
            offset = 0 if k == i else copysign(row_factor * penalties[k], data[e])
            row[k] = 0
            columns[n] = <int> k
            shifts[n] = offset - (inverse[i, k] - S[i, k])
            n += 1
        n_clipped = 0
        for k in range(p):  # most rows have none, which this finds out in vectors
            n_clipped += row[k] != 0
        k = 0
        while n_clipped > 0:
            if row[k] != 0:
                columns[n] = <int> k
                shifts[n] = row[k]
                n += 1
                n_clipped -= 1
            k += 1
        counts[i - top] = n - start


def _trace_of_square(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                     const double[::1] data, const Py_ssize_t[::1] starts, const int[::1] columns,
                     const double[::1] shifts, Py_ssize_t n_shares, Py_ssize_t number):
    """What every `n_shares`th row from `number` adds to tr(D P D P), and to the squares of D.

    That trace is the sum of D times P D P, entry by entry, for which one triangle is enough.
    """
    cdef Py_ssize_t p = indptr.shape[0] - 1, i = number, k, e, f
    cdef double total = 0, squares = 0, weight, entry
    cdef double[::1] product = np.empty(p)  # row i of P D
    with nogil:
        while i < p:
            memset(&product[0], 0, p * sizeof(double))
            for e in range(indptr[i], indptr[i + 1]):
                weight = data[e]
                for f in range(starts[indices[e]], starts[indices[e] + 1]):
                    product[columns[f]] += weight * shifts[f]
            for f in range(starts[i], starts[i + 1]):
                k = columns[f]
                squares += shifts[f] * shifts[f]
                if k <= i:
                    entry = 0
                    for e in range(indptr[k], indptr[k + 1]):
                        entry += product[indices[e]] * data[e]
                    total += (1 if k == i else 2) * shifts[f] * entry
            i += n_shares
    return total, squares
