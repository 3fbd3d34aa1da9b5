"""A sweep of block coordinate descent on the primal of the graphical lasso.

S has a unit diagonal, and W is the inverse of P. The minimum over row and column j of P is:

    Q        = W - W[j] W[j]' / W[j, j]    the inverse of P without that row and column
    beta     minimises  beta' Q beta / 2 - S[j]' beta + sum A[j] |beta|,  with beta[j] = 0
    P[j, k]  = -beta[k],  and P[j, j] = 1 + beta' Q beta
    W        = Q + c c',  where c is Q beta with c[j] = 1

This is P-GLasso, from Mazumder and Hastie (2012), "The graphical lasso: new insights and
alternatives". `update_column` is that step. Each of its two terms of rank one would take a pass
over W, so they are left pending, and added a batch at a time by one matrix product.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memset

from sklearn_graphopt._utils._native._blas_kernel cimport gemm
from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport axpy, combine_rows, dispatched, dot
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel cimport Lasso, Method, resize, solve
from sklearn_graphopt.covariance._solvers._bcd._violators cimport admission_level

cdef enum:
    # The terms that are added to W together. More would make fewer passes over W, but each read of
    # the inverse must apply them all. It is even, because a column adds two.
    MAX_PENDING = 24
    # A round may admit this many violators, or as many as the working set holds if that is more.
    # Fewer would take more rounds, and more would make larger lassos.
    MIN_ADMISSION_LIMIT = 12
    # The rounds of admitting violators to one column. Only rounding could use them up.
    MAX_ROUNDS = 100

# A violation of the optimality conditions below this is taken for rounding in the inverse.
cdef double MIN_VIOLATION = 1e-13
# The search for the level of admission. Finer steps would meet the limit better, in more passes.
cdef double LEVEL_STEP_DIVISOR = 3
cdef double LEVEL_TIE_RATIO = 1.01
# The sum of the cubed sizes of the lassos between two checks for Ctrl-C.
cdef double WORK_BETWEEN_SIGNALS = 2e8

cdef enum Status:
    RUNNING
    INDEFINITE
    OUT_OF_MEMORY


cdef inline void update_column(PrimalSweeper s, Py_ssize_t j) noexcept nogil:
    """Minimise over row and column j of P, or set the status to why that failed."""
    cdef Py_ssize_t a, k, _

    # Read column j of the inverse, as its product with a unit vector, and turn the inverse into Q.
    s.n_working = 0
    append_to_working_set(s, j, 1)
    multiply_by_inverse(s)
    if not s.column[j] > 0:
        s.status = INDEFINITE
        return
    s.misfit += fabs(s.column[j] - 1)
    add_rank_one(s, -1 / s.column[j])

    # Move the present column of P into the working set, and solve the lasso from there.
    s.n_working = 0
    for k in range(s.p):
        if s.P[j, k] != 0 and k != j:
            append_to_working_set(s, k, -s.P[j, k])
            s.P[j, k] = s.P[k, j] = 0
    for _ in range(MAX_ROUNDS):
        solve_working_set(s, j)
        if s.status != RUNNING:
            return
        multiply_by_inverse(s)
        if not admit_violators(s, j):
            break

    # Write the new column of P, and turn Q into the new inverse.
    for a in range(s.n_working):
        k = s.working[a]
        s.P[j, k] = s.P[k, j] = 0.0 - s.beta[a]  # a plain negation could give -0.0
    s.P[j, j] = 0
    s.column[j] = 0
    s.P[j, j] = 1 - dot(s.p, &s.P[j, 0], &s.column[0])
    s.column[j] = 1
    add_rank_one(s, 1)


cdef dispatched update_columns(PrimalSweeper s, Py_ssize_t* next_column) noexcept nogil:
    """Update a batch of columns from `next_column` on, advance it, and add their terms to W."""
    cdef Py_ssize_t p = s.p
    s.work = 0
    while (next_column[0] < p and s.n_pending < MAX_PENDING and s.status == RUNNING
           and s.work < WORK_BETWEEN_SIGNALS):
        update_column(s, next_column[0])
        next_column[0] += 1
    gemm("N", "T", p, p, s.n_pending, 1, &s.left[0, 0], p, &s.right[0, 0], p, 1, &s.W[0, 0], p)
    s.n_pending = 0


cdef class PrimalSweeper:
    """Minimises the objective over each row and column of P in turn, for the penalties A."""

    cdef:
        const double[:, ::1] S
        const double[:, ::1] A
        Py_ssize_t p

        # The sweep under way. The true inverse is W + left' right, over their first rows.
        double[:, ::1] P, W, left, right
        Py_ssize_t n_pending  # the number of those rows
        Status status
        double misfit  # the sum of the errors in the optimality conditions that were met
        double work  # roughly, the operations since the last check for Ctrl-C

        # The column under way.
        Lasso lasso
        Py_ssize_t n_working
        int[::1] working  # the variables of the working set
        double[::1] beta  # their coefficients
        double[::1] scale  # the factors that give their block of Q a unit diagonal
        double[::1] column  # the inverse times beta
        double[::1] scratch

    def __cinit__(self, const double[:, ::1] S, const double[:, ::1] A):
        p = S.shape[0]
        self.S = S
        self.A = A
        self.p = p
        self.left, self.right = np.empty((2, MAX_PENDING, p))
        self.working = np.empty(p, dtype=np.intc)
        self.beta, self.column, self.scale, self.scratch = np.empty((4, p))

    def __dealloc__(self):
        free(self.lasso.memory)

    def sweep(self, double[:, ::1] P, double[:, ::1] W):
        """Update every column of P in place. W must be its inverse, and is overwritten.

        Return the sum of the errors in the optimality conditions that the sweep met, or -1 if
        rounding made the inverse indefinite. P is then of no use.
        """
        cdef Py_ssize_t next_column = 0
        self.P = P
        self.W = W
        self.status = RUNNING
        self.misfit = 0
        self.n_pending = 0
        while next_column < self.p and self.status == RUNNING:
            with nogil:
                update_columns(self, &next_column)
            hear_signals()
        if self.status == OUT_OF_MEMORY:
            raise MemoryError
        return self.misfit if self.status == RUNNING else -1.0


cdef inline void append_to_working_set(PrimalSweeper s, Py_ssize_t k, double beta) noexcept nogil:
    s.working[s.n_working] = <int> k
    s.beta[s.n_working] = beta
    s.n_working += 1


cdef inline void add_rank_one(PrimalSweeper s, double weight) noexcept nogil:
    """Add weight * column column' to the inverse, as a pending term."""
    cdef Py_ssize_t k
    for k in range(s.p):
        s.right[s.n_pending, k] = s.column[k]
        s.left[s.n_pending, k] = weight * s.column[k]
    s.n_pending += 1


