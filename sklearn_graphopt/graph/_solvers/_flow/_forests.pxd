# The upkeep of the flow engine's two forests: levels, queues, and the adoption of orphans. Only
# _flow_kernel.pyx uses this, and its docstring explains the terms.

from libc.stdint cimport uint32_t, uint64_t

from sklearn_graphopt._utils._native._prefetch cimport prefetch
from sklearn_graphopt.graph._solvers._flow._flow_kernel cimport (
    ROOM_IN, ROOM_OUT, Arcs, Banded, Forests, Marked, back_slot, end_slot, first_slot, head,
    incoming, outgoing)

cdef enum:
    # The values of `side`. Multiplying by it turns a label into a level, and an excess into what
    # the node has to give to its own forest, so that one function serves both forests.
    SOURCE = 1
    SINK = -1

    # The bits of `Forests.flags`.
    ROOT = 1
    ORPHAN = 2  # It is in the queue of orphans.
    IN_DEBT = 4  # It is in a list of debtors.
    DETACHED = 8  # `adopt_together` has taken it out of its forest for now.
    PENDING = 16  # It is in the source forest's pending list. The next bit is the sink forest's.

    # What taking 1 from a link gives at the end of a list.
    NO_NODE = -1

    # After so many orphans have risen one at a time, the rest rise together. Rising alone is the
    # cheaper while few nodes are concerned, but may repeat for each level that a node rises.
    MAX_SINGLE_RELABELS = 300
    # The marked layout serves general networks, where a few levels can hold most of the nodes.
    MAX_MARKED_RELABELS = 10


cdef inline int index_of(int side) noexcept nogil:
    """A forest's entry in the fields of `Forests` that have one for each."""
    return 1 if side < 0 else 0


cdef inline int pending_flag(int side) noexcept nogil:
    return PENDING << index_of(side)


cdef inline double* to_child(Arcs* arcs, int v, int slot, int side) noexcept nogil:
    """The residual that must be positive for v to be the parent of the node in this slot."""
    return outgoing(arcs, v, slot) if side > 0 else incoming(arcs, v, slot)


cdef inline double* from_parent(Arcs* arcs, int v, int slot, int side) noexcept nogil:
    """The residual that must be positive for the node in this slot to be the parent of v."""
    return incoming(arcs, v, slot) if side > 0 else outgoing(arcs, v, slot)


cdef inline bint can_be_child(Arcs* arcs, int v, int slot, int side, bint fits) noexcept nogil:
    """Whether the node in this slot `fits`, and has the residual to be a child of v."""
    if Arcs is Marked:  # Both tests are cheap, so they share one branch.
        return fits & ((arcs.room[slot] & (ROOM_OUT if side > 0 else ROOM_IN)) != 0)
    else:
        return fits and to_child(arcs, v, slot, side)[0] > 0


cdef inline bint can_be_parent(Arcs* arcs, int v, int slot, int side, bint fits) noexcept nogil:
    """Whether the node in this slot `fits`, and has the residual to be the parent of v."""
    return can_be_child(arcs, v, slot, -side, fits)


cdef inline void set_parent(Arcs* arcs, Forests* f, int v, int slot) noexcept nogil:
    """Make the node in this slot the parent of v."""
    f.parent[v] = slot
    if Arcs is Marked:
        f.parent_node[v] = head(arcs, v, slot)


cdef inline void set_child(Arcs* arcs, Forests* f, int v, int slot) noexcept nogil:
    """Make the node in this slot a child of v."""
    cdef int u = head(arcs, v, slot)
    f.parent[u] = back_slot(arcs, slot)
    if Arcs is Marked:
        f.parent_node[u] = v


cdef inline int parent_of(Arcs* arcs, Forests* f, int v) noexcept nogil:
    if Arcs is Marked:  # A walk to the root then need not wait for each slot to be read.
        return f.parent_node[v]
    else:
        return head(arcs, v, f.parent[v])


cdef inline void prefetch_slots(Arcs* arcs, int v) noexcept nogil:
    """Ask for what a scan of v will read."""
    if Arcs is Marked:
        prefetch(arcs.links + 2 * <Py_ssize_t> arcs.first[v])
        prefetch(arcs.links + 2 * <Py_ssize_t> arcs.first[v + 1])
        prefetch(arcs.room + arcs.first[v])


