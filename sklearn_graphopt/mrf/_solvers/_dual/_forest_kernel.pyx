"""Dynamic programming on forests that cover a model.

Each forest has its own copy of the nodes that it touches. The array `copies` has a column for each
copy, with parents before their children, and the three rows that are named below.
"""

import numpy as np

from libc.math cimport INFINITY

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport axpy, dispatched
from sklearn_graphopt.mrf._solvers._field._field_kernel cimport (
    BLOCK_MASK,
    Costs,
    Field,
    add_edge_costs,
    cheapest,
    edge_of,
    least,
    neighbour_at,
    opposite,
    send_message,
)


cdef enum:
    NODE = 0  # The node of which this is a copy.
    PARENT = 1  # The copy that is its parent, or -1 at a root.
    SLOT = 2  # Its slot on the edge to that parent, or -1 at a root.


def solve_forests(Field field, const int[:, ::1] copies, double[:, ::1] beliefs, int[::1] labels):
    """Minimise over every tree, given the costs of the copies in `beliefs`, which is overwritten.

    Return the sum of the minima. Unless that is infinite, `labels` receives each copy's label.
    """
    cdef const Costs* costs = &field.costs
    cdef double[::1] message = np.empty(costs.n_labels)
    cdef Py_ssize_t copy, parent, start, stop = copies.shape[1]
    cdef double total = 0
    # Messages go from the leaves to the roots.
    while stop > 0:
        start = max(stop - field.nodes_per_chunk, 0)
        with nogil:
            send_to_parents(costs, start, stop, &copies[NODE, 0], &copies[PARENT, 0],
                            &copies[SLOT, 0], &beliefs[0, 0], &message[0], &total)
        if not total < INFINITY:
            return INFINITY
        hear_signals()
        stop = start
    # Labels are then chosen from the roots to the leaves, each given that of its parent.
    with nogil:
        for copy in range(copies.shape[1]):
            parent = copies[PARENT, copy]
            if parent >= 0:
                add_edge_costs(
                    costs, copies[SLOT, copy], labels[parent], INFINITY, &beliefs[copy, 0])
            labels[copy] = cheapest(&beliefs[copy, 0], costs.label_counts[copies[NODE, copy]])
    return total


cdef dispatched send_to_parents(const Costs* costs, Py_ssize_t start, Py_ssize_t stop,
                                const int* node, const int* parent, const int* slot,
                                double* beliefs, double* message, double* total) noexcept nogil:
    """From copy `stop` - 1 down to `start`, add each one's message to its parent's belief.

    The minima of the messages, and of the roots' beliefs, are added to `total`.
    """
    cdef Py_ssize_t copy, width = costs.n_labels
    cdef double block = 0
    for copy in range(stop - 1, start - 1, -1):
        if parent[copy] < 0:
            block += least(beliefs + copy * width, costs.label_counts[node[copy]])
        else:
            block += send_message(costs, slot[copy], beliefs + copy * width, message)
            axpy(costs.label_counts[node[parent[copy]]], 1, message, beliefs + parent[copy] * width)
        if not block < INFINITY:
            break
        if (copy & BLOCK_MASK) == 0:
            total[0] += block
            block = 0
    total[0] += block


def list_copies(Field field, const int[::1] forest_of):
    """Build `copies`, given the number of the forest of each edge."""
    cdef const Costs* costs = &field.costs
    cdef int[:, ::1] copies = np.empty((3, costs.n_nodes + 2 * costs.n_edges), dtype=np.intc)
    cdef unsigned char[::1] is_listed = np.zeros(costs.n_edges, dtype=np.uint8)
    cdef Py_ssize_t node, k, edge, n_copies = 0
    with nogil:
        for node in range(costs.n_nodes):
            if costs.first[node] == costs.first[node + 1]:
                # A node without edges is a tree by itself.
                set_copy(copies, n_copies, <int> node, -1, -1)
                n_copies += 1
            for k in range(costs.first[node], costs.first[node + 1]):
                edge = edge_of(costs.slots[k])
                if not is_listed[edge]:
                    n_copies = list_tree(costs, <int> node, forest_of[edge], &forest_of[0],
                                         &is_listed[0], copies, n_copies)
    return np.array(copies.base[:, :n_copies])


cdef inline Py_ssize_t list_tree(const Costs* costs, int root, int forest, const int* forest_of,
                                 unsigned char* is_listed, int[:, ::1] copies,
                                 Py_ssize_t n_copies) noexcept nogil:
    """Append, breadth first, the tree of `forest` at `root`. Return the new number of copies."""
    cdef Py_ssize_t k, parent = n_copies
    cdef int node, slot
    set_copy(copies, n_copies, root, -1, -1)
    n_copies += 1
    while parent < n_copies:
        node = copies[NODE, parent]
        for k in range(costs.first[node], costs.first[node + 1]):
            slot = costs.slots[k]
            if forest_of[edge_of(slot)] == forest and not is_listed[edge_of(slot)]:
                is_listed[edge_of(slot)] = True
                set_copy(copies, n_copies, neighbour_at(costs, slot), <int> parent, opposite(slot))
                n_copies += 1
        parent += 1
    return n_copies


cdef inline void set_copy(int[:, ::1] copies, Py_ssize_t copy, int node, int parent,
                          int slot) noexcept nogil:
    copies[NODE, copy] = node
    copies[PARENT, copy] = parent
    copies[SLOT, copy] = slot


def spanning_edges(Py_ssize_t n_nodes, const int[:, ::1] ends):
    """Mark each edge that closes no cycle with those marked before it, by union and find."""
    cdef int[::1] parent = np.arange(n_nodes, dtype=np.intc)
    cdef unsigned char[::1] is_spanning = np.zeros(ends.shape[0], dtype=np.uint8)
    cdef Py_ssize_t edge
    cdef int root, other_root
    with nogil:
        for edge in range(ends.shape[0]):
            root = find_root(&parent[0], ends[edge, 0])
            other_root = find_root(&parent[0], ends[edge, 1])
            parent[max(root, other_root)] = min(root, other_root)
            is_spanning[edge] = root != other_root
    return is_spanning.base.view(bool)


cdef inline int find_root(int* parent, int node) noexcept nogil:
    """The root of the node's set. The path to it is halved on the way."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
