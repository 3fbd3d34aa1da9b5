"""An approximate Cholesky factor of a grounded Laplacian.

The method is that of Gao, Kyng and Spielman (2023), "Robust and practical solution of Laplacian
equations by approximate elimination". Eliminating a node of total weight d replaces the star of its
edges by a clique, in which neighbours i and k are joined by w[i] w[k] / d. Here a random tree with
the same expectation takes the place of the clique, so the graph never gains edges:

1. Sort the neighbours by weight, lightest first. Let heavier[i] be the total weight after i.
2. Join each neighbour i but the last to one later neighbour k, drawn with probability
   w[k] / heavier[i], by an edge of weight w[i] heavier[i] / d.

The edges to the ground are not sampled, but passed on exactly. The seed is fixed.

Nodes of low degree go first. They are taken in sweeps over the given order of the nodes, and not
from a priority queue, which keeps the access to memory local.
"""

import numpy as np

from libc.stdint cimport INT64_MAX, int64_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from sklearn_graphopt._utils._native._prefetch cimport prefetch
from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport dispatched, row_axpy
from sklearn_graphopt.graph._solvers._linear._iterative._blocks cimport MAX_WIDTH, PREFETCH_DISTANCE

cdef enum:
    NONE = -1
    # Up to this degree the clique is a tree itself, so the elimination is exact and never put off.
    MAX_EXACT_DEGREE = 2
    # Up to this many neighbours, a power of two, counting ranks beats a sort whose branches cannot
    # be predicted.
    MAX_RANK_SORT = 64
    # The room for the factor starts at this many entries for each edge, and doubles when full.
    FIRST_FACTOR_ROOM = 5
    # Python checks for Ctrl-C after a sweep has visited this many nodes.
    NODES_BETWEEN_SIGNALS = 100_000

# A sweep takes the nodes whose degree is at most this many times the edges per node. That is a
# little above the mean degree, so some node always qualifies. More would trade a larger factor for
# fewer sweeps.
cdef double DEGREE_LIMIT_FACTOR = 2.2

cdef struct Edge:
    # Edge e has the halves 2 e + s, for s = 0 and 1. Each is in the linked list of one end, leads
    # to the other end head[s], and is followed by next[s]. A removed edge stays in the lists, with
    # weight 0.
    double weight
    int head[2]
    int next[2]

cdef struct Node:
    int first_half  # The start of its list.
    int degree  # Parallel edges count separately.
    int touched_in  # The last sweep that eliminated one of its neighbours.
    int place  # Its place in the current star, or NONE. At the end, its place in the order.

cdef struct Neighbour:
    double weight
    double heavier  # The total weight of those after it in the sorted star.
    int node
    int half  # The half-edge that leads to it from the centre of the star.


cdef inline Edge* edge_of(Edge* edges, int half) noexcept nogil:
    return &edges[half >> 1]


cdef inline int side_of(int half) noexcept nogil:
    return half & 1


