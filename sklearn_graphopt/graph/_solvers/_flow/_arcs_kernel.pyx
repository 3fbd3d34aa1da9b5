"""Lay edges out as arcs for the flow engine. `_flow_kernel.pxd` describes the layouts."""

import numpy as np

from libc.stdint cimport uint8_t

from sklearn_graphopt._utils._native._prefetch cimport prefetch
from sklearn_graphopt.graph._solvers._flow._flow_kernel cimport ROOM_IN, ROOM_OUT

cdef enum:
    # The banded layout has at most the slots of a volume whose diagonal neighbours are joined too.
    # That also lets one 32-bit word mark the slots that a node uses.
    MAX_BANDED_DEGREE = 26

    ALONE = -1  # What `pair_entries` gives an entry that it leaves unpaired.
    AHEAD = 8  # Asking for an entry's data this many entries early covers a read from memory.
    # Pairing an entry saves a slot. The search for opposites does not pay unless at least
    # MIN_PAIRED of N_SAMPLED entries have one.
    N_SAMPLED = 128
    MIN_PAIRED = 8


def lay_out_symmetric(const int[::1] indptr, const int[::1] indices, const double[::1] capacities,
                      int source, int sink):
    """`lay_out_entries` in one pass, or None if an entry between inner nodes has no opposite.

    The slots are then the entries themselves, and the k-th of column j is opposite that of row j.
    """
    cdef Py_ssize_t n_arcs = indices.shape[0], entry
    cdef int i, j, back
    cdef bint is_symmetric = True
    cdef int[::1] links = np.empty(2 * n_arcs + 2, dtype=np.intc), cursor = np.array(indptr)
    cdef uint8_t[::1] room = np.empty(n_arcs + 1, dtype=np.uint8)
    cdef double[::1] residual = np.empty(n_arcs + 1)
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for entry in range(indptr[i], indptr[i + 1]):
                j = indices[entry]
                if (i == source) | (i == sink) | (j == source) | (j == sink):
                    links[2 * entry], links[2 * entry + 1] = j, <int> entry
                    residual[entry], room[entry] = 0, 0
                    continue
                back = cursor[j]
                while back < indptr[j + 1] and (indices[back] == source or indices[back] == sink):
                    back += 1
                if back == indptr[j + 1] or indices[back] != i or capacities[entry] == 0:
                    is_symmetric = False
                    break
                cursor[j] = back + 1
                links[2 * entry], links[2 * entry + 1] = j, back
                residual[entry], room[entry] = capacities[entry], ROOM_OUT | ROOM_IN
            if not is_symmetric:
                break
    return (indptr.base, links.base, room.base, residual.base) if is_symmetric else None


def lay_out_entries(const int[::1] indptr, const int[::1] indices, const double[::1] capacities,
                    int source, int sink):
    """Return `first`, `links`, `room` and `residual`: the marked layout of a sorted CSR matrix.

    The slots of an inner node are the entries of its row, and then one for each entry of its column
    that is not paired. Arcs at the terminals are closed both ways.
    """
    cdef Py_ssize_t n = indptr.shape[0] - 1, last = indices.shape[0] - 1, entry, slot, back
    cdef int i, j
    cdef bint has_room
    cdef int[::1] first = np.zeros(n + 1, dtype=np.intc)
    cdef int[::1] opposite = pair_entries(indptr, indices, source, sink, first)
    cdef int[::1] links = np.empty(2 * <Py_ssize_t> first[n] + 2, dtype=np.intc)
    cdef uint8_t[::1] room = np.zeros(first[n] + 1, dtype=np.uint8)
    cdef double[::1] residual = np.zeros(first[n] + 1)
    # The slots for lone entries are filled from the end.
    cdef int[::1] end = first.base[1:].copy()
    with nogil:
        for i in range(n):
            if i == source or i == sink:
                continue
            for entry in range(indptr[i], indptr[i + 1]):
                prefetch(&end[indices[min(entry + 2 * AHEAD, last)]])
                back = end[indices[min(entry + AHEAD, last)]]
                prefetch(&links[2 * back])
                prefetch(&room[back])
                j = indices[entry]
                slot = first[i] + entry - indptr[i]
                if opposite[entry] != ALONE:
                    back = first[j] + (opposite[entry] - indptr[j])
                elif j == source or j == sink:
                    back = slot
                else:
                    back = end[j] = end[j] - 1
                    links[2 * back], links[2 * back + 1] = i, <int> slot
                links[2 * slot], links[2 * slot + 1] = j, <int> back
                has_room = (back != slot) & (capacities[entry] > 0)
                residual[slot] = has_room * capacities[entry]
                room[slot] |= has_room * ROOM_OUT
                room[back] |= has_room * ROOM_IN
    return first.base, links.base, room.base, residual.base


