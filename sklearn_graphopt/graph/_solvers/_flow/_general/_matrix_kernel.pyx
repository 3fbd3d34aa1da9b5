"""Single passes over a CSR matrix of capacities, before and after the search for a cut."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t

ctypedef fused Index:
    int32_t
    int64_t


def is_canonical(const Index[::1] indptr, const Index[::1] indices, const double[::1] capacities):
    """Whether these arrays form a square matrix with sorted, positive entries off the diagonal."""
    cdef Py_ssize_t n = indptr.shape[0] - 1, n_arcs = indices.shape[0], v, entry
    cdef Index head, previous
    cdef bint is_valid = True
    if n < 0 or indptr[0] != 0 or indptr[n] != n_arcs or capacities.shape[0] != n_arcs:
        return False
    with nogil:
        for v in range(n):
            is_valid &= indptr[v] <= indptr[v + 1] <= n_arcs
            if not is_valid:
                break
            previous = -1
            for entry in range(indptr[v], indptr[v + 1]):
                head = indices[entry]
                is_valid &= (head > previous) & (head != v) & (capacities[entry] > 0)
                previous = head
            is_valid &= previous < n
    return is_valid


def cut_beyond_wide_arcs(const int[::1] indptr, const int[::1] indices,
                         const double[::1] capacities, int source, int sink, double wide):
    """The capacity of the cut around all that the source reaches by arcs of at least `wide`.

    Return None if it reaches the sink that way.
    """
    cdef Py_ssize_t n = indptr.shape[0] - 1, n_found = 1, n_waiting = 1, i, entry
    cdef uint8_t[::1] is_found = np.zeros(n, dtype=np.uint8)
    cdef int[:, ::1] lists = np.empty((2, n), dtype=np.intc)
    cdef int* found = &lists[0, 0]
    cdef int* waiting = &lists[1, 0]  # A stack, since depth first meets the sink soonest.
    cdef int v
    cdef double total = 0
    with nogil:
        found[0] = waiting[0] = source
        is_found[source] = True
        while n_waiting and not is_found[sink]:
            n_waiting -= 1
            v = waiting[n_waiting]
            for entry in range(indptr[v], indptr[v + 1]):
                if capacities[entry] >= wide and not is_found[indices[entry]]:
                    is_found[indices[entry]] = True
                    found[n_found] = waiting[n_waiting] = indices[entry]
                    n_found += 1
                    n_waiting += 1
        if not is_found[sink]:
            for i in range(n_found):
                for entry in range(indptr[found[i]], indptr[found[i] + 1]):
                    if not is_found[indices[entry]]:
                        total += capacities[entry]
    return None if is_found[sink] else total


def terminal_supplies(const int[::1] indptr, const int[::1] indices, const double[::1] capacities,
                      int source, int sink):
    """Each inner node's capacity from the source, less that to the sink."""
    supply_array = np.zeros(indptr.shape[0] - 1)
    cdef double[::1] supply = supply_array
    cdef Py_ssize_t v = 0, entry
    with nogil:
        for entry in range(indices.shape[0]):
            if indices[entry] == sink:
                while indptr[v + 1] <= entry:
                    v += 1
                supply[v] = -capacities[entry]
        for entry in range(indptr[source], indptr[source + 1]):
            supply[indices[entry]] += capacities[entry]
        supply[source] = supply[sink] = 0
    return supply_array


def touch_deficits(const int[::1] indptr, const int[::1] indices, const double[::1] supply,
                   Py_ssize_t n_wanted):
    """Whether at least `n_wanted` arcs lead from a positive supply to a negative one."""
    cdef Py_ssize_t v, entry, n_found = 0
    with nogil:
        for v in range(supply.shape[0]):
            if supply[v] > 0:
                for entry in range(indptr[v], indptr[v + 1]):
                    n_found += supply[indices[entry]] < 0
                if n_found >= n_wanted:
                    break
    return n_found >= n_wanted


def reach_nodes(const int[::1] indptr, const int[::1] indices, int source, Py_ssize_t n_steps,
                Py_ssize_t n_wanted):
    """Whether at least `n_wanted` nodes are within `n_steps` arcs of the source."""
    cdef Py_ssize_t n = indptr.shape[0] - 1, n_found = 1, n_scanned = 0, level_end = 1, entry
    cdef uint8_t[::1] is_found = np.zeros(n, dtype=np.uint8)
    cdef int[::1] found = np.empty(n, dtype=np.intc)
    with nogil:
        found[0], is_found[source] = source, True
        while n_steps and n_scanned < n_found < n_wanted:
            for entry in range(indptr[found[n_scanned]], indptr[found[n_scanned] + 1]):
                if not is_found[indices[entry]]:
                    found[n_found], is_found[indices[entry]] = indices[entry], True
                    n_found += 1
            n_scanned += 1
            if n_scanned == level_end:
                level_end = n_found
                n_steps -= 1
    return n_found >= n_wanted


def used_arcs(const int[::1] indptr, const int[::1] indices, const double[::1] capacities,
              double[::1] flows, const uint8_t[::1] source_side, int source, int sink):
    """The ends and the flows of the arcs that carry any, and the capacities of those in the cut.

    Whatever `flows` says, the arcs from the source, to the sink and across the cut are full, those
    that run the other way are empty, and none is over its capacity. `flows` is overwritten.
    """
    cdef Py_ssize_t n_used = 0, n_cut = 0, entry
    cdef int v, head, rank, fall
    cdef int[:, ::1] ends = np.empty((indices.shape[0], 2), dtype=np.intc)
    cdef double[::1] cut = np.empty(indices.shape[0])
    # The source ranks highest, then the rest of its side, then the other side, and the sink lowest.
    cdef uint8_t[::1] ranks = np.add(source_side.base, 1)
    ranks[source], ranks[sink] = 3, 0
    with nogil:
        for v in range(indptr.shape[0] - 1):
            rank = ranks[v]
            for entry in range(indptr[v], indptr[v + 1]):
                head = indices[entry]
                fall = rank - ranks[head]
                if fall + (flows[entry] > 0) <= 0:
                    continue
                ends[n_used, 0], ends[n_used, 1] = v, head
                flows[n_used] = capacities[entry] if fall else min(capacities[entry], flows[entry])
                n_used += 1
                if source_side[v] > source_side[head]:
                    cut[n_cut] = capacities[entry]
                    n_cut += 1
    return ends.base[:n_used], flows.base[:n_used], cut.base[:n_cut]
