"""Sweeps of block coordinate ascent on the dual of the graphical lasso.

The dual maximises log det W over the box |W - S| <= A, with a unit diagonal. Over row and column j
alone, the maximum comes from a lasso regression of variable j on the others:

    beta     minimises  beta' W beta / 2 - S[j]' beta + sum A[j] |beta|,  with beta[j] = 0
    W[j, k]  = (W beta)[k]           for k != j
    schur    = 1 - beta' W beta      the variance of variable j given the others
    P[j, j]  = 1 / schur,  and P[j, k] = -beta[k] / schur

See Friedman, Hastie and Tibshirani (2008), "Sparse inverse covariance estimation with the graphical
lasso". `update_column` is that step. Two things make it fast:

- The lasso is solved on a small working set of variables, which grows until no other entry of
  W beta leaves the box. An entry that does is a violator.
- Writing a column of W would miss the cache at every entry. So only row j is written at once, and
  rows are mirrored into columns a panel at a time. A row that is read before then is patched first.
"""

import numpy as np

from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport (
    axpy, combine_rows, dispatched, dot, gather_block, lowest_bit, mirror)
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel cimport (
    PADDING, Lasso, Method, resize, solve)
from sklearn_graphopt.covariance._solvers._bcd._violators cimport kth_largest

cdef enum:
    # Rows of W that are mirrored together. More would write longer runs, but need more patching.
    PANEL = 16
    # A round may admit this many violators, or as many as the working set holds if that is more.
    # Fewer would take more rounds, and more would make larger lassos.
    MIN_ADMISSION_LIMIT = 12
    # The rounds of admitting violators to one column. Only rounding could use them up.
    MAX_ROUNDS = 100
    # The rows that the gap is forecast from, and the columns that the density is judged from.
    # Larger samples would be more reliable, and cost more.
    SAMPLED_ROWS = 16
    SAMPLED_COLUMNS = 6
    WORD_BITS = 64  # in a word of a bit set

# Each lasso cuts its error by this factor, so its accuracy follows that of the sweeps.
cdef double ERROR_REDUCTION = 0.1
# Violations up to this many times the sweep's accuracy are not worth solving the lasso again.
cdef double MILD_VIOLATION = 5
# The rounding error in an entry of W beta, for each unit of 1 + sum |beta|.
cdef double ROUNDING = 1e-15
# In the forecast of the gap, the weight of an error whose sign makes it harmless.
cdef double HARMLESS_ERROR_WEIGHT = 0.05
# The arithmetic operations between two checks for Ctrl-C: a fraction of a second.
cdef double WORK_BETWEEN_SIGNALS = 1e9

cdef enum Status:
    RUNNING
    INDEFINITE
    TOO_DENSE
    OUT_OF_MEMORY

cdef struct Regression:
    # The nonzero coefficients of one variable's lasso, kept from sweep to sweep.
    Py_ssize_t size
    Py_ssize_t capacity  # the largest size that fits in the allocation
    double* beta  # the start of the allocation, which holds `index` too
    int* index  # the variable that each coefficient belongs to


cdef inline void update_column(DualSweeper s, Py_ssize_t j) noexcept nogil:
    """Maximise log det W over row and column j, or set the status to why that failed."""
    cdef double tol, misfit = 0, column_norm = 1
    cdef Py_ssize_t k, _
    patch_row(s, j, j)
    begin_working_set(s, j)
    for _ in range(MAX_ROUNDS):
        tol = s.accuracy
        solve_working_set(s, j, &tol)
        if s.status != RUNNING:
            return
        misfit += s.lasso.misfit
        if form_column(s, j, tol) == 0:
            break
        if not admit_violators(s, j, tol, &misfit):
            break
    if not s.schur[j] > 0:
        s.status = INDEFINITE
        return

    # Column j of P is (1, -beta) / schur, so dividing by schur weights the errors by |P|.
    for k in range(s.n_working):
        column_norm += fabs(s.beta[k])
    s.misfit += misfit / s.schur[j]
    s.noise += ROUNDING * column_norm / s.schur[j]
    s.smallest_schur = min(s.smallest_schur, s.schur[j])
    store_column(s, j)
    store_regression(s, j)


