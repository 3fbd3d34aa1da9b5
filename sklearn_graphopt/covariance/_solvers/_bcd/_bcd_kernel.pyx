"""Sweeps of block coordinate ascent on the dual of the graphical lasso.

A sweep gives every column of W the update of `_sweep/_column_kernel`. Three things make it fast:

- Reading rows of W takes most of the time, so W may be kept in float32.
- Writing a column of W would miss the cache at every entry. So new rows collect in a panel, until
  `commit_panels` writes it to the rows and the columns at once.
- Several lanes may each fill a panel at the same time, from distant columns. A lane then misses the
  others' last few rows, which changes the path but not the optimum. No result depends on which
  thread runs a lane, or when.

Each lane has its own copy of W, and commits every panel to it. A panel changes a cache line in
every row, so one W for all would pass between the processors' caches all the time.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport dispatched
from sklearn_graphopt._utils._native._team_kernel cimport Team
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel cimport Method
from sklearn_graphopt.covariance._solvers._bcd._sweep._column_kernel cimport store_regression
from sklearn_graphopt.covariance._solvers._bcd._sweep._commit cimport commit_panels
from sklearn_graphopt.covariance._solvers._bcd._sweep._forecast cimport (
    SAMPLED_ROWS, estimate_errors)
from sklearn_graphopt.covariance._solvers._bcd._sweep._lanes cimport (
    WORK_BETWEEN_SIGNALS, allocate_lane, begin_sweep, collect_panels, fill_panel, padded_row,
    share_columns)
from sklearn_graphopt.covariance._solvers._bcd._sweep._precision cimport (
    find_row_starts, list_half_entries, sum_duplicates)
from sklearn_graphopt.covariance._solvers._bcd._sweep._state cimport (
    CACHE_LINE, OUT_OF_MEMORY, RUNNING, TOO_DENSE, WORD_BITS, Lane, Panel, Regression, Sweep,
    append_to_working_set, nearest_in_box, penalty_at)


cdef dispatched advance_lane(void* sweep, Py_ssize_t number) noexcept nogil:
    """A task: commit all lanes' last panels to this lane's W, and fill its next."""
    cdef Sweep* s = <Sweep*> sweep
    cdef Lane* lane = &s.lanes[number]
    if s.is_single:
        commit_panels(s, lane, <float*> lane.W)
    else:
        commit_panels(s, lane, <double*> lane.W)
    fill_panel(s, lane)


cdef bint advance_sweep(Sweep* s, Team team) noexcept nogil:
    """Take steps until it is time to hear Ctrl-C. Return False once the sweep is over."""
    cdef double deadline = s.work + WORK_BETWEEN_SIGNALS
    cdef bint is_last = False  # the last step only commits
    while not is_last and s.status == RUNNING and s.work < deadline:
        is_last = s.n_updated == s.p
        share_columns(s)
        team.run(advance_lane, s)
        collect_panels(s)
    return not is_last and s.status == RUNNING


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
        Sweep s
        Team team
        double[:, ::1] W
        object given_W
        tuple arrays  # that `s` points to
        object copies  # of W, that the lanes point to
        bint are_copies_stale
    cdef readonly:
        object misfits
        double misfit, noise, smallest_schur
    cdef public:
        double max_density

    def __cinit__(self, const double[:, ::1] S, const double[:, ::1] rows,
                  const double[::1] factor, W, Py_ssize_t n_threads=1):
        cdef Py_ssize_t number, p = S.shape[0], n_words = (p + WORD_BITS - 1) // WORD_BITS
        cdef Sweep* s = &self.s
        self.W = self.given_W = W
        self.misfits = np.zeros(p)
        self.max_density = 1
        self.team = Team(n_threads)
        cdef double[::1] misfits = self.misfits, schur = np.ones(p), column_work = np.ones(p)
        cdef uint64_t[::1] candidates = np.zeros(p * n_words, dtype=np.uint64)
        cdef int[::1] owner = np.zeros(p, dtype=np.intc)
        self.arrays = S, rows, factor, schur, column_work, candidates, owner
        s.p = s.stride = p
        s.S = &S[0, 0]
        s.penalties = &rows[0, 0]
        s.penalty_stride = p if rows.shape[0] > 1 else 0
        s.factor = &factor[0]
        s.schur = &schur[0]
        s.misfits = &misfits[0]
        s.column_work = &column_work[0]
        s.candidates = &candidates[0]
        s.n_words = n_words
        s.owner = &owner[0]
        s.regressions = <Regression*> calloc(p, sizeof(Regression))
        s.filled = <Panel*> calloc(n_threads, sizeof(Panel))
        s.lanes = <Lane*> calloc(n_threads, sizeof(Lane))
        if s.regressions == NULL or s.filled == NULL or s.lanes == NULL:
            raise MemoryError
        s.n_lanes = n_threads
        for number in range(n_threads):
            if not allocate_lane(&s.lanes[number], p):
                raise MemoryError
        self.use_double_precision()

    def __dealloc__(self):
        cdef Py_ssize_t j
        for j in range(self.s.n_lanes):
            free(self.s.lanes[j].lasso.memory)
            free(self.s.lanes[j].memory)
        free(self.s.lanes)
        free(self.s.filled)
        if self.s.regressions != NULL:
            for j in range(self.s.p):
                free(self.s.regressions[j].beta)
            free(self.s.regressions)

    def start_from(self, const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                   const double[::1] data):
        """Take the regressions from a CSR precision matrix, less its forbidden entries."""
        cdef Py_ssize_t j, e, k
        cdef Lane* lane = self.s.lanes
        for j in range(self.s.p):
            for e in range(indptr[j], indptr[j + 1]):
                if indices[e] == j:
                    self.s.schur[j] = 1 / data[e]
            lane.n_working = 0
            for e in range(indptr[j], indptr[j + 1]):
                k = indices[e]
                if k != j and penalty_at(&self.s, j, k) < INFINITY:
                    append_to_working_set(lane, k, -data[e] * self.s.schur[j])
            store_regression(&self.s, lane, j)
        if lane.status == OUT_OF_MEMORY:
            raise MemoryError

    @property
    def n_threads(self):
        return self.team.size

    @property
    def is_single(self):
        return self.s.is_single

    def use_single_precision(self):
        """Go on with W in float32, with rows that begin at cache lines. Only for DESCENT."""
        cdef Py_ssize_t number, stride = padded_row(self.s.p)
        memory = np.empty(self.s.n_lanes * self.s.p * stride + CACHE_LINE, dtype=np.float32)
        cdef float[::1] copies = memory[-memory.ctypes.data % CACHE_LINE // memory.itemsize:]
        for number in range(self.s.n_lanes):
            self.s.lanes[number].W = &copies[number * self.s.p * stride]
        self.copies = memory
        self.s.stride = stride
        self.s.is_single = self.are_copies_stale = True

    def use_double_precision(self):
        """Go on with W itself, which may then be changed between the sweeps."""
        self.covariance()
        self.s.stride = self.s.p
        self.s.is_single = False
        self.s.lanes.W = &self.W[0, 0]
        self.copies = None  # until a sweep needs them

    cdef allocate_double_copies(self):
        """For all lanes but the first."""
        cdef Py_ssize_t number
        cdef double[:, ::1] copies = np.empty((self.s.n_lanes - 1, self.s.p * self.s.p))
        for number in range(1, self.s.n_lanes):
            self.s.lanes[number].W = &copies[number - 1, 0]
        self.copies = copies

    def covariance(self):
        """Return W, up to date. A float32 copy may have left the box, so it is clipped."""
        cdef Py_ssize_t j, k
        cdef Sweep* s = &self.s
        cdef const float* single_W = <float*> s.lanes.W
        if s.is_single and not self.are_copies_stale:
            with nogil:
                for j in range(s.p):
                    for k in range(s.p):
                        self.W[j, k] = nearest_in_box(s, j, k, single_W[j * s.stride + k])
                    self.W[j, j] = 1
        return self.given_W

    def sweep(self, Method method, double accuracy, double relaxation):
        """Update every column once. Return False if W proves indefinite, or if `too_dense`.

        No lasso keeps an error above `accuracy` in its optimality conditions. The entries of W
        inside the box move 1 + `relaxation` times as far as the lasso asks.
        """
        cdef Sweep* s = &self.s
        cdef bint is_running = True
        s.method = method
        s.accuracy = accuracy
        s.relaxation = relaxation
        s.max_density = self.max_density
        begin_sweep(s)
        if self.copies is None and s.n_lanes > 1:
            self.allocate_double_copies()
        with self.team:
            if self.are_copies_stale or not s.is_single:
                with nogil:
                    self.team.run(copy_to_lane, <void*> self)
                self.are_copies_stale = False
            while is_running:
                with nogil:
                    is_running = advance_sweep(s, self.team)
                hear_signals()
        if s.status == OUT_OF_MEMORY:
            raise MemoryError
        self.sum_up_sweep()
        return s.status == RUNNING

    cdef void sum_up_sweep(self) noexcept:
        cdef Py_ssize_t j
        self.misfit = self.noise = 0
        self.smallest_schur = 1
        for j in range(self.s.p):
            self.misfit += self.s.misfits[j]
            self.smallest_schur = min(self.smallest_schur, self.s.schur[j])
        for j in range(self.s.n_lanes):
            self.noise += self.s.lanes[j].noise

    @property
    def too_dense(self):
        return self.s.status == TOO_DENSE

    def precision(self):
        """The CSR arrays of P: the mean of the two values that the regressions give an entry."""
        cdef Py_ssize_t p = self.s.p
        cdef Py_ssize_t[::1] cursor = np.zeros(p + 1, dtype=np.intp)
        find_row_starts(&self.s, &cursor[0])
        indptr_array = np.zeros(p + 1, dtype=np.intp)
        indices_array = np.empty(cursor[p], dtype=np.intp)
        data_array = np.empty(cursor[p])
        cdef Py_ssize_t[::1] indptr = indptr_array, indices = indices_array
        cdef double[::1] data = data_array, totals = np.zeros(p)
        with nogil:
            list_half_entries(&self.s, &cursor[0], &indices[0], &data[0])
            sum_duplicates(p, &cursor[0], &indptr[0], &indices[0], &data[0], &totals[0])
        return indptr_array, indices_array[:indptr[p]], data_array[:indptr[p]]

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
        cdef double[::1] columns = np.zeros(self.s.p * SAMPLED_ROWS)
        with nogil:
            estimate_in_either_type(&self.s, indptr, indices, data, sample, columns, sums)
        return result


cdef dispatched copy_to_lane(void* sweeper, Py_ssize_t number) noexcept nogil:
    """A task: give one lane the W that the sweeper was given."""
    cdef Sweep* s = &(<DualSweeper> sweeper).s
    cdef const double* W = &(<DualSweeper> sweeper).W[0, 0]
    cdef void* copy = s.lanes[number].W
    cdef Py_ssize_t j, k
    if s.is_single:
        for j in range(s.p):
            for k in range(s.p):
                (<float*> copy)[j * s.stride + k] = <float> W[j * s.p + k]
    elif copy != W:
        memcpy(copy, W, s.p * s.p * sizeof(double))


cdef dispatched estimate_in_either_type(
    Sweep* s, const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, const double[::1] data,
    const Py_ssize_t[::1] sample, double[::1] columns, double[:, ::1] sums,
) noexcept nogil:
    if s.is_single:
        estimate_errors(s, <float*> s.lanes.W, &indptr[0], &indices[0], &data[0],
                        sample.shape[0], &sample[0], &columns[0], &sums[0, 0], &sums[1, 0])
    else:
        estimate_errors(s, <double*> s.lanes.W, &indptr[0], &indices[0], &data[0],
                        sample.shape[0], &sample[0], &columns[0], &sums[0, 0], &sums[1, 0])