cdef pair_entries(const int[::1] indptr, const int[::1] indices, int source, int sink,
                  int[::1] first):
    """Return the partner of each entry between inner nodes, and count the slots into `first`."""
    cdef Py_ssize_t n = indptr.shape[0] - 1, last = indices.shape[0] - 1, entry
    cdef int i, j, found
    cdef int[::1] opposite = np.full(indices.shape[0], ALONE, dtype=np.intc)
    # Row j is searched for ever later columns i, so each search goes on from the last.
    cdef int[::1] cursor = np.array(indptr)
    cdef bint seeks_pairs = has_many_pairs(indptr, indices)
    with nogil:
        for i in range(n):
            if i == source or i == sink:
                continue
            first[i + 1] += indptr[i + 1] - indptr[i]
            if not seeks_pairs:
                for entry in range(indptr[i], indptr[i + 1]):
                    j = indices[entry]
                    first[j + 1] += (j != source) & (j != sink)
                continue
            for entry in range(indptr[i], indptr[i + 1]):
                j = indices[min(entry + 2 * AHEAD, last)]
                prefetch(&cursor[j])
                prefetch(&indptr[j + 1])
                prefetch(&first[j + 1])
                prefetch(&indices[0] + cursor[indices[min(entry + AHEAD, last)]])
                j = indices[entry]
                if opposite[entry] != ALONE or j == source or j == sink:
                    continue
                if j > i:
                    found = cursor[j]
                    while found < indptr[j + 1] and indices[found] < i:
                        found += 1
                    if found < indptr[j + 1] and indices[found] == i:
                        opposite[entry], opposite[found] = found, <int> entry
                        cursor[j] = found + 1
                        continue
                    cursor[j] = found
                first[j + 1] += 1
        for i in range(n):
            first[i + 1] += first[i]
    return opposite.base


cdef bint has_many_pairs(const int[::1] indptr, const int[::1] indices) noexcept:
    """Whether enough of an evenly spaced sample of the entries have an opposite."""
    cdef int i, j, found, n_paired = 0
    cdef long long k, entry
    for k in range(N_SAMPLED):
        entry = k * indices.shape[0] // N_SAMPLED
        i, j = last_at_most(indptr, 0, <int> indptr.shape[0], <int> entry), indices[entry]
        found = last_at_most(indices, indptr[j], indptr[j + 1], i)
        n_paired += found >= indptr[j] and indices[found] == i
    return n_paired >= MIN_PAIRED


cdef inline int last_at_most(const int[::1] values, int start, int stop, int bound) noexcept:
    """The last place in a sorted range whose value is at most `bound`, or else `start - 1`."""
    cdef int middle
    while start < stop:
        middle = start + (stop - start) // 2
        if values[middle] <= bound:
            start = middle + 1
        else:
            stop = middle
    return start - 1


def used_capacities(const int[::1] indptr, const double[::1] capacities, const int[::1] first,
                    const double[::1] residual):
    """Each entry's capacity less the residual in its slot, or zero if it has none."""
    cdef Py_ssize_t i, entry, shift
    used_array = np.zeros(capacities.shape[0])
    cdef double[::1] used = used_array
    with nogil:
        for i in range(indptr.shape[0] - 1):
            if first[i] < first[i + 1]:
                shift = first[i] - indptr[i]
                for entry in range(indptr[i], indptr[i + 1]):
                    used[entry] = capacities[entry] - residual[entry + shift]
    return used_array


def mark_reached(const int[::1] first, const int[::1] links, const double[::1] residual,
                 const double[::1] excess, double dust):
    """The nodes that excesses above `dust` can reach along residuals above it."""
    cdef Py_ssize_t n = excess.shape[0], n_waiting = 0, v, slot
    is_reached = np.zeros(n, dtype=bool)
    cdef unsigned char[::1] is_marked = is_reached.view(np.uint8)
    cdef int[::1] waiting = np.empty(n, dtype=np.intc)
    with nogil:
        for v in range(n):
            if excess[v] > dust:
                is_marked[v], waiting[n_waiting] = True, <int> v
                n_waiting += 1
        while n_waiting:
            n_waiting -= 1
            v = waiting[n_waiting]
            for slot in range(first[v], first[v + 1]):
                if residual[slot] > dust and not is_marked[links[2 * slot]]:
                    is_marked[links[2 * slot]], waiting[n_waiting] = True, links[2 * slot]
                    n_waiting += 1
    return is_reached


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
