"""An approximate Cholesky factor of a grounded Laplacian, and products with it.

Eliminating a node joins all its neighbours in a clique. Here a random tree with the same
expectation takes the clique's place, so the graph never gains edges: Gao, Kyng and Spielman,
"Robust and practical solution of Laplacian equations by approximate elimination". The seed is
fixed. Nodes go in sweeps of low degree, each in the given order, which keeps memory access local.
"""

import numpy as np

from libc.stdint cimport INT64_MAX, int64_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport dispatched, row_axpy

cdef extern from * nogil:
    """
    #if defined(__GNUC__)
    #define GO_PREFETCH __builtin_prefetch
    #else
    #define GO_PREFETCH(address)
    #endif
    """
    void prefetch "GO_PREFETCH" (const void* address)

cdef enum:
    NONE = -1
    AHEAD = 48  # entries by which memory is asked for before its use
    FEW = 64  # neighbours, up to which counting beats branches that cannot be predicted
    WIDEST = 12

cdef struct Edge:
    # Half-edge 2 e + s is in the list of one end, and leads to head[s]. Weight 0 marks a dead edge.
    double weight
    int head[2]
    int next[2]

cdef struct Node:
    int first, degree, sweep, place

cdef struct Neighbour:
    double weight, heavier
    int node, half


cdef int lighter(const void* a, const void* b) noexcept nogil:
    cdef const Neighbour* x = <const Neighbour*> a
    cdef const Neighbour* y = <const Neighbour*> b
    return x.node - y.node if x.weight == y.weight else 1 if x.weight > y.weight else -1


