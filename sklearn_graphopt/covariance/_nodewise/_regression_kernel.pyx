"""Lasso regressions of one variable on the others, from the data alone."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport axpy, dispatched, dot
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel cimport Lasso, Method, resize, solve

cdef enum:
    FIRST_VIOLATORS = 16
    MOST_RESCALINGS = 200

# The weight of the distance from the last coefficients, which keeps duplicate variables apart.
cdef double RIDGE = 1e-12


cdef class Regressions:
    """Regresses rows `targets` of Z, whose rows have unit norm, each on the other rows.

    Regression r minimises |z - Z' beta|^2 / 2 + level[r] sigma sum weight |beta|, without the rows
    in barred[r]. If `least_sigma` is below 1 it is a scaled lasso: sigma is the norm of the
    residual, or `least_sigma` if that is more. Otherwise sigma is 1.

    Attributes
    ----------
    residuals : ndarray of shape (n_targets, n_samples)
    gaps : ndarray of shape (n_targets,)
        The duality gaps that the last call of `improve` found, before it moved.
    """

    cdef:
        const double[:, ::1] Z
        const Py_ssize_t[::1] targets
        const Py_ssize_t[:, ::1] barred
        const double[::1] level, weight
        double least_sigma
        double[:, ::1] residual
        int[::1] working
        double[::1] excess
        Lasso lasso
        list supports, coefficients
    cdef readonly:
        object residuals, gaps

    def __cinit__(self, const double[:, ::1] Z, const Py_ssize_t[::1] targets,
                  const Py_ssize_t[:, ::1] barred, const double[::1] level,
                  const double[::1] weight, double least_sigma):
        self.Z, self.targets, self.barred = Z, targets, barred
        self.level, self.weight, self.least_sigma = level, weight, least_sigma
        self.residuals = np.asarray(Z)[targets]
        self.residual = self.residuals
        self.gaps = np.full(len(targets), np.inf)
        self.working = np.empty(Z.shape[0], dtype=np.intc)
        self.excess = np.empty(Z.shape[0])
        self.supports = [np.empty(0, dtype=np.intc)] * len(targets)
        self.coefficients = [np.empty(0)] * len(targets)

    def __dealloc__(self):
        free(self.lasso.memory)

    def solution(self):
        """For each target, the rows with a nonzero coefficient; and those coefficients."""
        return self.supports, self.coefficients

    def improve(self, const Py_ssize_t[::1] chosen, double[:, ::1] pulls, double tol, bint move):
        """Given pulls = residuals[chosen] Z', find the gaps, and work on those above tol."""
        cdef Py_ssize_t c, r, a, n, kept
        cdef const int[::1] support
        cdef const double[::1] beta
        cdef int[::1] new_support
        cdef double[::1] new_beta, gaps = self.gaps
        for c in range(chosen.shape[0]):
            r = chosen[c]
            support, beta = self.supports[r], self.coefficients[r]
            with nogil:
                examine(self, r, &pulls[c, 0], support, beta, &gaps[r], &n)
            if gaps[r] <= tol or not move:
                continue
            if not resize(&self.lasso, n):
                raise MemoryError
            with nogil:
                refit(self, r, beta)
            hear_signals()
            kept = 0
            for a in range(n):
                kept += self.lasso.beta[a] != 0
            self.supports[r], self.coefficients[r] = np.empty(kept, dtype=np.intc), np.empty(kept)
            new_support, new_beta = self.supports[r], self.coefficients[r]
            kept = 0
            for a in range(n):
                if self.lasso.beta[a] != 0:
                    new_support[kept], new_beta[kept] = self.working[a], self.lasso.beta[a]
                    kept += 1


cdef inline double noise_level(Regressions s, double squares) noexcept nogil:
    return 1 if s.least_sigma >= 1 else max(sqrt(max(squares, 0.0)), s.least_sigma)


cdef dispatched examine(Regressions s, Py_ssize_t r, double* pull, const int[::1] support,
                        const double[::1] beta, double* gap, Py_ssize_t* size) noexcept nogil:
    """Find the gap, and make the support and the worst violators the working set."""
    cdef Py_ssize_t p = s.Z.shape[0], a, k, count, n = support.shape[0]
    cdef double squares = dot(s.Z.shape[1], &s.residual[r, 0], &s.residual[r, 0])
    cdef double sigma = noise_level(s, squares), bound = s.level[r] * sigma
    cdef double worst = 1, level = 1 + 1e-12, slack = 0
    cdef double* excess = &s.excess[0]
    for k in range(p):
        excess[k] = fabs(pull[k]) / (bound * s.weight[k])
    excess[s.targets[r]] = 0
    for a in range(s.barred.shape[1]):
        excess[s.barred[r, a]] = 0
    for k in range(p):
        worst = max(worst, excess[k])
    for a in range(n):  # the dual point is the residual over `worst`
        k = support[a]
        slack += bound * s.weight[k] * fabs(beta[a]) - pull[k] * beta[a] / worst
        s.working[a], excess[k] = <int> k, 0
    gap[0] = (fabs(slack) + squares * (1 - 1 / worst) ** 2 / 2) / sigma
    worst = 1
    for k in range(p):
        worst = max(worst, excess[k])
    while worst > 1.001 * level:
        count = 0
        for k in range(p):
            count += excess[k] > level
        if count <= max(n, <Py_ssize_t> FIRST_VIOLATORS):
            break
        level += (worst - level) / 4
    count = n + 2 * max(n, <Py_ssize_t> FIRST_VIOLATORS)  # ties may be many
    for k in range(p):
        if excess[k] > level and n < count:
            s.working[n] = <int> k
            n += 1
    size[0] = n


cdef dispatched refit(Regressions s, Py_ssize_t r, const double[::1] beta) noexcept nogil:
    """Solve on the working set, whose first entries start at beta, and renew the residual."""
    cdef Lasso* lasso = &s.lasso
    cdef Py_ssize_t n = s.Z.shape[1], a, b, _
    cdef const double* target = &s.Z[s.targets[r], 0]
    cdef double* residual = &s.residual[r, 0]
    cdef const double* row
    cdef double sigma = noise_level(s, dot(n, residual, residual)), previous, tol
    memset(lasso.gram, 0, lasso.size * lasso.width * sizeof(double))
    for a in range(lasso.size):
        row = &s.Z[s.working[a], 0]
        for b in range(a):
            lasso.gram[a * lasso.width + b] = (1 - RIDGE) * dot(n, row, &s.Z[s.working[b], 0])
            lasso.gram[b * lasso.width + a] = lasso.gram[a * lasso.width + b]
        lasso.gram[a * lasso.width + a] = 1
        lasso.beta[a] = beta[a] if a < beta.shape[0] else 0
        lasso.target[a] = (1 - RIDGE) * dot(n, row, target) + RIDGE * lasso.beta[a]
    for _ in range(MOST_RESCALINGS):
        for a in range(lasso.size):
            lasso.bound[a] = s.level[r] * sigma * s.weight[s.working[a]]
        tol = 0
        if not solve(lasso, Method.ACTIVE_SET, 0, &tol) or s.least_sigma >= 1:
            break
        previous = sigma
        sigma = noise_level(s, 1 - dot(lasso.size, lasso.beta, lasso.target)
                            - dot(lasso.size, lasso.beta, lasso.pull))
        if fabs(sigma - previous) <= 1e-11 * sigma:
            break
    memcpy(residual, target, n * sizeof(double))
    for a in range(lasso.size):
        if lasso.beta[a] != 0:
            axpy(n, -lasso.beta[a], &s.Z[s.working[a], 0], residual)
