"""The passes over a whole grid: loading it, a first flow by relaxation, and reading the cut.

Capacities and supplies are multiplied by a power of two and rounded down to 64-bit integers, so
that no sum of flows is rounded. A node's supply is the cost of label 1 less that of label 0. The
nodes that can reach a deficit in the end take label 1.

Each method works on a range of nodes, and threads may run it on different ranges at once. A range
begins at a multiple of `STRETCH`. The loops go through it in stretches of that length, and through
each stretch step by step, so that they can use vectors.
"""

import math

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memcpy

from sklearn_graphopt._utils._native._simd cimport dispatched

cdef enum:
    # A stretch of each array that a loop needs fits in the fastest cache.
    LENGTH = 1024
    HALF = LENGTH // 2
    # The capacities at a node add up to at most 2**61, and so does its supply. An excess then fits.
    TOTAL_BITS = 61
    # The relaxation drops this many bits, so that a difference of two excesses fits in 32.
    COARSE_SHIFT = 33
    # A spare cache line or so keeps the steps' flows at one node out of each other's cache sets.
    PLANE_PADDING = 72

STRETCH = LENGTH
MOST_STEPS = MAX_STEPS
NO_DEFICIT_IN_REACH = STRANDED

# A term of fewer units than this has kept under six digits if it was rounded.
cdef double FEWEST_UNITS = 2.0**20


cdef Table as_table(array) except *:
    cdef const float[:, :] singles
    cdef const double[:, :] doubles
    if array.dtype == np.float32:
        singles = array
        return Table(<const char*> &singles[0, 0], singles.strides[0], singles.strides[1], True)
    doubles = array
    return Table(<const char*> &doubles[0, 0], doubles.strides[0], doubles.strides[1], False)


cdef inline Py_ssize_t edges_in_stretch(
    const Grid* g, Py_ssize_t first, Py_ssize_t k, Py_ssize_t stop
) noexcept nogil:
    """How many nodes of the stretch from `first` lead along step k to a node before `stop`."""
    return max(min(stop - g.offset[2 * k] - first, <Py_ssize_t> LENGTH), 0)


cdef inline void read_capacities(
    const Grid* g, const uint32_t* joined, Py_ssize_t first, Py_ssize_t count, Py_ssize_t k,
    int64_t* capacities
) noexcept nogil:
    cdef Py_ssize_t i
    cdef int64_t shared
    cdef uint32_t bit = (<uint32_t> 1) << k
    cdef Grid local
    if joined != NULL:
        shared = capacity(g, 0, k)
        for i in range(count):
            capacities[i] = shared if joined[first + i] & bit else 0
    else:
        local = g[0]  # The compiler can tell that no store changes a copy.
        for i in range(count):
            capacities[i] = capacity(&local, first + i, k)