cdef dispatched sort_by_weight(Neighbour* star, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, k, rank
    cdef Neighbour[FEW] unsorted
    cdef int64_t[FEW] keys
    if n > FEW:
        qsort(star, n, sizeof(Neighbour), lighter)
        return
    for i in range(n):
        # Positive numbers compare as their bits do. The last six break ties, and hardly matter.
        unsorted[i] = star[i]
        memcpy(&keys[i], &star[i].weight, sizeof(double))
        keys[i] = keys[i] & -FEW | i
    for i in range(n, (n + 3) & -4):
        keys[i] = INT64_MAX
    for i in range(n):
        rank = 0
        for k in range((n + 3) & -4):
            rank += keys[k] < keys[i]
        star[rank] = unsorted[i]


cdef class ApproximateFactor:
    """Factorise the Laplacian of the edges plus diag(ground). Every component must be grounded.

    `order` lists the nodes as they were eliminated. `solve` takes vectors in that order.
    """

    cdef:
        Edge* edges
        Node* nodes
        Neighbour* star
        double[::1] ground, inverse_pivot, share
        int[::1] eliminated, target
        Py_ssize_t[::1] first
        Py_ssize_t n_done, n_live
        uint64_t state
    cdef readonly:
        object order

    def __cinit__(self, const int[:, ::1] ends, const double[::1] weights, ground):
        cdef Py_ssize_t n = len(ground), m = ends.shape[0], e, s, v
        cdef double[::1] edge_memory = np.empty(3 * m + 1), star_memory = np.empty(3 * n + 1)
        cdef double[::1] node_memory = np.empty(2 * n + 1)
        self.edges, self.nodes = <Edge*> &edge_memory[0], <Node*> &node_memory[0]
        self.star = <Neighbour*> &star_memory[0]
        self.ground, self.inverse_pivot = np.array(ground), np.empty(n)
        self.order = self.eliminated = np.empty(n, dtype=np.intc)
        self.first = np.zeros(n + 1, dtype=np.intp)
        self.share, self.target = np.empty(5 * m + n), np.empty(5 * m + n, dtype=np.intc)
        self.n_live, self.state = m, 0x9E3779B97F4A7C15ULL
        with nogil:
            for v in range(n):
                self.nodes[v] = Node(NONE, 0, 0, NONE)
            for e in range(m):
                self.edges[e].weight = weights[e]
                for s in range(2):
                    self.edges[e].head[s] = ends[e, 1 - s]
                    self.link(<int> (2 * e + s), ends[e, s])
        self.eliminate_all(n)
        with nogil:
            for v in range(n):
                self.nodes[self.eliminated[v]].place = <int> v
            for e in range(self.first[n]):
                self.target[e] = self.nodes[self.target[e]].place

    cdef inline void link(self, int half, int v) noexcept nogil:
        self.edges[half >> 1].next[half & 1] = self.nodes[v].first
        self.nodes[v].first = half
        self.nodes[v].degree += 1

    cdef eliminate_all(self, Py_ssize_t n):
        cdef int[::1] left = np.arange(n, dtype=np.intc)
        cdef Py_ssize_t n_left = n, i, stop, kept
        cdef int v, sweep = 0
        cdef double threshold
        while n_left:
            sweep += 1
            threshold = 2.2 * self.n_live / n_left  # a little above the mean degree
            i = kept = 0
            while i < n_left:
                if self.first[self.n_done] + n > self.share.shape[0]:
                    self.share = np.concatenate([self.share, self.share])
                    self.target = np.concatenate([self.target, self.target])
                stop = min(n_left, i + 100_000)
                with nogil:
                    while i < stop and self.first[self.n_done] + n <= self.share.shape[0]:
                        v = left[i]
                        i += 1
                        if self.nodes[v].degree <= 2 or (
                                self.nodes[v].degree <= threshold and self.nodes[v].sweep != sweep):
                            self.eliminate(v, sweep)
                        else:
                            left[kept] = v
                            kept += 1
                hear_signals()
            n_left = kept

    cdef inline Py_ssize_t collect(self, int v, int sweep) noexcept nogil:
        """Put the neighbours of v in `star`, merging parallel edges, and count them."""
        cdef int half = self.nodes[v].first, count = 0
        cdef Edge* edge
        cdef Node* other
        while half != NONE:
            edge = &self.edges[half >> 1]
            if edge.weight > 0:
                other = &self.nodes[edge.head[half & 1]]
                if other.place == NONE:
                    other.place, other.sweep = count, sweep
                    prefetch(&self.ground[edge.head[half & 1]])
                    self.star[count] = Neighbour(edge.weight, 0, edge.head[half & 1], half)
                    count += 1
                else:
                    self.star[other.place].weight += edge.weight
                    self.kill(edge, other)
            half = edge.next[half & 1]
        return count

    cdef inline void kill(self, Edge* edge, Node* other) noexcept nogil:
        edge.weight = 0
        other.degree -= 1
        self.n_live -= 1

    cdef inline void eliminate(self, int v, int sweep) noexcept nogil:
        cdef Py_ssize_t count = self.collect(v, sweep), i, low, length
        cdef Py_ssize_t entry = self.first[self.n_done]
        cdef Neighbour* star = self.star
        cdef Edge* edge
        cdef double total = 0, draw, share
        sort_by_weight(star, count)
        for i in range(count - 1, -1, -1):
            star[i].heavier = total
            total += star[i].weight
        total += self.ground[v]
        for i in range(count):
            share = star[i].weight / total
            self.target[entry + i], self.share[entry + i] = star[i].node, share
            self.ground[star[i].node] += share * self.ground[v]
            self.nodes[star[i].node].place = NONE
            edge = &self.edges[star[i].half >> 1]
            edge.weight = share * star[i].heavier
            if edge.weight == 0:
                self.kill(edge, &self.nodes[star[i].node])
                continue
            # Move v's end of the edge to a heavier neighbour, drawn in proportion to its weight.
            self.state = self.state * 6364136223846793005ULL + 1442695040888963407ULL
            draw = star[i].heavier * (self.state >> 11) * (1.0 / 9007199254740992.0)
            low, length = i + 1, count - i - 1
            while length > 1:
                low += (length >> 1) * (star[low + (length >> 1) - 1].heavier > draw)
                length -= length >> 1
            edge.head[1 - (star[i].half & 1)] = star[low].node
            self.link(star[i].half, star[low].node)
        self.eliminated[self.n_done], self.inverse_pivot[self.n_done] = v, 1 / total
        self.n_done += 1
        self.first[self.n_done] = entry + count

    def solve(self, double[:, ::1] X):
        """Apply the inverse of the factor in place, to 1, 4, 8 or 12 columns."""
        with nogil:
            substitute_any(self, &X[0, 0], X.shape[1])


cdef inline void substitute(ApproximateFactor f, double* X, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i, e, c
    cdef double[WIDEST] row
    cdef const Py_ssize_t* first = &f.first[0]
    cdef const int* target = &f.target[0]
    cdef const double* share = &f.share[0]
    cdef Py_ssize_t last = first[f.n_done] - 1
    for i in range(f.n_done):
        for c in range(width):
            row[c] = X[i * width + c]
        for e in range(first[i], first[i + 1]):
            prefetch(X + target[min(e + AHEAD, last)] * width)
            row_axpy(width, share[e], row, NULL, X + target[e] * width)
    for i in range(f.n_done - 1, -1, -1):
        for c in range(width):
            row[c] = X[i * width + c] * f.inverse_pivot[i]
        for e in range(first[i], first[i + 1]):
            prefetch(X + target[max(e - AHEAD, 0)] * width)
            row_axpy(width, share[e], X + target[e] * width, NULL, row)
        for c in range(width):
            X[i * width + c] = row[c]


cdef dispatched substitute_any(ApproximateFactor f, double* X, Py_ssize_t width) noexcept nogil:
    # A constant width lets the compiler keep a row in vector registers.
    if width == 1:
        substitute(f, X, 1)
    elif width == 4:
        substitute(f, X, 4)
    elif width == 8:
        substitute(f, X, 8)
    else:
        substitute(f, X, WIDEST)


cdef inline void multiply(const int* indptr, const int* indices, const double* weights,
                          const double[::1] ground, const double* X, double* Y,
                          Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i, e, c
    cdef double[WIDEST] own, row
    cdef Py_ssize_t last = indptr[ground.shape[0]] - 1
    for i in range(ground.shape[0]):
        for c in range(width):
            own[c] = X[i * width + c]
            row[c] = ground[i] * own[c]
        for e in range(indptr[i], indptr[i + 1]):
            prefetch(X + indices[min(e + AHEAD, last)] * width)
            row_axpy(width, weights[e], own, X + indices[e] * width, row)
        for c in range(width):
            Y[i * width + c] = row[c]


cdef dispatched multiply_any(const int* indptr, const int* indices, const double* weights,
                             const double[::1] ground, const double* X, double* Y,
                             Py_ssize_t width) noexcept nogil:
    if width == 1:
        multiply(indptr, indices, weights, ground, X, Y, 1)
    elif width == 4:
        multiply(indptr, indices, weights, ground, X, Y, 4)
    elif width == 8:
        multiply(indptr, indices, weights, ground, X, Y, 8)
    else:
        multiply(indptr, indices, weights, ground, X, Y, WIDEST)


def laplacian_product(const double[::1] weights, const int[::1] indices, const int[::1] indptr,
                      const double[::1] ground, const double[:, ::1] X, double[:, ::1] out):
    """out = (L + diag(ground)) X for 1, 4, 8 or 12 columns.

    It sums differences along edges, so that a weak edge is not lost beside strong ones.
    """
    cdef const int* columns = NULL
    cdef const double* values = NULL
    if indices.shape[0]:
        columns, values = &indices[0], &weights[0]
    with nogil:
        multiply_any(&indptr[0], columns, values, ground, &X[0, 0], &out[0, 0], X.shape[1])
