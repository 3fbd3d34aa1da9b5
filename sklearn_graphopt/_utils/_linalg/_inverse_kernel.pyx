"""The determinant and the dense inverse of a sparse positive definite matrix.

1. Order the nodes by minimum degree, until those that are left are densely connected: the core.
2. Eliminate the nodes before the core one at a time, touching only their nonzero entries.
3. Let LAPACK factorise what remains on the core. The pivots of both steps give the determinant.
4. Let LAPACK invert the core, and grow the inverse back from it, a row for each eliminated node.

One dense array M, in the order of elimination, holds the matrix, then its factor, then the inverse.
"""

import numpy as np

from libc.math cimport log
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from sklearn_graphopt._utils._native._blas_kernel cimport potrf, potri
from sklearn_graphopt._utils._native._simd cimport combine_rows, count_bits, dispatched, mirror

cdef enum:
    # A node is cheaper in the dense core once it touches more than one in so many of those left.
    CORE_DENSITY_DIVISOR = 8
    # LAPACK is so quick on this many nodes that eliminating any of them would gain nothing.
    SMALLEST_CORE = 32
    # Rows that are mirrored together. More would write longer runs, but need more patching.
    PANEL = 16
    WORD_BITS = 64  # in a word of a bit set


def log_det_and_inverse(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                        const double[::1] data, bint invert):
    """For a symmetric CSR matrix without duplicates, return (log determinant, inverse).

    The inverse is exactly symmetric, or None unless `invert`. A matrix that is not positive
    definite gives (-inf, None).
    """
    cdef Py_ssize_t n = indptr.shape[0] - 1, i, e
    cdef Py_ssize_t n_sparse = 0  # the nodes before the core
    cdef int[::1] order = np.arange(n, dtype=np.intc)  # the node at each position
    cdef int[:, ::1] integers = np.zeros((3, n), dtype=np.intc)
    cdef int[::1] degree = integers[0]
    cdef int[::1] position = integers[1]  # the position of each node
    cdef int[::1] pattern = integers[2]  # work space, as is `values`
    cdef double[::1] values = np.empty(n)
    cdef uint64_t[:, ::1] neighbours = np.zeros(
        (n, (n + WORD_BITS - 1) // WORD_BITS), dtype=np.uint64)
    inverse = np.zeros((n, n))
    cdef double[:, ::1] M = inverse
    cdef bint definite = True
    cdef double log_det = 0
    with nogil:
        for i in range(n):
            for e in range(indptr[i], indptr[i + 1]):
                if indices[e] != i:
                    set_bit(&neighbours[i, 0], indices[e])
                    degree[i] += 1
        order_by_degree(neighbours, degree, order, &n_sparse)

        # Copy the matrix into the upper triangle of M, in that order.
        for i in range(n):
            position[order[i]] = <int> i
        for i in range(n):
            for e in range(indptr[i], indptr[i + 1]):
                if position[indices[e]] >= position[i]:
                    M[position[i], position[indices[e]]] = data[e]

        eliminate(M, n_sparse, &pattern[0], &values[0], &definite)
        if definite:
            definite = potrf("L", n - n_sparse, &M[n_sparse, n_sparse], n)
        # The diagonal holds the pivots before the core, and their square roots in it.
        for i in range(n):
            if not M[i, i] > 0:
                definite = False
            log_det += log(M[i, i]) if i < n_sparse else 2 * log(M[i, i])
    if not definite:
        return -np.inf, None
    if not invert:
        return log_det, None
    with nogil:
        potri("L", n - n_sparse, &M[n_sparse, n_sparse], n)
        grow_inverse(M, n_sparse, &pattern[0], &values[0])
        if n_sparse > 0:
            restore_order(M, position, &values[0], &pattern[0])
    return log_det, inverse


cdef inline bint has_bit(const uint64_t* bits, size_t k) noexcept nogil:
    return (bits[k // WORD_BITS] >> (k % WORD_BITS)) & 1


cdef inline void set_bit(uint64_t* bits, size_t k) noexcept nogil:
    bits[k // WORD_BITS] |= (<uint64_t> 1) << (k % WORD_BITS)


cdef inline void clear_bit(uint64_t* bits, size_t k) noexcept nogil:
    bits[k // WORD_BITS] &= ~((<uint64_t> 1) << (k % WORD_BITS))


cdef dispatched order_by_degree(
    uint64_t[:, ::1] neighbours, int[::1] degree, int[::1] order, Py_ssize_t* n_sparse
) noexcept nogil:
    """Move nodes of least degree to the front of `order`, and set `n_sparse` to their number.

    `neighbours` has a bit set for each node, and degree[i] is that of the node order[i]. Both are
    updated as if each chosen node were eliminated, which joins all its neighbours to each other.
    """
    cdef Py_ssize_t n = order.shape[0], n_words = neighbours.shape[1]
    cdef Py_ssize_t i = 0, k, w, best, other
    cdef uint64_t* clique
    cdef uint64_t* row
    cdef int count
    while n - i > SMALLEST_CORE:
        best = i
        for k in range(i, n):
            if degree[k] < degree[best]:
                best = k
        if degree[best] * CORE_DENSITY_DIVISOR > n - i:
            break
        order[i], order[best] = order[best], order[i]
        degree[i], degree[best] = degree[best], degree[i]
        clique = &neighbours[order[i], 0]
        for k in range(i + 1, n):
            other = order[k]
            if has_bit(clique, other):
                row = &neighbours[other, 0]
                count = 0
                for w in range(n_words):
                    row[w] |= clique[w]
                    count += count_bits(row[w])
                # The union holds two nodes that are not neighbours: itself, and the eliminated one.
                clear_bit(row, other)
                clear_bit(row, order[i])
                degree[k] = count - 2
        i += 1
    n_sparse[0] = i


cdef inline Py_ssize_t list_nonzeros(
    const double* row, Py_ssize_t start, Py_ssize_t stop, int* pattern, double* values
) noexcept nogil:
    """Write the columns and the values of the nonzeros of row[start:stop]. Return their number."""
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
    """Gaussian elimination of the first `n_sparse` nodes, on the upper triangle of M.

    Their rows are left as those of the upper triangular factor, and the rest as the Schur
    complement. `definite` is set to False at a pivot that is not positive.
    """
    cdef Py_ssize_t n = M.shape[0], i, a, b, count
    cdef double multiplier
    cdef double* row
    for i in range(n_sparse):
        if not M[i, i] > 0:
            definite[0] = False
            return
        count = list_nonzeros(&M[i, 0], i + 1, n, pattern, values)
        for a in range(count):
            row = &M[pattern[a], 0]
            multiplier = values[a] / M[i, i]
            for b in range(a, count):
                row[pattern[b]] -= multiplier * values[b]


cdef dispatched grow_inverse(
    double[:, ::1] M, Py_ssize_t n_sparse, int* pattern, double* values
) noexcept nogil:
    """Complete the inverse in both triangles of M, given the upper triangle of its core.

    Rows are finished from the last to the first. Writing a column would miss the cache at every
    entry, so the rows are mirrored into columns a panel at a time.
    """
    cdef Py_ssize_t n = M.shape[0], i, k, panel_start, panel_end = n
    while panel_end > 0:
        # A panel lies wholly in the core, or wholly before it.
        panel_start = max(panel_end - PANEL, n_sparse if panel_end > n_sparse else 0)
        for i in range(panel_end - 1, panel_start - 1, -1):
            if i < n_sparse:
                invert_row(M, i, panel_end, pattern, values)
            for k in range(i + 1, panel_end):
                M[k, i] = M[i, k]
        mirror(&M[0, 0], n, panel_start, panel_end, panel_end, n)
        panel_end = panel_start


cdef inline void invert_row(
    double[:, ::1] M, Py_ssize_t i, Py_ssize_t panel_end, int* pattern, double* values
) noexcept nogil:
    """Replace row i of the factor U with that of the inverse V, by Takahashi's recurrence:

        V[i, k] = -sum over a > i of U[i, a] V[a, k] / U[i, i],  for k > i
        V[i, i] = (1 - sum over a > i of U[i, a] V[i, a]) / U[i, i]
    """
    cdef Py_ssize_t n = M.shape[0], a, k
    cdef double pivot = M[i, i]
    cdef Py_ssize_t count = list_nonzeros(&M[i, 0], i + 1, n, pattern, values)
    for a in range(count):
        values[a] /= -pivot
        # Patch the row that is about to be read, where the panel is not yet mirrored into it.
        for k in range(i + 1, min(panel_end, <Py_ssize_t> pattern[a])):
            M[pattern[a], k] = M[k, pattern[a]]
    combine_rows(n - i - 1, &M[0, 0] + i + 1, n, count, pattern, values, &M[i, 0] + i + 1)
    M[i, i] = 1 / pivot
    for a in range(count):
        M[i, i] += values[a] * M[i, pattern[a]]


cdef void restore_order(
    double[:, ::1] M, const int[::1] position, double* spare_row, int* done
) noexcept nogil:
    """Set M[i, k] = M[position[i], position[k]] in place, along the cycles of the permutation.

    The first row of a cycle is overwritten before the last needs it, so it waits in `spare_row`.
    """
    cdef Py_ssize_t n = M.shape[0], start, i, k
    cdef double* source
    memset(done, 0, n * sizeof(int))
    for start in range(n):
        if done[start]:
            continue
        memcpy(spare_row, &M[start, 0], n * sizeof(double))
        i = start
        while not done[i]:
            done[i] = True
            source = spare_row if position[i] == start else &M[position[i], 0]
            for k in range(n):
                M[i, k] = source[position[k]]
            i = position[i]
