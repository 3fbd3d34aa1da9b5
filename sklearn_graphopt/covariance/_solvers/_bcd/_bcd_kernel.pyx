"""Sweeps of block coordinate ascent on the dual of the graphical lasso.

The dual maximises log det W over the box |W - S| <= A, with a unit diagonal. Over row and column j
alone, the maximum comes from a lasso regression of variable j on the others:

    beta     minimises  beta' W beta / 2 - S[j]' beta + sum A[j] |beta|,  with beta[j] = 0
    W[j, k]  = (W beta)[k]           for k != j
    schur    = 1 - beta' W beta      the variance of variable j given the others
    P[j, j]  = 1 / schur,  and P[j, k] = -beta[k] / schur

See Friedman, Hastie and Tibshirani (2008), "Sparse inverse covariance estimation with the graphical
lasso". `update_column` is that step. Four things make it fast:

- The lasso is solved on a small working set of variables, which grows until no other entry of
  W beta leaves the box. An entry that does is a violator.
- Reading rows of W takes most of the time, so W may be kept in float32.
- Writing a column of W would miss the cache at every entry. So new rows collect in a panel, which
  is read in preference to W, until `commit_panels` writes it to the rows and the columns at once.
- Several lanes may each fill a panel at the same time, from distant columns, as W does not change
  meanwhile. A lane then misses the others' last few rows, which changes the path but not the
  optimum. No result depends on which thread runs a lane, or when.
"""

import numpy as np

from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport axpy, dispatched, lowest_bit
from sklearn_graphopt._utils._native._team_kernel cimport Team
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel cimport Lasso, Method, resize, solve
from sklearn_graphopt.covariance._solvers._bcd._rows cimport (
    OVERRUN, gather, list_outside, real, row_dot, sum_rows, transpose)
from sklearn_graphopt.covariance._solvers._bcd._violators cimport kth_largest

cdef enum:
    # The usual rows of a panel. More would write longer runs, but each column must consult them.
    PANEL = 16
    # Lanes fill their panels for equally long, so one with cheap columns takes up to this many.
    LONGEST_PANEL = 32
    # A lane that has run out takes half of another's columns, if that has at least this many left.
    # Fewer would put the two on neighbouring columns, which depend on each other most.
    MIN_SHARED_COLUMNS = 48
    # A round may admit this many violators, or as many as the working set holds if that is more.
    # Fewer would take more rounds, and more would make larger lassos.
    MIN_ADMISSION_LIMIT = 12
    # The rounds of admitting violators to one column. Only rounding could use them up.
    MAX_ROUNDS = 100
    # The rows of W - inv(P) that are estimated together, in vector registers.
    SAMPLED_ROWS = 16
    # The columns that the density is judged from. More would be more reliable, and cost more.
    SAMPLED_COLUMNS = 6
    # For balancing lanes and hearing Ctrl-C. A column's passes over its own rows cost as much as
    # adding up this many rows of W, and an entry of its Gram matrix as much as this many entries
    # of W. A large lasso makes one more pass over that matrix for so many coefficients.
    WORK_OF_OWN_ROWS = 12
    WORK_OF_GRAM_ENTRY = 16
    COEFFICIENTS_PER_PASS = 8
    WORD_BITS = 64  # in a word of a bit set
    CACHE_LINE = 64  # in bytes

# Each lasso cuts its error by this factor, so its accuracy follows that of the sweeps.
cdef double ERROR_REDUCTION = 0.1
# Violations up to this many times the sweep's accuracy are not worth solving the lasso again.
cdef double MILD_VIOLATION = 5
# The rounding error in an entry of W beta, for each unit of 1 + sum |beta|.
cdef double ROUNDING = 1e-15
cdef double SINGLE_ROUNDING = 1e-7
# In the forecast of a gap, the weight of an error whose sign makes it harmless.
cdef double HARMLESS_ERROR_WEIGHT = 0.05
# The work between two checks for Ctrl-C: a fraction of a second.
cdef double WORK_BETWEEN_SIGNALS = 2e8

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

