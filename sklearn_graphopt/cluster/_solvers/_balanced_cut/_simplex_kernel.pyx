"""Total variation denoising of the columns of a matrix whose rows must lie on the simplex.

The method is Algorithm 2 of Chambolle and Pock (2011), "A first-order primal-dual algorithm for
convex problems with applications to imaging", with the step sizes of the denoising package's
`_primal_dual_kernel.pyx`. Here each column has a flow of its own, and the primal step ends with a
projection of each row.
"""

import numpy as np

from libc.math cimport INFINITY, fabs

from sklearn_graphopt._utils._native._simd cimport dispatched

# The first threshold of a projection is lowered by this, so that rounding cannot lift it above the
# true one.
cdef double THRESHOLD_MARGIN = 1e-12


def primal_dual_step(
    const int[:, ::1] ends, const double[::1] weights, const double[::1] mass,
    const double[::1] degree, const double[:, ::1] target, const double[::1] tv_weights,
    double[:, ::1] F, double[:, ::1] extrapolated, double[:, ::1] outflow, double[:, ::1] flow,
    double tau, double theta,
):
    """Step towards the minimiser of sum_r tv_weights[r] TV(F[:, r]) + 0.5 sum mass |F - target|^2.

    `F` and `flow` are updated in place, and so is `outflow`, which must be the net outflow of each
    node. `extrapolated` is work space. `tau` is the primal step, and `theta` the extrapolation. The
    caller multiplies `tau` by `theta` for the next step.
    """
    cdef double sigma = 0.5 / (tau * theta)
    with nogil:
        update_values(mass, degree, target, F, extrapolated, outflow, tau, theta)
        update_flow(ends, weights, &tv_weights[0], extrapolated, outflow, flow, sigma)


cdef dispatched update_values(
    const double[::1] mass, const double[::1] degree, const double[:, ::1] target,
    double[:, ::1] F, double[:, ::1] extrapolated, double[:, ::1] outflow, double tau, double theta,
) noexcept nogil:
    """Take the primal step, extrapolate it, and clear the outflows for `update_flow` to add up."""
    cdef Py_ssize_t n_columns = F.shape[1], i, r
    cdef double step, value
    cdef double* current
    cdef double* ahead
    cdef double* sent
    for i in range(F.shape[0]):
        current = &F[i, 0]
        ahead = &extrapolated[i, 0]  # It holds the new row of F until that is extrapolated.
        sent = &outflow[i, 0]
        step = 1 / (mass[i] + degree[i] / tau)
        for r in range(n_columns):
            ahead[r] = current[r] + step * (mass[i] * (target[i, r] - current[r]) - sent[r])
            sent[r] = 0
        project_onto_simplex(ahead, n_columns)
        for r in range(n_columns):
            value = ahead[r]
            ahead[r] = value + theta * (value - current[r])
            current[r] = value


cdef dispatched update_flow(
    const int[:, ::1] ends, const double[::1] weights, const double* tv_weights,
    double[:, ::1] extrapolated, double[:, ::1] outflow, double[:, ::1] flow, double sigma,
) noexcept nogil:
    """Take the dual step, and add each edge's new flow to the outflows of its ends."""
    cdef Py_ssize_t n_columns = flow.shape[1], e, r
    cdef double weight, bound, unclipped
    cdef double* edge_flow
    cdef double* first
    cdef double* second
    for e in range(ends.shape[0]):
        edge_flow = &flow[e, 0]
        weight = weights[e]
        first = &extrapolated[ends[e, 0], 0]
        second = &extrapolated[ends[e, 1], 0]
        for r in range(n_columns):
            bound = weight * tv_weights[r]
            unclipped = edge_flow[r] + sigma * weight * (first[r] - second[r])
            edge_flow[r] = max(-bound, min(bound, unclipped))

        first = &outflow[ends[e, 0], 0]
        second = &outflow[ends[e, 1], 0]
        for r in range(n_columns):
            first[r] += edge_flow[r]
        for r in range(n_columns):
            second[r] -= edge_flow[r]


cdef inline void project_onto_simplex(double* row, Py_ssize_t length) noexcept nogil:
    """Replace the row by max(row - threshold, 0), for the threshold that makes its sum 1.

    The method is that of Michelot (1986), "A finite algorithm for finding the projection of a point
    onto the canonical simplex of R^n". From a threshold that is too low, it goes to the one at
    which the entries above it would sum to 1, until no more entries drop out.
    """
    cdef Py_ssize_t r, n_above, previous_n_above = length + 1
    cdef double threshold = -INFINITY, sum_above
    # No entry ends above 1, so the threshold is at least the largest entry less 1.
    for r in range(length):
        threshold = max(threshold, row[r] - 1)
    threshold -= THRESHOLD_MARGIN

    while True:
        sum_above = 0
        n_above = 0
        for r in range(length):
            sum_above += row[r] if row[r] > threshold else 0
            n_above += 1 if row[r] > threshold else 0
        if n_above >= previous_n_above:
            break
        threshold = (sum_above - 1) / n_above
        if n_above == 1:
            break
        previous_n_above = n_above

    for r in range(length):
        row[r] = max(row[r] - threshold, 0.0)


def total_variations(const int[:, ::1] ends, const double[::1] weights, const double[:, ::1] F):
    """Return the total variation of each column."""
    result = np.zeros(F.shape[1])
    cdef double[::1] total = result
    cdef Py_ssize_t e, r
    with nogil:
        for e in range(ends.shape[0]):
            for r in range(F.shape[1]):
                total[r] += weights[e] * fabs(F[ends[e, 0], r] - F[ends[e, 1], r])
    return result
