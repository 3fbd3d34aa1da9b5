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
    UNREACHED, Grid, GridNetwork, capacity)

cdef enum:
    # The first level is found in stretches of this many nodes, which stay in the fastest cache.
    STRETCH = 1024

cdef double EXCESSES_PER_OTHER_NODE = 2
cdef double SCANS_PER_NODE = 1
cdef int WAVE = 1
def tune(a, b, c):
    global EXCESSES_PER_OTHER_NODE, SCANS_PER_NODE, WAVE
    EXCESSES_PER_OTHER_NODE = a; SCANS_PER_NODE = b; WAVE = c


cdef struct Lists:
    # The nodes without a deficit that have had a label in this round: those of the search in its
    # order, and then those whose deficit has been filled. Between rounds it has all who may be next
    # to a deficit.
    int* reached
    Py_ssize_t n_reached
    # The nodes that wait to be discharged, in a ring.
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


cdef Py_ssize_t measure_distances(const Grid* g, Lists* lists) noexcept nogil:
    """Label nodes by their distance from a deficit, and return how many of them have an excess."""
    cdef int* label = g.label
    cdef int* reached = lists.reached
    cdef Py_ssize_t i, begin = 0, end = 0, level_end, n_excesses = 0, n_first
    cdef int v, u, level = 1
    cdef uint32_t slots
    # Labels are lower bounds, so only those who had the label 1 can have it now.
    for i in range(lists.n_reached):
        v = reached[i]
        if label[v] == 1 and is_next_to_deficit(g, v):
            reached[end] = v
            end += 1
            n_excesses += g.excess[v] > 0
        else:
            label[v] = UNREACHED

    n_first = end
    lists.max_label = <int> g.n
    while begin < end:
        if n_excesses > EXCESSES_PER_OTHER_NODE * (n_first + end - n_excesses):
            lists.max_label = level + 1
            break
        level += 1
        level_end = end
        for i in range(begin, level_end):
            v = reached[i]
            slots = g.open_in[v]
            while slots:
                u = v + g.offset[lowest_bit(slots)]
                slots &= slots - 1
                if label[u] == UNREACHED:
                    label[u] = level
                    reached[end] = u
                    end += 1
                    n_excesses += g.excess[u] > 0
        begin = level_end
    lists.n_reached = end
    return n_excesses


cdef inline void activate(Lists* lists, int v) noexcept nogil:
    lists.active[lists.end_active] = v
    lists.end_active = lists.end_active + 1 if lists.end_active + 1 < lists.ring_size else 0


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


cdef inline int push_downhill(const Grid* g, Lists* lists, int v, bint in_wave) noexcept nogil:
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
        # A wave will come to u by itself, unless u had a deficit.
        if (its_label == 0 or not in_wave) and 0 < g.excess[u] <= amount:
            activate(lists, u)
        excess -= amount
        if excess == 0:
            break
    g.excess[v] = excess
    return lowest


cdef void push_wave(const Grid* g, Lists* lists) noexcept nogil:
    cdef Py_ssize_t i
    cdef int v, lowest
    lists.first_active = lists.end_active = 0
    for i in range(lists.n_reached - 1, -1, -1):
        v = lists.reached[i]
        if g.excess[v] > 0:
            if WAVE:
                push_downhill(g, lists, v, True)
            if g.excess[v] > 0:
                activate(lists, v)


cdef void discharge_in_turn(const Grid* g, Lists* lists, Py_ssize_t n_scans) noexcept nogil:
    cdef int v, lowest
    while lists.first_active != lists.end_active and n_scans > 0:
        v = lists.active[lists.first_active]
        lists.first_active += 1
        if lists.first_active == lists.ring_size:
            lists.first_active = 0
        while True:
            n_scans -= 1
            lowest = push_downhill(g, lists, v, False)
            if g.excess[v] == 0:
                break
            if lowest >= lists.max_label:
                g.label[v] = UNREACHED
                break
            g.label[v] = lowest + 1


@cython.final
cdef class Search:
    """The search among the nodes from `start` to `stop`, which no open arc may join to any other.

    `space` has two rows of `stop - start + 1` entries. The first `n_candidates` of its first row
    are the nodes with the label 1, among which must be all with an open arc to a deficit. Deficits
    have the label 0, and all others are UNREACHED.
    """

    cdef:
        GridNetwork network
        int[:, :] space
        Lists lists

    def __cinit__(self, GridNetwork network, int[:, :] space, Py_ssize_t n_candidates):
        self.network, self.space = network, space
        self.lists.reached, self.lists.active = &space[0, 0], &space[1, 0]
        self.lists.n_reached = n_candidates
        self.lists.ring_size = space.shape[1]

    @property
    def n_reached(self):
        return self.lists.n_reached

    def run_round(self):
        """Return False once the preflow is maximal."""
        cdef const Grid* g = &self.network.grid
        cdef Py_ssize_t n_excesses
        with nogil:
            n_excesses = measure_distances(g, &self.lists)
            if n_excesses > 0:
                push_wave(g, &self.lists)
                discharge_in_turn(
                    g, &self.lists, <Py_ssize_t> (SCANS_PER_NODE * self.lists.n_reached))
        return n_excesses > 0
