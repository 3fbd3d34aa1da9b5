"""A minimum cut by the pseudoflow algorithm, taking the highest label first.

The method is that of Hochbaum (2008), "The pseudoflow algorithm: a new algorithm for the
maximum-flow problem", in the form of Chandran and Hochbaum (2009), "A computational study of the
pseudoflow and push-relabel algorithms for the maximum flow problem".

The arcs at the source and the sink are full, which leaves excesses and deficits. The other nodes
form a forest, outside which every arc is empty or full. Only roots have deficits. Each node has a
label, which is at most its distance to a deficit along residual arcs, and never below its parent's.
A step takes a root with an excess and the highest label, and searches the part of its tree that
shares that label (`process_root`):

1. Merger (`merge`). If a residual arc leads to a lower label, the tree is hung from that arc.
2. Push (`push`). The excess then moves towards the new root. An arc that cannot take all of it
   fills up and leaves the forest, and the rest stays behind at a new root.
3. Relabelling. A node without such an arc rises by one label, after its children.

If no node has the label below, the tree cannot reach a deficit, and is set aside (`retire_tree`).

Three things differ from the papers. The first labels come from a search from the excesses
(`label_from_excesses`). An excess that reaches a lower label waits there for its turn, root or not,
so that excesses combine before they travel on. And if pushes along long paths become most of the
work, they are postponed until nothing else is left, for the same reason.
"""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uintptr_t

from sklearn_graphopt._utils._native._prefetch cimport prefetch
from sklearn_graphopt._utils._native._signals cimport hear_signals

cdef enum:
    NO_NODE = -1
    CACHE_LINE = 64
    AHEAD = 4  # Asking for a node's data this many nodes early covers a read from memory.
    # Work is counted in arcs scanned. A visit to a node takes about as long as this many.
    WORK_PER_VISIT = 25
    # Each visit earns this many steps of pushes. Most networks use under a third of them, and
    # would lose by postponing. With none in hand, a push is postponed after as many steps.
    STEPS_PER_VISIT = 16
    # A check for Ctrl-C takes the GIL, so it waits for this much work: some tens of milliseconds.
    WORK_BETWEEN_SIGNALS = 10_000_000


cdef struct Arc:
    # A residual arc outside the forest. `entry` is the place in the matrix of an empty arc, or the
    # complement (~) of the place of a full one that runs the other way.
    int head
    int entry

cdef struct Node:
    # These fill one cache line.
    double excess
    # The residual capacities to and from the parent, and the `entry` of the arc to it.
    double up, down
    int entry
    int parent, first_child, next_sibling, previous_sibling
    # The node's arcs are first_arc to end_arc - 1. None before current_arc leads to a lower label.
    int first_arc, current_arc, end_arc
    int next_in_queue

cdef struct Forest:
    int n  # The number of nodes. As a label, it marks those that are set aside.
    const double* capacity
    Node* nodes
    Arc* arcs
    int* label  # Apart from the nodes, so that a scan of arcs reads little memory.
    # For each label: how many nodes have it, and a queue of those with an excess.
    int* count
    int* first_in_queue
    int* last_in_queue
    int highest  # No queue above this label has a node.
    int postponed  # The top of a stack of excesses, linked as the queues are.
    int64_t work, steps_in_hand


cdef bint search(Forest* f, int64_t max_work) noexcept nogil:
    """Take steps until `f.work` reaches `max_work`. Return whether the cut has been found."""
    cdef int v, label, following
    while f.work < max_work:
        while f.highest >= 0 and f.first_in_queue[f.highest] == NO_NODE:
            f.highest -= 1
        if f.highest < 0:
            v = f.postponed
            if v == NO_NODE:
                return True
            f.postponed = f.nodes[v].next_in_queue
            enqueue(f, v)
            continue
        label = f.highest
        v = f.first_in_queue[label]
        following = f.first_in_queue[label] = f.nodes[v].next_in_queue
        if following != NO_NODE:
            prefetch(f.arcs + f.nodes[following].current_arc)
            prefetch(f.nodes + f.nodes[following].next_in_queue)

        if f.label[v] != label:  # It rose with its tree while it waited.
            enqueue(f, v)
        elif f.nodes[v].parent != NO_NODE:
            push(f, v)
        elif label > 0 and f.count[label - 1] == 0:
            retire_tree(f, v)
        else:
            process_root(f, v)
    return False