cdef class ApproximateFactor:
    """Factorise the Laplacian of the edges plus diag(ground). Every component must be grounded.

    Attributes
    ----------
    order : ndarray of intc
        The nodes in the order of their elimination. `solve` takes rows in that order.
    """

    cdef:
        # The graph that remains. The three pointers are valid only during the construction.
        Edge* edges
        Node* nodes
        Neighbour* star  # The neighbours of the node that is being eliminated.
        double[::1] ground
        Py_ssize_t n_edges
        uint64_t random_state

        # The factor. Step i eliminated the node eliminated[i], whose total weight d was
        # 1 / inverse_pivot[i]. Its column has the entries e from first[i] up to first[i + 1]: the
        # weight to the neighbour target[e] was share[e] * d.
        int[::1] eliminated, target
        double[::1] inverse_pivot, share
        Py_ssize_t[::1] first
        Py_ssize_t n_eliminated
    cdef readonly:
        object order

    def __cinit__(self, const int[:, ::1] ends, const double[::1] weights, ground):
        cdef Py_ssize_t n = len(ground), m = ends.shape[0], e, s, v
        # NumPy owns the memory of the structs, so that it is freed even after an exception.
        cdef double[::1] edge_memory = allocate(m * sizeof(Edge))
        cdef double[::1] star_memory = allocate(n * sizeof(Neighbour))
        cdef double[::1] node_memory = allocate(n * sizeof(Node))
        self.edges = <Edge*> &edge_memory[0]
        self.star = <Neighbour*> &star_memory[0]
        self.nodes = <Node*> &node_memory[0]
        self.ground = np.array(ground)
        self.n_edges = m
        self.random_state = 0x9E3779B97F4A7C15ULL

        self.order = self.eliminated = np.empty(n, dtype=np.intc)
        self.inverse_pivot = np.empty(n)
        self.first = np.zeros(n + 1, dtype=np.intp)
        self.share = np.empty(FIRST_FACTOR_ROOM * m + n)
        self.target = np.empty(FIRST_FACTOR_ROOM * m + n, dtype=np.intc)

        with nogil:
            for v in range(n):
                self.nodes[v] = Node(first_half=NONE, degree=0, touched_in=0, place=NONE)
            for e in range(m):
                self.edges[e].weight = weights[e]
                for s in range(2):
                    self.edges[e].head[s] = ends[e, 1 - s]
                    self.link(<int> (2 * e + s), ends[e, s])
        self.eliminate_all(n)
        # Renumber the targets by their places in the order.
        with nogil:
            for v in range(n):
                self.nodes[self.eliminated[v]].place = <int> v
            for e in range(self.first[n]):
                self.target[e] = self.nodes[self.target[e]].place

    cdef inline void eliminate(self, int v, int sweep) noexcept nogil:
        """Append the column of v to the factor, and replace its star by a random tree.

        The tree is made of the star's own edges: the end that each had at v moves elsewhere.
        """
        cdef Py_ssize_t count = self.collect_star(v, sweep), i, k
        cdef Py_ssize_t entry = self.first[self.n_eliminated]
        cdef Neighbour* star = self.star
        cdef Edge* edge
        cdef double total = 0, share
        sort_by_weight(star, count)
        for i in range(count - 1, -1, -1):
            star[i].heavier = total
            total += star[i].weight
        total += self.ground[v]

        for i in range(count):
            share = star[i].weight / total
            self.target[entry + i] = star[i].node
            self.share[entry + i] = share
            self.ground[star[i].node] += share * self.ground[v]
            self.nodes[star[i].node].place = NONE
            edge = edge_of(self.edges, star[i].half)
            edge.weight = share * star[i].heavier
            if edge.weight == 0:  # This is the last neighbour, or the weight has underflowed.
                self.remove(edge, &self.nodes[star[i].node])
                continue
            k = find_later_neighbour(star, i, count, self.draw_below(star[i].heavier))
            edge.head[1 - side_of(star[i].half)] = star[k].node
            self.link(star[i].half, star[k].node)

        self.eliminated[self.n_eliminated] = v
        self.inverse_pivot[self.n_eliminated] = 1 / total
        self.n_eliminated += 1
        self.first[self.n_eliminated] = entry + count

    cdef eliminate_all(self, Py_ssize_t n):
        """Sweep over the remaining nodes, eliminating those that are due, until none is left."""
        cdef int[::1] remaining = np.arange(n, dtype=np.intc)
        cdef Py_ssize_t n_remaining = n, n_kept, i, stop
        cdef int v, sweep = 0
        cdef double degree_limit
        while n_remaining:
            sweep += 1
            degree_limit = DEGREE_LIMIT_FACTOR * self.n_edges / n_remaining
            i = n_kept = 0
            while i < n_remaining:
                if not self.has_room(n):
                    self.share = np.concatenate([self.share, self.share])
                    self.target = np.concatenate([self.target, self.target])
                stop = min(n_remaining, i + NODES_BETWEEN_SIGNALS)
                with nogil:
                    while i < stop and self.has_room(n):
                        v = remaining[i]
                        i += 1
                        if is_due(&self.nodes[v], degree_limit, sweep):
                            self.eliminate(v, sweep)
                        else:
                            remaining[n_kept] = v
                            n_kept += 1
                hear_signals()
            n_remaining = n_kept

    cdef inline bint has_room(self, Py_ssize_t n_entries) noexcept nogil:
        """Whether the factor has room for a column of so many entries."""
        return self.first[self.n_eliminated] + n_entries <= self.share.shape[0]

    cdef inline Py_ssize_t collect_star(self, int v, int sweep) noexcept nogil:
        """Put the neighbours of v in `star`, merging parallel edges, and return their number."""
        cdef int half = self.nodes[v].first_half, count = 0, u
        cdef Edge* edge
        cdef Node* other
        while half != NONE:
            edge = edge_of(self.edges, half)
            if edge.weight > 0:
                u = edge.head[side_of(half)]
                other = &self.nodes[u]
                if other.place == NONE:
                    other.place = count
                    other.touched_in = sweep
                    prefetch(&self.ground[u])
                    self.star[count] = Neighbour(weight=edge.weight, heavier=0, node=u, half=half)
                    count += 1
                else:
                    self.star[other.place].weight += edge.weight
                    self.remove(edge, other)
            half = edge.next[side_of(half)]
        return count

    cdef inline void link(self, int half, int v) noexcept nogil:
        """Put a half-edge at the front of the list of v."""
        edge_of(self.edges, half).next[side_of(half)] = self.nodes[v].first_half
        self.nodes[v].first_half = half
        self.nodes[v].degree += 1

    cdef inline void remove(self, Edge* edge, Node* other) noexcept nogil:
        """Remove an edge between the node that is being eliminated and another."""
        edge.weight = 0
        other.degree -= 1
        self.n_edges -= 1

    cdef inline double draw_below(self, double bound) noexcept nogil:
        """A uniform random number from 0 up to `bound`.

        The generator is the linear congruential one of Knuth's MMIX. Its top 53 bits, over 2**53,
        are a fraction.
        """
        self.random_state = self.random_state * 6364136223846793005ULL + 1442695040888963407ULL
        return bound * (self.random_state >> 11) * (1.0 / 9007199254740992.0)

    def solve(self, double[:, ::1] X):
        """Multiply a block by the approximate inverse, in place."""
        with nogil:
            substitute_any_width(self, &X[0, 0], X.shape[1])


