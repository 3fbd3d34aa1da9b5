"""Lay edges out as arcs for the flow engine. `_flow_kernel.pxd` describes the two layouts."""

import numpy as np

cdef enum:
    # The banded layout has at most the slots of a volume whose diagonal neighbours are joined too.
    # That also lets one 32-bit word mark the slots that a node uses.
    MAX_BANDED_DEGREE = 26

    # What `pair_entries` gives an entry that has no later opposite.
    ALONE = -1
    SKIPPED = -2  # It has an earlier opposite, or an end at the source or the sink.


def pair_entries(const int[::1] indptr, const int[::1] indices, int source, int sink):
    """Plan the listed layout of a sorted CSR matrix of arcs, leaving out the source and the sink.

    Two opposite entries share one pair of slots. Return `first`, and each entry's later opposite.
    """
    cdef Py_ssize_t n = indptr.shape[0] - 1, entry
    cdef int i, j, found, n_edges
    first_array = np.zeros(n + 1, dtype=np.intc)
    opposite_array = np.full(indices.shape[0], ALONE, dtype=np.intc)
    cdef int[::1] first = first_array, opposite = opposite_array
    # Row j is searched for ever later columns i, so each search goes on from the last.
    cdef int[::1] cursor = np.array(indptr)
    with nogil:
        for i in range(n):
            n_edges = 0
            for entry in range(indptr[i], indptr[i + 1]):
                j = indices[entry]
                if i == source or i == sink or j == source or j == sink:
                    opposite[entry] = SKIPPED
                if opposite[entry] == SKIPPED:
                    continue
                n_edges += 1
                first[j + 1] += 1
                if j > i:
                    found = cursor[j]
                    while found < indptr[j + 1] and indices[found] < i:
                        found += 1
                    if found < indptr[j + 1] and indices[found] == i:
                        opposite[entry], opposite[found] = found, SKIPPED
                        found += 1
                    cursor[j] = found
            first[i + 1] += n_edges
        for i in range(n):
            first[i + 1] += first[i]
    return first_array, opposite_array


def list_entries(const int[::1] indptr, const int[::1] indices, const double[::1] capacities,
                 const int[::1] first, const int[::1] opposite, int[::1] links,
                 double[::1] residual):
    """Fill the layout that `pair_entries` planned. Return each entry's slot, or -1 if it has none."""
    cdef Py_ssize_t entry, forward, backward
    cdef int i, j
    slot_array = np.full(indices.shape[0], -1, dtype=np.intc)
    cdef int[::1] slots = slot_array, free = np.array(first)
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for entry in range(indptr[i], indptr[i + 1]):
                if opposite[entry] == SKIPPED:
                    continue
                j = indices[entry]
                forward, backward = free[i], free[j]
                free[i] += 1
                free[j] += 1
                links[2 * forward], links[2 * forward + 1] = j, <int> backward
                links[2 * backward], links[2 * backward + 1] = i, <int> forward
                residual[forward], slots[entry] = capacities[entry], <int> forward
                if opposite[entry] != ALONE:
                    residual[backward] = capacities[opposite[entry]]
                    slots[opposite[entry]] = <int> backward
    return slot_array


def used_capacities(const double[::1] capacities, const int[::1] slots, const double[::1] residual):
    """Each entry's capacity less the residual in its slot, or zero if it has none."""
    cdef Py_ssize_t entry
    used_array = np.empty(slots.shape[0])
    cdef double[::1] used = used_array
    with nogil:
        for entry in range(slots.shape[0]):
            used[entry] = capacities[entry] - residual[slots[entry]] if slots[entry] >= 0 else 0
    return used_array


def list_arcs(Py_ssize_t n, const int[:, ::1] ends):
    """Return `first` and `links` of the listed layout, and the places of each edge's two arcs."""
    cdef Py_ssize_t n_edges = ends.shape[0], e, v, forward, backward
    first_array = np.zeros(n + 2, dtype=np.intc)
    # The spare entry gives a network without edges an address.
    links_array = np.empty(4 * n_edges + 1, dtype=np.intc)
    arcs_array = np.empty((n_edges, 2), dtype=np.intp)
    cdef int[::1] first = first_array, links = links_array
    cdef Py_ssize_t[:, ::1] arcs = arcs_array
    with nogil:
        # Sort the arcs by their tails, with the counting sort of `_edges_kernel.symmetric_rows`.
        for e in range(n_edges):
            first[ends[e, 0] + 2] += 1
            first[ends[e, 1] + 2] += 1
        for v in range(n):
            first[v + 2] += first[v + 1]
        for e in range(n_edges):
            forward, backward = first[ends[e, 0] + 1], first[ends[e, 1] + 1]
            first[ends[e, 0] + 1] += 1
            first[ends[e, 1] + 1] += 1
            links[2 * forward] = ends[e, 1]
            links[2 * forward + 1] = <int> backward
            links[2 * backward] = ends[e, 0]
            links[2 * backward + 1] = <int> forward
            arcs[e, 0], arcs[e, 1] = forward, backward
    return first_array[:n + 1], links_array, arcs_array


def band_arcs(Py_ssize_t n, const int[:, ::1] ends):
    """Return the offsets of the banded layout, and the places of each edge's two arcs.

    Return None unless the layout suits the graph: its edges must lie on a few diagonals of the
    adjacency matrix and fill half of them, and no two may be parallel.
    """
    cdef Py_ssize_t n_edges = ends.shape[0], degree = 0, e, slot
    if n_edges == 0:
        return None
    # With this degree, the 2 * n_edges arcs fill half of the n * degree slots.
    cdef Py_ssize_t max_degree = min(<Py_ssize_t> MAX_BANDED_DEGREE, 4 * n_edges // n)
    cdef int step
    # There is room for the pair of offsets that turns out to be one too many.
    offset_array = np.zeros(MAX_BANDED_DEGREE + 2, dtype=np.intc)
    arcs_array = np.empty((n_edges, 2), dtype=np.intp)
    cdef int[::1] offset = offset_array
    cdef Py_ssize_t[:, ::1] arcs = arcs_array
    cdef unsigned int[::1] used_slots = np.zeros(n, dtype=np.uintc)

    # Find the slot of each forward arc, adding two opposite offsets for each new diagonal.
    for e in range(n_edges):
        step = ends[e, 1] - ends[e, 0]
        slot = 0
        while slot < degree and offset[slot] != step:
            slot += 1
        if slot == degree:
            offset[slot], offset[slot + 1] = step, -step
            degree += 2
        if degree > max_degree or (used_slots[ends[e, 0]] >> slot) & 1:
            return None
        used_slots[ends[e, 0]] |= 1 << slot
        used_slots[ends[e, 1]] |= 1 << (slot ^ 1)
        arcs[e, 0] = slot

    # Now that the degree is known, the slots can become places.
    for e in range(n_edges):
        slot = arcs[e, 0]
        arcs[e, 0] = ends[e, 0] * degree + slot
        arcs[e, 1] = ends[e, 1] * degree + (slot ^ 1)
    return offset_array[:degree], arcs_array
