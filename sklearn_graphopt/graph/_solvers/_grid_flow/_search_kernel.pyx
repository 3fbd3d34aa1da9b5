"""Maximum preflow on a grid by push-relabel, in rounds that each begin with exact labels.

The method is that of Goldberg and Tarjan (1988), "A new approach to the maximum-flow problem". A
node's label is at most its distance from a deficit along open arcs, and excess only moves to a
lower label. A round has three parts.

1. `measure_distances` makes the labels exact, by a breadth-first search from the deficits.
2. `push_wave` goes through those nodes from the furthest to the nearest, so that excesses merge on
   their way, and cross the whole grid in one pass.
3. `discharge_in_turn` raises the labels of the nodes that were left with an excess, and lets them
   push again, until the labels are likely to be stale.

The preflow is maximal when the search reaches no excess. The nodes that it does reach are then the
smallest side of a minimum cut that holds the deficits.
"""

import numpy as np

cimport cython
from libc.stdint cimport int64_t, uint32_t

from sklearn_graphopt._utils._native._simd cimport lowest_bit
from sklearn_graphopt.graph._solvers._grid_flow._network_kernel cimport (
    MAX_STEPS, STRANDED, UNREACHED, Grid, GridNetwork, capacity, unreached_label)

cdef enum:
    # A pass over all nodes in order is this many times quicker for each than one over a list.
    SEQUENTIAL_GAIN = 8

# The search stops when it has found this many nodes with an excess for each other node. Otherwise a
# few open arcs at the rim of a wide region of excess would draw all of it. Less takes more rounds.
cdef double EXCESSES_PER_OTHER_NODE = 0.15
# The labels count as stale after this many scans for each node of the search. A scan costs about
# twice as much as a step of the search, so the two take equal time.
cdef double SCANS_PER_NODE = 0.5


cdef struct Lists:
    Py_ssize_t start, stop
    # The nodes without a deficit that have had a label in this round: the first level, the rest of
    # the search, and from n_searched on those whose deficit has been filled since.
    int* reached
    Py_ssize_t n_first, n_searched, n_reached
    # The nodes with an excess that the search has found, in its order.
    int* found
    Py_ssize_t n_found
    # The nodes that wait to push, in a ring.
    int* active
    Py_ssize_t first_active, end_active, ring_size
    # A node that would need a higher label keeps its excess until the next round.
    int max_label


cdef inline bint is_next_to_deficit(const Grid* g, int v) noexcept nogil:
    cdef uint32_t slots = g.open_out[v]
    while slots:
        if g.label[v + g.offset[lowest_bit(slots)]] == 0:
            return True
        slots &= slots - 1
    return False


cdef void restart_at_first_level(const Grid* g, Lists* lists) noexcept nogil:
    """Keep the labels of the deficits and of the nodes next to them, and drop all others."""
    cdef int* label = g.label
    cdef int* reached = lists.reached
    cdef const int64_t* excess = g.excess
    cdef Py_ssize_t i, n_first = 0
    cdef int v
    if lists.n_reached > (lists.stop - lists.start) // SEQUENTIAL_GAIN:
        for i in range(lists.start, lists.stop):
            label[i] = 0 if label[i] == 0 else unreached_label(excess[i])
    else:
        for i in range(lists.n_reached):
            label[reached[i]] = unreached_label(excess[reached[i]])

    # Distances never fall, so only the last first level and the filled deficits are candidates.
    lists.n_found = 0
    i = 0 if lists.n_first > 0 else lists.n_searched
    while i < lists.n_reached:
        v = reached[i]
        if is_next_to_deficit(g, v):
            lists.found[lists.n_found] = v
            lists.n_found += label[v] == STRANDED
            label[v] = 1
            reached[n_first] = v
            n_first += 1
        i = lists.n_searched if i + 1 == lists.n_first else i + 1
    lists.n_first = lists.n_reached = n_first


cdef inline void add_level(
    const Grid* g, Lists* lists, Py_ssize_t begin, int level, int degree
) noexcept nogil:
    """Give this level to the new nodes with an open arc to those in `reached` from `begin` on."""
    cdef int* label = g.label
    cdef int* reached = lists.reached
    cdef const uint32_t* open_in = g.open_in
    cdef Py_ssize_t offset[2 * MAX_STEPS]
    cdef Py_ssize_t i, v, u, slot, end = lists.n_reached
    cdef uint32_t slots
    for slot in range(degree):
        offset[slot] = g.offset[slot]
    for i in range(begin, lists.n_reached):
        v = reached[i]
        slots = open_in[v]
        for slot in range(degree):
            u = v + offset[slot]
            if slots >> slot & 1 and label[u] >= STRANDED:
                if label[u] == STRANDED:
                    lists.found[lists.n_found] = <int> u
                    lists.n_found += 1
                label[u] = level
                reached[end] = <int> u
                end += 1
    lists.n_reached = end


cdef void measure_distances(const Grid* g, Lists* lists) noexcept nogil:
    """Label nodes by their distance from a deficit, and list those that have an excess."""
    cdef Py_ssize_t begin = 0, end
    cdef int level = 1
    restart_at_first_level(g, lists)
    lists.max_label = <int> g.n
    while begin < lists.n_reached:
        end = lists.n_reached
        level += 1
        if lists.n_found > EXCESSES_PER_OTHER_NODE * (lists.n_first + end - lists.n_found):
            lists.max_label = level
            break
        # With a constant degree the compiler unrolls the loop over the slots.
        if g.n_steps == 2:
            add_level(g, lists, begin, level, 4)
        elif g.n_steps == 3:
            add_level(g, lists, begin, level, 6)
        elif g.n_steps == 4:
            add_level(g, lists, begin, level, 8)
        else:
            add_level(g, lists, begin, level, 2 * <int> g.n_steps)
        begin = end
    lists.n_searched = lists.n_reached


