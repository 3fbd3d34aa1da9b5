"""Merge groups of nodes. The graph is symmetric and in CSR form, with positive weights."""

import numpy as np

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt.cluster._solvers._node_moves cimport NODES_PER_SIGNAL_CHECK


def contract(const int[::1] indptr, const int[::1] indices, const double[::1] weights,
             const double[:, ::1] sums, const Py_ssize_t[::1] parent, Py_ssize_t n_groups):
    """Return the CSR arrays (indptr, indices, weights) of the graph of groups, and their `sums`.

    `parent` holds the group of each node. Edges within a group are dropped, and the rows of `sums`
    are added up.
    """
    cdef Py_ssize_t n = parent.shape[0], i, v, e, group, other, row_start, n_arcs = 0
    cdef Py_ssize_t[::1] first_member = np.full(n_groups, -1, dtype=np.intp)
    cdef Py_ssize_t[::1] next_member = np.empty(n, dtype=np.intp)
    # Where the latest arc to each group was stored. It is in the present row if not before it.
    cdef int[::1] place = np.full(n_groups, -1, dtype=np.intc)
    capacity = min(indices.shape[0], int(n_groups) ** 2)
    result = np.zeros(n_groups + 1, np.intc), np.empty(capacity, np.intc), np.empty(capacity)
    cdef int[::1] new_indptr = result[0], new_indices = result[1]
    cdef double[::1] new_weights = result[2]
    group_sums = np.zeros((n_groups, sums.shape[1]))
    cdef double[:, ::1] new_sums = group_sums
    with nogil:
        for i in range(n):
            v = n - 1 - i
            for e in range(sums.shape[1]):
                new_sums[parent[v], e] += sums[v, e]
            next_member[v] = first_member[parent[v]]
            first_member[parent[v]] = v
        for group in range(n_groups):
            row_start = n_arcs
            v = first_member[group]
            while v >= 0:
                if (v + 1) % NODES_PER_SIGNAL_CHECK == 0:
                    with gil:
                        hear_signals()
                for e in range(indptr[v], indptr[v + 1]):
                    other = parent[indices[e]]
                    if other == group:
                        continue
                    if place[other] >= row_start:
                        new_weights[place[other]] += weights[e]
                    else:
                        place[other] = <int> n_arcs
                        new_indices[n_arcs] = <int> other
                        new_weights[n_arcs] = weights[e]
                        n_arcs += 1
                v = next_member[v]
            new_indptr[group + 1] = <int> n_arcs
    return (result[0], result[1][:n_arcs].copy(), result[2][:n_arcs].copy()), group_sums


def boundary_band(const int[::1] indptr, const int[::1] indices, const double[::1] weights,
                  const Py_ssize_t[::1] labels, const Py_ssize_t[::1] members, Py_ssize_t first,
                  Py_ssize_t second, int depth):
    """Return the graph on two clusters, in which the far interior of each is a single node.

    `members` lists their nodes. Those that are at most `depth` edges from the other cluster stay
    apart. The result is the new number of each member, the ends and the weights of the edges, which
    may repeat, and each member's weight to the other clusters.
    """
    cdef Py_ssize_t n = members.shape[0], i, j, e, v, u, side, n_band = 0, n_new, n_edges = 0
    cdef Py_ssize_t layer_start = 0, layer_end, n_arcs = 0
    cdef int _
    cdef int[::1] number = np.full(labels.shape[0], -1, dtype=np.intc)
    cdef Py_ssize_t[::1] band = np.empty(n, dtype=np.intp)
    cdef int[2] interior = [-1, -1]
    outside_weights = np.zeros(n)
    cdef double[::1] outside = outside_weights
    cdef bint touches
    with nogil:
        for i in range(n):
            v = members[i]
            touches = False
            for e in range(indptr[v], indptr[v + 1]):
                side = labels[indices[e]]
                if side != first and side != second:
                    outside[i] += weights[e]
                elif side != labels[v]:
                    touches = True
            if touches:
                number[v] = <int> n_band
                band[n_band] = v
                n_band += 1

        for _ in range(depth - 1):
            layer_end = n_band
            for j in range(layer_start, layer_end):
                v = band[j]
                for e in range(indptr[v], indptr[v + 1]):
                    u = indices[e]
                    if number[u] < 0 and labels[u] == labels[v]:
                        number[u] = <int> n_band
                        band[n_band] = u
                        n_band += 1
            layer_start = layer_end

        n_new = n_band
        for i in range(n):
            v = members[i]
            if number[v] >= 0:
                n_arcs += indptr[v + 1] - indptr[v]
                continue
            side = labels[v] == second
            if interior[side] < 0:
                interior[side] = <int> n_new
                n_new += 1
            number[v] = interior[side]

    all_ends, all_weights = np.empty((n_arcs, 2), dtype=np.intc), np.empty(n_arcs)
    cdef int[:, ::1] ends = all_ends
    cdef double[::1] new_weights = all_weights
    with nogil:
        for j in range(n_band):
            v = band[j]
            for e in range(indptr[v], indptr[v + 1]):
                if number[indices[e]] > j:
                    ends[n_edges, 0] = <int> j
                    ends[n_edges, 1] = number[indices[e]]
                    new_weights[n_edges] = weights[e]
                    n_edges += 1
    new_numbers = np.asarray(number)[members].astype(np.intp)
    return new_numbers, all_ends[:n_edges], all_weights[:n_edges], outside_weights
