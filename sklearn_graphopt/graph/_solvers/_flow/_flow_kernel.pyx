"""Maximum flow by incremental breadth-first search with excesses.

The method is that of Goldberg, Hed, Kaplan, Kohli, Tarjan and Werneck (2015), "Faster and more
dynamic maximum flow by incremental breadth-first search". There are no terminals: each node has an
excess, and a negative excess is a deficit. The source forest is rooted at the excesses and grows
along residual arcs. The sink forest is rooted at the deficits and grows against them. A node in
neither is free. A node's level is one more than its parent's, and the first roots have level 1.

1. Growth (`grow`). One forest scans its top level, and the free nodes that it finds form the next.
2. Augmentation (`augment`). If it finds the other forest, flow crosses that arc, perhaps more than
   both trees can carry. That leaves a deficit in the source forest and an excess in the sink
   forest. Either is called a debt here, and is passed towards the root (`settle_debts`).
3. Adoption (`adopt`, in _forests.pxd). A node whose arc to its parent fills up is an orphan. It
   takes another parent, if need be on a higher level, or else leaves the forest. If it leaves with
   a debt, it becomes a root of the other forest.

The flow is maximal when the source forest can no longer grow.

`side` is SOURCE or SINK. It starts as a constant, so that the compiler can make a copy of each
function for each forest. _flow_kernel.pxd describes the arcs and the fields of `Forests`.
"""

import numpy as np

from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.math cimport INFINITY
from libc.stdint cimport uint8_t

from sklearn_graphopt._utils._native._prefetch cimport prefetch
from sklearn_graphopt._utils._native._signals cimport hear_signals, interrupted
from sklearn_graphopt.graph._solvers._flow._forests cimport (
    IN_DEBT, NO_NODE, ROOT, SINK, SOURCE, adopt, can_be_child, from_parent, index_of, parent_of,
    pending_flag, prefetch_slots, prepend_orphan, set_child, set_level, to_child)

cdef enum:
    # A check for Ctrl-C takes the GIL, so it waits for this much work, counted in nodes scanned.
    WORK_BETWEEN_SIGNALS = 200_000
    # An augmentation counts as one such node, and as one more for every 2**4 levels of its paths.
    LEVELS_PER_WORK_SHIFT = 4
    # Levels may drift this far above the number of nodes before the forests start afresh. That is
    # too rare to cost time, and more would cost memory.
    MAX_DRIFT = 1_000_000
    # A growth step asks for a node's arcs this many nodes ahead, which covers a read from memory.
    PREFETCH_DISTANCE = 6
    # In the marked layout, a path of fewer nodes takes only what both trees can carry. In networks
    # with hubs or far links, its debts would cost more in orphans than they save in walks.
    MIN_OVERSHOOT_PATH = 16

# Sending more than this many times what a tree can carry would round its small capacities away.
cdef double MAX_OVERSHOOT = 1e3


cdef inline void search(Arcs* arcs, Forests* f, const int* nodes, Py_ssize_t count) noexcept nogil:
    """Find a maximum flow among these nodes, and set `f.outcome`."""
    cdef Py_ssize_t i
    for i in range(count):
        if f.excess[nodes[i]] > 0:
            push_to_neighbours(arcs, f, nodes[i])
    reset_forests(f, nodes, count)
    grow_to_the_end(arcs, f, nodes, count)


cdef void grow_to_the_end(
    Arcs* arcs, Forests* f, const int* nodes, Py_ssize_t count
) noexcept nogil:
    """Go on from forests that have been started, until the flow is maximal."""
    f.outcome = SOLVED
    # The source forest always grows to its end, so that it is the smallest side of a minimum cut.
    while f.n_pending[index_of(SOURCE)] and f.outcome == SOLVED:
        # New roots start on the top level, so levels can drift past the lists that they index.
        if max(f.top[0], f.top[1]) > max_level(f.n):
            reset_forests(f, nodes, count)
        elif f.n_pending[index_of(SINK)] and work_if_grown(f, SINK) < work_if_grown(f, SOURCE):
            grow(arcs, f, SINK)
        else:
            grow(arcs, f, SOURCE)


cdef inline Py_ssize_t max_level(Py_ssize_t n) noexcept nogil:
    """The top level up to which a forest on n nodes may take another growth step."""
    return n + min(n, <Py_ssize_t> MAX_DRIFT) + 2


cdef inline Py_ssize_t work_if_grown(Forests* f, int side) noexcept nogil:
    """What a forest will have cost after its next growth step. The cheaper one grows next."""
    return f.work[index_of(side)] + f.n_pending[index_of(side)]