cdef inline void multiply_by_inverse(PrimalSweeper s) noexcept nogil:
    """Set `column` to the inverse times beta, which is zero outside the working set."""
    cdef Py_ssize_t r, a
    cdef double weight
    combine_rows(s.p, &s.W[0, 0], s.p, s.n_working, &s.working[0], &s.beta[0], &s.column[0])
    for r in range(s.n_pending):
        weight = 0
        for a in range(s.n_working):
            weight += s.left[r, s.working[a]] * s.beta[a]
        axpy(s.p, weight, &s.right[r, 0], &s.column[0])


cdef inline void gather_inverse(PrimalSweeper s) noexcept nogil:
    """Put the lower triangle of the inverse's block on the working set in the lasso's matrix."""
    cdef Lasso* lasso = &s.lasso
    cdef Py_ssize_t a, b, r, n = s.n_working
    cdef const int* working = &s.working[0]
    cdef double* gathered = &s.scratch[0]
    memset(lasso.gram, 0, n * lasso.width * sizeof(double))
    for a in range(n):
        for b in range(a + 1):
            lasso.gram[a * lasso.width + b] = s.W[working[a], working[b]]
    for r in range(s.n_pending):
        for a in range(n):
            gathered[a] = s.right[r, working[a]]
            axpy(a + 1, s.left[r, working[a]], gathered, lasso.gram + a * lasso.width)


cdef inline void solve_working_set(PrimalSweeper s, Py_ssize_t j) noexcept nogil:
    """Solve the lasso exactly on the working set, and keep only its support there."""
    cdef Lasso* lasso = &s.lasso
    cdef Py_ssize_t a, b, n = s.n_working
    cdef const int* working = &s.working[0]
    cdef double* row
    cdef double tol = 0
    if not resize(lasso, n):
        s.status = OUT_OF_MEMORY
        return
    gather_inverse(s)

    # The lasso needs a unit diagonal, so it solves for beta / scale.
    for a in range(n):
        row = lasso.gram + a * lasso.width
        if not row[a] > 0:
            s.status = INDEFINITE
            return
        s.scale[a] = 1 / sqrt(row[a])
        for b in range(a + 1):
            row[b] *= s.scale[a] * s.scale[b]
            lasso.gram[b * lasso.width + a] = row[b]
        lasso.target[a] = s.S[j, working[a]] * s.scale[a]
        lasso.penalty[a] = s.A[j, working[a]] * s.scale[a]
        lasso.beta[a] = s.beta[a] / s.scale[a]
    if not solve(lasso, Method.ACTIVE_SET, 0, &tol):
        s.status = INDEFINITE
    s.misfit += lasso.misfit
    s.work += <double> n * n * n
    s.n_working = 0
    for a in range(n):
        if lasso.beta[a] != 0:
            append_to_working_set(s, working[a], lasso.beta[a] * s.scale[a])


cdef inline bint admit_violators(PrimalSweeper s, Py_ssize_t j) noexcept nogil:
    """Add the zeros that most violate |Q beta - S[j]| <= A[j] to the working set. False if none."""
    cdef Py_ssize_t k, n = s.n_working
    cdef Py_ssize_t limit = max(n, <Py_ssize_t> MIN_ADMISSION_LIMIT)
    cdef double* excess = &s.scratch[0]
    cdef double level
    for k in range(s.p):
        excess[k] = fabs(s.column[k] - s.S[j, k]) - s.A[j, k]
    excess[j] = 0
    for k in range(n):
        excess[s.working[k]] = 0
    level = admission_level(excess, s.p, MIN_VIOLATION, limit, LEVEL_STEP_DIVISOR, LEVEL_TIE_RATIO)
    for k in range(s.p):
        if excess[k] > level:
            append_to_working_set(s, k, 0)
    return s.n_working > n