cdef inline void process_root(Forest* f, int root) noexcept nogil:
    """Search depth first for a merger, and relabel the nodes that have none."""
    cdef Node* nodes = f.nodes
    cdef int label = f.label[root], v = root, child
    while not find_arc_to_label(f, v, label - 1):
        child = next_with_label(f, nodes[v].first_child, label)
        while child == NO_NODE:
            f.label[v] = label + 1
            f.count[label] -= 1
            f.count[label + 1] += 1
            nodes[v].current_arc = nodes[v].first_arc
            if v == root:
                enqueue(f, root)
                return
            child = next_with_label(f, nodes[v].next_sibling, label)
            v = nodes[v].parent
        v = child
    merge(f, v)
    push(f, root)


cdef inline bint find_arc_to_label(Forest* f, int v, int label) noexcept nogil:
    """Advance the current arc of v to a head with this label. Return whether there is one."""
    cdef Node* node = f.nodes + v
    cdef int k = node.current_arc if label >= 0 else node.end_arc
    while k < node.end_arc and f.label[f.arcs[k].head] != label:
        k += 1
    f.work += WORK_PER_VISIT + k - node.current_arc
    f.steps_in_hand += STEPS_PER_VISIT
    node.current_arc = k
    return k < node.end_arc


cdef inline int next_with_label(Forest* f, int v, int label) noexcept nogil:
    """The first with this label among v and its later siblings."""
    while v != NO_NODE and f.label[v] != label:
        v = f.nodes[v].next_sibling
        f.work += 1
    return v


cdef inline void merge(Forest* f, int v) noexcept nogil:
    """Hang the tree of v from its current arc, by reversing the path from v to the old root."""
    cdef Node* node = f.nodes + v
    cdef int parent = f.arcs[node.current_arc].head, entry = f.arcs[node.current_arc].entry
    cdef int old_parent
    cdef double up = f.capacity[entry if entry >= 0 else ~entry], down = 0
    node.end_arc -= 1
    f.arcs[node.current_arc] = f.arcs[node.end_arc]
    while v != NO_NODE:
        node = f.nodes + v
        old_parent = node.parent
        if old_parent != NO_NODE:
            detach(f.nodes, v)
        attach(f.nodes, v, parent)
        # The arc that v gives up goes, reversed, to its old parent.
        node.up, node.down, down, up = up, down, node.up, node.down
        node.entry, entry = entry, ~node.entry
        parent, v = v, old_parent


cdef inline void push(Forest* f, int v) noexcept nogil:
    """Send the excess of v up its tree, as far as a root, another excess or a lower label."""
    cdef Node* node = f.nodes + v
    cdef double amount = node.excess
    cdef int parent, label = f.label[v], n_steps = 0
    cdef int64_t max_steps = max(f.steps_in_hand, <int64_t> STEPS_PER_VISIT)
    node.excess = 0
    while True:
        parent = node.parent
        if amount <= node.up:
            node.up -= amount
            node.down += amount
        else:
            node.excess = amount - node.up
            amount = node.up
            split(f, v)
        v = parent
        node = f.nodes + v
        n_steps += 1
        if amount == 0 or node.parent == NO_NODE or node.excess > 0 or f.label[v] < label:
            if node.excess <= 0 < node.excess + amount:
                enqueue(f, v)
            break
        if n_steps == max_steps:
            node.next_in_queue, f.postponed = f.postponed, v
            break
    node.excess += amount
    f.work += n_steps
    f.steps_in_hand -= n_steps


cdef inline void split(Forest* f, int v) noexcept nogil:
    """Make v a root. Its arc to its parent has no room left, so only the opposite is residual."""
    cdef Node* parent = f.nodes + f.nodes[v].parent
    f.arcs[parent.end_arc] = Arc(v, ~f.nodes[v].entry)
    parent.end_arc += 1
    detach(f.nodes, v)
    enqueue(f, v)


cdef void retire_tree(Forest* f, int root) noexcept nogil:
    """Give a whole tree the label n, which no merger leads to."""
    cdef Node* nodes = f.nodes
    cdef int v = root
    while True:
        f.count[f.label[v]] -= 1
        f.label[v] = f.n
        if nodes[v].first_child != NO_NODE:
            v = nodes[v].first_child
            continue
        while v != root and nodes[v].next_sibling == NO_NODE:
            v = nodes[v].parent
        if v == root:
            return
        v = nodes[v].next_sibling


cdef inline void attach(Node* nodes, int v, int parent) noexcept nogil:
    cdef int sibling = nodes[parent].first_child
    nodes[v].parent = parent
    nodes[v].previous_sibling = NO_NODE
    nodes[v].next_sibling = sibling
    nodes[sibling].previous_sibling = v
    nodes[parent].first_child = v