cdef inline void push_to_neighbours(Arcs* arcs, Forests* f, int v) noexcept nogil:
    """Send the excess of v straight to neighbours with a deficit, which needs no forest."""
    cdef int slot, u
    cdef double amount
    for slot in range(first_slot(arcs, v), end_slot(arcs, v)):
        u = head(arcs, v, slot)
        amount = min(f.excess[v], -f.excess[u], outgoing(arcs, v, slot)[0])
        if 0 < amount < INFINITY:
            f.excess[v] -= amount
            f.excess[u] += amount
            send(arcs, v, slot, amount)


cdef inline void reset_forests(Forests* f, const int* nodes, Py_ssize_t count) noexcept nogil:
    """Make each node with an excess or a deficit a root on level 1, and all the others free."""
    cdef Py_ssize_t i
    cdef int v
    for i in range(2):
        f.top[i] = 1
        f.n_pending[i] = f.work[i] = 0
    for i in range(count):
        v = nodes[i]
        f.label[v] = 0
        f.flags[v] = ROOT if f.excess[v] != 0 else 0
        if f.excess[v] > 0:
            set_level(f, v, 1, SOURCE)
        elif f.excess[v] < 0:
            set_level(f, v, 1, SINK)


cdef void start_at_rims(Banded* arcs, Forests* f) noexcept nogil:
    """Start both forests on a whole grid, as if a first growth step had scanned the inner nodes.

    An inner node has an excess, and so have all its neighbours, or they all have a deficit. Its
    scan would find nothing. The other roots, on the rims of such regions, go on level 2.
    """
    cdef int i, v, side, n = <int> f.n
    cdef uint8_t* flags = f.flags
    cdef const int* label = f.label
    mark_rims(arcs, f)
    for v in range(n):
        if flags[v] and label[v] > 0:
            push_to_neighbours(arcs, f, v)
    # A push can use up an excess or a deficit, which puts the nodes around it on a rim too.
    mark_rims(arcs, f)

    for i in range(2):
        f.top[i] = 2
        f.n_pending[i] = f.work[i] = 0
    for v in range(n):
        side = label[v]
        if side != 0 and flags[v]:
            flags[v] = ROOT
            set_level(f, v, 2, side)
        else:
            flags[v] = ROOT if side != 0 else 0


cdef void mark_rims(Banded* arcs, Forests* f) noexcept nogil:
    """Set each label to the sign of the excess, and each flag to whether a neighbour's differs."""
    cdef Py_ssize_t v, slot, offset, n = f.n
    cdef int* label = f.label
    cdef uint8_t* flags = f.flags
    cdef const double* excess = f.excess
    for v in range(n):
        label[v] = (excess[v] > 0) - (excess[v] < 0)
        flags[v] = 0
    for slot in range(arcs.degree):
        offset = arcs.offset[slot]
        for v in range(n):
            flags[v] |= label[v] != label[v + offset]


cdef inline void grow(Arcs* arcs, Forests* f, int side) noexcept nogil:
    """The growth step: scan the arcs of the nodes on the top level of one forest."""
    cdef int s = index_of(side), v, u, slot, end
    cdef int scanned_label = side * f.top[s]
    cdef Py_ssize_t i, count = f.n_pending[s]
    f.scanning, f.pending[s] = f.pending[s], f.scanning
    f.n_pending[s] = 0
    f.top[s] += 1
    f.work[s] += count
    for i in range(count):
        f.flags[f.scanning[i]] &= ~pending_flag(side)
    for i in range(count):
        v = f.scanning[i]
        if Arcs is Marked and i + PREFETCH_DISTANCE < count:
            prefetch_slots(arcs, f.scanning[i + PREFETCH_DISTANCE])
        f.until_signals -= 1
        check_signals(f)
        if f.outcome != SOLVED:
            return
        slot, end = first_slot(arcs, v), end_slot(arcs, v)
        # An augmentation may move v off this level, before its scan or during it.
        while slot < end and f.label[v] == scanned_label:
            u = head(arcs, v, slot)
            if not can_be_child(arcs, v, slot, side, side * f.label[u] <= 0):
                # u is in this forest already, or the arc is full.
                slot += 1
            elif f.label[u] == 0:
                # u is free, and becomes a child of v.
                set_child(arcs, f, v, slot)
                set_level(f, u, f.top[s], side)
                slot += 1
            else:
                # u is in the other forest. The arc may have room left, so it is tried again.
                if side > 0:
                    augment(arcs, f, v, slot)
                else:
                    augment(arcs, f, u, back_slot(arcs, slot))
                if f.outcome != SOLVED:
                    return