cdef struct Lane:
    # What one thread works with. Each `void*` is to numbers of the type of W.
    Py_ssize_t first, next, stop  # the panel has the rows first:next, and next:stop are to come
    void* panel  # its rows are as far apart as those of W
    Status status
    double work  # that of the panel, in entries of W read
    double noise

    # The column under way.
    Lasso lasso
    Py_ssize_t n_working
    int* working  # the variables of the working set
    double* beta  # their coefficients
    const void** sources  # their rows, in the panel or else in W
    void* lower  # the box
    void* upper
    void* column  # W beta
    int* violators  # the variables whose entry of that is outside the box
    double* scratch

    void* memory  # the one allocation that holds these arrays
    char[CACHE_LINE] separation  # so that no two lanes write to one cache line


cdef inline void update_column(DualSweeper s, Lane* lane, Py_ssize_t j, real* W) noexcept nogil:
    """Maximise log det W over row and column j, or set the status to why that failed."""
    cdef double tol, misfit = 0, column_norm = 1
    cdef Py_ssize_t k, n_violators, _
    find_box(s, lane, j, W)
    begin_working_set(s, lane, j)
    for _ in range(MAX_ROUNDS):
        tol = s.accuracy
        solve_working_set(s, lane, j, W, &tol)
        if lane.status != RUNNING:
            return
        misfit += lane.lasso.misfit
        form_column(s, lane, j, W)
        n_violators = list_outside(
            s.p, <real*> lane.column, <real*> lane.lower, <real*> lane.upper, tol, lane.violators)
        if n_violators == 0 or not admit_violators(s, lane, j, W, n_violators, &misfit):
            break
    if not s.schur[j] > 0:
        lane.status = INDEFINITE
        return

    # Column j of P is (1, -beta) / schur, so dividing by schur weights the errors by |P|.
    for k in range(lane.n_working):
        column_norm += fabs(lane.beta[k])
    s.column_misfits[j] = misfit / s.schur[j]
    lane.noise += (SINGLE_ROUNDING if real is float else ROUNDING) * column_norm / s.schur[j]
    store_column(s, lane, j, W)
    store_regression(s, lane, j)


cdef void update_columns(DualSweeper s) noexcept nogil:
    """Fill and commit panels until the sweep is over, or it is time to hear Ctrl-C."""
    cdef double deadline = s.work + WORK_BETWEEN_SIGNALS
    while s.n_updated < s.p and s.status == RUNNING and s.work < deadline:
        share_columns(s)
        s.team.run(fill_panel, <void*> s)
        take_stock(s)
        if s.status == RUNNING:
            s.team.run(commit_panels, <void*> s)


