"""Lay edges out as arcs for the flow engine. `_flow_kernel.pxd` describes the two layouts."""

import numpy as np

cdef enum:
    # The banded layout has at most the slots of a volume whose diagonal neighbours are joined too.
    # That also lets one 32-bit word mark the slots that a node uses.
    MAX_BANDED_DEGREE = 26


def pair_entries(const int[::1] indptr, const int[::1] indices, const double[::1] data):
    """Turn a sorted CSR matrix of arcs into edges, so that two opposite arcs share one edge.

    Return the ends (n_edges, 2) and the capacities (n_edges, 2), forward then backward.
    """
    cdef Py_ssize_t n = indptr.shape[0] - 1, n_edges = 0, i, j, entry
    ends_array = np.empty((data.shape[0], 2), dtype=np.intc)
    capacity_array = np.zeros((data.shape[0], 2))
    cdef int[:, ::1] ends = ends_array
    cdef double[:, ::1] capacity = capacity_array
    # Row j is searched for ever later columns i, so each search goes on from the last.
    cdef int[::1] cursor = np.array(indptr)
    cdef unsigned char[::1] is_paired = np.zeros(data.shape[0], dtype=np.uint8)
    with nogil:
        for i in range(n):
            for entry in range(indptr[i], indptr[i + 1]):
                if is_paired[entry]:
                    continue
                j = indices[entry]
                ends[n_edges, 0], ends[n_edges, 1] = <int> i, <int> j
                capacity[n_edges, 0] = data[entry]
                if j > i:
                    while cursor[j] < indptr[j + 1] and indices[cursor[j]] < i:
                        cursor[j] += 1
                    if cursor[j] < indptr[j + 1] and indices[cursor[j]] == i:
                        capacity[n_edges, 1] = data[cursor[j]]
                        is_paired[cursor[j]] = True
                n_edges += 1
    return ends_array[:n_edges], capacity_array[:n_edges]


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