cdef void augment(Arcs* arcs, Forests* f, int v, int slot) noexcept nogil:
    """The augmentation step: send flow along an arc from the source forest to the sink forest."""
    cdef int u = head(arcs, v, slot)
    cdef double supply = bottleneck(arcs, f, v, SOURCE)
    cdef double demand = bottleneck(arcs, f, u, SINK)
    # At least one of the two trees can carry this amount, so the total excess always falls.
    cdef double amount = min(
        outgoing(arcs, v, slot)[0], max(supply, demand), MAX_OVERSHOOT * min(supply, demand))
    if Arcs is Marked and f.label[v] - f.label[u] < MIN_OVERSHOOT_PATH:
        amount = min(amount, supply, demand)
    if amount == INFINITY:
        f.outcome = UNBOUNDED
        return
    f.until_signals -= (
        1 + (f.label[v] >> LEVELS_PER_WORK_SHIFT) + (-f.label[u] >> LEVELS_PER_WORK_SHIFT))
    send(arcs, v, slot, amount)
    settle_debts(arcs, f, v, amount, SOURCE)
    settle_debts(arcs, f, u, amount, SINK)
    check_signals(f)


cdef inline double bottleneck(Arcs* arcs, Forests* f, int v, int side) noexcept nogil:
    """The most that the tree can carry between v and its root, and that the root can give."""
    cdef double least = INFINITY
    while not f.flags[v] & ROOT:
        least = min(least, from_parent(arcs, v, f.parent[v], side)[0])
        if Arcs is Marked:  # The flow that follows will need these.
            prefetch(to_child(arcs, v, f.parent[v], side))
            prefetch(f.excess + v)
            prefetch_slots(arcs, v)
        v = parent_of(arcs, f, v)
    return min(least, side * f.excess[v])


cdef inline void settle_debts(
    Arcs* arcs, Forests* f, int v, double amount, int side
) noexcept nogil:
    """Charge v with the amount that crossed between the forests, and leave no debt in its own.

    The highest debtor goes first, so that debts merge on their way to the roots.
    """
    f.excess[v] -= side * amount
    pass_debt_to_root(arcs, f, v, side)
    adopt(arcs, f, side)
    while f.highest_debtor:
        v = f.debtors[f.highest_debtor] - 1
        if v == NO_NODE:
            f.highest_debtor -= 1
            continue
        f.debtors[f.highest_debtor] = f.next_debtor[v]
        f.flags[v] &= ~IN_DEBT
        # Since it was listed, v may have left the forest, or its debt may have gone with another.
        if side * f.label[v] > 0 and f.excess[v] != 0:
            pass_debt_to_root(arcs, f, v, side)
            adopt(arcs, f, side)


cdef inline void pass_debt_to_root(Arcs* arcs, Forests* f, int v, int side) noexcept nogil:
    """Pass the debt of v from parent to parent, as far as each arc has room for it.

    A node whose arc fills up keeps the rest, and becomes an orphan. Orphans go to the front of the
    queue, so that those nearest the root are adopted first.
    """
    cdef double amount, debt = -side * f.excess[v]
    cdef double* room
    cdef int slot
    while not f.flags[v] & ROOT:
        slot = f.parent[v]
        room = from_parent(arcs, v, slot, side)
        amount = min(debt, room[0])
        f.excess[v] = -side * (debt - amount)
        send(arcs, v, slot, -side * amount)
        if room[0] == 0:
            prepend_orphan(f, v)
        v = parent_of(arcs, f, v)
        debt = amount - side * f.excess[v]
    f.excess[v] = -side * debt
    if debt >= 0:
        # The root has nothing left to give, so it needs a parent like any other node.
        f.flags[v] &= ~ROOT
        f.parent[v] = first_slot(arcs, v)
        prepend_orphan(f, v)


cdef inline void check_signals(Forests* f) noexcept nogil:
    """Run the signal handlers, if enough work has been done since the last time."""
    if f.until_signals < 0:
        f.until_signals = min(<Py_ssize_t> WORK_BETWEEN_SIGNALS, f.work_left)
        f.work_left -= f.until_signals
        if interrupted():
            f.outcome = INTERRUPTED
        elif f.until_signals == 0:
            f.outcome = OUT_OF_WORK


