"""Peel a graph: remove its nodes one by one, those of low degree first."""

import numpy as np

from libc.math cimport INFINITY

# The states of a node, in the order in which it passes through them.
cdef enum:
    PRESENT, QUEUED, REMOVED

# A round removes at least the nodes within this factor of the least degree. Nearer to 1, the order
# is closer to the greedy one, but takes more rounds.
cdef double DEGREE_FACTOR = 1.05


def peel(const int[::1] indptr, const int[::1] indices, const double[::1] weights):
    """Return the nodes in the order of their removal, and the degree that each had left by then.

    The graph is symmetric and in CSR form. Each round sets a threshold: the best density so far, or
    a little more than the least degree if that is higher. It removes the nodes whose degree is at
    most the threshold, and those whose degree falls to it as a result. That needs no heap.
    """
    cdef Py_ssize_t n = indptr.shape[0] - 1
    order_array = np.empty(n, dtype=np.intc)
    degree_at_removal_array = np.empty(n)
    # `order` is also the queue: order[:n_removed] are gone, and order[n_removed:n_queued] wait.
    cdef int[::1] order = order_array
    cdef double[::1] degree_at_removal = degree_at_removal_array
    cdef Py_ssize_t n_removed = 0, n_queued = 0
    # present[:n_present] lists the nodes that were present when the round began.
    cdef int[::1] present = np.arange(n, dtype=np.intc)
    cdef Py_ssize_t n_present = n, n_kept, i, e
    cdef double[::1] degree = np.zeros(n)
    cdef unsigned char[::1] state = np.full(n, PRESENT, dtype=np.uint8)
    cdef double threshold = 0, least_degree, degree_sum, density, last_degree
    cdef int v, u
    with nogil:
        for v in range(n):
            for e in range(indptr[v], indptr[v + 1]):
                degree[v] += weights[e]

        while n_queued < n:
            # Drop the removed nodes from the list, and set the threshold from the others.
            n_kept = 0
            least_degree = INFINITY
            degree_sum = 0
            for i in range(n_present):
                v = present[i]
                if state[v] == PRESENT:
                    present[n_kept] = v
                    n_kept += 1
                    least_degree = min(least_degree, degree[v])
                    degree_sum += degree[v]
            n_present = n_kept
            density = degree_sum / (2 * n_present)
            threshold = max(threshold, density, DEGREE_FACTOR * least_degree)

            for i in range(n_present):
                v = present[i]
                if degree[v] <= threshold:
                    state[v] = QUEUED
                    order[n_queued] = v
                    n_queued += 1

            while n_removed < n_queued:
                v = order[n_removed]
                state[v] = REMOVED
                # This is added up afresh, since subtraction has left rounding errors in `degree`.
                last_degree = 0
                for e in range(indptr[v], indptr[v + 1]):
                    u = indices[e]
                    if state[u] != REMOVED:
                        last_degree += weights[e]
                        degree[u] -= weights[e]
                        if state[u] == PRESENT and degree[u] <= threshold:
                            state[u] = QUEUED
                            order[n_queued] = u
                            n_queued += 1
                degree_at_removal[n_removed] = last_degree
                n_removed += 1
    return order_array, degree_at_removal_array
