"""A sweep of block coordinate descent on the primal of the graphical lasso."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memset

from sklearn_graphopt._utils._native._blas_kernel cimport gemm
from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport axpy, combine_rows, dispatched, dot
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel cimport Lasso, Method, resize, solve

cdef enum:
    PENDING = 24  # rank-one terms that are added to W together
    FIRST_VIOLATORS = 12
    MOST_ROUNDS = 100

cdef enum Status:
    RUNNING
    INDEFINITE
    OUT_OF_MEMORY


cdef class PrimalSweeper:
    """Minimises the objective over each row and column of P in turn. S has a unit diagonal.

    With Q the inverse of P without row and column j, the new column is -beta, for the beta that
    minimises beta' Q beta / 2 - S[j]' beta + sum A[j] |beta|. Q is the inverse W of P less a term
    of rank one, and the new W is Q plus another. Those terms wait in `left` and `right`, so that
    the true inverse is W + left' right.
    """

    cdef:
        const double[:, ::1] S
        const double[:, ::1] A
        double[:, ::1] P, W, left, right
        Py_ssize_t p, n_pending, n_working
        Status status
        Lasso lasso
        int[::1] working
        double[::1] beta, column, scale, excess
        double misfit, work

    def __cinit__(self, const double[:, ::1] S, const double[:, ::1] A):
        p = S.shape[0]
        self.S, self.A, self.p = S, A, p
        self.left, self.right = np.empty((2, PENDING, p))
        self.working = np.empty(p, dtype=np.intc)
        self.beta, self.column, self.scale, self.excess = np.empty((4, p))

    def __dealloc__(self):
        free(self.lasso.memory)

    def sweep(self, double[:, ::1] P, double[:, ::1] W):
        """Update P in place, spoiling its inverse W. Return the misfit, or -1 if rounding won."""
        cdef Py_ssize_t j = 0
        self.P, self.W = P, W
        self.status, self.misfit, self.n_pending = RUNNING, 0, 0
        while j < self.p and self.status == RUNNING:
            with nogil:
                update_panel(self, &j)
            hear_signals()
        if self.status == OUT_OF_MEMORY:
            raise MemoryError
        return self.misfit if self.status == RUNNING else -1.0


cdef inline void add_term(PrimalSweeper s, double weight) noexcept nogil:
    """Add weight * column column' to the inverse."""
    cdef Py_ssize_t k
    for k in range(s.p):
        s.right[s.n_pending, k] = s.column[k]
        s.left[s.n_pending, k] = weight * s.column[k]
    s.n_pending += 1


cdef inline void multiply(PrimalSweeper s) noexcept nogil:
    """column = the inverse times beta, which lives on the working set."""
    cdef Py_ssize_t r, a
    cdef double weight
    combine_rows(s.p, &s.W[0, 0], s.p, s.n_working, &s.working[0], &s.beta[0], &s.column[0])
    for r in range(s.n_pending):
        weight = 0
        for a in range(s.n_working):
            weight += s.left[r, s.working[a]] * s.beta[a]
        axpy(s.p, weight, &s.right[r, 0], &s.column[0])


cdef inline void solve_working_set(PrimalSweeper s, Py_ssize_t j) noexcept nogil:
    """Solve the lasso exactly on the working set, and keep only its support there."""
    cdef Lasso* lasso = &s.lasso
    cdef Py_ssize_t a, b, r, n = s.n_working
    cdef const int* working = &s.working[0]
    cdef double* gathered = &s.excess[0]
    cdef double* row
    cdef double tol = 0
    if not resize(lasso, n):
        s.status = OUT_OF_MEMORY
        return
    memset(lasso.gram, 0, n * lasso.width * sizeof(double))
    for a in range(n):
        for b in range(a + 1):
            lasso.gram[a * lasso.width + b] = s.W[working[a], working[b]]
    for r in range(s.n_pending):
        for a in range(n):
            gathered[a] = s.right[r, working[a]]
            axpy(a + 1, s.left[r, working[a]], gathered, lasso.gram + a * lasso.width)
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
        lasso.bound[a] = s.A[j, working[a]] * s.scale[a]
        lasso.beta[a] = s.beta[a] / s.scale[a]
    if not solve(lasso, Method.ACTIVE_SET, 0, &tol):
        s.status = INDEFINITE
    s.misfit += lasso.misfit
    s.work += <double> n * n * n
    s.n_working = 0
    for a in range(n):
        if lasso.beta[a] != 0:
            s.working[s.n_working] = working[a]
            s.beta[s.n_working] = lasso.beta[a] * s.scale[a]
            s.n_working += 1


cdef inline bint admit_violators(PrimalSweeper s, Py_ssize_t j) noexcept nogil:
    """Add to the working set the zeros that are most wrong. False if none is."""
    cdef Py_ssize_t k, count, n = s.n_working
    cdef double worst = 0, level = 1e-13
    for k in range(s.p):
        s.excess[k] = fabs(s.column[k] - s.S[j, k]) - s.A[j, k]
    s.excess[j] = 0
    for k in range(n):
        s.excess[s.working[k]] = 0
    for k in range(s.p):
        worst = max(worst, s.excess[k])
    while worst > 1.01 * level:
        count = 0
        for k in range(s.p):
            count += s.excess[k] > level
        if count <= max(n, <Py_ssize_t> FIRST_VIOLATORS):
            break
        level += (worst - level) / 3
    for k in range(s.p):
        if s.excess[k] > level:
            s.working[s.n_working] = <int> k
            s.beta[s.n_working] = 0
            s.n_working += 1
    return s.n_working > n


cdef inline void update_column(PrimalSweeper s, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t a, k, _
    s.working[0], s.beta[0], s.n_working = <int> j, 1, 1
    multiply(s)
    if not s.column[j] > 0:
        s.status = INDEFINITE
        return
    s.misfit += fabs(s.column[j] - 1)
    add_term(s, -1 / s.column[j])
    s.n_working = 0
    for k in range(s.p):
        if s.P[j, k] != 0 and k != j:
            s.working[s.n_working] = <int> k
            s.beta[s.n_working] = -s.P[j, k]
            s.n_working += 1
            s.P[j, k] = s.P[k, j] = 0
    for _ in range(MOST_ROUNDS):
        solve_working_set(s, j)
        if s.status != RUNNING:
            return
        multiply(s)
        if not admit_violators(s, j):
            break
    for a in range(s.n_working):
        k = s.working[a]
        s.P[j, k] = s.P[k, j] = 0.0 - s.beta[a]
    s.P[j, j] = s.column[j] = 0
    s.P[j, j] = 1 - dot(s.p, &s.P[j, 0], &s.column[0])
    s.column[j] = 1
    add_term(s, 1)


cdef dispatched update_panel(PrimalSweeper s, Py_ssize_t* position) noexcept nogil:
    """Go on from `position`, for fewer columns if they are dense, so that Ctrl-C is heard."""
    cdef Py_ssize_t p = s.p
    s.work = 0
    while position[0] < p and s.n_pending < PENDING and s.status == RUNNING and s.work < 2e8:
        update_column(s, position[0])
        position[0] += 1
    gemm("N", "T", p, p, s.n_pending, 1, &s.left[0, 0], p, &s.right[0, 0], p, 1, &s.W[0, 0], p)
    s.n_pending = 0
