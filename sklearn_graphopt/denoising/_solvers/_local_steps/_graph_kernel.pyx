"""The primal-dual iteration on a list of edges. `_steps.py` has the formulas."""

import numpy as np

from sklearn_graphopt._utils._native._signals cimport hear_signals


def advance(const int[:, ::1] ends, const double[::1] weights, const double[::1] y,
            const double[::1] keep, const double[::1] step, const double[::1] sigma,
            double[::1] change, double[::1] flow, Py_ssize_t n_iter, double relaxation):
    """Iterate on the change x - y and the flow, in place.

    The last iteration is not over-relaxed, so that it leaves a feasible flow.
    """
    cdef double[::1] outflow = np.empty(y.shape[0]), extrapolated = np.empty(y.shape[0])
    cdef double low = np.min(y), high = np.max(y), overshoot, new, drop
    cdef Py_ssize_t k, e, i, j
    for k in range(n_iter):
        overshoot = relaxation - 1 if k < n_iter - 1 else 0
        with nogil:
            outflow[:] = 0
            for e in range(ends.shape[0]):
                outflow[ends[e, 0]] += flow[e]
                outflow[ends[e, 1]] -= flow[e]
            for i in range(y.shape[0]):
                new = max(low - y[i], min(high - y[i], keep[i] * change[i] - step[i] * outflow[i]))
                extrapolated[i] = 2 * new - change[i]
                change[i] = new + overshoot * (new - change[i])
            for e in range(ends.shape[0]):
                i, j = ends[e, 0], ends[e, 1]
                drop = (y[i] - y[j]) + (extrapolated[i] - extrapolated[j])
                new = max(-weights[e], min(weights[e], flow[e] + sigma[e] * drop))
                flow[e] = new + overshoot * (new - flow[e])
        hear_signals()
