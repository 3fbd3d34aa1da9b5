"""Find the regions between frozen edges, and solve each by recursive cuts. See `_solve.py`.

The recursion is that of `_exact.py`. A piece is cut at its mean, and each connected part of either
side goes on alone. It differs in two ways. It works on the flow of the grid in place, so it needs
no network. And it expects a flow that is nearly right, so it first tries to route the little that
is left without a search.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, isfinite
from libc.stdint cimport uint32_t

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport dispatched, lowest_bit
from sklearn_graphopt.denoising._solvers._regions._network cimport (
    SUSPECT, UNREACHED, Network, Piece, Slot, drain_to_root, label_by_distance, push_and_relabel,
    push_downhill, unreached_slots)

cdef enum:
    # What `cut` returns for a piece that has none.
    FLAT = 0
    # The recursion hands back to its caller what does not fit on a stack of this size.
    MAX_STACKED = 64
    # A sum of flows is off by no more than about this many roundings.
    N_ROUNDINGS = 64
    # Edges are frozen for this many pixels at a time, whose arrays stay in the nearest cache.
    BLOCK_SIZE = 1024
    # The total size of the searches between two checks for Ctrl-C, each of which takes the GIL.
    WORK_BETWEEN_SIGNALS = 300_000
    # After a search, pixels are discharged for about as long as it took: one for every few found.
    FOUND_PER_DISCHARGE = 3
    # After this many searches in one cut only the excesses move, which is sure to end.
    MAX_TWO_SIDED_SEARCHES = 100

# A guessed flow of this share of its weight is taken as saturated. That allows for float32.
cdef double FULL = 1 - 1e-5


# The pieces in a range of `Regions.nodes`, and the values between which earlier cuts place them.
cdef struct Batch:
    int start, stop
    double floor, ceiling


cdef class Regions:
    """Improves `flow` and `x` in place. Several threads may work at once, on different ranges.

    `present` has a bit for each slot of a pixel that does not lead off the grid. `weights` may be a
    broadcast view. Set `is_abandoned` to have running calls of `solve` raise. Set
    `starts_afresh` to solve each piece from no flow, where a huge one may be left over.
    """

    cdef Network net
    cdef const uint32_t[::1] present
    cdef const double[::1] y
    cdef const double* mass  # NULL if all are 1.
    cdef double[::1] x
    # Each piece is a range of `nodes` in the order of a search, which the labels count from 0.
    cdef int[::1] nodes, queue
    cdef object arrays  # Keeps alive the memory that the pointers lead to.
    cdef public bint is_abandoned, starts_afresh

    def __cinit__(self, const uint32_t[::1] present, const Py_ssize_t[::1] offsets,
                  const double[:, :] weights, const double[::1] y, const double[::1] mass,
                  double[:, ::1] flow, double[::1] x):
        cdef Py_ssize_t n = y.shape[0], k, stride = weights.strides[1] != 0
        cdef uint32_t[::1] is_open = np.empty(n, dtype=np.uint32)
        cdef double[::1] excess = np.empty(n)
        cdef int[::1] label = np.empty(n, dtype=np.intc)
        self.arrays = weights, mass, flow, is_open, excess, label
        self.present, self.y, self.x = present, y, x
        if mass is not None:
            self.mass = &mass[0]
        self.nodes, self.queue = np.empty((2, n), dtype=np.intc)
        self.net.open, self.net.excess, self.net.label = &is_open[0], &excess[0], &label[0]
        self.net.n_slots, self.net.weight_stride = 2 * offsets.shape[0], stride
        for k in range(offsets.shape[0]):
            self.net.slots[2 * k] = Slot(offsets[k], 1, &flow[k, 0], &weights[k, 0])
            self.net.slots[2 * k + 1] = Slot(
                -offsets[k], -1, &flow[k, 0] - offsets[k], &weights[k, 0] - offsets[k] * stride)

    def saturate(self, Py_ssize_t start, Py_ssize_t stop):
        """For a range of pixels, make each flow exactly its weight if it is about that or more."""
        cdef Py_ssize_t s, v
        cdef Slot slot
        cdef double weight, flow
        with nogil:
            for s in range(0, self.net.n_slots, 2):
                slot = self.net.slots[s]
                for v in range(start, stop):
                    weight, flow = slot.weight[v * self.net.weight_stride], slot.flow[v]
                    slot.flow[v] = copysign(weight, flow) if fabs(flow) >= FULL * weight else flow

    def freeze(self, double margin, bint suspect_all, Py_ssize_t start, Py_ssize_t stop):
        """For a range of pixels, freeze the edges that are saturated down a jump above `margin`.

        The pixels at an edge whose flow goes uphill become suspect.
        """
        cdef Py_ssize_t v, end
        with nogil:
            while start < stop:
                end = min(start + BLOCK_SIZE, stop)
                for v in range(start, end):
                    self.net.open[v] = 0
                    self.net.label[v] = SUSPECT if suspect_all else UNREACHED
                open_slots(&self.net, &self.present[0], &self.x[0], self.x.shape[0], start, end,
                           margin)
                start = end

    def gather(self, int first_pixel, int start, int size):
        """List the regions of suspect pixels, from `first_pixel` on, in `nodes` from `start` on.

        Stop when they have `size` pixels. Return the pixel and the place from which to go on.
        """
        cdef int v = first_pixel, stop = start
        with nogil:
            while v < self.x.shape[0] and stop - start < size:
                if self.net.label[v] == SUSPECT:
                    stop += search(&self.net, v, &self.nodes[stop])
                v += 1
        return v, stop

    def solve(self, int start, int stop, double floor, double ceiling, int large):
        """Solve the pieces in a range of `nodes`, and return the arguments for those that are left.

        It stops after cutting a piece of `large` pixels or more, for threads to share the parts.
        """
        cdef Batch stack[MAX_STACKED]
        cdef Batch batch
        cdef Piece piece
        cdef int n_stacked = 1, i, side, middle
        cdef Py_ssize_t work = 0
        cdef double level
        stack[0] = Batch(start, stop, floor, ceiling)
        with nogil:
            while 0 < n_stacked <= MAX_STACKED - 2:
                batch = stack[n_stacked - 1]
                piece = self.first_piece(batch)
                stop = batch.start + piece.size
                if stop < batch.stop:
                    stack[n_stacked - 1].start = stop
                else:
                    n_stacked -= 1

                if self.starts_afresh:
                    clear_flow(&self.net, piece)
                level = self.find_level(piece, batch.floor, batch.ceiling)
                self.count_work(&work, piece.size)
                side = FLAT if drain_to_root(&self.net, piece) else self.cut(piece, &work)
                if side == FLAT:
                    for i in range(piece.size):
                        self.x[piece.nodes[i]] = level
                    continue
                middle = batch.start + split(&self.net, piece, side)
                stack[n_stacked] = Batch(batch.start, middle, batch.floor, level)
                stack[n_stacked + 1] = Batch(middle, stop, level, batch.ceiling)
                n_stacked += 2
                if piece.size >= large:
                    break
        return [(left.start, left.stop, left.floor, left.ceiling) for left in stack[:n_stacked]]

    cdef inline Piece first_piece(self, Batch batch) noexcept nogil:
        cdef int stop = batch.start + 1
        while stop < batch.stop and self.net.label[self.nodes[stop]] != 0:
            stop += 1
        return Piece(&self.nodes[batch.start], &self.queue[batch.start], stop - batch.start)

    cdef inline int count_work(self, Py_ssize_t* work, Py_ssize_t more) except -1 nogil:
        """Add to a thread's count, and from time to time raise if it has been told to stop."""
        work[0] += more
        if work[0] > WORK_BETWEEN_SIGNALS:
            work[0] = 0
            with gil:
                hear_signals()
                if self.is_abandoned:
                    raise InterruptedError("Nobody waits for this region.")
        return 0

    cdef inline double find_level(self, Piece piece, double floor, double ceiling) noexcept nogil:
        """Set a piece's excesses at the level where they cancel. Return that, within the bounds.

        All is worked out afresh, from the piece's heaviest value. So neither a large offset nor
        the rounding of an earlier level costs any digits.
        """
        cdef double* excess = self.net.excess
        cdef int i, v, heaviest = piece.nodes[0]
        cdef double total = 0, total_mass = 0, shift, correction
        if self.mass != NULL:
            for i in range(piece.size):
                if self.mass[piece.nodes[i]] > self.mass[heaviest]:
                    heaviest = piece.nodes[i]
        cdef double origin = self.y[heaviest]
        for i in range(piece.size):
            v = piece.nodes[i]
            excess[v] = self.mass_of(v) * (self.y[v] - origin) - self.outflow(v, self.present[v])
            total += excess[v]
            total_mass += self.mass_of(v)

        shift = total / total_mass
        if not isfinite(shift):
            return self.level_of_gap(piece, floor, ceiling)
        # That sum was of large terms. What it lost would all end up at one pixel.
        correction = self.shift_excesses(piece, shift) / total_mass
        self.shift_excesses(piece, correction)
        return max(floor, min(ceiling, origin + shift + correction))

    cdef inline double shift_excesses(self, Piece piece, double shift) noexcept nogil:
        """Raise the level to which the excesses refer, and return their sum."""
        cdef double total = 0
        cdef int i, v
        for i in range(piece.size):
            v = piece.nodes[i]
            self.net.excess[v] -= self.mass_of(v) * shift
            total += self.net.excess[v]
        return total

    cdef double level_of_gap(self, Piece piece, double floor, double ceiling) noexcept nogil:
        """A piece without mass stays where it is, unless its frozen edges pull it to a bound."""
        cdef double total = 0, magnitude = 0, outflow
        cdef int i, v
        for i in range(piece.size):
            v = piece.nodes[i]
            outflow = self.outflow(v, self.present[v] & ~self.net.open[v])
            total += outflow
            magnitude += fabs(outflow)
        if fabs(total) > N_ROUNDINGS * DBL_EPSILON * magnitude:
            return floor if total > 0 else ceiling
        return max(floor, min(ceiling, self.x[piece.nodes[0]]))

    cdef inline double mass_of(self, int v) noexcept nogil:
        return 1 if self.mass == NULL else self.mass[v]

    cdef inline double outflow(self, int v, uint32_t slots) noexcept nogil:
        cdef double total = 0
        cdef Slot* slot
        while slots:
            slot = &self.net.slots[lowest_bit(slots)]
            slots &= slots - 1
            total += slot.sign * slot.flow[v]
        return total

    cdef int cut(self, Piece piece, Py_ssize_t* work) except -2 nogil:
        """Find a maximum flow. Return FLAT, or the side of the cut that is labelled UNREACHED.

        That is 1 for the side that ends above the level, and -1 for the side below.

        One wave of pushes can gather many excesses into one deficit, but cannot spread one over
        many. So whichever sign has more pixels is the one to move.
        """
        cdef int i, count, n_above, n_below, side, n_searches = 0
        while True:
            n_above = n_below = 0
            for i in range(piece.size):
                n_above += self.net.excess[piece.nodes[i]] > 0
                n_below += self.net.excess[piece.nodes[i]] < 0
            if n_above == 0 or n_below == 0:
                return FLAT
            side = 1 if n_above >= n_below or n_searches >= MAX_TWO_SIDED_SEARCHES else -1
            n_searches += 1
            count = label_by_distance(&self.net, piece, side)
            if not push_downhill(&self.net, piece, count, side):
                return side
            push_and_relabel(&self.net, piece, count, side, count // FOUND_PER_DISCHARGE)
            self.count_work(work, piece.size)


cdef dispatched open_slots(Network* net, const uint32_t* present, const double* x, Py_ssize_t n,
                           Py_ssize_t start, Py_ssize_t stop, double margin) noexcept nogil:
    """The loops of `Regions.freeze`, without branches. An edge without weight never opens."""
    cdef uint32_t* is_open = net.open
    cdef int* label = net.label
    cdef bint weights_vary = net.weight_stride
    cdef Py_ssize_t s, v
    cdef Slot slot
    cdef double weight = 0, flow, fall
    cdef uint32_t bit
    for s in range(net.n_slots):
        slot = net.slots[s]
        if not weights_vary:
            weight = slot.weight[0]
        for v in range(max(start, -slot.offset), min(stop, n - slot.offset)):
            if weights_vary:
                weight = slot.weight[v]
            flow = slot.sign * slot.flow[v]
            fall = x[v] - x[v + slot.offset]
            fall = fall if flow > 0 else -fall
            bit = present[v] & <uint32_t> 1 << s
            is_open[v] |= bit if (fabs(flow) < weight) | ((fall <= margin) & (flow != 0)) else 0
            label[v] = SUSPECT if (fall < 0) & (flow != 0) else label[v]


cdef inline void clear_flow(Network* net, Piece piece) noexcept nogil:
    """Take all flow off the open edges."""
    cdef Py_ssize_t s
    cdef int i, v
    for i in range(piece.size):
        v = piece.nodes[i]
        for s in range(0, net.n_slots, 2):
            if net.open[v] >> s & 1:
                net.slots[s].flow[v] = 0


cdef inline int search(Network* net, int root, int* found) noexcept nogil:
    """List the pixels that open edges join to the root, label them in order, and count them."""
    cdef int v, u, front = 0, count = 1
    cdef uint32_t slots
    found[0] = root
    net.label[root] = 0
    while front < count:
        v = found[front]
        front += 1
        slots = unreached_slots(net, v)
        while slots:
            u = v + <int> net.slots[lowest_bit(slots)].offset
            slots &= slots - 1
            net.label[u] = count
            found[count] = u
            count += 1
    return count


cdef inline int split(Network* net, Piece piece, int side) noexcept nogil:
    """Freeze the edges of a cut, and list the parts below it and then those above it.

    Return the number of pixels below.
    """
    cdef int i, v, n_below = 0, n_above = 0, count = 0
    for i in range(piece.size):
        v = piece.nodes[i]
        if net.label[v] == UNREACHED:
            close_edges_to_reached(net, v)
        if (net.label[v] == UNREACHED) == (side < 0):
            piece.queue[n_below] = v
            n_below += 1
        else:
            n_above += 1
            piece.queue[piece.size - n_above] = v
    for i in range(piece.size):
        net.label[piece.nodes[i]] = UNREACHED
    for i in range(piece.size):
        if net.label[piece.queue[i]] == UNREACHED:
            count += search(net, piece.queue[i], piece.nodes + count)
    return n_below


cdef inline void close_edges_to_reached(Network* net, int v) noexcept nogil:
    cdef uint32_t slots = net.open[v] & ~unreached_slots(net, v)
    cdef int s
    net.open[v] ^= slots
    while slots:
        s = lowest_bit(slots)
        slots &= slots - 1
        net.open[v + net.slots[s].offset] ^= <uint32_t> 1 << (s ^ 1)