cdef inline Py_ssize_t next_in_ring(const Lists* lists, Py_ssize_t place) noexcept nogil:
    return place + 1 if place + 1 < lists.ring_size else 0


cdef inline void activate(Lists* lists, int v) noexcept nogil:
    lists.active[lists.end_active] = v
    lists.end_active = next_in_ring(lists, lists.end_active)


cdef inline int pop_active(Lists* lists) noexcept nogil:
    cdef int v = lists.active[lists.first_active]
    lists.first_active = next_in_ring(lists, lists.first_active)
    return v


cdef inline int64_t push(const Grid* g, int v, int slot, int u, int64_t excess) noexcept nogil:
    """Send as much of the excess as fits from v to its neighbour u, and return that amount."""
    cdef int tail = u if slot & 1 else v
    cdef int64_t direction = 1 - 2 * (slot & 1)
    cdef int64_t* flow = g.flow + (slot >> 1) * g.plane + tail
    cdef int64_t room = capacity(g, tail, slot >> 1) - direction * flow[0]
    cdef int64_t amount = min(excess, room)
    cdef uint32_t is_full = amount == room
    flow[0] += direction * amount
    g.excess[u] += amount
    g.open_out[v] &= ~(is_full << slot)
    g.open_in[u] &= ~(is_full << (slot ^ 1))
    g.open_in[v] |= (<uint32_t> 1) << slot
    g.open_out[u] |= (<uint32_t> 1) << (slot ^ 1)
    return amount


cdef inline int push_downhill(const Grid* g, Lists* lists, int v) noexcept nogil:
    """Push the excess of v to lower labels. If some is left, return the lowest label in reach."""
    cdef int slot, u, its_label, own_label = g.label[v], lowest = UNREACHED
    cdef int64_t amount, excess = g.excess[v]
    cdef uint32_t slots = g.open_out[v]
    while slots:
        slot = lowest_bit(slots)
        slots &= slots - 1
        u = v + g.offset[slot]
        its_label = g.label[u]
        if its_label >= own_label:
            lowest = min(lowest, its_label)
            continue
        amount = push(g, v, slot, u, excess)
        if its_label == 0 and g.excess[u] >= 0:
            g.label[u] = 1
            lists.reached[lists.n_reached] = u
            lists.n_reached += 1
        if 0 < g.excess[u] <= amount:
            activate(lists, u)
        excess -= amount
        if excess == 0:
            break
    g.excess[v] = excess
    return lowest


cdef void push_wave(const Grid* g, Lists* lists) noexcept nogil:
    """Let each node with an excess push, from the highest label down. Activate those who keep some.

    Both `found`, read backwards, and the ring are in order of falling labels, so they are merged.
    """
    cdef Py_ssize_t i, n_left = lists.n_found, n_stuck = 0
    cdef int v
    cdef bint has_active
    lists.first_active = lists.end_active = 0
    while True:
        has_active = lists.first_active != lists.end_active
        if n_left > 0 and (
            not has_active
            or g.label[lists.found[n_left - 1]] >= g.label[lists.active[lists.first_active]]
        ):
            n_left -= 1
            v = lists.found[n_left]
        elif has_active:
            v = pop_active(lists)
        else:
            break
        push_downhill(g, lists, v)
        if g.excess[v] > 0:
            # No node is in both parts of `found`, so they do not meet.
            n_stuck += 1
            lists.found[lists.ring_size - n_stuck] = v
    for i in range(n_stuck):
        activate(lists, lists.found[lists.ring_size - 1 - i])


cdef void discharge_in_turn(const Grid* g, Lists* lists, Py_ssize_t n_scans) noexcept nogil:
    cdef int v, lowest
    while lists.first_active != lists.end_active and n_scans > 0:
        v = pop_active(lists)
        while True:
            n_scans -= 1
            lowest = push_downhill(g, lists, v)
            if g.excess[v] == 0:
                break
            if lowest >= lists.max_label:
                g.label[v] = STRANDED
                break
            g.label[v] = lowest + 1


@cython.final
cdef class Search:
    """The search among the nodes from `start` to `stop`, which no open arc may join to any other.

    `space` has three rows of `stop - start + 1` entries. The first `n_candidates` of its first row
    must include all nodes with an open arc to a deficit, and no deficit. Deficits have the label 0,
    and the other nodes that are not listed have their `unreached_label`.
    """

    cdef:
        GridNetwork network
        int[:, :] space
        Lists lists

    def __cinit__(
        self, GridNetwork network, Py_ssize_t start, Py_ssize_t stop, int[:, :] space,
        Py_ssize_t n_candidates
    ):
        self.network, self.space = network, space
        self.lists.reached, self.lists.active = &space[0, 0], &space[1, 0]
        self.lists.found = &space[2, 0]
        self.lists.start, self.lists.stop = start, stop
        self.lists.n_first = self.lists.n_searched = self.lists.n_reached = n_candidates
        self.lists.ring_size = space.shape[1]

    @property
    def n_reached(self):
        return self.lists.n_reached

    def run_round(self):
        """Return False once the preflow is maximal."""
        cdef const Grid* g = &self.network.grid
        with nogil:
            measure_distances(g, &self.lists)
            if self.lists.n_found > 0:
                push_wave(g, &self.lists)
                discharge_in_turn(
                    g, &self.lists, <Py_ssize_t> (SCANS_PER_NODE * self.lists.n_reached))
        return self.lists.n_found > 0