cdef class DualSweeper:
    """Improves W, a point of the box, in place, with `n_threads` lanes.

    S has a unit diagonal. The penalty A[i, k] is factor[i] * rows[i, k], or factor[i] * rows[0, k]
    if there is one row.

    Attributes
    ----------
    misfits : ndarray of shape (p,)
        The errors in the optimality conditions that the last sweep met in each column, weighted
        by |P|.
    misfit : float
        Their sum.
    noise : float
        The misfit that rounding alone would cause.
    smallest_schur : float
        The least conditional variance of the last sweep, 1 / max diag(P).
    is_single : bool
        Whether the sweeps work on a copy of W in float32. Only `covariance` then updates W.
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
        float[:, ::1] single_W  # with padded rows
        object given_W
        Py_ssize_t p
        Py_ssize_t stride  # between the rows of the W in use
        Regression* regressions  # one for each column
        double[::1] schur  # one for each column
        double[::1] column_misfits
        uint64_t[:, ::1] candidates  # for each column, a bit set of who joins its next working set
        Team team
        Lane* lanes
        Py_ssize_t n_lanes

        # The sweep under way.
        Method method
        double accuracy, relaxation
        Status status
        Py_ssize_t n_updated  # the columns done
        double work  # of those columns
    cdef readonly:
        object misfits
        double misfit, noise, smallest_schur
        bint is_single
    cdef public:
        double max_density

    def __cinit__(self, const double[:, ::1] S, const double[:, ::1] rows,
                  const double[::1] factor, W, Py_ssize_t n_threads=1):
        cdef Py_ssize_t number, p = S.shape[0]
        self.S = S
        self.rows = rows
        self.factor = factor
        self.W = self.given_W = W
        self.p = self.stride = p
        self.max_density = 1
        self.schur = np.ones(p)
        self.column_misfits = self.misfits = np.zeros(p)
        self.candidates = np.zeros((p, (p + WORD_BITS - 1) // WORD_BITS), dtype=np.uint64)
        self.team = Team(n_threads)
        self.regressions = <Regression*> calloc(p, sizeof(Regression))
        self.lanes = <Lane*> calloc(n_threads, sizeof(Lane))
        if self.regressions == NULL or self.lanes == NULL:
            raise MemoryError
        self.n_lanes = n_threads
        for number in range(n_threads):
            if not allocate_lane(&self.lanes[number], p):
                raise MemoryError

    def __dealloc__(self):
        cdef Py_ssize_t j
        for j in range(self.n_lanes):
            free(self.lanes[j].lasso.memory)
            free(self.lanes[j].memory)
        free(self.lanes)
        if self.regressions != NULL:
            for j in range(self.p):
                free(self.regressions[j].beta)
            free(self.regressions)

    def start_from(self, const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                   const double[::1] data):
        """Take the regressions from a CSR precision matrix, less its forbidden entries."""
        cdef Py_ssize_t j, e, k
        cdef Lane* lane = self.lanes
        for j in range(self.p):
            for e in range(indptr[j], indptr[j + 1]):
                if indices[e] == j:
                    self.schur[j] = 1 / data[e]
            lane.n_working = 0
            for e in range(indptr[j], indptr[j + 1]):
                k = indices[e]
                if k != j and penalty_at(self, j, k) < INFINITY:
                    append_to_working_set(lane, k, -data[e] * self.schur[j])
            store_regression(self, lane, j)
        if lane.status == OUT_OF_MEMORY:
            raise MemoryError

    def use_single_precision(self):
        """Go on with a copy of W in float32, whose rows begin at cache lines. Only for DESCENT."""
        self.stride = padded_row(self.p)
        size = self.p * self.stride
        memory = np.empty(size + CACHE_LINE, dtype=np.float32)
        start = -memory.ctypes.data % CACHE_LINE // memory.itemsize
        single_W = memory[start:start + size].reshape(self.p, self.stride)
        single_W[:, :self.p] = self.given_W
        self.single_W = single_W
        self.is_single = True

    def use_double_precision(self):
        """Go on with W itself."""
        self.covariance()
        self.single_W = None
        self.stride = self.p
        self.is_single = False

    def covariance(self):
        """Return W, up to date. A float32 copy may have left the box, so it is clipped."""
        cdef Py_ssize_t j, k
        cdef double penalty
        if self.is_single:
            with nogil:
                for j in range(self.p):
                    for k in range(self.p):
                        penalty = penalty_at(self, j, k)
                        self.W[j, k] = clip(
                            <double> self.single_W[j, k],
                            self.S[j, k] - penalty, self.S[j, k] + penalty)
                    self.W[j, j] = 1
        return self.given_W

    def sweep(self, Method method, double accuracy, double relaxation):
        """Update every column once. Return False if W proves indefinite, or if `too_dense`.

        No lasso keeps an error above `accuracy` in its optimality conditions. The entries of W
        inside the box move 1 + `relaxation` times as far as the lasso asks.
        """
        self.method = method
        self.accuracy = accuracy
        self.relaxation = relaxation
        begin_sweep(self)
        with self.team:
            while self.n_updated < self.p and self.status == RUNNING:
                with nogil:
                    update_columns(self)
                hear_signals()
        if self.status == OUT_OF_MEMORY:
            raise MemoryError
        end_sweep(self)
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

    def sampled_errors(self, const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                       const double[::1] data, const Py_ssize_t[::1] sample):
        """Estimate what up to 16 sampled rows of the CSR matrix P add to its two duality gaps.

        To first order D = W - inv(P) is W (P W - I). The first row of the result has the sums of
        P D over the edges, where a harmless sign counts a little too, for what the sample may have
        missed. The second has the sums of D[i, k]^2 P[i, i] P[k, k] / 2 over the entries of P.
        """
        if not 0 < sample.shape[0] <= SAMPLED_ROWS:
            raise ValueError(f"The sample must have from 1 to {<int> SAMPLED_ROWS} rows.")
        result = np.zeros((2, sample.shape[0]))
        cdef double[:, ::1] sums = result
        cdef double[:, ::1] columns = np.zeros((self.p, SAMPLED_ROWS))
        with nogil:
            estimate_errors(self, indptr, indices, data, sample, columns, sums)
        return result


# The lanes, and their panels.

cdef inline Py_ssize_t padded_row(Py_ssize_t p) noexcept nogil:
    """Room for a row of float32, in an odd number of cache lines, which spreads a column evenly."""
    cdef Py_ssize_t per_line = CACHE_LINE // sizeof(float)
    return ((p + OVERRUN + per_line - 1) // per_line | 1) * per_line


cdef bint allocate_lane(Lane* lane, Py_ssize_t p) noexcept nogil:
    """Lay out the panel and eight vectors, each with room for a row. False if memory ran out."""
    cdef Py_ssize_t n = padded_row(p)
    cdef double* vectors
    lane.memory = malloc((LONGEST_PANEL + 8) * n * sizeof(double) + CACHE_LINE)
    if lane.memory == NULL:
        return False
    vectors = <double*> ((<size_t> lane.memory + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE)
    lane.working = <int*> vectors
    lane.beta = vectors + n
    lane.sources = <const void**> (vectors + 2 * n)
    lane.lower = vectors + 3 * n
    lane.upper = vectors + 4 * n
    lane.column = vectors + 5 * n
    lane.violators = <int*> (vectors + 6 * n)  # 2 n fit, as the work space of `gather` needs
    lane.scratch = vectors + 7 * n
    lane.panel = vectors + 8 * n
    return True


cdef void begin_sweep(DualSweeper s) noexcept:
    """Give each lane an equal run of the columns."""
    cdef Py_ssize_t number
    cdef Lane* lane
    s.status = RUNNING
    s.n_updated = 0
    s.work = 0
    for number in range(s.n_lanes):
        lane = &s.lanes[number]
        lane.next = number * s.p // s.n_lanes
        lane.stop = (number + 1) * s.p // s.n_lanes
        lane.status = RUNNING
        lane.noise = 0


cdef void end_sweep(DualSweeper s) noexcept:
    cdef Py_ssize_t j
    s.misfit = s.noise = 0
    s.smallest_schur = 1
    for j in range(s.p):
        s.misfit += s.column_misfits[j]
        s.smallest_schur = min(s.smallest_schur, s.schur[j])
    for j in range(s.n_lanes):
        s.noise += s.lanes[j].noise


cdef inline void share_columns(DualSweeper s) noexcept nogil:
    """Give each lane that has run out the second half of the longest run that is left."""
    cdef Py_ssize_t number, other
    cdef Lane* lane
    cdef Lane* busiest
    for number in range(s.n_lanes):
        lane = busiest = &s.lanes[number]
        if lane.next < lane.stop:
            continue
        for other in range(s.n_lanes):
            if s.lanes[other].stop - s.lanes[other].next > busiest.stop - busiest.next:
                busiest = &s.lanes[other]
        if busiest.stop - busiest.next >= MIN_SHARED_COLUMNS:
            lane.stop = busiest.stop
            lane.next = busiest.stop = (busiest.next + busiest.stop) // 2


cdef inline void take_stock(DualSweeper s) noexcept nogil:
    """Add up what the lanes did for their panels."""
    cdef Py_ssize_t number
    cdef Lane* lane
    for number in range(s.n_lanes):
        lane = &s.lanes[number]
        s.n_updated += lane.next - lane.first
        s.work += lane.work
        s.status = max(s.status, lane.status)


cdef inline bint is_panel_full(DualSweeper s, Lane* lane) noexcept nogil:
    """With several lanes, a panel has the work of PANEL average columns."""
    cdef Py_ssize_t n_rows = lane.next - lane.first
    if lane.work > WORK_BETWEEN_SIGNALS:
        return True
    if s.n_lanes == 1 or s.n_updated == 0:
        return n_rows == PANEL
    return n_rows == LONGEST_PANEL or lane.work > PANEL * s.work / s.n_updated


cdef dispatched fill_panel(void* sweeper, Py_ssize_t number) noexcept nogil:
    """A task: update the next columns of one lane. It writes nothing that another lane reads."""
    fill_lane(<DualSweeper> sweeper, &(<DualSweeper> sweeper).lanes[number])


cdef inline void fill_lane(DualSweeper s, Lane* lane) noexcept nogil:
    lane.first = lane.next
    lane.work = 0
    while lane.next < lane.stop and lane.status == RUNNING and not is_panel_full(s, lane):
        if s.is_single:
            update_column(s, lane, lane.next, &s.single_W[0, 0])
        else:
            update_column(s, lane, lane.next, &s.W[0, 0])
        lane.next += 1
        if lane == s.lanes and lane.first < SAMPLED_COLUMNS == lane.next and lane.status == RUNNING:
            if density(s, SAMPLED_COLUMNS) > s.max_density:
                lane.status = TOO_DENSE


cdef dispatched commit_panels(void* sweeper, Py_ssize_t number) noexcept nogil:
    """A task: write one lane's share of the panels to W. No two tasks touch the same entry."""
    if (<DualSweeper> sweeper).is_single:
        commit_share(<DualSweeper> sweeper, number, &(<DualSweeper> sweeper).single_W[0, 0])
    else:
        commit_share(<DualSweeper> sweeper, number, &(<DualSweeper> sweeper).W[0, 0])


