"""The determinant and the dense inverse of a sparse positive definite matrix.

1. Order the nodes by minimum degree, until those that are left are densely connected: the core.
2. Eliminate the nodes before the core one at a time, touching only their nonzero entries.
3. Factorise and invert what remains on the core. The pivots of both steps give the determinant.
4. Grow the inverse back from the core, a row for each eliminated node.

One dense array M, in the order of elimination, holds the matrix, then its factor, then the inverse.
"""

import numpy as np

from libc.math cimport log
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from sklearn_graphopt._utils._linalg._gauss_jordan cimport (
    band_start, elimination_work_size, invert_by_elimination)
from sklearn_graphopt._utils._native._blas_kernel cimport potrf, potri
from sklearn_graphopt._utils._native._simd cimport combine_rows, count_bits, dispatched, mirror
from sklearn_graphopt._utils._native._team_kernel cimport Team

cdef enum:
    # A node is cheaper in the dense core once it touches more than one in so many of those left.
    CORE_DENSITY_DIVISOR = 8
    # LAPACK is so quick on this many nodes that eliminating any of them would gain nothing.
    SMALLEST_CORE = 32
    # Up to this size LAPACK inverts a core as fast as Gauss-Jordan elimination does.
    LARGEST_LAPACK_CORE = 400
    # Rows that are mirrored together. More would write longer runs, but leave more to one thread.
    PANEL = 16
    WORD_BITS = 64  # in a word of a bit set


cdef struct Factor:
    # Row i of the upper triangular factor U, over -U[i, i], has the `values` at the `columns`, in
    # the range starts[i]:starts[i + 1]. That leaves out the diagonal.
    int* starts
    int* columns
    double* values


cdef struct Growth:
    # The inverse is complete from row and column `stop` on, and first:stop are the next rows.
    double* M
    Py_ssize_t n, first, stop, n_tasks
    Factor factor


def log_det_and_inverse(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                        const double[::1] data, bint invert, Py_ssize_t n_threads=1):
    """For a symmetric CSR matrix without duplicates, return (log determinant, inverse).

    The inverse is exactly symmetric, or None unless `invert`. A matrix that is not positive
    definite gives (-inf, None).
    """
    cdef Py_ssize_t n = indptr.shape[0] - 1, i, e
    cdef Py_ssize_t n_sparse = 0  # the nodes before the core
    cdef int[::1] order = np.arange(n, dtype=np.intc)  # the node at each position
    cdef int[:, ::1] integers = np.zeros((3, n + 1), dtype=np.intc)
    cdef int[::1] degree = integers[0]
    cdef int[::1] position = integers[1]  # the position of each node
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

    cdef Py_ssize_t n_entries = 1  # the degree of a node when it is eliminated is its row's length
    for i in range(n_sparse):
        n_entries += degree[i]
    cdef int[::1] columns = np.empty(n_entries, dtype=np.intc)
    cdef Py_ssize_t n_core = n - n_sparse
    cdef double[::1] values = np.empty(n_entries + n + elimination_work_size(n_core))
    cdef double* work = &values[n_entries]
    cdef Factor factor = Factor(&integers[2, 0], &columns[0], &values[0])
    with nogil:
        eliminate(M, n_sparse, factor, &log_det, &definite)
    if not definite:
        return -np.inf, None

    cdef double* core = &M[n_sparse, n_sparse]
    cdef Team team = Team(n_threads)
    with team, nogil:
        if invert and n_core > LARGEST_LAPACK_CORE:
            definite = invert_by_elimination(team, n_core, core, n, work, &log_det)
        else:
            definite = factorise(n_core, core, n, &log_det)
            if definite and invert:
                potri("L", n_core, core, n)
        if definite and invert:
            grow_inverse(team, Growth(&M[0, 0], n, n_sparse, n, team.size, factor))
    if not definite:
        return -np.inf, None
    if not invert:
        return log_det, None
    if n_sparse > 0:
        with nogil:
            restore_order(M, position, work, &degree[0])
    return log_det, inverse