cdef inline void set_level(Forests* f, int v, int level, int side) noexcept nogil:
    """Put v on a level of a forest. On the top level, the next growth step must scan it."""
    cdef int s = index_of(side)
    f.label[v] = side * level
    if level == f.top[s] and not f.flags[v] & pending_flag(side):
        f.flags[v] |= pending_flag(side)
        f.pending[s][f.n_pending[s]] = v
        f.n_pending[s] += 1


cdef inline void remove_from_forest(Forests* f, int v, int side) noexcept nogil:
    """Make v free. If it has a debt, that makes it a root on the top level of the other forest."""
    f.label[v] = 0
    if f.excess[v] != 0:
        f.flags[v] |= ROOT
        set_level(f, v, f.top[index_of(-side)], -side)


cdef inline void prepend_orphan(Forests* f, int v) noexcept nogil:
    f.flags[v] |= ORPHAN
    f.first_orphan = f.first_orphan - 1 if f.first_orphan > 0 else f.n - 1
    f.orphans[f.first_orphan] = v
    f.n_orphans += 1


cdef inline void append_orphan(Forests* f, int v) noexcept nogil:
    cdef Py_ssize_t place
    f.flags[v] |= ORPHAN
    place = f.first_orphan + f.n_orphans
    f.orphans[place if place < f.n else place - f.n] = v
    f.n_orphans += 1


cdef inline int pop_orphan(Forests* f) noexcept nogil:
    """Take the first orphan. An emptied ring starts again at 0, to reuse what is in the cache."""
    cdef int v = f.orphans[f.first_orphan]
    f.n_orphans -= 1
    f.until_signals -= 1
    f.first_orphan = f.first_orphan + 1 if f.first_orphan + 1 < f.n and f.n_orphans else 0
    f.flags[v] &= ~ORPHAN
    return v


cdef inline void record_debt(Forests* f, int v, int side) noexcept nogil:
    """Enter v, which is no root, in the list of debtors of its level, if it has a debt."""
    cdef int level
    if f.excess[v] != 0 and not f.flags[v] & IN_DEBT:
        # Levels above n share the last list.
        level = <int> min(<Py_ssize_t> (side * f.label[v]), f.n)
        f.flags[v] |= IN_DEBT
        f.next_debtor[v] = f.debtors[level]
        f.debtors[level] = v + 1
        f.highest_debtor = max(f.highest_debtor, level)


cdef inline bint find_parent_for_level(Arcs* arcs, Forests* f, int v, int side) noexcept nogil:
    """Give v a parent that lets it keep its level, and return whether there is one.

    In the banded layout a node has few slots, and all are tried. In the others the search goes on
    from the last parent, which is the paper's current arc.
    """
    cdef int slot, parent_label = f.label[v] - side
    if parent_label == 0:  # Level 1 is for roots alone.
        return False
    for slot in range(0 if Arcs is Banded else f.parent[v], end_slot(arcs, v)):
        if can_be_parent(arcs, v, slot, side, f.label[head(arcs, v, slot)] == parent_label):
            set_parent(arcs, f, v, slot)
            return True
    return False


cdef inline int find_lowest_parent(Arcs* arcs, Forests* f, int v, int side) noexcept nogil:
    """Give v its lowest possible parent, and return the level that v would then have.

    A node on the top level cannot be a parent yet. If v has no other, return the top level plus 1.
    """
    cdef int slot, level, lowest = f.top[index_of(side)]
    # The least of words that hold a level less 1 and then a slot is found without a branch. The
    # level of a node that cannot be a parent wraps round to a huge number.
    cdef uint64_t word, least = <uint64_t> (lowest - 1) << 32
    for slot in range(first_slot(arcs, v), end_slot(arcs, v)):
        level = side * f.label[head(arcs, v, slot)]
        if Arcs is Marked:
            word = <uint32_t> (level * can_be_parent(arcs, v, slot, side, True) - 1)
            least = min(least, word << 32 | <uint32_t> slot)
        elif can_be_parent(arcs, v, slot, side, 0 < level < lowest):
            lowest = level
            set_parent(arcs, f, v, slot)
    if Arcs is Marked:
        lowest = <int> (least >> 32) + 1
        set_parent(arcs, f, v, <uint32_t> least)
    return lowest + 1


cdef inline void orphan_children(Arcs* arcs, Forests* f, int v, int side) noexcept nogil:
    """Make orphans of the children of v, before v leaves its level."""
    cdef int slot, u, child_label = f.label[v] + side
    if side * child_label > f.top[index_of(side)]:
        return
    for slot in range(first_slot(arcs, v), end_slot(arcs, v)):
        u = head(arcs, v, slot)
        if Arcs is Marked and f.parent_node[u] != v:  # This test is the easiest to predict.
            continue
        if (f.label[u] == child_label and f.parent[u] == back_slot(arcs, slot)
                and not f.flags[u] & (ROOT | ORPHAN)):
            append_orphan(f, u)
            prefetch_slots(arcs, u)