cdef inline void commit_share(DualSweeper s, Py_ssize_t number, real* W) noexcept nogil:
    """Write the rows of this lane's panel, and all panels' columns in an equal share of the rows.

    The entries where two panels cross are left to the later lane of the two.
    """
    cdef Py_ssize_t top = number * s.p // s.n_lanes, bottom = (number + 1) * s.p // s.n_lanes
    cdef Py_ssize_t j, other, start, stop
    cdef Lane* own = &s.lanes[number]
    cdef Lane* lane
    start = 0
    while find_run_between_panels(s, &start, &stop, s.p):
        for j in range(own.first, own.next):
            memcpy(W + j * s.stride + start, panel_row(s, own, j, W) + start,
                   (stop - start) * sizeof(real))
        start = stop
    for j in range(own.first, own.next):
        memcpy(W + j * s.stride + own.first, panel_row(s, own, j, W) + own.first,
               (own.next - own.first) * sizeof(real))

    for other in range(s.n_lanes):
        lane = &s.lanes[other]
        start = top
        while find_run_between_panels(s, &start, &stop, bottom):
            transpose(lane.next - lane.first, stop - start, <real*> lane.panel + start,
                      W + start * s.stride + lane.first, s.stride)
            start = stop
        propose_to_neighbours(s, lane, top, bottom)
        if other < number:
            commit_crossing(s, own, lane, W)