cdef inline void detach(Node* nodes, int v) noexcept nogil:
    cdef int previous = nodes[v].previous_sibling, following = nodes[v].next_sibling
    cdef int* link = (
        &nodes[nodes[v].parent].first_child if previous == NO_NODE
        else &nodes[previous].next_sibling)
    link[0] = following
    nodes[following].previous_sibling = previous
    nodes[v].parent = NO_NODE


cdef inline void enqueue(Forest* f, int v) noexcept nogil:
    """Put v, which has an excess, last in the queue of its label."""
    cdef int label = f.label[v]
    if label == f.n:
        return
    cdef int* link = (
        &f.first_in_queue[label] if f.first_in_queue[label] == NO_NODE
        else &f.nodes[f.last_in_queue[label]].next_in_queue)
    link[0] = f.last_in_queue[label] = v
    f.nodes[v].next_in_queue = NO_NODE
    f.highest = max(f.highest, label)


cdef void plant_forest(
    Forest* f, const int* indptr, const int* indices, const double* supply, int source, int sink
) noexcept nogil:
    """Make each node a tree of its own, with its empty arcs and room for those that may fill."""
    cdef int v, entry, head, first = 0, end
    cdef int* in_degree = f.last_in_queue
    for entry in range(indptr[f.n]):
        in_degree[indices[entry]] += 1
    for v in range(f.n):
        end = first
        if v != source and v != sink:
            for entry in range(indptr[v], indptr[v + 1]):
                head = indices[entry]
                f.arcs[end] = Arc(head, entry)
                end += (head != source) & (head != sink) & (f.capacity[entry] > 0)
        f.nodes[v] = Node(
            excess=supply[v], up=0, down=0, entry=0, parent=NO_NODE, first_child=NO_NODE,
            next_sibling=NO_NODE, previous_sibling=NO_NODE, first_arc=first, current_arc=first,
            end_arc=end, next_in_queue=NO_NODE)
        f.first_in_queue[v] = NO_NODE
        first = end + in_degree[v]


cdef void label_from_excesses(Forest* f, const double* supply) noexcept nogil:
    """Set the first labels, and fill the queues.

    If the nearest deficit is d steps from the excesses, then a node that is k steps from them is at
    least d - k from any deficit. Unlike exact distances, this needs no list of incoming arcs.
    """
    cdef int v, k, head, n_found = 0, n_scanned = 0
    cdef int* found = f.last_in_queue
    cdef int* level = f.label  # One more than the steps from the excesses, or 0 if not yet found.
    for v in range(f.n):
        level[v] = supply[v] > 0
        found[n_found] = v
        n_found += level[v]
    while n_scanned < n_found and supply[found[n_scanned]] >= 0:
        v = found[n_scanned]
        n_scanned += 1
        for k in range(f.nodes[v].first_arc, f.nodes[v].end_arc):
            head = f.arcs[k].head
            found[n_found] = head
            n_found += level[head] == 0
            level[head] += (level[head] == 0) * (level[v] + 1)
    if n_scanned == n_found:
        return  # No deficit can be reached, so there is nothing to do.

    cdef int deficit_level = level[found[n_scanned]]
    for v in range(f.n):
        f.label[v] = max(deficit_level - level[v], 0) if level[v] else 0
        f.count[f.label[v]] += 1
        if supply[v] > 0:
            enqueue(f, v)


cdef void mark_source_side(Forest* f, uint8_t* is_marked, double dust) noexcept nogil:
    """Mark all that the excesses can reach, counting amounts up to `dust` in the forest as none."""
    cdef Node* nodes = f.nodes
    cdef int v, u, k, n_found = 0, n_scanned = 0
    cdef int* found = f.last_in_queue
    for v in range(f.n):
        n_found = mark(is_marked, found, n_found, v, nodes[v].excess > dust)
    while n_scanned < n_found:
        v = found[n_scanned]
        n_scanned += 1
        if n_scanned + 2 * AHEAD < n_found:
            prefetch(nodes + found[n_scanned + 2 * AHEAD])
            prefetch(f.arcs + nodes[found[n_scanned + AHEAD]].first_arc)
            prefetch(nodes + nodes[found[n_scanned + AHEAD]].first_child)
        for k in range(nodes[v].first_arc, nodes[v].end_arc):
            n_found = mark(is_marked, found, n_found, f.arcs[k].head, True)
        if nodes[v].parent != NO_NODE:
            n_found = mark(is_marked, found, n_found, nodes[v].parent, nodes[v].up > dust)
        u = nodes[v].first_child
        while u != NO_NODE:
            n_found = mark(is_marked, found, n_found, u, nodes[u].down > dust)
            u = nodes[u].next_sibling