cdef allocate(size_t n_bytes):
    """An array of at least so many bytes, which is never empty, and is aligned for a double."""
    return np.empty(n_bytes // sizeof(double) + 1)


cdef inline bint is_due(const Node* node, double degree_limit, int sweep) noexcept nogil:
    """Whether to eliminate a node now. One whose edges this sweep has changed must wait."""
    if node.degree <= MAX_EXACT_DEGREE:
        return True
    return node.degree <= degree_limit and node.touched_in != sweep


cdef inline Py_ssize_t find_later_neighbour(
    const Neighbour* star, Py_ssize_t i, Py_ssize_t count, double draw
) noexcept nogil:
    """The first k after i with star[k].heavier <= draw.

    If the draw is uniform below star[i].heavier, each k has a chance in proportion to its weight.
    """
    cdef Py_ssize_t low = i + 1, length = count - i - 1, step
    while length > 1:
        step = length >> 1
        # Multiplying by the comparison avoids a branch that would be mispredicted half of the time.
        low += step * (star[low + step - 1].heavier > draw)
        length -= step
    return low


cdef int compare_by_weight(const void* a, const void* b) noexcept nogil:
    """For qsort. Ties go by node, so that the order does not depend on the C library."""
    cdef const Neighbour* x = <const Neighbour*> a
    cdef const Neighbour* y = <const Neighbour*> b
    if x.weight == y.weight:
        return x.node - y.node
    return 1 if x.weight > y.weight else -1


cdef dispatched sort_by_weight(Neighbour* star, Py_ssize_t n) noexcept nogil:
    """Sort n neighbours, lightest first. In a small star, each one counts those lighter than it."""
    cdef Py_ssize_t i, k, rank
    cdef Py_ssize_t n_padded = (n + 3) & ~3  # The keys are compared in vectors of four.
    cdef Neighbour[MAX_RANK_SORT] unsorted
    cdef int64_t[MAX_RANK_SORT] keys
    if n > MAX_RANK_SORT:
        qsort(star, n, sizeof(Neighbour), compare_by_weight)
        return
    for i in range(n):
        unsorted[i] = star[i]
        # Positive floats compare as their bits do. The lowest bits hardly matter, and are replaced
        # by i so that no two keys are equal.
        memcpy(&keys[i], &star[i].weight, sizeof(double))
        keys[i] = (keys[i] & ~(MAX_RANK_SORT - 1)) | i
    for i in range(n, n_padded):
        keys[i] = INT64_MAX
    for i in range(n):
        rank = 0
        for k in range(n_padded):
            rank += keys[k] < keys[i]
        star[rank] = unsorted[i]


cdef dispatched substitute_any_width(
    ApproximateFactor factor, double* X, Py_ssize_t width
) noexcept nogil:
    if width == 1:
        substitute(factor, X, 1)
    elif width == 4:
        substitute(factor, X, 4)
    elif width == 8:
        substitute(factor, X, 8)
    else:
        substitute(factor, X, MAX_WIDTH)


cdef inline void substitute(ApproximateFactor factor, double* X, Py_ssize_t width) noexcept nogil:
    """Forward and back substitution, in place."""
    cdef Py_ssize_t i, e, c
    cdef double[MAX_WIDTH] row
    cdef const Py_ssize_t* first = &factor.first[0]
    cdef const int* target = &factor.target[0]
    cdef const double* share = &factor.share[0]
    cdef Py_ssize_t last_entry = first[factor.n_eliminated] - 1
    # Forward, each node hands shares of its row to its neighbours: X[target] += share * X[i].
    for i in range(factor.n_eliminated):
        for c in range(width):
            row[c] = X[i * width + c]
        for e in range(first[i], first[i + 1]):
            prefetch(X + target[min(e + PREFETCH_DISTANCE, last_entry)] * width)
            row_axpy(width, share[e], row, NULL, X + target[e] * width)
    # Back, it takes shares of their solutions: X[i] = X[i] / pivot + sum of share * X[target].
    for i in range(factor.n_eliminated - 1, -1, -1):
        for c in range(width):
            row[c] = X[i * width + c] * factor.inverse_pivot[i]
        for e in range(first[i], first[i + 1]):
            prefetch(X + target[max(e - PREFETCH_DISTANCE, 0)] * width)
            row_axpy(width, share[e], X + target[e] * width, NULL, row)
        for c in range(width):
            X[i * width + c] = row[c]
