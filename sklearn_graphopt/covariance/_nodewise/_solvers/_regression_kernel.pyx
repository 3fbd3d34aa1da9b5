"""Rounds of the working-set method, for lasso regressions of variables on each other.

The variables are the rows of Z, which have unit norm. Regression r, of the row z, minimises

    |z - Z' beta|^2 / 2 + level[r] sigma sum weight |beta|

In a plain lasso sigma is 1. In a scaled lasso it is the noise level: the norm of the residual, or
`min_noise` if that is more. Its objective is then the one above over sigma, plus sigma / 2, and
that noise level is the sigma that minimises it.

With correlation = Z (z - Z' beta), a zero coefficient is optimal if |correlation| is within its
penalty. One for which it is not is a violator.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport axpy, dispatched, dot
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel cimport Lasso, Method, resize, solve
from sklearn_graphopt.covariance._solvers._bcd._violators cimport admission_level

cdef enum:
    # A round may admit this many violators, or as many as the support holds if that is more.
    # Fewer would take more rounds, and more would make larger lassos.
    MIN_ADMISSION_LIMIT = 16
    # In one round of a scaled lasso. If sigma has not settled by then, the next round goes on.
    MAX_NOISE_UPDATES = 200

# A correlation must be this many times its penalty to count as a violation, and not as rounding.
cdef double MIN_VIOLATION_RATIO = 1 + 1e-12
# The search for the level of admission. Finer steps would meet the limit better, in more passes.
cdef double LEVEL_STEP_DIVISOR = 4
cdef double LEVEL_TIE_RATIO = 1.001
# The relative change below which sigma has settled.
cdef double NOISE_TOL = 1e-11
# The weight of the squared distance from the last coefficients. It keeps the Gram matrix positive
# definite when variables are duplicates, and has no effect once the coefficients stop moving.
cdef double PROXIMAL_WEIGHT = 1e-12


cdef class RegressionBatch:
    """Regresses each of the rows `targets` of Z on the other rows, starting from zero.

    Regression r may not use the rows in excluded[r]. If `scaled`, the regressions are scaled
    lassos, whose noise level goes no lower than `min_noise`.

    Attributes
    ----------
    residuals : ndarray of shape (n_targets, n_samples)
        z - Z' beta for each regression.
    gaps : ndarray of shape (n_targets,)
        The duality gaps that the last call of `improve` found, before it moved.
    supports : list of ndarray
        For each regression, the rows with a nonzero coefficient.
    coefficients : list of ndarray
        Those coefficients.
    """

    cdef:
        const double[:, ::1] Z
        const Py_ssize_t[::1] targets
        const Py_ssize_t[:, ::1] excluded
        const double[::1] level, weight
        bint scaled
        double min_noise
        double[:, ::1] residual_view  # of `residuals`, for code without the GIL

        # The regression under way.
        Lasso lasso
        Py_ssize_t n_working
        int[::1] working  # the rows of the working set, with the support first
        double[::1] ratio  # for each row, |correlation| over its penalty
        double gap_at_fixed_noise  # the gap if sigma could not change
    cdef readonly:
        object residuals, gaps
        list supports, coefficients

    def __cinit__(self, const double[:, ::1] Z, const Py_ssize_t[::1] targets,
                  const Py_ssize_t[:, ::1] excluded, const double[::1] level,
                  const double[::1] weight, bint scaled, double min_noise):
        self.Z = Z
        self.targets = targets
        self.excluded = excluded
        self.level = level
        self.weight = weight
        self.scaled = scaled
        self.min_noise = min_noise
        self.residuals = np.asarray(Z)[targets]
        self.residual_view = self.residuals
        self.gaps = np.full(len(targets), np.inf)
        self.working = np.empty(Z.shape[0], dtype=np.intc)
        self.ratio = np.empty(Z.shape[0])
        self.supports = [np.empty(0, dtype=np.intc)] * len(targets)
        self.coefficients = [np.empty(0)] * len(targets)

    def __dealloc__(self):
        free(self.lasso.memory)

    def improve(self, const Py_ssize_t[::1] chosen, const double[:, ::1] correlations, double tol,
                double polished_gap, bint move):
        """Find the gaps of the chosen regressions. If `move`, give the unfinished ones a round.

        One is finished when its gap is within `tol`, and within `polished_gap` at its present noise
        level. `correlations` must be residuals[chosen] Z'.
        """
        cdef Py_ssize_t c, r
        cdef const int[::1] support
        cdef const double[::1] beta
        cdef double[::1] gaps = self.gaps
        for c in range(chosen.shape[0]):
            r = chosen[c]
            support = self.supports[r]
            beta = self.coefficients[r]
            with nogil:
                check_optimality(self, r, &correlations[c, 0], support, beta, &gaps[r])
            if not move or (gaps[r] <= tol and self.gap_at_fixed_noise <= polished_gap):
                continue
            if not resize(&self.lasso, self.n_working):
                raise MemoryError
            with nogil:
                solve_working_set(self, r, beta)
            hear_signals()
            store_solution(self, r)


cdef inline double noise_level(RegressionBatch s, double squared_residual) noexcept nogil:
    """Sigma, for a residual with this squared norm, which rounding may have made negative."""
    if not s.scaled:
        return 1
    return max(sqrt(max(squared_residual, 0.0)), s.min_noise)


cdef dispatched check_optimality(RegressionBatch s, Py_ssize_t r, const double* correlation,
                                 const int[::1] support, const double[::1] beta,
                                 double* gap) noexcept nogil:
    """Find the gap of regression r, and make its support and worst violators the working set.

    The dual point is the residual, divided by the largest ratio so that it is feasible. The gap of
    a scaled lasso is that of the plain lasso at its present noise level, divided by that level,
    plus the most that a lower noise level could gain against the same dual point.
    """
    cdef Py_ssize_t p = s.Z.shape[0], a, k
    cdef const double* residual = &s.residual_view[r, 0]
    cdef double squared_residual = dot(s.Z.shape[1], residual, residual)
    cdef double sigma = noise_level(s, squared_residual)
    cdef double penalty = s.level[r] * sigma
    cdef double largest_ratio = 1, slack = 0
    cdef double* ratio = &s.ratio[0]
    for k in range(p):
        ratio[k] = fabs(correlation[k]) / (penalty * s.weight[k])
    ratio[s.targets[r]] = 0
    for a in range(s.excluded.shape[1]):
        ratio[s.excluded[r, a]] = 0
    for k in range(p):
        largest_ratio = max(largest_ratio, ratio[k])

    for a in range(support.shape[0]):
        k = support[a]
        slack += penalty * s.weight[k] * fabs(beta[a]) - correlation[k] * beta[a] / largest_ratio
        s.working[a] = <int> k
        ratio[k] = 0  # so that it is not admitted a second time
    gap[0] = (fabs(slack) + squared_residual * (1 - 1 / largest_ratio) ** 2 / 2) / sigma
    s.gap_at_fixed_noise = gap[0]
    if s.scaled:
        gap[0] += (sigma - s.min_noise) * (1 - 1 / largest_ratio ** 2) / 2
    admit_violators(s, support.shape[0])


cdef inline void admit_violators(RegressionBatch s, Py_ssize_t n_support) noexcept nogil:
    """Put the rows with the highest ratios in the working set, after the support."""
    cdef Py_ssize_t p = s.Z.shape[0], k, n = n_support
    cdef Py_ssize_t limit = max(n_support, <Py_ssize_t> MIN_ADMISSION_LIMIT)
    cdef const double* ratio = &s.ratio[0]
    cdef double level = admission_level(
        ratio, p, MIN_VIOLATION_RATIO, limit, LEVEL_STEP_DIVISOR, LEVEL_TIE_RATIO)
    # Ties can leave any number above the level. They may fill the limit twice over, but no more.
    cdef Py_ssize_t max_size = n_support + 2 * limit
    for k in range(p):
        if ratio[k] > level and n < max_size:
            s.working[n] = <int> k
            n += 1
    s.n_working = n


cdef dispatched solve_working_set(
    RegressionBatch s, Py_ssize_t r, const double[::1] start
) noexcept nogil:
    """Solve regression r on the working set, from `start` on the support, and renew its residual.

    A scaled lasso alternates between the coefficients and the noise level, until that settles.
    """
    cdef Lasso* lasso = &s.lasso
    cdef Py_ssize_t n_samples = s.Z.shape[1], a, _
    cdef const double* target = &s.Z[s.targets[r], 0]
    cdef double* residual = &s.residual_view[r, 0]
    cdef double sigma = noise_level(s, dot(n_samples, residual, residual))
    cdef double last_sigma, tol
    set_up_lasso(s, target, start)
    for _ in range(MAX_NOISE_UPDATES):
        for a in range(lasso.size):
            lasso.penalty[a] = s.level[r] * sigma * s.weight[s.working[a]]
        tol = 0
        if not solve(lasso, Method.ACTIVE_SET, 0, &tol):
            break
        if not s.scaled:
            break
        last_sigma = sigma
        # The squared residual is 1 - 2 beta' target + beta' gram beta, which needs no samples.
        sigma = noise_level(s, 1 - dot(lasso.size, lasso.beta, lasso.target)
                            - dot(lasso.size, lasso.beta, lasso.correlation))
        if fabs(sigma - last_sigma) <= NOISE_TOL * sigma:
            break

    memcpy(residual, target, n_samples * sizeof(double))
    for a in range(lasso.size):
        if lasso.beta[a] != 0:
            axpy(n_samples, -lasso.beta[a], &s.Z[s.working[a], 0], residual)


cdef inline void set_up_lasso(
    RegressionBatch s, const double* target, const double[::1] start
) noexcept nogil:
    """Fill in all of the lasso but its penalties, mixing in the proximal term."""
    cdef Lasso* lasso = &s.lasso
    cdef Py_ssize_t n_samples = s.Z.shape[1], a, b
    cdef const double* row
    cdef double entry
    memset(lasso.gram, 0, lasso.size * lasso.width * sizeof(double))
    for a in range(lasso.size):
        row = &s.Z[s.working[a], 0]
        for b in range(a):
            entry = (1 - PROXIMAL_WEIGHT) * dot(n_samples, row, &s.Z[s.working[b], 0])
            lasso.gram[a * lasso.width + b] = entry
            lasso.gram[b * lasso.width + a] = entry
        lasso.gram[a * lasso.width + a] = 1
        lasso.beta[a] = start[a] if a < start.shape[0] else 0
        lasso.target[a] = ((1 - PROXIMAL_WEIGHT) * dot(n_samples, row, target)
                           + PROXIMAL_WEIGHT * lasso.beta[a])


cdef int store_solution(RegressionBatch s, Py_ssize_t r) except -1:
    """Keep the lasso's nonzero coefficients as those of regression r."""
    cdef Py_ssize_t a, n_nonzero = 0, n_stored = 0
    for a in range(s.n_working):
        if s.lasso.beta[a] != 0:
            n_nonzero += 1
    s.supports[r] = np.empty(n_nonzero, dtype=np.intc)
    s.coefficients[r] = np.empty(n_nonzero)
    cdef int[::1] support = s.supports[r]
    cdef double[::1] beta = s.coefficients[r]
    for a in range(s.n_working):
        if s.lasso.beta[a] != 0:
            support[n_stored] = s.working[a]
            beta[n_stored] = s.lasso.beta[a]
            n_stored += 1
    return 0