cdef class FlowEngine:
    """A residual network. Change `residual` and `excess` at will, and `solve` goes on from there.

    Parameters
    ----------
    n : int
        The number of nodes.
    offsets : ndarray of intc, optional
        The banded layout. No arc that leaves the range of the nodes may be given a capacity.
    first, links : ndarray of intc, optional
        The listed layout, if there are no offsets.
    room, residual : ndarray of uint8 and of float, optional
        With these the listed layout is marked, and `residual` is not to be changed from outside.
        Both have a spare entry at the end, and are used in place.

    Attributes
    ----------
    residual : ndarray of shape (n_arcs,)
        The capacity that is left on each arc, at first zero.
    excess : ndarray of shape (n,)
        What each node has to send, or if negative to receive, at first zero.
    label : ndarray of intc of shape (n,)
        After `solve`, it is positive on the smallest source side of a minimum cut.
    """

    def __cinit__(self, Py_ssize_t n, const int[::1] offsets=None, const int[::1] first=None,
                  const int[::1] links=None, uint8_t[::1] room=None, double[::1] residual=None):
        self.banded = offsets is not None
        # A margin of nodes lets a banded scan look past either end without a test. There is always
        # something spare, so that an empty array has an address.
        cdef Py_ssize_t margin = 1, degree = 0, n_arcs
        if self.banded:
            margin += np.max(offsets, initial=0)
            degree = offsets.shape[0]
            n_arcs = n * degree
        else:
            n_arcs = first[n]
        if residual is None:
            residual = np.zeros(n_arcs + 2 * margin * degree + 1)
        cdef double[::1] excess = np.zeros(n + 2 * margin)
        cdef int[::1] label = np.zeros(n + 2 * margin, dtype=np.intc)
        cdef uint8_t[::1] flags = np.zeros(n + 2 * margin, dtype=np.uint8)
        cdef int[:, ::1] lists = np.zeros((9 + (room is not None), n + 1), dtype=np.intc)
        # A growth step may pass the highest level by one, and `reattach` may look one further.
        cdef int[::1] waiting = np.zeros(max_level(n) + 3, dtype=np.intc)
        self.arrays = offsets, first, links, room, flags, lists, waiting
        self.residual = residual.base[margin * degree:][:n_arcs]
        self.excess = excess.base[margin:][:n]
        self.label = label.base[margin:][:n]

        if self.banded:
            self.band = Banded(&residual[margin * degree], &offsets[0], degree)
        else:
            self.listed = Listed(&residual[0], &first[0], &links[0])
            self.room = NULL if room is None else &room[0]

        cdef Forests* f = &self.forests
        f.n = n
        f.work_left = PY_SSIZE_T_MAX
        f.excess = &excess[margin]
        f.label = &label[margin]
        f.flags = &flags[margin]
        f.parent = &lists[0, 0]
        f.scanning = &lists[1, 0]
        f.orphans = &lists[2, 0]
        f.pending[0] = &lists[3, 0]
        f.pending[1] = &lists[4, 0]
        f.detached = &lists[5, 0]
        f.debtors = &lists[6, 0]
        f.next_debtor = &lists[7, 0]
        f.next_waiting = &lists[8, 0]
        f.parent_node = NULL if room is None else &lists[9, 0]
        f.waiting = &waiting[0]

    cdef Outcome solve_nodes(self, const int* nodes, Py_ssize_t count) noexcept nogil:
        cdef Marked marked
        if self.banded:
            search(&self.band, &self.forests, nodes, count)
        elif self.room != NULL:
            marked = Marked(self.listed.residual, self.listed.first, self.listed.links, self.room)
            search(&marked, &self.forests, nodes, count)
        else:
            search(&self.listed, &self.forests, nodes, count)
        return self.forests.outcome

    def solve(self, *, bint has_wide_regions=False, Py_ssize_t max_work=PY_SSIZE_T_MAX):
        """Move excess until none can reach a deficit. Then label > 0 marks what it can reach.

        Return False if infinite arcs join an infinite excess to an infinite deficit, or if it has
        scanned or adopted `max_work` nodes. Another call then goes on from the flow so far.
        `has_wide_regions` says that the excesses on a grid keep their sign over wide regions, as
        those of an image do. It changes only the time.
        """
        cdef const int[::1] nodes = np.arange(self.forests.n + 1, dtype=np.intc)
        self.forests.until_signals = min(self.forests.until_signals, max_work)
        self.forests.work_left = max_work
        with nogil:
            if has_wide_regions and self.banded:
                start_at_rims(&self.band, &self.forests)
                grow_to_the_end(&self.band, &self.forests, &nodes[0], self.forests.n)
            else:
                self.solve_nodes(&nodes[0], self.forests.n)
        self.forests.work_left = PY_SSIZE_T_MAX
        hear_signals()
        return self.forests.outcome == SOLVED
