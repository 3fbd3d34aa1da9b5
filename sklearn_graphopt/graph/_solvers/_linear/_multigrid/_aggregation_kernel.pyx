"""Merge the nodes of a graph into small aggregates, and find the graph among those.

A smoother leaves errors that vary little along strong edges, and the coarse level can correct only
those that are constant on each aggregate. So two groups of nodes may merge only if they are joined
strongly for their masses m, which are the sums of their degrees. The measure is::

    looseness = m_a m_b / (m_a + m_b) / (the weight between a and b)

For two nodes without ground this is the quality of Napov and Notay (2012), "An algebraic multigrid
method with guaranteed convergence rate". For larger groups it is a lower bound on that.
"""

import numpy as np

cdef enum:
    DROPPED = -1  # the label of a node that is in no aggregate
    END = -1  # follows the last member of a group

# A group that has already grown in this round counts as this many times looser. Most groups then
# pair up, but one whose only strong partner is taken need not stay alone.
cdef double CROWDING = 1.3


cdef struct Links:
    # The total weight from one group to each label, and the labels for which that is not zero.
    double* weight
    int* labels
    Py_ssize_t count


cdef inline void add_link(Links* links, int label, double weight) noexcept nogil:
    """`weight` is positive. This has no branch, which would often be mispredicted."""
    links.labels[links.count] = label
    links.count += links.weight[label] == 0
    links.weight[label] += weight


cdef class Graph:
    """The edges at each node. Make one with `of_bands` or `of_rows`."""

    cdef readonly Py_ssize_t n_nodes
    cdef bint is_banded
    cdef const Py_ssize_t[::1] offsets, row_starts
    cdef const float[:, ::1] bands
    cdef const int[::1] neighbours
    cdef const float[::1] weights

    @staticmethod
    def of_bands(offsets, bands):
        """bands[k, i] joins i to i + offsets[k], and is zero if there is no such edge."""
        cdef Graph graph = Graph()
        graph.n_nodes, graph.is_banded = bands.shape[1], True
        graph.offsets, graph.bands = offsets, bands
        return graph

    @staticmethod
    def of_rows(row_starts, neighbours, weights):
        """Compressed rows, with each edge in both of its rows."""
        cdef Graph graph = Graph()
        graph.n_nodes, graph.is_banded = len(row_starts) - 1, False
        graph.row_starts, graph.neighbours, graph.weights = row_starts, neighbours, weights
        return graph


cdef inline bint add_links_of(Graph graph, Py_ssize_t i, const int* label, Py_ssize_t start,
                              Py_ssize_t stop, Links* links) noexcept nogil:
    """Add node i's edges. Give up, and return False, at a neighbour outside the range."""
    cdef Py_ssize_t k, j
    if not graph.is_banded:
        for k in range(graph.row_starts[i], graph.row_starts[i + 1]):
            j = graph.neighbours[k]
            if j < start or j >= stop:
                return False
            add_link(links, label[j], graph.weights[k])
        return True
    for k in range(graph.offsets.shape[0]):
        j = i + graph.offsets[k]
        if graph.bands[k, i] > 0:
            if j >= stop:
                return False
            add_link(links, label[j], graph.bands[k, i])
        j = i - graph.offsets[k]
        if j >= 0 and graph.bands[k, j] > 0:
            if j < start:
                return False
            add_link(links, label[j], graph.bands[k, j])
    return True


cdef class LinkTable:
    """The memory for `Links`. It has room for DROPPED, and only what is touched is paged in."""

    cdef double[::1] weight
    cdef int[::1] labels

    def __init__(self, Py_ssize_t n_labels):
        self.weight = np.zeros(n_labels + 1)
        self.labels = np.empty(n_labels + 2, dtype=np.intc)

    cdef Links links(self):
        return Links(&self.weight[1], &self.labels[0], 0)