cdef bint load_supplies(
    const Grid* g, Table costs, double max_supply, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef Py_ssize_t v
    cdef double of_zero, of_one, supply, scale = g.scale
    cdef int64_t* excess = g.excess
    cdef bint is_valid = True
    for v in range(start, stop):
        of_zero, of_one = entry(&costs, v, 0), entry(&costs, v, 1)
        supply = (of_one - of_zero) * scale
        is_valid &= (supply == supply) & (of_zero > -INFINITY) & (of_one > -INFINITY)
        supply = supply if supply < max_supply else max_supply
        excess[v] = <int64_t> (supply if supply > -max_supply else -max_supply)
    for v in range(start, stop):
        g.open_out[v] = 0
    for v in range(start, stop):
        g.open_in[v] = 0
    return is_valid


# While the flow is relaxed, a stretch of 64-bit flows lends its memory to that many 32-bit flows
# followed by their capacities, and the labels lend theirs to the excesses. For a step of offset 1,
# both begin with the even edges, which share no node, and have the odd ones in their second half.

cdef inline int32_t* coarse_flows(const Grid* g, Py_ssize_t first, Py_ssize_t k) noexcept nogil:
    return <int32_t*> (g.flow + k * g.plane + first)


cdef dispatched begin_relaxation(
    const Grid* g, const uint32_t* joined, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef int64_t capacities[LENGTH]
    cdef Py_ssize_t i, k, count, first = start
    cdef int32_t* limits
    cdef int* coarse_excess = g.label
    cdef const int64_t* excess = g.excess
    for i in range(start, stop):
        coarse_excess[i] = <int> (excess[i] >> COARSE_SHIFT)
    while first < stop:
        for k in range(g.n_steps):
            count = edges_in_stretch(g, first, k, stop)
            read_capacities(g, joined, first, count, k, capacities)
            limits = coarse_flows(g, first, k) + LENGTH
            if g.offset[2 * k] == 1:
                for i in range(count, LENGTH):
                    capacities[i] = 0
                for i in range(HALF):
                    limits[i] = <int32_t> (capacities[2 * i] >> COARSE_SHIFT)
                    limits[HALF + i] = <int32_t> (capacities[2 * i + 1] >> COARSE_SHIFT)
            else:
                for i in range(count):
                    limits[i] = <int32_t> (capacities[i] >> COARSE_SHIFT)
        first += LENGTH


cdef inline int32_t relaxed_change(
    int32_t difference, int32_t flow, int32_t limit, int shift
) noexcept nogil:
    """Half the difference of two excesses would level them. Send all but 2**-shift of it."""
    return max(min(flow + difference - (difference >> shift), limit), -limit) - flow


cdef inline void relax_pairs(
    int* excess, int32_t* flow, Py_ssize_t count, int shift
) noexcept nogil:
    """Relax every other one of these edges of offset 1, beginning with the first."""
    cdef Py_ssize_t i
    cdef int32_t change
    for i in range((count + 1) // 2):
        change = relaxed_change(excess[2 * i] - excess[2 * i + 1], flow[i], flow[LENGTH + i], shift)
        flow[i] += change
        excess[2 * i] -= change
        excess[2 * i + 1] += change


cdef inline void relax_apart(
    int* tails, int* heads, int32_t* flow, Py_ssize_t count, int shift
) noexcept nogil:
    """Relax edges that share no node."""
    cdef Py_ssize_t i
    cdef int32_t change
    for i in range(count):
        change = relaxed_change(tails[i] - heads[i], flow[i], flow[LENGTH + i], shift)
        flow[i] += change
        tails[i] -= change
        heads[i] += change


cdef dispatched relax(const Grid* g, Py_ssize_t start, Py_ssize_t stop, int shift) noexcept nogil:
    cdef Py_ssize_t k, count, done, offset, first = start
    cdef int32_t* flow
    cdef int* excess
    while first < stop:
        excess = g.label + first
        for k in range(g.n_steps):
            count, offset = edges_in_stretch(g, first, k, stop), g.offset[2 * k]
            flow = coarse_flows(g, first, k)
            if offset == 1:
                relax_pairs(excess, flow, count, shift)
                relax_pairs(excess + 1, flow + HALF, count - 1, shift)
                continue
            done = 0
            while done < count:
                relax_apart(
                    excess + done, excess + done + offset, flow + done, min(offset, count - done),
                    shift)
                done += offset
        first += LENGTH


cdef inline void refine_flows(
    int64_t* flow, const int64_t* capacities, Py_ssize_t count, bint is_in_halves
) noexcept nogil:
    """Turn a stretch of coarse flows into fine ones. An arc that was full stays full."""
    cdef int32_t stored[LENGTH]
    cdef int32_t coarse[LENGTH]
    cdef Py_ssize_t i
    cdef int64_t amount, rest, unit = (<int64_t> 1) << COARSE_SHIFT
    memcpy(&stored[0] if is_in_halves else &coarse[0], flow, sizeof(coarse))
    if is_in_halves:
        for i in range(HALF):
            coarse[2 * i], coarse[2 * i + 1] = stored[i], stored[HALF + i]
    for i in range(count):
        amount = coarse[i] * unit
        rest = capacities[i] & (unit - 1)
        flow[i] = (
            amount + (rest if amount + rest == capacities[i] else 0)
            - (rest if rest - amount == capacities[i] else 0))
    for i in range(count, LENGTH):
        flow[i] = 0


cdef inline void open_arcs(
    const Grid* g, Py_ssize_t first, Py_ssize_t count, Py_ssize_t k, const int64_t* capacities
) noexcept nogil:
    """Enter these nodes' flows along step k in the excesses, and their room in the masks."""
    cdef uint32_t forward[LENGTH]
    cdef uint32_t backward[LENGTH]
    cdef Py_ssize_t i, offset = g.offset[2 * k]
    cdef const int64_t* flow = g.flow + k * g.plane + first
    cdef int64_t* excess = g.excess + first
    cdef uint32_t* open_out = g.open_out + first
    cdef uint32_t* open_in = g.open_in + first
    cdef uint32_t bit = (<uint32_t> 1) << (2 * k)
    for i in range(count):
        forward[i] = bit if flow[i] < capacities[i] else 0
        backward[i] = bit if -flow[i] < capacities[i] else 0
        excess[i] -= flow[i]
    for i in range(count):
        open_out[i] |= forward[i]
        open_in[i] |= backward[i]
    for i in range(count):
        excess[i + offset] += flow[i]
        open_out[i + offset] |= backward[i] << 1
        open_in[i + offset] |= forward[i] << 1


cdef dispatched connect_within(
    const Grid* g, const uint32_t* joined, Py_ssize_t start, Py_ssize_t stop, bint is_coarse
) noexcept nogil:
    cdef int64_t capacities[LENGTH]
    cdef Py_ssize_t k, count, first = start
    while first < stop:
        for k in range(g.n_steps):
            count = edges_in_stretch(g, first, k, stop)
            read_capacities(g, joined, first, count, k, capacities)
            if is_coarse:
                refine_flows(g.flow + k * g.plane + first, capacities, count, g.offset[2 * k] == 1)
            open_arcs(g, first, count, k, capacities)
        first += LENGTH


cdef void connect_onwards(
    const Grid* g, const uint32_t* joined, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef int64_t capacities[LENGTH]
    cdef Py_ssize_t k, count, first, end
    for k in range(g.n_steps):
        first, end = max(start, stop - g.offset[2 * k]), min(stop, g.n - g.offset[2 * k])
        while first < end:
            count = min(end - first, <Py_ssize_t> LENGTH)
            read_capacities(g, joined, first, count, k, capacities)
            open_arcs(g, first, count, k, capacities)
            first += count


cdef dispatched label_first_level(
    const Grid* g, Py_ssize_t start, Py_ssize_t stop, int* listed, Py_ssize_t* n_listed
) noexcept nogil:
    cdef uint32_t to_deficit[LENGTH]
    cdef Py_ssize_t i, v, slot, offset, count, first = start, found = 0
    cdef int* label = g.label
    cdef const int64_t* excess = g.excess
    cdef uint32_t bit
    for v in range(start, stop):
        label[v] = 0 if excess[v] < 0 else unreached_label(excess[v])
    while first < stop:
        count = min(stop - first, <Py_ssize_t> LENGTH)
        for i in range(count):
            to_deficit[i] = 0
        for slot in range(2 * g.n_steps):
            offset, bit = first + g.offset[slot], (<uint32_t> 1) << slot
            for i in range(max(start - offset, 0), min(stop - offset, count)):
                to_deficit[i] |= bit if label[offset + i] == 0 else 0
        for i in range(count):
            to_deficit[i] &= g.open_out[first + i] & -<uint32_t> (label[first + i] != 0)
        for i in range(count):
            if to_deficit[i]:
                label[first + i] = 1
                listed[found] = <int> (first + i)
                found += 1
        first += LENGTH
    n_listed[0] = found


cdef dispatched reverse(const Grid* g, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t v
    cdef int64_t* excess = g.excess
    for v in range(start, stop):
        excess[v] = -excess[v]
    for v in range(start, stop):
        g.open_out[v], g.open_in[v] = g.open_in[v], g.open_out[v]


cdef struct Tally:
    # Sums over the terms that a labelling pays. All but the energy are in the network's units.
    double energy, cut, rounded_away


cdef inline void pay(Tally* tally, double term, double scale, double limit) noexcept nogil:
    if not term > 0:
        return
    cdef double units = term * scale
    cdef double kept = <double> <int64_t> min(units, limit)
    tally.cut += kept
    tally.rounded_away += INFINITY if kept == 0 or kept < units < FEWEST_UNITS else units - kept


cdef dispatched tally_stretch(
    const Grid* g, const uint32_t* joined, Table costs, double max_supply, const int* labels,
    Py_ssize_t first, Tally* result
) noexcept nogil:
    cdef Py_ssize_t v, k, i, count, offset
    cdef double own, other, weight
    cdef int differs
    cdef Tally tally = Tally(0, 0, 0)
    for v in range(first, min(first + LENGTH, g.n)):
        own, other = entry(&costs, v, labels[v]), entry(&costs, v, 1 - labels[v])
        tally.energy += own
        pay(&tally, own - other, g.scale, max_supply)
    for k in range(g.n_steps):
        count, offset = edges_in_stretch(g, first, k, g.n), g.offset[2 * k]
        for i in range((count + 15) // 16):
            differs = 0
            if 16 * i + 16 <= count:
                for v in range(16):
                    differs |= labels[first + 16 * i + v] ^ labels[first + 16 * i + v + offset]
                if not differs:
                    continue
            for v in range(first + 16 * i, first + min(16 * i + 16, count)):
                if labels[v] != labels[v + offset] and (joined == NULL or joined[v] >> k & 1):
                    weight = entry(&g.weights, v, k) * g.alpha
                    tally.energy += weight
                    pay(&tally, weight, g.scale, g.max_capacity)
    result[0] = tally


cdef class GridNetwork:
    """The edges of a `GridEdges`, with a flow that is at first zero.

    The units are the smallest in which a weight of `ceiling` fits.

    Attributes
    ----------
    flow : ndarray of int64 of shape (n_steps, n)
    excess : ndarray of int64 of shape (n,)
    label : ndarray of intc of shape (n,)
    scale : float
        The number of units in a cost of 1.
    max_capacity, max_supply : float
        The most units that an edge or a node is given. No minimum cut pays a supply that large.
    """

    def __cinit__(self, edges, double ceiling):
        cdef Grid* g = &self.grid
        cdef Py_ssize_t k
        g.n, g.n_steps = edges.weights.shape
        for k in range(g.n_steps):
            g.offset[2 * k], g.offset[2 * k + 1] = edges.offsets[k], -edges.offsets[k]
        g.weights, g.alpha = as_table(edges.weights), edges.alpha
        cdef const uint32_t[::1] joined = edges.joined
        if joined is not None:
            self.joined = &joined[0]

        bits = TOTAL_BITS - int(2 * g.n_steps - 1).bit_length()
        _, exponent = math.frexp(ceiling)
        g.scale = self.scale = math.ldexp(1, min(bits - exponent, 1023))
        g.max_capacity = self.max_capacity = math.ldexp(1, bits)
        self.max_supply = math.nextafter(2 * g.n_steps * g.max_capacity, math.inf)

        g.plane = (g.n + LENGTH - 1) // LENGTH * LENGTH + PLANE_PADDING
        cdef int64_t[:, ::1] flow = np.zeros((g.n_steps, g.plane), dtype=np.int64)
        cdef int64_t[::1] excess = np.empty(g.n, dtype=np.int64)
        cdef int[::1] label = np.empty(g.n, dtype=np.intc)
        cdef uint32_t[:, ::1] masks = np.empty((2, g.plane), dtype=np.uint32)
        g.flow, g.excess, g.label = &flow[0, 0], &excess[0], &label[0]
        g.open_out, g.open_in = &masks[0, 0], &masks[1, 0]
        self.flow, self.excess, self.label = flow.base[:, :g.n], excess.base, label.base
        self.arrays = edges, masks

    def load(self, costs, Py_ssize_t start, Py_ssize_t stop):
        """Set the excesses to the supplies, and close all arcs. Return whether costs are valid."""
        cdef Table table = as_table(costs)
        cdef bint is_valid
        with nogil:
            is_valid = load_supplies(&self.grid, table, self.max_supply, start, stop)
        return is_valid

    def begin_relaxation(self, Py_ssize_t start, Py_ssize_t stop):
        """The flow must be zero."""
        with nogil:
            begin_relaxation(&self.grid, self.joined, start, stop)

    def relax(self, Py_ssize_t start, Py_ssize_t stop, int shift):
        """One sweep over the edges within the range, with the factor 2 - 2**(1 - shift)."""
        with nogil:
            relax(&self.grid, start, stop, shift)

    def connect_within(self, Py_ssize_t start, Py_ssize_t stop, bint is_relaxed):
        """Open the edges within the range, with the flows that they have."""
        with nogil:
            connect_within(&self.grid, self.joined, start, stop, is_relaxed)

    def connect_onwards(self, Py_ssize_t start, Py_ssize_t stop):
        """Open the edges from the range to later nodes. No other thread may be at work."""
        with nogil:
            connect_onwards(&self.grid, self.joined, start, stop)

    def label_first_level(self, Py_ssize_t start, Py_ssize_t stop, int[::1] listed):
        """Set the labels that a `Search` starts from. List those of 1, and return their number."""
        cdef Py_ssize_t count
        with nogil:
            label_first_level(&self.grid, start, stop, &listed[0], &count)
        return count

    def reverse(self, Py_ssize_t start, Py_ssize_t stop):
        """Turn every arc round, and exchange excesses and deficits. `flow` is left as it is."""
        with nogil:
            reverse(&self.grid, start, stop)

    def tally(self, costs, const int[::1] labels, Py_ssize_t start, Py_ssize_t stop):
        """A column for each stretch: the energy of these labels, their cut, and what it lacks."""
        cdef Table table = as_table(costs)
        cdef double[:, ::1] sums = np.empty((3, (stop - start + LENGTH - 1) // LENGTH))
        cdef Py_ssize_t i
        cdef Tally tally
        with nogil:
            for i in range(sums.shape[1]):
                tally_stretch(
                    &self.grid, self.joined, table, self.max_supply, &labels[0],
                    start + i * LENGTH, &tally)
                sums[0, i], sums[1, i], sums[2, i] = tally.energy, tally.cut, tally.rounded_away
        return sums.base
