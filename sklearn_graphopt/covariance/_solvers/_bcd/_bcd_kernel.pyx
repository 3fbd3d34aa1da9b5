"""Sweeps of block coordinate ascent on the dual of the graphical lasso."""

import numpy as np

from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport (
    axpy, combine_rows, dispatched, dot, gather_block, lowest_bit, mirror)
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel cimport Lasso, Method, resize, solve

cdef enum:
    PANEL = 16  # rows of W that are mirrored into columns together
    FIRST_VIOLATORS = 12
    MOST_ROUNDS = 100  # of admitting violators to one column; only rounding could use them up
    SAMPLED_ROWS = 16
    SAMPLED_COLUMNS = 6

# Each lasso cuts its error by this factor, so its accuracy follows that of the sweeps.
cdef double REDUCTION = 0.1

cdef enum Status:
    RUNNING
    INDEFINITE
    TOO_DENSE
    OUT_OF_MEMORY

cdef struct Column:
    # The regression of one variable on the others: its nonzero coefficients.
    Py_ssize_t size, capacity
    int* index
    double* beta


cdef inline double kth_largest(double* values, Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    """Quickselect, counting from zero. Reorders values."""
    cdef Py_ssize_t low = 0, high = n - 1, i, j
    cdef double pivot
    while low < high:
        pivot = values[k]
        i, j = low, high
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i += 1
                j -= 1
        if j < k:
            low = i
        if k < i:
            high = j
    return values[k]


cdef class Sweeper:
    """Improves W, a point of the box, in place. S, rows and factor are those of a Problem.

    Column j of W becomes W beta, where beta is the lasso regression of variable j on the others.
    The lasso is solved on a small working set, which grows until no other entry leaves the box.
    Only row j is written at once: rows are mirrored into columns a panel at a time, and a row that
    is read before then is patched first.

    Attributes
    ----------
    misfit : float
        The errors in the optimality conditions that the last sweep met, weighted by |P|.
    noise : float
        The misfit that rounding alone would cause.
    smallest_schur : float
        The least conditional variance of the last sweep, 1 / max diag(P).
    densest : float
        A sweep stops, and sets `too_dense`, if its first columns use a greater share of the
        variables than this.
    """

    cdef:
        const double[:, ::1] S
        const double[:, ::1] rows
        const double[::1] factor
        double[:, ::1] W
        Py_ssize_t p
        Column* columns
        double[::1] schur
        uint64_t[:, ::1] invited  # a bit set per column: who joins its next working set
        # The sweep under way.
        Method method
        double accuracy, relaxation, work
        Status status
        Py_ssize_t unmirrored  # the first row of the current panel
        # The column under way.
        Lasso lasso
        Py_ssize_t n_working
        int[::1] working, violators
        double[::1] beta, column, excess, scratch
    cdef readonly:
        double misfit, noise, smallest_schur
    cdef public:
        double densest

    def __cinit__(self, const double[:, ::1] S, const double[:, ::1] rows,
                  const double[::1] factor, double[:, ::1] W):
        p = S.shape[0]
        self.S, self.rows, self.factor, self.W, self.p = S, rows, factor, W, p
        self.columns = <Column*> calloc(p, sizeof(Column))
        if self.columns == NULL:
            raise MemoryError
        self.densest = 1
        self.schur = np.ones(p)
        self.invited = np.zeros((p, (p + 63) // 64), dtype=np.uint64)
        self.working, self.violators = np.empty((2, p), dtype=np.intc)
        self.beta, self.column, self.excess, self.scratch = np.empty((4, p))

    def __dealloc__(self):
        cdef Py_ssize_t j
        free(self.lasso.memory)
        if self.columns != NULL:
            for j in range(self.p):
                free(self.columns[j].beta)
            free(self.columns)

    def start_from(self, const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                   const double[::1] data):
        """Take the regressions from a CSR precision matrix, less its forbidden entries."""
        cdef Py_ssize_t j, e, k
        for j in range(self.p):
            for e in range(indptr[j], indptr[j + 1]):
                if indices[e] == j:
                    self.schur[j] = 1 / data[e]
            self.n_working = 0
            for e in range(indptr[j], indptr[j + 1]):
                k = indices[e]
                if k != j and self.factor[j] * penalty_row(self, j)[k] < INFINITY:
                    self.working[self.n_working] = <int> k
                    self.beta[self.n_working] = -data[e] * self.schur[j]
                    self.n_working += 1
            keep_regression(self, j)
        if self.status == OUT_OF_MEMORY:
            raise MemoryError

    def sweep(self, Method method, double accuracy, double relaxation):
        """Update every column once. Return False if W proves not to be positive definite.

        No lasso keeps a residual above `accuracy`. The entries of W inside the box move
        1 + `relaxation` times as far as the lasso asks.
        """
        cdef Py_ssize_t j = 0
        self.method, self.accuracy, self.relaxation = method, accuracy, relaxation
        self.misfit = self.noise = self.unmirrored = 0
        self.smallest_schur = 1
        self.status = RUNNING
        while j < self.p and self.status == RUNNING:
            with nogil:
                update_columns(self, &j)
            hear_signals()
        if self.status == OUT_OF_MEMORY:
            raise MemoryError
        return self.status == RUNNING

    @property
    def too_dense(self):
        return self.status == TOO_DENSE

    def precision(self):
        """The CSR arrays of P: the mean of the two values that the regressions give an entry."""
        cdef Py_ssize_t p = self.p, j, i, k, e, first, n_stored = 0
        cdef Py_ssize_t[::1] end = np.zeros(p + 1, dtype=np.intp)
        cdef Column* column
        for j in range(p):
            end[j + 1] += self.columns[j].size + 1
            for i in range(self.columns[j].size):
                end[self.columns[j].index[i] + 1] += 1
        for j in range(p):
            end[j + 1] += end[j]
        pointers, index = np.zeros(p + 1, dtype=np.intp), np.empty(end[p], dtype=np.intp)
        entries = np.empty(end[p])
        cdef Py_ssize_t[::1] indptr = pointers, indices = index
        cdef double[::1] data = entries, total = np.zeros(p)
        with nogil:
            for j in range(p):
                column = &self.columns[j]
                indices[end[j]], data[end[j]] = j, 1 / self.schur[j]
                end[j] += 1
                for i in range(column.size):
                    k = column.index[i]
                    indices[end[j]], indices[end[k]] = k, j
                    data[end[j]] = data[end[k]] = -0.5 * column.beta[i] / self.schur[j]
                    end[j] += 1
                    end[k] += 1
            first = 0
            for j in range(p):
                for e in range(first, end[j]):
                    total[indices[e]] += data[e]
                for e in range(first, end[j]):
                    k = indices[e]
                    if total[k] != 0:
                        indices[n_stored], data[n_stored] = k, total[k]
                        total[k] = 0
                        n_stored += 1
                first = end[j]
                indptr[j + 1] = n_stored
        return pointers, index[:n_stored], entries[:n_stored]

    def forecast_gap(self, const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                     const double[::1] data):
        """Estimate, from a sample of rows, the gap that the CSR matrix P would be certified with.

        To first order the inverse of P is W - W (P W - I), and the gap is the sum over edges of
        |P| times the distance by which that falls inside the box. Errors of the other sign
        count a little too, as a sign of what the sample may have missed.
        """
        cdef Py_ssize_t p = self.p, n_rows = min(p, <Py_ssize_t> SAMPLED_ROWS), r, i, k, e
        cdef Py_ssize_t[::1] sample = (2 * np.arange(n_rows, dtype=np.intp) + 1) * p // (2 * n_rows)
        cdef double[:, ::1] columns = np.zeros((p, SAMPLED_ROWS)), error = np.empty((n_rows, p))
        cdef double[SAMPLED_ROWS] product
        cdef double total = 0, value
        with nogil:
            for k in range(p):
                for r in range(n_rows):
                    columns[k, r] = self.W[sample[r], k]
            for k in range(p):
                for r in range(SAMPLED_ROWS):
                    product[r] = 0
                for e in range(indptr[k], indptr[k + 1]):
                    axpy(SAMPLED_ROWS, data[e], &columns[indices[e], 0], product)
                for r in range(n_rows):
                    error[r, k] = product[r] - (k == sample[r])
            for r in range(n_rows):
                i = sample[r]
                for e in range(indptr[i], indptr[i + 1]):
                    if indices[e] != i:
                        value = data[e] * dot(p, &self.W[indices[e], 0], &error[r, 0])
                        total += max(value, -0.05 * value)
        return total * p / n_rows


cdef inline const double* penalty_row(Sweeper s, Py_ssize_t j) noexcept nogil:
    return &s.rows[j if s.rows.shape[0] > 1 else 0, 0]


cdef inline void invite(Sweeper s, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
    s.invited[j, k >> 6] |= (<uint64_t> 1) << (k & 63)


cdef inline void begin_working_set(Sweeper s, Py_ssize_t j) noexcept nogil:
    """The last support of column j, and whatever was invited to it since, in index order."""
    cdef Column* last = &s.columns[j]
    cdef Py_ssize_t i, k, n = 0
    cdef uint64_t word
    for i in range(last.size):
        invite(s, j, last.index[i])
        s.column[last.index[i]] = last.beta[i]
    for i in range(s.invited.shape[1]):
        word = s.invited[j, i]
        s.invited[j, i] = 0
        while word:
            k = 64 * i + lowest_bit(word)
            word &= word - 1
            s.working[n] = <int> k
            s.beta[n] = s.column[k]
            n += 1
    s.n_working = n


cdef inline void solve_working_set(Sweeper s, Py_ssize_t j, double* tol) noexcept nogil:
    """Solve the lasso on the working set, and keep only its support there."""
    cdef Lasso* lasso = &s.lasso
    cdef Py_ssize_t a, b, k, n = s.n_working
    cdef const int* working = &s.working[0]
    cdef const double* bounds = penalty_row(s, j)
    cdef double* source
    if not resize(lasso, n):
        s.status = OUT_OF_MEMORY
        return
    for a in range(n):
        k = working[a]
        source = &s.W[k, 0]
        for b in range(s.unmirrored, j):
            source[b] = s.W[b, k]
        memset(lasso.gram + (a + 1) * lasso.width - 8, 0, 8 * sizeof(double))
        lasso.target[a] = s.S[j, k]
        lasso.bound[a] = s.factor[j] * bounds[k]
        lasso.beta[a] = s.beta[a]
    gather_block(&s.W[0, 0], s.p, n, working, lasso.gram, lasso.width)
    if not solve(lasso, s.method, REDUCTION, tol):
        s.status = INDEFINITE
    s.n_working = 0
    for a in range(n):
        if lasso.beta[a] != 0:
            s.working[s.n_working] = working[a]
            s.beta[s.n_working] = lasso.beta[a]
            s.n_working += 1
    s.work += n * (<double> n * n + s.p)


cdef inline Py_ssize_t form_column(Sweeper s, Py_ssize_t j, double tol) noexcept nogil:
    """Set column = W beta, and count the entries that leave the box by more than tol."""
    cdef Py_ssize_t i, k, count = 0
    cdef const double* target = &s.S[j, 0]
    cdef const double* bounds = penalty_row(s, j)
    cdef double* column = &s.column[0]
    cdef double factor = s.factor[j], explained = 0, edge
    combine_rows(s.p, &s.W[0, 0], s.p, s.n_working, &s.working[0], &s.beta[0], column)
    for i in range(s.n_working):
        k = s.working[i]
        edge = target[k] - copysign(factor * bounds[k], s.beta[i])
        # Second-order accurate in the lasso's residual, column[k] - edge.
        explained += s.beta[i] * (2 * edge - column[k])
        column[k] = target[k]
    s.schur[j] = 1 - explained
    column[j] = target[j]
    for k in range(s.p):
        count += fabs(column[k] - target[k]) - factor * bounds[k] > tol
    return count


cdef inline bint admit_violators(
    Sweeper s, Py_ssize_t j, double tol, double* misfit
) noexcept nogil:
    """Add the worst violators to the working set. If all are mild, they wait a sweep: False."""
    cdef Py_ssize_t i, k, count = 0
    cdef Py_ssize_t limit = max(<Py_ssize_t> FIRST_VIOLATORS, s.n_working)
    cdef const double* target = &s.S[j, 0]
    cdef const double* bounds = penalty_row(s, j)
    cdef const double* column = &s.column[0]
    cdef double* excess = &s.excess[0]
    cdef int* violators = &s.violators[0]
    cdef double factor = s.factor[j], worst = 0, level = 0, urgent = 5 * s.accuracy
    for k in range(s.p):
        excess[k] = fabs(column[k] - target[k]) - factor * bounds[k]
    for k in range(s.p):
        violators[count] = <int> k
        count += excess[k] > tol
    for i in range(count):
        s.scratch[i] = excess[violators[i]]
        worst = max(worst, s.scratch[i])
    if count > limit:
        level = kth_largest(&s.scratch[0], count, limit - 1)
    for i in range(count):
        k = violators[i]
        if excess[k] < level:
            continue
        if worst > urgent:
            s.working[s.n_working] = <int> k
            s.beta[s.n_working] = 0
            s.n_working += 1
        else:
            invite(s, j, k)
    misfit[0] += worst
    return worst > urgent


cdef inline void store_column(Sweeper s, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t i, k, n = s.n_working
    cdef const double* target = &s.S[j, 0]
    cdef const double* bounds = penalty_row(s, j)
    cdef double* column = &s.column[0]
    cdef double* row = &s.W[j, 0]
    cdef double factor = s.factor[j], relaxation = s.relaxation, value, bound
    for k in range(s.p):
        value = column[k] + relaxation * (column[k] - row[k])
        bound = factor * bounds[k]
        row[k] = max(target[k] - bound, min(target[k] + bound, value))
        column[k] = 0
    for i in range(n):
        k = s.working[i]
        row[k] = target[k] - copysign(factor * bounds[k], s.beta[i])
        invite(s, k, j)
    row[j] = 1
    for k in range(s.unmirrored, j):
        s.W[k, j] = row[k]


cdef inline void keep_regression(Sweeper s, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t i, n = s.n_working
    cdef Column* kept = &s.columns[j]
    if n > kept.capacity:
        free(kept.beta)
        kept.capacity = min(s.p, n + n // 2)
        kept.beta = <double*> malloc(kept.capacity * (sizeof(double) + sizeof(int)))
        if kept.beta == NULL:
            kept.size = kept.capacity = 0
            s.status = OUT_OF_MEMORY
            return
        kept.index = <int*> (kept.beta + kept.capacity)
    kept.size = n
    for i in range(n):
        kept.index[i] = s.working[i]
        kept.beta[i] = s.beta[i]


cdef inline void update_column(Sweeper s, Py_ssize_t j) noexcept nogil:
    cdef double tol, misfit = 0, size = 1
    cdef Py_ssize_t k, _
    for k in range(s.unmirrored, j):
        s.W[j, k] = s.W[k, j]
    begin_working_set(s, j)
    for _ in range(MOST_ROUNDS):
        tol = s.accuracy
        solve_working_set(s, j, &tol)
        if s.status != RUNNING:
            return
        misfit += s.lasso.misfit
        if not (form_column(s, j, tol) and admit_violators(s, j, tol, &misfit)):
            break
    if not s.schur[j] > 0:
        s.status = INDEFINITE
        return
    for k in range(s.n_working):
        size += fabs(s.beta[k])
    s.misfit += misfit / s.schur[j]
    s.noise += 1e-15 * size / s.schur[j]
    s.smallest_schur = min(s.smallest_schur, s.schur[j])
    store_column(s, j)
    keep_regression(s, j)


cdef inline double density(Sweeper s, Py_ssize_t n_columns) noexcept nogil:
    cdef Py_ssize_t j, total = 0
    for j in range(n_columns):
        total += s.columns[j].size
    return total / (<double> n_columns * s.p)


cdef dispatched update_columns(Sweeper s, Py_ssize_t* position) noexcept nogil:
    """Go on from `position` for a fraction of a second."""
    cdef Py_ssize_t j = position[0]
    s.work = 0
    s.column[:] = 0  # begin_working_set expects this, and store_column restores it
    while j < s.p and s.status == RUNNING and s.work < 1e9:
        update_column(s, j)
        j += 1
        if j == SAMPLED_COLUMNS and s.status == RUNNING and density(s, j) > s.densest:
            s.status = TOO_DENSE
        if j - s.unmirrored == PANEL or j == s.p:
            mirror(&s.W[0, 0], s.p, s.unmirrored, j, 0, s.unmirrored)
            mirror(&s.W[0, 0], s.p, s.unmirrored, j, j, s.p)
            s.unmirrored = j
    position[0] = j
