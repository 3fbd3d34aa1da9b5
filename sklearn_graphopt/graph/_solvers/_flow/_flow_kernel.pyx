"""Maximum flow by incremental breadth-first search with excesses.

The method is that of Goldberg, Hed, Kaplan, Kohli, Tarjan and Werneck, "Faster and more dynamic
maximum flow by incremental breadth-first search". There are no terminals: each node has an excess,
positive or negative. A forest grows a level at a time from the positive nodes along residual arcs,
and another against them from the negative nodes. Where they touch, flow crosses, perhaps more than
the trees can carry. That leaves a debt on each side, which is passed towards the roots; a node
that can pass it no further changes sides. The flow is maximal when a forest can no longer grow.

`side` is +1 for the source forest and -1 for the sink forest, and always a constant at the call,
so that the compiler makes two copies of each function.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport uint8_t

from sklearn_graphopt._utils._native._signals cimport hear_signals, interrupted

cdef enum:
    ROOT = 1
    ORPHAN = 2
    IN_DEBT = 4
    DETACHED = 8
    PENDING = 16  # shifted by the index of the side
    NOBODY = -1
    PATIENCE = 300  # orphans that may rise one at a time, before the rest rise together

# Sending more than this many times what a tree can carry would round its small capacities away.
cdef double OVERSHOOT = 1e3


cdef inline double* downward(Arcs* arcs, int v, int slot, int side) noexcept nogil:
    """The residual that lets v be the parent of the node in this slot."""
    return outgoing(arcs, v, slot) if side > 0 else incoming(arcs, v, slot)


cdef inline double* upward(Arcs* arcs, int v, int slot, int side) noexcept nogil:
    """The residual that lets the node in this slot be the parent of v."""
    return incoming(arcs, v, slot) if side > 0 else outgoing(arcs, v, slot)


cdef inline void set_level(Forests* f, int v, int level, int side) noexcept nogil:
    cdef int s = side < 0
    f.label[v] = side * level
    if level == f.top[s] and not f.flags[v] & (PENDING << s):
        f.flags[v] |= PENDING << s
        f.pending[s][f.n_pending[s]] = v
        f.n_pending[s] += 1


cdef inline void add_orphan(Forests* f, int v, bint first) noexcept nogil:
    cdef Py_ssize_t place
    f.flags[v] |= ORPHAN
    if first:
        f.first_orphan = (f.first_orphan or f.n) - 1
        place = f.first_orphan
    else:
        place = f.first_orphan + f.n_orphans
    f.orphans[place if place < f.n else place - f.n] = v
    f.n_orphans += 1


cdef inline int next_orphan(Forests* f) noexcept nogil:
    cdef int v = f.orphans[f.first_orphan]
    f.n_orphans -= 1
    f.until_signals -= 1
    f.first_orphan = f.first_orphan + 1 if f.first_orphan + 1 < f.n and f.n_orphans else 0
    f.flags[v] &= ~ORPHAN
    return v


cdef inline void note_debt(Forests* f, int v, int side) noexcept nogil:
    cdef int level
    if f.excess[v] != 0 and not f.flags[v] & IN_DEBT:
        level = <int> min(<Py_ssize_t> (side * f.label[v]), f.n)
        f.flags[v] |= IN_DEBT
        f.next_debtor[v] = f.debtors[level]
        f.debtors[level] = v + 1
        f.highest_debtor = max(f.highest_debtor, level)


cdef inline void release(Forests* f, int v, int side) noexcept nogil:
    """Take v out of its forest. A debt makes it a root of the other."""
    f.label[v] = 0
    if f.excess[v] != 0:
        f.flags[v] |= ROOT
        set_level(f, v, f.top[side > 0], -side)


cdef inline bint find_level_parent(Arcs* arcs, Forests* f, int v, int side) noexcept nogil:
    """Look for a parent that lets v keep its level, from the slot of the last one on."""
    cdef int slot, wanted = f.label[v] - side
    if wanted == 0:
        return False
    for slot in range(f.parent[v] if Arcs is Listed else 0, end_slot(arcs, v)):
        if f.label[head(arcs, v, slot)] == wanted and upward(arcs, v, slot, side)[0] > 0:
            f.parent[v] = slot
            return True
    return False


cdef inline int find_lowest_parent(Arcs* arcs, Forests* f, int v, int side) noexcept nogil:
    """Point v at its lowest possible parent, and return the level that gives it, or top + 1."""
    cdef int slot, level, lowest = f.top[side < 0]
    for slot in range(first_slot(arcs, v), end_slot(arcs, v)):
        level = side * f.label[head(arcs, v, slot)]
        if 0 < level < lowest and upward(arcs, v, slot, side)[0] > 0:
            lowest = level
            f.parent[v] = slot
    return lowest + 1


cdef inline void orphan_children(Arcs* arcs, Forests* f, int v, int side) noexcept nogil:
    cdef int slot, u, below = f.label[v] + side
    if side * below > f.top[side < 0]:
        return
    for slot in range(first_slot(arcs, v), end_slot(arcs, v)):
        u = head(arcs, v, slot)
        if (f.label[u] == below and f.parent[u] == back_slot(arcs, slot)
                and not f.flags[u] & (ROOT | ORPHAN)):
            add_orphan(f, u, False)


cdef inline void adopt(Arcs* arcs, Forests* f, int side) noexcept nogil:
    """Give each orphan a parent or release it, one at a time while that goes quickly."""
    cdef int v, level, n_moved = 0
    while f.n_orphans:
        if n_moved > PATIENCE:
            adopt_together(arcs, f, side)
            return
        v = next_orphan(f)
        f.work[side < 0] += 1
        if not find_level_parent(arcs, f, v, side):
            level = find_lowest_parent(arcs, f, v, side)
            if level != side * f.label[v]:
                n_moved += 1
                orphan_children(arcs, f, v, side)
                if level > f.top[side < 0]:
                    release(f, v, side)
                    continue
                set_level(f, v, level, side)
        note_debt(f, v, side)


cdef inline void adopt_together(Arcs* arcs, Forests* f, int side) noexcept nogil:
    """Detach all who must rise, then reattach them breadth first.

    One at a time, a subtree that is cut off would climb to the top level step by step.
    """
    cdef int v, u, slot, level, top = f.top[side < 0], low = top + 1, high = 0
    cdef Py_ssize_t i, n_detached = 0, begin = 0, end = 0, level_end
    cdef int* queue = f.orphans
    while f.n_orphans:
        v = next_orphan(f)
        if find_level_parent(arcs, f, v, side):
            note_debt(f, v, side)
        else:
            orphan_children(arcs, f, v, side)
            f.label[v] = 0
            f.flags[v] |= DETACHED
            f.detached[n_detached] = v
            n_detached += 1
    f.work[side < 0] += n_detached
    for i in range(n_detached):
        v = f.detached[i]
        level = find_lowest_parent(arcs, f, v, side)
        if level <= top:
            f.next_waiting[v] = f.waiting[level]
            f.waiting[level] = v + 1
            low, high = min(low, level), max(high, level)
    level = low
    while level <= high or begin < end:
        v = f.waiting[level] - 1
        f.waiting[level] = 0
        while v != NOBODY:
            if f.flags[v] & DETACHED:
                f.flags[v] &= ~DETACHED
                queue[end] = v
                end += 1
            v = f.next_waiting[v] - 1
        level_end = end
        for i in range(begin, level_end):
            v = queue[i]
            set_level(f, v, level, side)
            note_debt(f, v, side)
            if level == top:
                continue
            for slot in range(first_slot(arcs, v), end_slot(arcs, v)):
                u = head(arcs, v, slot)
                if f.flags[u] & DETACHED and downward(arcs, v, slot, side)[0] > 0:
                    f.flags[u] &= ~DETACHED
                    f.parent[u] = back_slot(arcs, slot)
                    queue[end] = u
                    end += 1
        begin = level_end
        level += 1
    for i in range(n_detached):
        v = f.detached[i]
        if f.flags[v] & DETACHED:
            f.flags[v] &= ~DETACHED
            release(f, v, side)


cdef inline void pass_debt_up(Arcs* arcs, Forests* f, int v, int side) noexcept nogil:
    """Carry the debt of v towards its root, orphaning the nodes whose arcs fill up."""
    cdef double amount, debt = -side * f.excess[v]
    cdef double* room
    cdef int slot
    while not f.flags[v] & ROOT:
        slot = f.parent[v]
        room = upward(arcs, v, slot, side)
        amount = min(debt, room[0])
        f.excess[v] = -side * (debt - amount)
        room[0] -= amount
        downward(arcs, v, slot, side)[0] += amount
        if room[0] == 0:
            add_orphan(f, v, True)
        v = head(arcs, v, slot)
        debt = amount - side * f.excess[v]
    f.excess[v] = -side * debt
    if debt >= 0:
        f.flags[v] &= ~ROOT
        f.parent[v] = first_slot(arcs, v)
        add_orphan(f, v, True)


cdef inline void settle(Arcs* arcs, Forests* f, int v, double amount, int side) noexcept nogil:
    """Charge v with an amount that crossed to the other forest, and clear all debts."""
    f.excess[v] -= side * amount
    pass_debt_up(arcs, f, v, side)
    adopt(arcs, f, side)
    while f.highest_debtor:
        v = f.debtors[f.highest_debtor] - 1
        if v == NOBODY:
            f.highest_debtor -= 1
            continue
        f.debtors[f.highest_debtor] = f.next_debtor[v]
        f.flags[v] &= ~IN_DEBT
        if side * f.label[v] > 0 and f.excess[v] != 0:
            pass_debt_up(arcs, f, v, side)
            adopt(arcs, f, side)


cdef inline double bottleneck(Arcs* arcs, Forests* f, int v, int side) noexcept nogil:
    cdef double least = INFINITY
    while not f.flags[v] & ROOT:
        least = min(least, upward(arcs, v, f.parent[v], side)[0])
        v = head(arcs, v, f.parent[v])
    return min(least, side * f.excess[v])


cdef void cross(Arcs* arcs, Forests* f, int v, int slot) noexcept nogil:
    """Send flow along an arc from the source forest to the sink forest."""
    cdef int u = head(arcs, v, slot)
    cdef double supply = bottleneck(arcs, f, v, 1), demand = bottleneck(arcs, f, u, -1)
    # One tree can carry it all, so the total excess always falls.
    cdef double amount = min(
        outgoing(arcs, v, slot)[0], max(supply, demand), OVERSHOOT * min(supply, demand))
    if amount == INFINITY:
        f.outcome = UNBOUNDED
        return
    f.until_signals -= 1 + (f.label[v] >> 4) + (-f.label[u] >> 4)  # long paths take longer
    outgoing(arcs, v, slot)[0] -= amount
    incoming(arcs, v, slot)[0] += amount
    settle(arcs, f, v, amount, 1)
    settle(arcs, f, u, amount, -1)
    listen(f)


cdef inline void listen(Forests* f) noexcept nogil:
    """Handle signals, if enough work has been done since the last time."""
    if f.until_signals < 0:
        f.until_signals = 200_000
        if interrupted():
            f.outcome = INTERRUPTED


cdef inline void grow(Arcs* arcs, Forests* f, int side) noexcept nogil:
    """Scan the top level of one forest."""
    cdef int s = side < 0, v, u, slot, end, mine = side * f.top[s]
    cdef Py_ssize_t i, count = f.n_pending[s]
    f.scanning, f.pending[s] = f.pending[s], f.scanning
    f.n_pending[s] = 0
    f.top[s] += 1
    f.work[s] += count
    for i in range(count):
        f.flags[f.scanning[i]] &= ~(PENDING << s)
    for i in range(count):
        v = f.scanning[i]
        f.until_signals -= 1
        listen(f)
        if f.outcome != SOLVED:
            return
        slot, end = first_slot(arcs, v), end_slot(arcs, v)
        while slot < end and f.label[v] == mine:
            u = head(arcs, v, slot)
            if side * f.label[u] > 0 or not downward(arcs, v, slot, side)[0] > 0:
                slot += 1
            elif f.label[u] == 0:
                f.parent[u] = back_slot(arcs, slot)
                set_level(f, u, f.top[s], side)
                slot += 1
            else:
                cross(arcs, f, v if side > 0 else u, slot if side > 0 else back_slot(arcs, slot))
                if f.outcome != SOLVED:
                    return


cdef inline void cancel_neighbours(Arcs* arcs, Forests* f, int v) noexcept nogil:
    """Send the excess of v straight to neighbours that lack some."""
    cdef int slot, u
    cdef double amount
    for slot in range(first_slot(arcs, v), end_slot(arcs, v)):
        u = head(arcs, v, slot)
        amount = min(f.excess[v], -f.excess[u], outgoing(arcs, v, slot)[0])
        if 0 < amount < INFINITY:
            f.excess[v] -= amount
            f.excess[u] += amount
            outgoing(arcs, v, slot)[0] -= amount
            incoming(arcs, v, slot)[0] += amount


cdef inline void plant(Forests* f, const int* nodes, Py_ssize_t count) noexcept nogil:
    """Begin both forests anew, from their roots."""
    cdef Py_ssize_t i
    cdef int v
    for i in range(2):
        f.top[i] = 1
        f.n_pending[i] = f.work[i] = 0
    for i in range(count):
        v = nodes[i]
        f.label[v] = 0
        f.flags[v] = ROOT * (f.excess[v] != 0)
        if f.excess[v] > 0:
            set_level(f, v, 1, 1)
        elif f.excess[v] < 0:
            set_level(f, v, 1, -1)


cdef inline void run(Arcs* arcs, Forests* f, const int* nodes, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    f.outcome = SOLVED
    for i in range(count):
        if f.excess[nodes[i]] > 0:
            cancel_neighbours(arcs, f, nodes[i])
    plant(f, nodes, count)
    # The forest that has cost less grows next. The source forest always grows to its end, so that
    # the cut is the smallest minimum cut.
    while f.n_pending[0] and f.outcome == SOLVED:
        # New roots start at the top, so levels can drift past the lists that they index.
        if max(f.top[0], f.top[1]) > 2 * f.n + 2:
            plant(f, nodes, count)
        elif f.n_pending[1] and f.work[1] + f.n_pending[1] < f.work[0] + f.n_pending[0]:
            grow(arcs, f, -1)
        else:
            grow(arcs, f, 1)


cdef class FlowEngine:
    """A residual network. Change `residual` and `excess` at will, and `solve` goes on from there.

    Pass either `offsets`, for the banded layout, or `first` and `links`. In the banded layout no
    arc may leave the range of the nodes.
    """

    def __cinit__(self, Py_ssize_t n, const int[::1] offsets=None, const int[::1] first=None,
                  const int[::1] links=None):
        self.banded = offsets is not None
        # Margins let a banded scan look past either end without a test.
        cdef Py_ssize_t margin = 1 + (np.max(offsets, initial=0) if self.banded else 0)
        cdef Py_ssize_t degree = offsets.shape[0] if self.banded else 0
        cdef Py_ssize_t n_arcs = n * degree if self.banded else first[n]
        cdef double[::1] residual = np.zeros(n_arcs + 2 * margin * degree + 1)
        cdef double[::1] excess = np.zeros(n + 2 * margin)
        cdef int[::1] label = np.zeros(n + 2 * margin, dtype=np.intc)
        cdef uint8_t[::1] flags = np.zeros(n + 2 * margin, dtype=np.uint8)
        cdef int[:, ::1] lists = np.zeros((9, n + 1), dtype=np.intc)
        cdef int[::1] waiting = np.zeros(2 * n + 5, dtype=np.intc)
        self.arrays = offsets, first, links, flags, lists, waiting
        self.residual = residual.base[margin * degree:][:n_arcs]
        self.excess = excess.base[margin:][:n]
        self.label = label.base[margin:][:n]
        if self.banded:
            self.band = Banded(&residual[margin * degree], &offsets[0], degree)
        else:
            self.listed = Listed(&residual[0], &first[0], &links[0])
        cdef Forests* f = &self.forests
        f.n, f.excess, f.label, f.flags = n, &excess[margin], &label[margin], &flags[margin]
        f.parent, f.scanning, f.orphans = &lists[0, 0], &lists[1, 0], &lists[2, 0]
        f.pending[0], f.pending[1], f.detached = &lists[3, 0], &lists[4, 0], &lists[5, 0]
        f.debtors, f.next_debtor, f.next_waiting = &lists[6, 0], &lists[7, 0], &lists[8, 0]
        f.waiting = &waiting[0]

    cdef Outcome solve_nodes(self, const int* nodes, Py_ssize_t count) noexcept nogil:
        """Solve among these nodes, which must have no residual arc to or from any other.

        The caller must call hear_signals once it has the GIL.
        """
        if self.banded:
            run(&self.band, &self.forests, nodes, count)
        else:
            run(&self.listed, &self.forests, nodes, count)
        return self.forests.outcome

    def solve(self):
        """Move excess until none can reach a deficit. Then label > 0 marks what it can reach.

        Return False if infinite arcs join an infinite excess to an infinite deficit.
        """
        cdef const int[::1] nodes = np.arange(self.forests.n + 1, dtype=np.intc)
        cdef Outcome outcome
        with nogil:
            outcome = self.solve_nodes(&nodes[0], self.forests.n)
        hear_signals()
        return outcome == SOLVED
