"""The determinant and the dense inverse of a sparse positive definite matrix.

Nodes of low degree are eliminated one at a time, and LAPACK gets the dense core that remains.
The inverse then grows back from the core, a row per eliminated node (Takahashi's recurrence).
"""

import numpy as np

from libc.math cimport log
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from sklearn_graphopt._utils._native._blas_kernel cimport potrf, potri
from sklearn_graphopt._utils._native._simd cimport (
    combine_rows, count_bits, dispatched, mirror)

cdef enum:
    PANEL = 16
    # A node is cheaper in the dense core once it touches more than 1 / SPARSE of what is left.
    SPARSE = 8
    SMALLEST_CORE = 32


cdef dispatched order_by_degree(
    uint64_t[:, ::1] neighbours, int[::1] degree, int[::1] order, Py_ssize_t* n_sparse
) noexcept nogil:
    """Minimum degree on bit sets. An eliminated node keeps the neighbours that it then had."""
    cdef Py_ssize_t n = order.shape[0], n_words = neighbours.shape[1], i = 0, k, w, best, other
    cdef uint64_t* clique
    cdef uint64_t* row
    cdef int count
    while n - i > SMALLEST_CORE:
        best = i
        for k in range(i, n):
            if degree[k] < degree[best]:
                best = k
        if degree[best] * SPARSE > n - i:
            break
        order[i], order[best] = order[best], order[i]
        degree[i], degree[best] = degree[best], degree[i]
        clique = &neighbours[order[i], 0]
        for k in range(i + 1, n):
            other = order[k]
            if clique[other >> 6] >> (other & 63) & 1:
                row = &neighbours[other, 0]
                count = 0
                for w in range(n_words):
                    row[w] |= clique[w]
                    count += count_bits(row[w])
                row[other >> 6] &= ~((<uint64_t> 1) << (other & 63))
                row[order[i] >> 6] &= ~((<uint64_t> 1) << (order[i] & 63))
                degree[k] = count - 2
        i += 1
    n_sparse[0] = i


cdef inline Py_ssize_t compress(
    const double* row, Py_ssize_t start, Py_ssize_t stop, int* pattern, double* values
) noexcept nogil:
    cdef Py_ssize_t k, count = 0
    for k in range(start, stop):
        if row[k] != 0:
            pattern[count] = <int> k
            values[count] = row[k]
            count += 1
    return count


cdef dispatched eliminate(
    double[:, ::1] M, Py_ssize_t n_sparse, int* pattern, double* values, bint* definite
) noexcept nogil:
    cdef Py_ssize_t n = M.shape[0], i, a, b, count
    cdef double multiplier
    cdef double* row
    for i in range(n_sparse):
        if not M[i, i] > 0:
            definite[0] = False
            return
        count = compress(&M[i, 0], i + 1, n, pattern, values)
        for a in range(count):
            row = &M[pattern[a], 0]
            multiplier = values[a] / M[i, i]
            for b in range(a, count):
                row[pattern[b]] -= multiplier * values[b]


cdef dispatched grow_inverse(
    double[:, ::1] M, Py_ssize_t n_sparse, int* pattern, double* values
) noexcept nogil:
    cdef Py_ssize_t n = M.shape[0], i, a, k, count, top = n, first
    cdef double pivot
    while top > 0:
        first = max(top - PANEL, n_sparse if top > n_sparse else 0)
        for i in range(top - 1, first - 1, -1):
            if i < n_sparse:
                pivot = M[i, i]
                count = compress(&M[i, 0], i + 1, n, pattern, values)
                for a in range(count):
                    values[a] /= -pivot
                    for k in range(i + 1, min(top, <Py_ssize_t> pattern[a])):
                        M[pattern[a], k] = M[k, pattern[a]]
                combine_rows(n - i - 1, &M[0, 0] + i + 1, n, count, pattern, values,
                             &M[i, 0] + i + 1)
                M[i, i] = 1 / pivot
                for a in range(count):
                    M[i, i] += values[a] * M[i, pattern[a]]
            for k in range(i + 1, top):
                M[k, i] = M[i, k]
        mirror(&M[0, 0], n, first, top, top, n)
        top = first


cdef void restore_order(
    double[:, ::1] M, const int[::1] position, double* spare, int* done
) noexcept nogil:
    """M[i, k] = M[position[i], position[k]] in place, along the cycles of the permutation."""
    cdef Py_ssize_t n = M.shape[0], start, i, k
    cdef double* source
    memset(done, 0, n * sizeof(int))
    for start in range(n):
        if done[start]:
            continue
        memcpy(spare, &M[start, 0], n * sizeof(double))
        i = start
        while not done[i]:
            done[i] = True
            source = spare if position[i] == start else &M[position[i], 0]
            for k in range(n):
                M[i, k] = source[position[k]]
            i = position[i]


def log_det_and_inverse(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                        const double[::1] data, bint invert):
    """For a symmetric CSR matrix without duplicates, return (log determinant, inverse).

    The inverse is exactly symmetric, or None unless `invert`. A matrix that is not positive
    definite gives (-inf, None).
    """
    cdef Py_ssize_t n = indptr.shape[0] - 1, i, e, k, n_sparse = 0
    cdef int[::1] order = np.arange(n, dtype=np.intc)
    cdef int[:, ::1] work = np.zeros((3, n), dtype=np.intc)
    cdef int[::1] degree = work[0], position = work[1], pattern = work[2]
    cdef double[::1] values = np.empty(n)
    cdef uint64_t[:, ::1] neighbours = np.zeros((n, (n + 63) // 64), dtype=np.uint64)
    inverse = np.zeros((n, n))
    cdef double[:, ::1] M = inverse
    cdef bint definite = True
    cdef double log_det = 0
    with nogil:
        for i in range(n):
            for e in range(indptr[i], indptr[i + 1]):
                k = indices[e]
                if k != i:
                    neighbours[i, k >> 6] |= (<uint64_t> 1) << (k & 63)
                    degree[i] += 1
        order_by_degree(neighbours, degree, order, &n_sparse)
        for i in range(n):
            position[order[i]] = <int> i
        for i in range(n):
            for e in range(indptr[i], indptr[i + 1]):
                if position[indices[e]] >= position[i]:
                    M[position[i], position[indices[e]]] = data[e]
        eliminate(M, n_sparse, &pattern[0], &values[0], &definite)
        if definite:
            definite = potrf("L", n - n_sparse, &M[n_sparse, n_sparse], n)
        for i in range(n):
            definite = definite and M[i, i] > 0
            log_det += (1 + (i >= n_sparse)) * log(M[i, i])
    if not definite:
        return -np.inf, None
    if not invert:
        return log_det, None
    with nogil:
        potri("L", n - n_sparse, &M[n_sparse, n_sparse], n)
        grow_inverse(M, n_sparse, &pattern[0], &values[0])
        if n_sparse:
            restore_order(M, position, &values[0], &pattern[0])
    return log_det, inverse