cdef bint factorise(Py_ssize_t n, double* A, Py_ssize_t stride, double* log_det) noexcept nogil:
    """Cholesky's factor of the upper triangle, in place. False unless A is positive definite."""
    cdef Py_ssize_t i
    if not potrf("L", n, A, stride):
        return False
    for i in range(n):
        if not A[i * stride + i] > 0:
            return False
        log_det[0] += 2 * log(A[i * stride + i])
    return True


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
    double[:, ::1] M, Py_ssize_t n_sparse, Factor factor, double* log_det, bint* definite
) noexcept nogil:
    """Gaussian elimination of the first `n_sparse` nodes, on the upper triangle of M.

    Their rows go to `factor`, their pivots stay on the diagonal, and the rest is left as the Schur
    complement. `definite` is set to False at a pivot that is not positive.
    """
    cdef Py_ssize_t n = M.shape[0], i, a, b, count
    cdef double multiplier
    cdef double* row
    cdef int* columns
    cdef double* values
    for i in range(n_sparse):
        if not M[i, i] > 0:
            definite[0] = False
            return
        log_det[0] += log(M[i, i])
        columns = factor.columns + factor.starts[i]
        values = factor.values + factor.starts[i]
        count = list_nonzeros(&M[i, 0], i + 1, n, columns, values)
        factor.starts[i + 1] = factor.starts[i] + <int> count
        for a in range(count):
            row = &M[columns[a], 0]
            multiplier = -values[a] / M[i, i]
            for b in range(a, count):
                row[columns[b]] += multiplier * values[b]
            values[a] = multiplier


cdef dispatched grow_inverse(Team team, Growth g) noexcept nogil:
    """Complete the inverse V in both triangles, given the upper one of its core, from `first` on.

    Rows are finished from the last to the first, by Takahashi's recurrence:

        V[i, k] = -sum over a > i of U[i, a] V[a, k] / U[i, i],  for k > i
        V[i, i] = (1 - sum over a > i of U[i, a] V[i, a]) / U[i, i]

    Writing a column would miss the cache at every entry, so the rows are mirrored into columns a
    panel at a time. Right of the panel each column is independent of the others.
    """
    cdef Py_ssize_t i, k, e
    cdef double* row
    team.run(mirror_core, &g)
    while g.first > 0:
        g.stop = g.first
        g.first = max(g.stop - PANEL, 0)
        team.run(grow_panel, &g)
        for i in range(g.stop - 1, g.first - 1, -1):
            row = g.M + i * g.n
            grow_row(&g, i, i + 1, g.stop)
            for k in range(i + 1, g.stop):
                g.M[k * g.n + i] = row[k]
            row[i] = 1 / row[i]
            for e in range(g.factor.starts[i], g.factor.starts[i + 1]):
                row[i] += g.factor.values[e] * row[g.factor.columns[e]]


cdef void mirror_core(void* growth, Py_ssize_t number) noexcept nogil:
    """A task: copy one band of the core's upper triangle to the lower."""
    cdef Growth g = (<Growth*> growth)[0]
    cdef Py_ssize_t top = g.first + band_start(g.n - g.first, number, g.n_tasks)
    cdef Py_ssize_t bottom = g.first + band_start(g.n - g.first, number + 1, g.n_tasks)
    cdef Py_ssize_t i, stop
    while top < bottom:
        stop = min(top + PANEL, bottom)
        for i in range(top, stop):
            mirror(g.M, g.n, i, i + 1, i + 1, stop)
        mirror(g.M, g.n, top, stop, stop, g.n)
        top = stop


cdef dispatched grow_panel(void* growth, Py_ssize_t number) noexcept nogil:
    """A task: the panel's rows over an equal share of the later columns, and their mirror image."""
    cdef Growth g = (<Growth*> growth)[0]
    cdef Py_ssize_t i
    cdef Py_ssize_t left = g.stop + number * (g.n - g.stop) // g.n_tasks
    cdef Py_ssize_t right = g.stop + (number + 1) * (g.n - g.stop) // g.n_tasks
    for i in range(g.stop - 1, g.first - 1, -1):
        grow_row(&g, i, left, right)
    mirror(g.M, g.n, g.first, g.stop, left, right)


cdef inline void grow_row(
    Growth* g, Py_ssize_t i, Py_ssize_t left, Py_ssize_t right
) noexcept nogil:
    """Compute V[i, left:right]."""
    cdef Py_ssize_t start = g.factor.starts[i]
    combine_rows(right - left, g.M + left, g.n, g.factor.starts[i + 1] - start,
                 g.factor.columns + start, g.factor.values + start, g.M + i * g.n + left)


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