cdef inline void adopt(Arcs* arcs, Forests* f, int side) noexcept nogil:
    """The adoption step: give each orphan a parent, or else remove it from the forest.

    An orphan keeps its level if it can. Otherwise it rises to just above its lowest possible
    parent, and its children become orphans in turn.
    """
    cdef int v, level, n_relabelled = 0, max_relabelled = MAX_SINGLE_RELABELS
    if Arcs is Marked:
        max_relabelled = MAX_MARKED_RELABELS
    while f.n_orphans:
        if n_relabelled > max_relabelled:
            adopt_together(arcs, f, side)
            return
        v = pop_orphan(f)
        f.work[index_of(side)] += 1
        if not find_parent_for_level(arcs, f, v, side):
            level = find_lowest_parent(arcs, f, v, side)
            if level != side * f.label[v]:
                n_relabelled += 1
                orphan_children(arcs, f, v, side)
                if level > f.top[index_of(side)]:
                    remove_from_forest(f, v, side)
                    continue
                set_level(f, v, level, side)
        record_debt(f, v, side)


cdef inline void adopt_together(Arcs* arcs, Forests* f, int side) noexcept nogil:
    """Adopt all orphans in three passes, which move each node only once.

    One at a time, the nodes of a subtree that is cut off would take each other as parents, and
    climb to the top level step by step.
    """
    cdef int v, level, top = f.top[index_of(side)], lowest = top + 1, highest = 0
    cdef Py_ssize_t i
    cdef Py_ssize_t n_detached = detach_orphans(arcs, f, side)
    f.work[index_of(side)] += n_detached

    # List the detached nodes by the level that a parent in the rest of the forest would give them.
    for i in range(n_detached):
        v = f.detached[i]
        level = find_lowest_parent(arcs, f, v, side)
        if level <= top:
            f.next_waiting[v] = f.waiting[level]
            f.waiting[level] = v + 1
            lowest, highest = min(lowest, level), max(highest, level)

    reattach(arcs, f, lowest, highest, side)
    for i in range(n_detached):
        v = f.detached[i]
        if f.flags[v] & DETACHED:
            f.flags[v] &= ~DETACHED
            remove_from_forest(f, v, side)


cdef inline Py_ssize_t detach_orphans(Arcs* arcs, Forests* f, int side) noexcept nogil:
    """Empty the queue of orphans. Put all who must rise in `detached`, and return their number."""
    cdef int v
    cdef Py_ssize_t n_detached = 0
    while f.n_orphans:
        v = pop_orphan(f)
        if find_parent_for_level(arcs, f, v, side):
            record_debt(f, v, side)
        else:
            orphan_children(arcs, f, v, side)
            f.label[v] = 0
            f.flags[v] |= DETACHED
            f.detached[n_detached] = v
            n_detached += 1
    return n_detached


cdef inline void reattach(Arcs* arcs, Forests* f, int lowest, int highest, int side) noexcept nogil:
    """Search the detached nodes breadth first, and give each the first level that reaches it.

    A level consists of those who wait for it, which is one from `lowest` to `highest`, and of the
    children of the level before. A node that is not reached by the top level stays detached.
    """
    cdef int v, u, slot, level = lowest, top = f.top[index_of(side)]
    cdef Py_ssize_t i, begin = 0, end = 0, level_end
    cdef int* queue = f.orphans  # There are no orphans now, so their ring is free.
    while level <= highest or begin < end:
        v = f.waiting[level] - 1
        f.waiting[level] = 0
        while v != NO_NODE:
            if f.flags[v] & DETACHED:
                f.flags[v] &= ~DETACHED
                queue[end] = v
                end += 1
            v = f.next_waiting[v] - 1
        level_end = end
        for i in range(begin, level_end):
            v = queue[i]
            set_level(f, v, level, side)
            record_debt(f, v, side)
            if level == top:
                continue
            for slot in range(first_slot(arcs, v), end_slot(arcs, v)):
                u = head(arcs, v, slot)
                if can_be_child(arcs, v, slot, side, (f.flags[u] & DETACHED) != 0):
                    f.flags[u] &= ~DETACHED
                    set_child(arcs, f, v, slot)
                    queue[end] = u
                    end += 1
        begin = level_end
        level += 1