cdef inline bint find_run_between_panels(
    DualSweeper s, Py_ssize_t* start, Py_ssize_t* stop, Py_ssize_t limit
) noexcept nogil:
    """Find the first run start:stop of variables in no panel, within start:limit, if any."""
    cdef Py_ssize_t number = 0
    cdef Lane* lane
    stop[0] = limit
    while number < s.n_lanes:
        lane = &s.lanes[number]
        number += 1
        if lane.first <= start[0] < lane.next:  # skip this panel, and look again from its end
            start[0] = lane.next
            stop[0] = limit
            number = 0
        elif start[0] < lane.first < lane.next:
            stop[0] = min(stop[0], lane.first)
    return start[0] < stop[0]


cdef inline void propose_to_neighbours(
    DualSweeper s, Lane* lane, Py_ssize_t top, Py_ssize_t bottom
) noexcept nogil:
    """P is symmetric, so if column j of the panel needs variable k, column k will probably need j.

    This covers the columns top:bottom. Those in the panel heard of it from `store_column`.
    """
    cdef Py_ssize_t j, i, k
    for j in range(lane.first, lane.next):
        for i in range(s.regressions[j].size):
            k = s.regressions[j].index[i]
            if top <= k < bottom and not j < k < lane.next:
                add_candidate(s, k, j)


