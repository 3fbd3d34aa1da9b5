from libc.stdint cimport uint8_t


# Two layouts of arcs, for one algorithm. An arc is named by its tail and a slot.

cdef struct Banded:
    # Slot d leads from v to v + offset[d], and slot d ^ 1 leads back.
    double* residual
    const int* offset
    Py_ssize_t degree

cdef struct Listed:
    # The slots of v are first[v] to first[v + 1]; links holds each one's head and reverse slot.
    double* residual
    const int* first
    const int* links

ctypedef fused Arcs:
    Banded
    Listed


cdef inline int first_slot(Arcs* arcs, int v) noexcept nogil:
    if Arcs is Banded:
        return 0
    else:
        return arcs.first[v]


cdef inline int end_slot(Arcs* arcs, int v) noexcept nogil:
    if Arcs is Banded:
        return <int> arcs.degree
    else:
        return arcs.first[v + 1]


cdef inline int head(Arcs* arcs, int v, int slot) noexcept nogil:
    if Arcs is Banded:
        return v + arcs.offset[slot]
    else:
        return arcs.links[2 * <Py_ssize_t> slot]


cdef inline int back_slot(Arcs* arcs, int slot) noexcept nogil:
    if Arcs is Banded:
        return slot ^ 1
    else:
        return arcs.links[2 * <Py_ssize_t> slot + 1]


cdef inline double* outgoing(Arcs* arcs, int v, int slot) noexcept nogil:
    if Arcs is Banded:
        return arcs.residual + v * arcs.degree + slot
    else:
        return arcs.residual + slot


cdef inline double* incoming(Arcs* arcs, int v, int slot) noexcept nogil:
    return outgoing(arcs, head(arcs, v, slot), back_slot(arcs, slot))


cdef enum Outcome:
    SOLVED
    UNBOUNDED
    INTERRUPTED

cdef struct Forests:
    Py_ssize_t n
    double* excess
    int* label  # the level: positive in the source forest, negative in the sink forest, 0 if free
    int* parent  # a slot
    uint8_t* flags
    # By side, 0 for the source: the highest level, and its nodes, which are still to be scanned.
    int top[2]
    int* pending[2]
    Py_ssize_t n_pending[2]
    int* scanning
    int* orphans  # a ring
    Py_ssize_t first_orphan, n_orphans
    # Lists by level: of nodes in debt, and of detached nodes.
    int* debtors
    int* next_debtor
    int highest_debtor
    int* waiting
    int* next_waiting
    int* detached
    Py_ssize_t work[2]
    Py_ssize_t until_signals
    Outcome outcome


cdef class FlowEngine:
    cdef:
        bint banded
        Banded band
        Listed listed
        Forests forests
        object arrays
    cdef readonly:
        object residual, excess, label

    cdef Outcome solve_nodes(self, const int* nodes, Py_ssize_t count) noexcept nogil
