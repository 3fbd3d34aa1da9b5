# The data of the flow engine, for its own code and for the kernels that drive it without the GIL.
# The method and its terms are explained at the top of _flow_kernel.pyx.

from libc.stdint cimport uint8_t


# Arcs come in opposite pairs, and an arc is named by its tail v and a slot. Of the three layouts, a
# function that takes `Arcs*` is compiled once for each. It visits the arcs that leave v like so:
#
#     for slot in range(first_slot(arcs, v), end_slot(arcs, v)):
#         u = head(arcs, v, slot)
#         send(arcs, v, slot, amount)

cdef struct Banded:
    # For grids. Every node has the slots 0 to degree - 1. Slot d leads from v to v + offset[d], and
    # slot d ^ 1 leads back. A slot without a real arc has no residual either way, and its head may
    # lie in a margin of zeros before the first node or after the last.
    double* residual
    const int* offset
    Py_ssize_t degree

cdef struct Listed:
    # For any graph. The slots of v are first[v] to first[v + 1] - 1. links[2 * slot] is the head of
    # an arc, and links[2 * slot + 1] is the slot of the opposite arc.
    double* residual
    const int* first
    const int* links

cdef struct Marked:
    # As `Listed`, with bits for each slot that say which ways have room. A scan then reads no
    # residuals, of which the incoming ones lie far apart. But only `send` may change a residual.
    double* residual
    const int* first
    const int* links
    uint8_t* room

cdef enum:
    # The bits of `Marked.room`.
    ROOM_OUT = 1
    ROOM_IN = 2

ctypedef fused Arcs:
    Banded
    Listed
    Marked


cdef inline int first_slot(Arcs* arcs, int v) noexcept nogil:
    if Arcs is Banded:
        return 0
    else:
        return arcs.first[v]


cdef inline int end_slot(Arcs* arcs, int v) noexcept nogil:
    """One past the last slot of v."""
    if Arcs is Banded:
        return <int> arcs.degree
    else:
        return arcs.first[v + 1]


cdef inline int head(Arcs* arcs, int v, int slot) noexcept nogil:
    """The node that the arc leads to."""
    if Arcs is Banded:
        return v + arcs.offset[slot]
    else:
        return arcs.links[2 * <Py_ssize_t> slot]


cdef inline int back_slot(Arcs* arcs, int slot) noexcept nogil:
    """The slot of the opposite arc, among those of the head."""
    if Arcs is Banded:
        return slot ^ 1
    else:
        return arcs.links[2 * <Py_ssize_t> slot + 1]


cdef inline double* outgoing(Arcs* arcs, int v, int slot) noexcept nogil:
    """The address of the residual capacity from v to the head."""
    if Arcs is Banded:
        return arcs.residual + v * arcs.degree + slot
    else:
        return arcs.residual + slot


cdef inline double* incoming(Arcs* arcs, int v, int slot) noexcept nogil:
    """The address of the residual capacity from the head to v."""
    return outgoing(arcs, head(arcs, v, slot), back_slot(arcs, slot))


cdef inline void send(Arcs* arcs, int v, int slot, double amount) noexcept nogil:
    """Move flow from v to the head, or the other way if the amount is negative."""
    cdef double* forward = outgoing(arcs, v, slot)
    cdef double* backward = incoming(arcs, v, slot)
    cdef double out = forward[0] - amount, back = backward[0] + amount
    forward[0], backward[0] = out, back
    if Arcs is Marked:
        arcs.room[back_slot(arcs, slot)] = ROOM_OUT * (back > 0) + ROOM_IN * (out > 0)
        arcs.room[slot] = ROOM_OUT * (out > 0) + ROOM_IN * (back > 0)


cdef enum Outcome:
    SOLVED  # During a search, this means that nothing has gone wrong so far.
    UNBOUNDED  # Infinite arcs join an infinite excess to an infinite deficit.
    INTERRUPTED  # A signal handler raised an exception, which `hear_signals` will pass on.
    OUT_OF_WORK  # The search has done all the work that it was allowed.

cdef struct Forests:
    # The state of a search on n nodes. A field of length 2 has an entry for the source forest, and
    # then one for the sink forest.
    Py_ssize_t n

    # These five have an entry for each node.
    double* excess  # Negative for a deficit.
    int* label  # The level in the source forest, minus that in the sink forest, or 0 in neither.
    int* parent  # The node's slot that leads to its parent.
    int* parent_node  # The head of that slot, kept only in the marked layout.
    uint8_t* flags  # The bits that are listed in _forests.pxd.

    # The highest level of each forest, and the nodes that its next growth step will scan.
    int top[2]
    int* pending[2]
    Py_ssize_t n_pending[2]
    int* scanning  # The nodes of the current growth step.

    # The nodes that have lost their parents, as a double-ended queue in a ring of n entries.
    int* orphans
    Py_ssize_t first_orphan, n_orphans

    # The nodes in debt, as a linked list for each level: debtors[level] is the first, and
    # next_debtor[v] follows v. A link holds its node plus 1, so that zeros are empty lists.
    int* debtors
    int* next_debtor
    int highest_debtor  # No list above this level has a node.

    # For `adopt_together`: the detached nodes, and linked lists of the same kind that hold them by
    # the level at which they could rejoin their forest.
    int* waiting
    int* next_waiting
    int* detached

    Py_ssize_t work[2]  # The nodes that each forest has scanned or adopted so far.
    Py_ssize_t until_signals  # The work that is left before the next check for Ctrl-C.
    Py_ssize_t work_left  # The work that is allowed after that.
    Outcome outcome


cdef class FlowEngine:
    cdef:
        bint banded  # Whether the arcs are in `band`, or else in `listed`.
        Banded band
        Listed listed
        uint8_t* room  # If this is not NULL, it makes `listed` a marked layout.
        Forests forests
        object arrays  # Keeps alive the memory that the structs point into.
    cdef readonly:
        # NumPy views of the residuals, and of `forests.excess` and `forests.label`.
        object residual, excess, label

    # Solve among `count` nodes, which must have no residual arc to or from any other node. The
    # caller must call `hear_signals` once it has the GIL.
    cdef Outcome solve_nodes(self, const int* nodes, Py_ssize_t count) noexcept nogil