cdef inline void commit_crossing(DualSweeper s, Lane* lane, Lane* earlier, real* W) noexcept nogil:
    """Write the entries that two panels share, as if `lane` had seen the rows of `earlier`."""
    cdef Py_ssize_t j, i, k, a
    cdef Regression* regression
    cdef const real* row
    cdef double value, penalty
    cdef bint is_on_face
    for j in range(lane.first, lane.next):
        regression = &s.regressions[j]
        for k in range(earlier.first, earlier.next):
            row = panel_row(s, earlier, k, W)
            value = 0
            is_on_face = False
            for i in range(regression.size):
                a = regression.index[i]
                value += regression.beta[i] * (
                    W[a * s.stride + k] if lane.first <= a < j else row[a])
                is_on_face |= a == k
            if is_on_face:
                value = panel_row(s, lane, j, W)[k]
            else:
                penalty = penalty_at(s, j, k)
                value = clip(value + s.relaxation * (value - row[j]),
                             s.S[j, k] - penalty, s.S[j, k] + penalty)
            W[j * s.stride + k] = W[k * s.stride + j] = <real> value


cdef inline real* panel_row(DualSweeper s, Lane* lane, Py_ssize_t j, real* W) noexcept nogil:
    """The new row j. Here and below, W may be given only for its type."""
    return <real*> lane.panel + (j - lane.first) * s.stride


# The steps of `update_column`.

cdef inline real clip(real value, real lower, real upper) noexcept nogil:
    return max(lower, min(upper, value))


cdef inline const double* penalty_row(DualSweeper s, Py_ssize_t j) noexcept nogil:
    """Row j of A is factor[j] times this."""
    return &s.rows[j if s.rows.shape[0] > 1 else 0, 0]


