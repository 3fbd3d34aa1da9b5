# A flow on an implicit grid, and the routing of excesses within one connected piece of it.
#
# Pieces share the arrays of the whole grid. Work on a piece follows only its open edges, so it
# touches no other piece's pixels, and several threads can each work on a piece of their own.

from libc.stdint cimport uint32_t

from sklearn_graphopt._utils._native._simd cimport lowest_bit

cdef enum:
    MAX_SLOTS = 32  # The bits of `Network.open`.
    UNREACHED = 0x7fffffff  # The label of a pixel that a search has not found.
    SUSPECT = UNREACHED - 1  # The same, for a pixel whose region must be solved.


# An arc is named by its tail v and a slot. Slot 2 k follows step k, and slot 2 k + 1 goes back.
cdef struct Slot:
    Py_ssize_t offset  # The head is v + offset.
    double sign  # sign * flow[v] leaves v.
    double* flow
    const double* weight  # Indexed by v * weight_stride.


cdef struct Network:
    Slot slots[MAX_SLOTS]
    Py_ssize_t n_slots, weight_stride
    # The rest have an entry for each pixel.
    uint32_t* open  # A bit for each slot. The other edges are absent, or are frozen at saturation.
    double* excess
    int* label


# The pixels of a connected piece, and as much work space.
cdef struct Piece:
    int* nodes
    int* queue
    int size


cdef inline Py_ssize_t head_or_self(Network* net, int v, Py_ssize_t s) noexcept nogil:
    """The head of a slot if it is open, or else v. That spares a loop its unpredictable branch."""
    return v + net.slots[s].offset * (net.open[v] >> s & 1)


cdef inline uint32_t unreached_slots(Network* net, int v) noexcept nogil:
    """The open slots that lead to a pixel that no search has labelled."""
    cdef uint32_t found = 0
    cdef Py_ssize_t s
    for s in range(net.n_slots):
        found |= <uint32_t> (net.label[head_or_self(net, v, s)] >= SUSPECT) << s
    return found & net.open[v]


cdef inline double room(Network* net, Slot* slot, int v, double side) noexcept nogil:
    """How much more can leave v by a slot if `side` is 1, or enter if it is -1."""
    return slot.weight[v * net.weight_stride] - side * slot.sign * slot.flow[v]


cdef inline double send(Network* net, Slot* slot, int v, double side, double amount) noexcept nogil:
    """Pass on as much of an amount as has room, and return the rest. Saturation is exact."""
    cdef double weight = slot.weight[v * net.weight_stride], direction = side * slot.sign
    cdef double used = direction * slot.flow[v], sent = min(amount, weight - used)
    slot.flow[v] = direction * (weight if sent == weight - used else min(used + sent, weight))
    net.excess[v + slot.offset] += side * sent
    return amount - sent


cdef inline bint drain_to_root(Network* net, Piece piece) noexcept nogil:
    """Pass excesses of both signs to earlier pixels, where they cancel. True if none is held up.

    The pixels must be in the order of a search, and be labelled by their places in it.
    """
    cdef int i, v
    cdef uint32_t slots
    cdef Slot* slot
    cdef double side, amount
    cdef bint is_drained = True
    for i in range(piece.size - 1, 0, -1):
        v = piece.nodes[i]
        side = 1 if net.excess[v] > 0 else -1
        amount = side * net.excess[v]
        slots = earlier_slots(net, v)
        while slots and amount > 0:
            amount = send(net, &net.slots[lowest_bit(slots)], v, side, amount)
            slots &= slots - 1
        net.excess[v] = side * amount
        is_drained &= amount == 0
    return is_drained


cdef inline uint32_t earlier_slots(Network* net, int v) noexcept nogil:
    """The open slots that lead to a lower label."""
    cdef uint32_t found = 0
    cdef Py_ssize_t s
    for s in range(net.n_slots):
        found |= <uint32_t> (net.label[head_or_self(net, v, s)] < net.label[v]) << s
    return found


cdef inline int label_by_distance(Network* net, Piece piece, double side) noexcept nogil:
    """Label each pixel by how far its excess of this sign would have to go to cancel.

    Return how many pixels have such a path. They are in the queue, the nearest first.
    """
    cdef int i, v, u, front = 0, count = 0
    cdef uint32_t slots
    cdef Slot* slot
    for i in range(piece.size):
        v = piece.nodes[i]
        net.label[v] = UNREACHED
        if side * net.excess[v] < 0:
            net.label[v] = 0
            piece.queue[count] = v
            count += 1
    while front < count < piece.size:
        v = piece.queue[front]
        front += 1
        slots = unreached_slots(net, v)
        while slots:
            slot = &net.slots[lowest_bit(slots)]
            slots &= slots - 1
            u = v + <int> slot.offset
            if room(net, slot, v, -side) > 0:
                net.label[u] = net.label[v] + 1
                piece.queue[count] = u
                count += 1
    return count


cdef inline bint push_downhill(Network* net, Piece piece, int count, double side) noexcept nogil:
    """One wave of pushes from the farthest pixel to the nearest. False if none had an excess."""
    cdef int i, v
    cdef uint32_t slots
    cdef double amount
    cdef bint has_moved = False
    for i in range(count - 1, -1, -1):
        v = piece.queue[i]
        amount = side * net.excess[v]
        if amount > 0:
            has_moved = True
            slots = earlier_slots(net, v)
            while slots and amount > 0:
                amount = send(net, &net.slots[lowest_bit(slots)], v, side, amount)
                slots &= slots - 1
            net.excess[v] = side * amount
    return has_moved


cdef inline void push_and_relabel(
    Network* net, Piece piece, int count, double side, Py_ssize_t budget
) noexcept nogil:
    """Discharge the pixels that have an excess, first in first out, at most `budget` times."""
    cdef int i, v, u, lowest, front = 0, back = 0, n_active
    cdef uint32_t slots
    cdef Slot* slot
    cdef double amount
    cdef bint was_active
    for i in range(count):
        v = piece.queue[i]
        if side * net.excess[v] > 0:
            piece.queue[back] = v
            back += 1
    n_active = back
    back = back if back < piece.size else 0
    while n_active > 0 and budget > 0:
        budget -= 1
        v = piece.queue[front]
        front = front + 1 if front + 1 < piece.size else 0
        n_active -= 1
        amount = side * net.excess[v]
        while amount > 0 and net.label[v] != UNREACHED:
            lowest = UNREACHED
            slots = net.open[v]
            while slots and amount > 0:
                slot = &net.slots[lowest_bit(slots)]
                slots &= slots - 1
                u = v + <int> slot.offset
                if not room(net, slot, v, side) > 0:
                    continue
                if net.label[u] >= net.label[v]:
                    lowest = min(lowest, net.label[u])
                    continue
                was_active = side * net.excess[u] > 0
                amount = send(net, slot, v, side, amount)
                if not was_active and side * net.excess[u] > 0:
                    piece.queue[back] = u
                    back = back + 1 if back + 1 < piece.size else 0
                    n_active += 1
            if amount > 0:
                net.label[v] = lowest + 1 if lowest < count else UNREACHED
        net.excess[v] = side * amount