cdef dispatched update_columns(DualSweeper s, Py_ssize_t* next_column) noexcept nogil:
    """Update columns from `next_column` on, and advance it, until it is time to hear Ctrl-C."""
    cdef Py_ssize_t j = next_column[0]
    s.work = 0
    s.column[:] = 0  # `begin_working_set` expects this, and `store_column` restores it
    while j < s.p and s.status == RUNNING and s.work < WORK_BETWEEN_SIGNALS:
        update_column(s, j)
        j += 1
        if j == SAMPLED_COLUMNS and s.status == RUNNING and density(s, j) > s.max_density:
            s.status = TOO_DENSE
        if j - s.panel_start == PANEL or j == s.p:
            mirror(&s.W[0, 0], s.p, s.panel_start, j, 0, s.panel_start)
            mirror(&s.W[0, 0], s.p, s.panel_start, j, j, s.p)
            s.panel_start = j
    next_column[0] = j


cdef class DualSweeper:
    """Improves W, a point of the box, in place.

    S has a unit diagonal. The penalty A[i, k] is factor[i] * rows[i, k], or factor[i] * rows[0, k]
    if there is one row.

    Attributes
    ----------
    misfit : float
        The errors in the optimality conditions that the last sweep met, weighted by |P|.
    noise : float
        The misfit that rounding alone would cause.
    smallest_schur : float
        The least conditional variance of the last sweep, 1 / max diag(P).
    max_density : float
        A sweep stops, and sets `too_dense`, if its first columns use a greater share of the
        variables than this.
    """

    cdef:
        # The problem, and the state that lasts from sweep to sweep.
        const double[:, ::1] S
        const double[:, ::1] rows
        const double[::1] factor
        double[:, ::1] W
        Py_ssize_t p
        Regression* regressions  # one for each column
        double[::1] schur  # one for each column
        uint64_t[:, ::1] candidates  # for each column, a bit set of who joins its next working set

        # The sweep under way.
        Method method
        double accuracy, relaxation
        Status status
        double work  # roughly, the operations since the last check for Ctrl-C
        Py_ssize_t panel_start  # the first row that is not yet mirrored

        # The column under way.
        Lasso lasso
        Py_ssize_t n_working
        int[::1] working  # the variables of the working set
        double[::1] beta  # their coefficients
        double[::1] column  # W beta
        double[::1] excess  # how far each entry of that lies outside the box
        int[::1] violators  # the variables whose excess is above the tolerance
        double[::1] violations  # their excesses
    cdef readonly:
        double misfit, noise, smallest_schur
    cdef public:
        double max_density

    def __cinit__(self, const double[:, ::1] S, const double[:, ::1] rows,
                  const double[::1] factor, double[:, ::1] W):
        p = S.shape[0]
        self.S = S
        self.rows = rows
        self.factor = factor
        self.W = W
        self.p = p
        self.regressions = <Regression*> calloc(p, sizeof(Regression))
        if self.regressions == NULL:
            raise MemoryError
        self.max_density = 1
        self.schur = np.ones(p)
        self.candidates = np.zeros((p, (p + WORD_BITS - 1) // WORD_BITS), dtype=np.uint64)
        self.working, self.violators = np.empty((2, p), dtype=np.intc)
        self.beta, self.column, self.excess, self.violations = np.empty((4, p))

    def __dealloc__(self):
        cdef Py_ssize_t j
        free(self.lasso.memory)
        if self.regressions != NULL:
            for j in range(self.p):
                free(self.regressions[j].beta)
            free(self.regressions)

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
                    append_to_working_set(self, k, -data[e] * self.schur[j])
            store_regression(self, j)
        if self.status == OUT_OF_MEMORY:
            raise MemoryError

    def sweep(self, Method method, double accuracy, double relaxation):
        """Update every column once. Return False if W proves indefinite, or if `too_dense`.

        No lasso keeps an error above `accuracy` in its optimality conditions. The entries of W
        inside the box move 1 + `relaxation` times as far as the lasso asks.
        """
        cdef Py_ssize_t next_column = 0
        self.method = method
        self.accuracy = accuracy
        self.relaxation = relaxation
        self.misfit = 0
        self.noise = 0
        self.smallest_schur = 1
        self.panel_start = 0
        self.status = RUNNING
        while next_column < self.p and self.status == RUNNING:
            with nogil:
                update_columns(self, &next_column)
            hear_signals()
        if self.status == OUT_OF_MEMORY:
            raise MemoryError
        return self.status == RUNNING

    @property
    def too_dense(self):
        return self.status == TOO_DENSE

    def precision(self):
        """The CSR arrays of P: the mean of the two values that the regressions give an entry."""
        cdef Py_ssize_t[::1] cursor = np.zeros(self.p + 1, dtype=np.intp)
        find_row_starts(self, &cursor[0])
        indptr_array = np.zeros(self.p + 1, dtype=np.intp)
        indices_array = np.empty(cursor[self.p], dtype=np.intp)
        data_array = np.empty(cursor[self.p])
        cdef Py_ssize_t[::1] indptr = indptr_array, indices = indices_array
        cdef double[::1] data = data_array, totals = np.zeros(self.p)
        with nogil:
            list_half_entries(self, &cursor[0], &indices[0], &data[0])
            sum_duplicates(self.p, &cursor[0], &indptr[0], &indices[0], &data[0], &totals[0])
        return indptr_array, indices_array[:indptr[self.p]], data_array[:indptr[self.p]]

    def forecast_gap(self, const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                     const double[::1] data):
        """Estimate, from a sample of rows, the gap that the CSR matrix P would be certified with.

        To first order the inverse of P is W - W (P W - I), and the gap is the sum over edges of
        |P| times the distance by which that falls inside the box. Errors of the other sign
        count a little too, as a sign of what the sample may have missed.
        """
        cdef Py_ssize_t p = self.p, n_rows = min(p, <Py_ssize_t> SAMPLED_ROWS)
        cdef Py_ssize_t r, i, k, e
        # The sample is the middle row of each of `n_rows` equal parts.
        cdef Py_ssize_t[::1] sample = (2 * np.arange(n_rows, dtype=np.intp) + 1) * p // (2 * n_rows)
        cdef double[:, ::1] sampled_columns = np.zeros((p, SAMPLED_ROWS))
        cdef double[:, ::1] error = np.empty((n_rows, p))
        cdef double[SAMPLED_ROWS] product
        cdef double total = 0, slack
        with nogil:
            for k in range(p):
                for r in range(n_rows):
                    sampled_columns[k, r] = self.W[sample[r], k]

            # Row r of `error` becomes column sample[r] of P W - I.
            for k in range(p):
                for r in range(SAMPLED_ROWS):
                    product[r] = 0
                for e in range(indptr[k], indptr[k + 1]):
                    axpy(SAMPLED_ROWS, data[e], &sampled_columns[indices[e], 0], product)
                for r in range(n_rows):
                    error[r, k] = product[r] - 1 if k == sample[r] else product[r]

            for r in range(n_rows):
                i = sample[r]
                for e in range(indptr[i], indptr[i + 1]):
                    if indices[e] != i:
                        slack = data[e] * dot(p, &self.W[indices[e], 0], &error[r, 0])
                        total += max(slack, -HARMLESS_ERROR_WEIGHT * slack)
        return total * p / n_rows


# The steps of `update_column`.

cdef inline const double* penalty_row(DualSweeper s, Py_ssize_t j) noexcept nogil:
    """Row j of A is factor[j] times this."""
    return &s.rows[j if s.rows.shape[0] > 1 else 0, 0]


cdef inline void patch_row(DualSweeper s, Py_ssize_t k, Py_ssize_t j) noexcept nogil:
    """Bring row k of W up to date with the rows before j that are not yet mirrored."""
    cdef Py_ssize_t i
    cdef double* row = &s.W[k, 0]
    for i in range(s.panel_start, j):
        row[i] = s.W[i, k]


cdef inline void add_candidate(DualSweeper s, Py_ssize_t j, size_t k) noexcept nogil:
    """Put variable k in the next working set of column j."""
    s.candidates[j, k // WORD_BITS] |= (<uint64_t> 1) << (k % WORD_BITS)


cdef inline void append_to_working_set(DualSweeper s, Py_ssize_t k, double beta) noexcept nogil:
    s.working[s.n_working] = <int> k
    s.beta[s.n_working] = beta
    s.n_working += 1


cdef inline void begin_working_set(DualSweeper s, Py_ssize_t j) noexcept nogil:
    """Start from the last regression of column j and its new candidates, in index order."""
    cdef Regression* last = &s.regressions[j]
    cdef Py_ssize_t i, k, n = 0
    cdef uint64_t word
    # `column` is all zeros, and serves here to look up the last coefficient of a variable.
    for i in range(last.size):
        add_candidate(s, j, last.index[i])
        s.column[last.index[i]] = last.beta[i]
    for i in range(s.candidates.shape[1]):
        word = s.candidates[j, i]
        s.candidates[j, i] = 0
        while word:
            k = WORD_BITS * i + lowest_bit(word)
            word &= word - 1  # clears that bit
            s.working[n] = <int> k
            s.beta[n] = s.column[k]
            n += 1
    s.n_working = n


cdef inline void solve_working_set(DualSweeper s, Py_ssize_t j, double* tol) noexcept nogil:
    """Solve the lasso on the working set, and keep only its support there.

    `tol` comes in as the loosest accuracy allowed, and goes out as the one that was used.
    """
    cdef Lasso* lasso = &s.lasso
    cdef Py_ssize_t a, k, n = s.n_working
    cdef const int* working = &s.working[0]
    cdef const double* penalties = penalty_row(s, j)
    if not resize(lasso, n):
        s.status = OUT_OF_MEMORY
        return
    for a in range(n):
        k = working[a]
        patch_row(s, k, j)
        # Zero the end of the row, which includes its padding. `gather_block` fills in the rest.
        memset(lasso.gram + (a + 1) * lasso.width - PADDING, 0, PADDING * sizeof(double))
        lasso.target[a] = s.S[j, k]
        lasso.penalty[a] = s.factor[j] * penalties[k]
        lasso.beta[a] = s.beta[a]
    gather_block(&s.W[0, 0], s.p, n, working, lasso.gram, lasso.width)
    if not solve(lasso, s.method, ERROR_REDUCTION, tol):
        s.status = INDEFINITE
    s.n_working = 0
    for a in range(n):
        if lasso.beta[a] != 0:
            append_to_working_set(s, working[a], lasso.beta[a])
    s.work += n * (<double> n * n + s.p)  # the lasso, and then W beta


cdef inline Py_ssize_t form_column(DualSweeper s, Py_ssize_t j, double tol) noexcept nogil:
    """Compute W beta and schur[j]. Return how many entries leave the box by more than `tol`.

    On the support and the diagonal, `column` gets the centre of the box, so that those entries
    never count. `store_column` gives them their values.
    """
    cdef Py_ssize_t i, k, n_violators = 0
    cdef const double* centre = &s.S[j, 0]
    cdef const double* penalties = penalty_row(s, j)
    cdef double* column = &s.column[0]
    cdef double factor = s.factor[j], explained = 0, face
    combine_rows(s.p, &s.W[0, 0], s.p, s.n_working, &s.working[0], &s.beta[0], column)
    for i in range(s.n_working):
        # An exact lasso would put column[k] on this face of the box. The sum is then beta' W beta,
        # and in this form its error is of second order in the lasso's error, column[k] - face.
        k = s.working[i]
        face = centre[k] - copysign(factor * penalties[k], s.beta[i])
        explained += s.beta[i] * (2 * face - column[k])
        column[k] = centre[k]
    s.schur[j] = 1 - explained
    column[j] = centre[j]
    for k in range(s.p):  # without a branch, so that the loop is vectorised
        n_violators += fabs(column[k] - centre[k]) - factor * penalties[k] > tol
    return n_violators


cdef inline bint admit_violators(
    DualSweeper s, Py_ssize_t j, double tol, double* misfit
) noexcept nogil:
    """Add the worst violators to the working set, and the worst violation to `misfit`.

    If all are mild, make them candidates for the next sweep instead, and return False.
    """
    cdef Py_ssize_t i, k, n_violators = 0
    cdef Py_ssize_t limit = max(<Py_ssize_t> MIN_ADMISSION_LIMIT, s.n_working)
    cdef const double* centre = &s.S[j, 0]
    cdef const double* penalties = penalty_row(s, j)
    cdef const double* column = &s.column[0]
    cdef double* excess = &s.excess[0]
    cdef int* violators = &s.violators[0]
    cdef double factor = s.factor[j], worst = 0, level = 0
    cdef bint is_urgent
    for k in range(s.p):
        excess[k] = fabs(column[k] - centre[k]) - factor * penalties[k]
    # List the violators without a branch: each k is written, and only a violator is kept.
    for k in range(s.p):
        violators[n_violators] = <int> k
        n_violators += excess[k] > tol
    for i in range(n_violators):
        s.violations[i] = excess[violators[i]]
        worst = max(worst, s.violations[i])
    if n_violators > limit:
        level = kth_largest(&s.violations[0], n_violators, limit - 1)

    is_urgent = worst > MILD_VIOLATION * s.accuracy
    for i in range(n_violators):
        k = violators[i]
        if excess[k] < level:
            continue
        if is_urgent:
            append_to_working_set(s, k, 0)
        else:
            add_candidate(s, j, k)
    misfit[0] += worst
    return is_urgent


cdef inline void store_column(DualSweeper s, Py_ssize_t j) noexcept nogil:
    """Write row j of W: on the faces of the box for the support, and over-relaxed elsewhere."""
    cdef Py_ssize_t i, k, n = s.n_working
    cdef const double* centre = &s.S[j, 0]
    cdef const double* penalties = penalty_row(s, j)
    cdef double* column = &s.column[0]
    cdef double* row = &s.W[j, 0]
    cdef double factor = s.factor[j], relaxation = s.relaxation, relaxed, penalty
    for k in range(s.p):
        relaxed = column[k] + relaxation * (column[k] - row[k])
        penalty = factor * penalties[k]
        row[k] = max(centre[k] - penalty, min(centre[k] + penalty, relaxed))
        column[k] = 0
    for i in range(n):
        k = s.working[i]
        row[k] = centre[k] - copysign(factor * penalties[k], s.beta[i])
        add_candidate(s, k, j)  # P is symmetric, so column k will probably need variable j
    row[j] = 1
    # The block of the panel on the diagonal is kept symmetric at once, as `mirror` leaves it out.
    for k in range(s.panel_start, j):
        s.W[k, j] = row[k]


cdef inline void store_regression(DualSweeper s, Py_ssize_t j) noexcept nogil:
    """Keep the working set and its coefficients as the regression of column j."""
    cdef Py_ssize_t i, n = s.n_working
    cdef Regression* kept = &s.regressions[j]
    if n > kept.capacity:
        free(kept.beta)
        kept.capacity = min(s.p, n + n // 2)  # with room to grow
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


cdef inline double density(DualSweeper s, Py_ssize_t n_columns) noexcept nogil:
    """The share of nonzero coefficients in the first regressions."""
    cdef Py_ssize_t j, total = 0
    for j in range(n_columns):
        total += s.regressions[j].size
    return total / (<double> n_columns * s.p)


# The steps of `precision`. Each coefficient gives half its value to entry (j, k) and half to entry
# (k, j). So a row first lists a column up to twice, and then those two halves are added.

cdef void find_row_starts(DualSweeper s, Py_ssize_t* starts) noexcept nogil:
    """Turn p + 1 zeros into the place where each row of halves begins, and the number of all."""
    cdef Py_ssize_t j, i
    for j in range(s.p):
        starts[j + 1] += s.regressions[j].size + 1
        for i in range(s.regressions[j].size):
            starts[s.regressions[j].index[i] + 1] += 1
    for j in range(s.p):
        starts[j + 1] += starts[j]


cdef void list_half_entries(
    DualSweeper s, Py_ssize_t* cursor, Py_ssize_t* indices, double* data
) noexcept nogil:
    """Write the diagonal and the halves. cursor[j] moves from the start of row j to its end."""
    cdef Py_ssize_t j, i, k
    cdef Regression* regression
    for j in range(s.p):
        regression = &s.regressions[j]
        indices[cursor[j]] = j
        data[cursor[j]] = 1 / s.schur[j]
        cursor[j] += 1
        for i in range(regression.size):
            k = regression.index[i]
            indices[cursor[j]] = k
            indices[cursor[k]] = j
            data[cursor[j]] = data[cursor[k]] = -0.5 * regression.beta[i] / s.schur[j]
            cursor[j] += 1
            cursor[k] += 1


cdef void sum_duplicates(Py_ssize_t p, const Py_ssize_t* ends, Py_ssize_t* indptr,
                         Py_ssize_t* indices, double* data, double* totals) noexcept nogil:
    """Add up each row's entries by column, in place, and drop zeros. `totals` holds p zeros."""
    cdef Py_ssize_t j, e, k, start = 0, n_stored = 0
    for j in range(p):
        for e in range(start, ends[j]):
            totals[indices[e]] += data[e]
        for e in range(start, ends[j]):
            k = indices[e]
            if totals[k] != 0:
                indices[n_stored] = k
                data[n_stored] = totals[k]
                totals[k] = 0
                n_stored += 1
        start = ends[j]
        indptr[j + 1] = n_stored