cdef inline double penalty_at(DualSweeper s, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
    return s.factor[j] * penalty_row(s, j)[k]


cdef inline void add_candidate(DualSweeper s, Py_ssize_t j, size_t k) noexcept nogil:
    """Put variable k in the next working set of column j."""
    s.candidates[j, k // WORD_BITS] |= (<uint64_t> 1) << (k % WORD_BITS)


cdef inline void append_to_working_set(Lane* lane, Py_ssize_t k, double beta) noexcept nogil:
    lane.working[lane.n_working] = <int> k
    lane.beta[lane.n_working] = beta
    lane.n_working += 1


cdef inline void find_box(DualSweeper s, Lane* lane, Py_ssize_t j, real* W) noexcept nogil:
    cdef Py_ssize_t k
    cdef const double* centre = &s.S[j, 0]
    cdef const double* penalties = penalty_row(s, j)
    cdef real* lower = <real*> lane.lower
    cdef real* upper = <real*> lane.upper
    cdef double factor = s.factor[j], penalty, middle
    for k in range(s.p):
        middle = centre[k]
        penalty = factor * penalties[k]
        lower[k] = <real> (middle - penalty)
        upper[k] = <real> (middle + penalty)
    lower[j] = upper[j] = 1


cdef inline void begin_working_set(DualSweeper s, Lane* lane, Py_ssize_t j) noexcept nogil:
    """Start from the last regression of column j and its new candidates, in index order."""
    cdef Regression* last = &s.regressions[j]
    cdef Py_ssize_t i, n = 0
    cdef uint64_t word
    cdef double* beta_of = lane.scratch
    for i in range(last.size):
        add_candidate(s, j, last.index[i])
    for i in range(s.candidates.shape[1]):
        word = s.candidates[j, i]
        s.candidates[j, i] = 0
        while word:
            lane.working[n] = <int> (WORD_BITS * i + lowest_bit(word))
            word &= word - 1  # clears that bit
            beta_of[lane.working[n]] = 0
            n += 1
    for i in range(last.size):
        beta_of[last.index[i]] = last.beta[i]
    for i in range(n):
        lane.beta[i] = beta_of[lane.working[i]]
    lane.n_working = n


cdef inline void solve_working_set(
    DualSweeper s, Lane* lane, Py_ssize_t j, real* W, double* tol
) noexcept nogil:
    """Solve the lasso on the working set, and keep only its support there.

    `tol` comes in as the loosest accuracy allowed, and goes out as the one that was used.
    """
    cdef Lasso* lasso = &lane.lasso
    cdef Py_ssize_t a, b, k, n = lane.n_working
    cdef const int* working = lane.working
    cdef real* gram
    if not resize(lasso, n):
        lane.status = OUT_OF_MEMORY
        return
    if real is float:
        gram = lasso.single_gram
        lasso.is_single = True
    else:
        gram = lasso.gram
    for a in range(n):
        k = working[a]
        lane.sources[a] = panel_row(s, lane, k, W) if lane.first <= k < j else W + k * s.stride
        lasso.target[a] = s.S[j, k]
        lasso.penalty[a] = penalty_at(s, j, k)
        lasso.beta[a] = lane.beta[a]
    gather(n, lane.sources, working, gram, lasso.width, lane.violators)
    for a in range(n):
        if lane.first <= working[a] < j:  # its column of W is out of date, but its row is not
            for b in range(n):
                gram[b * lasso.width + a] = gram[a * lasso.width + b]

    if not solve(lasso, s.method, ERROR_REDUCTION, tol):
        lane.status = INDEFINITE
    lane.n_working = 0
    for a in range(n):
        if lasso.beta[a] != 0:
            lane.sources[lane.n_working] = lane.sources[a]
            append_to_working_set(lane, working[a], lasso.beta[a])
    lane.work += <double> n * n * (WORK_OF_GRAM_ENTRY + n // COEFFICIENTS_PER_PASS)
    lane.work += <double> s.p * (WORK_OF_OWN_ROWS + n)


cdef inline void form_column(DualSweeper s, Lane* lane, Py_ssize_t j, real* W) noexcept nogil:
    """Compute W beta and schur[j].

    On the support and the diagonal, `column` gets the centre of the box, so that those entries
    never count as violators. `store_column` gives them their values.
    """
    cdef Py_ssize_t i, k, n = lane.n_working
    cdef const double* centre = &s.S[j, 0]
    cdef const real* row
    cdef real* column = <real*> lane.column
    cdef double explained = 0, face, even, odd
    sum_rows(s.p, n, lane.sources, lane.beta, column)
    for k in range(lane.first, j):  # these columns of W are out of date, but their rows are not
        row = panel_row(s, lane, k, W)
        even = odd = 0  # two sums, so that an addition need not wait for the last
        for i in range(0, n - 1, 2):
            even += lane.beta[i] * row[lane.working[i]]
            odd += lane.beta[i + 1] * row[lane.working[i + 1]]
        if n % 2 == 1:
            even += lane.beta[n - 1] * row[lane.working[n - 1]]
        column[k] = <real> (even + odd)
    for i in range(n):
        # An exact lasso would put column[k] on this face of the box. The sum is then beta' W beta,
        # and in this form its error is of second order in the lasso's error, column[k] - face.
        k = lane.working[i]
        face = centre[k] - copysign(penalty_at(s, j, k), lane.beta[i])
        explained += lane.beta[i] * (2 * face - column[k])
        column[k] = <real> centre[k]
    s.schur[j] = 1 - explained
    column[j] = 1


cdef inline double excess(Lane* lane, Py_ssize_t k, real* W) noexcept nogil:
    """How far entry k of W beta lies outside the box."""
    cdef real value = (<real*> lane.column)[k]
    return max(value - (<real*> lane.upper)[k], (<real*> lane.lower)[k] - value)


cdef inline bint admit_violators(
    DualSweeper s, Lane* lane, Py_ssize_t j, real* W, Py_ssize_t n_violators, double* misfit
) noexcept nogil:
    """Add the worst violators to the working set, and the worst violation to `misfit`.

    If all are mild, make them candidates for the next sweep instead, and return False.
    """
    cdef Py_ssize_t i, k
    cdef Py_ssize_t limit = max(<Py_ssize_t> MIN_ADMISSION_LIMIT, lane.n_working)
    cdef double* violations = lane.scratch
    cdef double worst = 0, level = 0
    cdef bint is_urgent
    for i in range(n_violators):
        violations[i] = excess(lane, lane.violators[i], W)
        worst = max(worst, violations[i])
    if n_violators > limit:
        level = kth_largest(violations, n_violators, limit - 1)

    is_urgent = worst > MILD_VIOLATION * s.accuracy
    for i in range(n_violators):
        k = lane.violators[i]
        if excess(lane, k, W) < level:
            continue
        if is_urgent:
            append_to_working_set(lane, k, 0)
        else:
            add_candidate(s, j, k)
    misfit[0] += worst
    return is_urgent


cdef inline void store_column(DualSweeper s, Lane* lane, Py_ssize_t j, real* W) noexcept nogil:
    """Write row j of the panel: on the faces of the box for the support, over-relaxed elsewhere."""
    cdef Py_ssize_t i, k
    cdef const real* lower = <real*> lane.lower
    cdef const real* upper = <real*> lane.upper
    cdef const real* column = <real*> lane.column
    cdef const real* old = W + j * s.stride
    cdef real* row = panel_row(s, lane, j, W)
    cdef real relaxation = <real> s.relaxation, relaxed
    for k in range(s.p):
        relaxed = column[k] + relaxation * (column[k] - old[k])
        row[k] = clip(relaxed, lower[k], upper[k])
    for k in range(lane.first, j):
        relaxed = column[k] + relaxation * (column[k] - panel_row(s, lane, k, W)[j])
        row[k] = clip(relaxed, lower[k], upper[k])
    for i in range(lane.n_working):
        k = lane.working[i]
        row[k] = upper[k] if lane.beta[i] < 0 else lower[k]
        if j < k < min(lane.stop, lane.first + LONGEST_PANEL):  # it may come before the commit
            add_candidate(s, k, j)
    for k in range(lane.first, j):
        panel_row(s, lane, k, W)[j] = row[k]


cdef inline void store_regression(DualSweeper s, Lane* lane, Py_ssize_t j) noexcept nogil:
    """Keep the working set and its coefficients as the regression of column j."""
    cdef Py_ssize_t i, n = lane.n_working
    cdef Regression* kept = &s.regressions[j]
    if n > kept.capacity:
        free(kept.beta)
        kept.capacity = min(s.p, n + n // 2)  # with room to grow
        kept.beta = <double*> malloc(kept.capacity * (sizeof(double) + sizeof(int)))
        if kept.beta == NULL:
            kept.size = kept.capacity = 0
            lane.status = OUT_OF_MEMORY
            return
        kept.index = <int*> (kept.beta + kept.capacity)
    kept.size = n
    for i in range(n):
        kept.index[i] = lane.working[i]
        kept.beta[i] = lane.beta[i]


cdef inline double density(DualSweeper s, Py_ssize_t n_columns) noexcept nogil:
    """The share of nonzero coefficients in the first regressions."""
    cdef Py_ssize_t j, total = 0
    for j in range(n_columns):
        total += s.regressions[j].size
    return total / (<double> n_columns * s.p)


# The steps of `sampled_errors`.

cdef dispatched estimate_errors(
    DualSweeper s, const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
    const double[::1] data, const Py_ssize_t[::1] sample, double[:, ::1] columns,
    double[:, ::1] sums,
) noexcept nogil:
    if s.is_single:
        estimate_errors_in(s, &s.single_W[0, 0], indptr, indices, data, sample, columns, sums)
    else:
        estimate_errors_in(s, &s.W[0, 0], indptr, indices, data, sample, columns, sums)


cdef inline void estimate_errors_in(
    DualSweeper s, real* W, const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
    const double[::1] data, const Py_ssize_t[::1] sample, double[:, ::1] columns,
    double[:, ::1] sums,
) noexcept nogil:
    """`columns` is work space for the sampled columns of W."""
    cdef Py_ssize_t n_rows = sample.shape[0], r, i, k, e
    cdef double error, slack
    cdef double[SAMPLED_ROWS] product
    cdef real* residuals = <real*> s.lanes.panel  # which is free between sweeps
    for k in range(s.p):
        for r in range(n_rows):
            columns[k, r] = W[sample[r] * s.stride + k]

    # Row r of `residuals` becomes column sample[r] of P W - I.
    for k in range(s.p):
        for r in range(SAMPLED_ROWS):
            product[r] = 0
        for e in range(indptr[k], indptr[k + 1]):
            axpy(SAMPLED_ROWS, data[e], &columns[indices[e], 0], product)
        for r in range(n_rows):
            residuals[r * s.stride + k] = <real> (product[r] - 1 if k == sample[r] else product[r])

    for r in range(n_rows):
        i = sample[r]
        for e in range(indptr[i], indptr[i + 1]):
            k = indices[e]
            error = row_dot(s.p, W + k * s.stride, residuals + r * s.stride)
            slack = 0 if k == i else data[e] * error
            sums[0, r] += max(slack, -HARMLESS_ERROR_WEIGHT * slack)
            sums[1, r] += error * error / (2 * s.schur[i] * s.schur[k])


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