cdef class Aggregates:
    """Groups of nodes, each labelled by one member, its leader. All begin as single nodes.

    Threads may call `merge`, or later `contract`, for ranges that do not overlap.
    """

    cdef Graph graph
    cdef int[::1] label, next_member, leaders
    cdef float[::1] mass
    # For each leader, the last round in which its group grew, and in which it had its turn.
    cdef unsigned char[::1] grew_in, chose_in

    def __init__(self, Graph graph, degrees, is_dropped):
        n = graph.n_nodes
        self.graph = graph
        labels = np.arange(n, dtype=np.intc)
        labels[is_dropped] = DROPPED
        self.label = labels
        self.next_member = np.full(n, END, dtype=np.intc)
        self.mass = degrees.astype(np.float32)
        self.grew_in = np.zeros(n, dtype=np.uint8)
        self.chose_in = np.zeros(n, dtype=np.uint8)

    def merge(self, int round_number, double max_looseness, Py_ssize_t start, Py_ssize_t stop):
        """Let each group join its best neighbour, once in each round. Rounds count from 1.

        A group that touches anything outside the range waits for a call with a wider one.
        """
        cdef LinkTable table = LinkTable(self.graph.n_nodes)
        cdef Links links = table.links()
        cdef Py_ssize_t i
        with nogil:
            for i in range(start, stop):
                if (self.label[i] == i) & (self.chose_in[i] < round_number):
                    take_turn(self, <int> i, round_number, max_looseness, start, stop, &links)

    def number(self):
        """End the merging. Return each node's aggregate or -1, and each aggregate's leader."""
        cdef Py_ssize_t n = self.graph.n_nodes, i
        cdef int count = 0
        leaders, labels = np.empty(n + 1, dtype=np.intc), np.asarray(self.label)
        cdef int[::1] leader_of = leaders, numbers = np.empty(n + 1, dtype=np.intc)
        with nogil:
            numbers[0] = DROPPED
            for i in range(n):
                leader_of[count], numbers[i + 1] = <int> i, count
                count += self.label[i] == i
            for i in range(n):
                self.label[i] = numbers[self.label[i] + 1]
        self.leaders = leader_of
        return labels, leaders[:count]

    def contract(self, const double[::1] ground, Py_ssize_t max_entries, Py_ssize_t start,
                 Py_ssize_t stop):
        """The lengths, neighbours and weights of these aggregates' rows, and their ground.

        An edge to a dropped node counts as ground. All are sums of positive terms.
        """
        cdef Py_ssize_t n = self.graph.n_nodes, row, k, n_entries = 0, n_before
        cdef LinkTable table = LinkTable(n)
        cdef Links links = table.links()
        cdef int member, other
        cdef double total
        cdef Py_ssize_t[::1] lengths = np.empty(stop - start, dtype=np.intp)
        cdef int[::1] neighbours = np.empty(max_entries + 1, dtype=np.intc)
        cdef float[::1] weights = np.empty(max_entries + 1, dtype=np.float32)
        cdef double[::1] coarse_ground = np.empty(stop - start)
        with nogil:
            for row in range(start, stop):
                member, total, links.count = self.leaders[row], 0, 0
                while member != END:
                    add_links_of(self.graph, member, &self.label[0], 0, n, &links)
                    total += ground[member]
                    member = self.next_member[member]
                coarse_ground[row - start] = total + links.weight[<int> DROPPED]
                n_before = n_entries
                for k in range(links.count):
                    other = links.labels[k]
                    neighbours[n_entries], weights[n_entries] = other, <float> links.weight[other]
                    n_entries += (other != row) & (other != DROPPED)
                    links.weight[other] = 0
                lengths[row - start] = n_entries - n_before
        return (np.asarray(lengths), np.asarray(neighbours)[:n_entries],
                np.asarray(weights)[:n_entries], np.asarray(coarse_ground))


cdef inline void take_turn(Aggregates groups, int leader, int round_number, double max_looseness,
                           Py_ssize_t start, Py_ssize_t stop, Links* links) noexcept nogil:
    cdef int member = leader, other, best = DROPPED
    cdef bint is_within = True
    cdef Py_ssize_t k
    cdef double weight, strength, best_strength = 0, own_mass = groups.mass[leader]
    cdef double[2] preference = [1, 1 / CROWDING]
    links.count = 0
    while member != END and is_within:
        is_within = start <= member < stop and add_links_of(
            groups.graph, member, &groups.label[0], start, stop, links)
        if is_within:
            member = groups.next_member[member]

    for k in range(links.count):
        other = links.labels[k]
        weight, links.weight[other] = links.weight[other], 0
        if other < start or other >= stop:
            is_within &= other == DROPPED
            continue
        # This is the reciprocal of the looseness, times the group's own mass.
        strength = weight * (1 + own_mass / groups.mass[other])
        strength *= (strength * max_looseness >= own_mass) & (other != leader)
        strength *= preference[groups.grew_in[other] == round_number]
        best = other if strength > best_strength else best
        best_strength = max(strength, best_strength)
    if not is_within:
        return
    groups.chose_in[leader] = round_number
    if best != DROPPED:
        join(groups, leader, best)
        groups.grew_in[best] = groups.chose_in[best] = round_number


cdef inline void join(Aggregates groups, int leader, int host) noexcept nogil:
    """Put a group's members into the list of another, straight after its leader `host`."""
    cdef int last = leader
    groups.label[last] = host
    while groups.next_member[last] != END:
        last = groups.next_member[last]
        groups.label[last] = host
    groups.next_member[last] = groups.next_member[host]
    groups.next_member[host] = leader
    groups.mass[host] += groups.mass[leader]