cdef inline int mark(
    uint8_t* is_marked, int* found, int n_found, int v, bint is_reached
) noexcept nogil:
    """If v is reached for the first time, add it to those found. Return their number."""
    found[n_found] = v
    n_found += is_reached & (not is_marked[v])
    is_marked[v] |= is_reached
    return n_found


cdef class Pseudoflow:
    """The search for a minimum cut of a CSR matrix of finite capacities, which can be paused.

    `supply` stands for the arcs at the source and the sink, and is zero at those two. Either may be
    -1 if there is none. The matrix must have an entry, and need not be sorted.
    """

    cdef Forest forest
    cdef Py_ssize_t n_arcs
    cdef object arrays  # Keeps alive the memory that `forest` points into.

    def __cinit__(self, const int[::1] indptr, const int[::1] indices, const double[::1] capacities,
                  const double[::1] supply, int source, int sink):
        cdef Py_ssize_t n = supply.shape[0]
        self.n_arcs = indices.shape[0]
        # One spare node lets them start on a cache line. Another has the index NO_NODE, and takes
        # what is written to a missing sibling.
        cdef uint8_t[::1] nodes = np.empty((n + 2) * sizeof(Node), dtype=np.uint8)
        cdef int[:, ::1] arcs = np.empty((2 * self.n_arcs + 1, 2), dtype=np.intc)
        cdef int[:, ::1] lists = np.zeros((4, n + 1), dtype=np.intc)
        self.arrays = capacities.base, nodes.base, arcs.base, lists.base

        cdef Forest* f = &self.forest
        f.n = <int> n
        f.postponed = NO_NODE
        f.capacity = &capacities[0]
        f.nodes = <Node*> (&nodes[0] + CACHE_LINE - <uintptr_t> &nodes[0] % CACHE_LINE) + 1
        f.arcs = <Arc*> &arcs[0, 0]
        f.label = &lists[0, 0]
        f.count = &lists[1, 0]
        f.first_in_queue = &lists[2, 0]
        f.last_in_queue = &lists[3, 0]
        with nogil:
            plant_forest(f, &indptr[0], &indices[0], &supply[0], source, sink)
            label_from_excesses(f, &supply[0])

    def run(self, double work):
        """Go on for about as long as scanning `work` arcs takes. Return whether it is done."""
        cdef double max_work = self.forest.work + work
        cdef bint is_solved = False
        while not is_solved and self.forest.work < max_work:
            with nogil:
                is_solved = search(
                    &self.forest,
                    1 + <int64_t> min(max_work, <double> self.forest.work + WORK_BETWEEN_SIGNALS))
            hear_signals()
        return is_solved

    def has_dust(self, double dust):
        """Whether an excess or a residual in the forest is positive, but at most `dust`."""
        cdef Node* node
        cdef Py_ssize_t v
        cdef bint found = False
        with nogil:
            for v in range(self.forest.n):
                node = self.forest.nodes + v
                found |= (node.excess > 0) & (node.excess <= dust)
                found |= (node.up > 0) & (node.up <= dust) | (node.down > 0) & (node.down <= dust)
        return found

    def reached(self, double dust):
        """Once the cut is found, the nodes that the excesses can reach, without counting dust."""
        is_reached = np.zeros(self.forest.n, dtype=bool)
        cdef uint8_t[::1] is_marked = is_reached.view(np.uint8)
        with nogil:
            mark_source_side(&self.forest, &is_marked[0], dust)
        return is_reached

    def flows(self):
        """The flow on each entry of the matrix, but for those at the source and the sink."""
        flow_array = np.zeros(self.n_arcs)
        cdef double[::1] flow = flow_array
        cdef Forest* f = &self.forest
        cdef Node* node
        cdef int v, k, entry
        with nogil:
            for v in range(f.n):
                node = f.nodes + v
                for k in range(node.first_arc, node.end_arc):
                    entry = f.arcs[k].entry
                    if entry < 0:
                        flow[~entry] = f.capacity[~entry]
                if node.parent != NO_NODE and node.entry >= 0:
                    flow[node.entry] = node.down
                elif node.parent != NO_NODE:
                    flow[~node.entry] = node.up
        return flow_array
