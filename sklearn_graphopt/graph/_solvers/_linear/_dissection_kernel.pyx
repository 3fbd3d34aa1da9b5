"""Nested dissection: an elimination order, and the shape of the factor that it gives."""

import numpy as np

from libc.limits cimport INT_MAX, INT_MIN
from libc.stdlib cimport qsort

cdef enum:
    LEAF = 12
    DEEPEST = 200


cdef int compare(const void* a, const void* b) noexcept nogil:
    return (<const int*> a)[0] - (<const int*> b)[0]


cdef inline void sort(int* values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef int value
    if n > 40:
        qsort(values, n, sizeof(int), compare)
        return
    for i in range(1, n):
        value, k = values[i], i
        while k and values[k - 1] > value:
            values[k] = values[k - 1]
            k -= 1
        values[k] = value


cdef inline void merge(int* into, Py_ssize_t n, const int* more, Py_ssize_t m) noexcept nogil:
    """Merge two sorted lists, from the back, into the room after the first."""
    while m:
        if n and into[n - 1] > more[m - 1]:
            into[n + m - 1] = into[n - 1]
            n -= 1
        else:
            into[n + m - 1] = more[m - 1]
            m -= 1


cdef class Dissection:
    """A tree of fronts, in the order of their elimination.

    Each piece of the graph is cut at one level of a function that changes by at most 1 along an
    edge: a coordinate if there are any, or else the distance from a far node.

    Attributes
    ----------
    order : ndarray of int
        The node at each position.
    start : ndarray of int
        Front f eliminates positions start[f] to start[f + 1].
    n_children : ndarray of int
        Its children are the last so many fronts before it that have no parent yet.
    boundary, boundary_start : ndarray of int
        The later positions that it touches are boundary[boundary_start[f]:boundary_start[f + 1]].
    flops : float
        The multiply-adds of the factorisation. If that would pass `budget` it is infinite, and the
        other attributes mean nothing.
    """

    cdef:
        const int[::1] indptr, indices
        const int[:, ::1] coordinates
        bint has_coordinates
        int[::1] nodes, key, mark, queue, position
        int stamp
        double budget
        int[::1] starts, children
        int n_fronts
    cdef readonly:
        object order, start, n_children, boundary, boundary_start
        double flops

    def __cinit__(self, const int[::1] indptr, const int[::1] indices,
                  const int[:, ::1] coordinates, double budget):
        cdef int n = <int> indptr.shape[0] - 1
        self.indptr, self.indices, self.budget = indptr, indices, budget
        self.coordinates, self.has_coordinates = coordinates, coordinates is not None
        self.nodes = np.arange(n, dtype=np.intc)
        self.key, self.mark, self.queue, self.position = np.zeros((4, n), dtype=np.intc)
        self.starts, self.children = np.empty((2, n + 1), dtype=np.intc)
        with nogil:
            self.dissect(0, n, 0)
        self.starts[self.n_fronts] = n
        self.order = np.asarray(self.nodes)
        self.start = np.array(self.starts[:self.n_fronts + 1])
        self.n_children = np.array(self.children[:self.n_fronts])
        if self.flops <= budget:
            self.find_boundaries()
        if self.flops > budget:
            self.flops = np.inf

    cdef int dissect(self, int low, int high, int depth) noexcept nogil:
        """Order nodes[low:high], and return how many trees of fronts that made."""
        cdef int level, below = low, above = high, n_trees = 0
        if low == high or self.flops > self.budget:
            return 0
        if high - low > LEAF and depth < DEEPEST:
            level = self.cut_by_coordinate(low, high) if self.has_coordinates else INT_MIN
            if level == INT_MIN:
                level = self.cut_by_distance(low, high)
            self.partition(low, high, level, &below, &above)
            self.flops += (<double> (high - above)) ** 3 / 6
            n_trees = self.dissect(low, below, depth + 1) + self.dissect(below, above, depth + 1)
            if above == high:
                return n_trees
            low = above
        self.starts[self.n_fronts], self.children[self.n_fronts] = low, n_trees
        self.n_fronts += 1
        return 1

    cdef int cut_by_coordinate(self, int low, int high) noexcept nogil:
        """Set the keys to the longest axis, and return its middle; INT_MIN if all are short."""
        cdef int i, axis, least, most, best = 0, level = INT_MIN
        cdef long long longest = 1
        for axis in range(self.coordinates.shape[1]):
            least, most = INT_MAX, INT_MIN
            for i in range(low, high):
                least = min(least, self.coordinates[self.nodes[i], axis])
                most = max(most, self.coordinates[self.nodes[i], axis])
            if <long long> most - least > longest:
                best, longest = axis, <long long> most - least
                level = <int> (least + longest // 2)
        for i in range(low, high):
            self.key[self.nodes[i]] = self.coordinates[self.nodes[i], best]
        return level

    cdef int search(self, int root, int end) noexcept nogil:
        """Append to queue[:end] what root reaches among the nodes marked with the last stamp.

        Their keys become their distances, and their marks 0. Return the new end.
        """
        cdef int v, u, e, begin = end
        self.queue[end], self.key[root], self.mark[root] = root, 0, 0
        end += 1
        while begin < end:
            v = self.queue[begin]
            begin += 1
            for e in range(self.indptr[v], self.indptr[v + 1]):
                u = self.indices[e]
                if self.mark[u] == self.stamp:
                    self.queue[end], self.key[u], self.mark[u] = u, self.key[v] + 1, 0
                    end += 1
        return end

    cdef void mark_piece(self, int low, int high) noexcept nogil:
        cdef int i
        self.stamp += 1
        for i in range(low, high):
            self.mark[self.nodes[i]] = self.stamp

    cdef int cut_by_distance(self, int low, int high) noexcept nogil:
        """Set the keys to 0 on one side, 2 on the other and 1 between, and return 1."""
        cdef int i, v, e, end = 0, begin = 0, size = high - low, level
        cdef bint separates
        self.mark_piece(low, high)
        i = low
        while 2 * end < size:
            if self.mark[self.nodes[i]]:
                begin = end
                end = self.search(self.nodes[i], end)
            i += 1
        if end < size or begin > 0:  # disconnected, so whole components make a side
            for i in range(low, high):
                self.key[self.nodes[i]], self.mark[self.nodes[i]] = 2, 0
            for i in range(end if end < size else begin):
                self.key[self.queue[i]] = 0
            return 1
        self.mark_piece(low, high)
        self.search(self.queue[size - 1], 0)
        level = self.key[self.queue[size // 2]]
        if level == self.key[self.queue[size - 1]] and level > 1:
            level -= 1
        for i in range(size):
            v = self.queue[i]
            self.mark[v] = -1 if self.key[v] > level else 0
        for i in range(size):
            v = self.queue[i]
            separates = self.key[v] == level == self.key[self.queue[size - 1]]
            if self.key[v] == level:
                for e in range(self.indptr[v], self.indptr[v + 1]):
                    separates = separates or self.mark[self.indices[e]] == -1
            self.position[v] = 2 if self.key[v] > level else separates
        for i in range(size):
            v = self.queue[i]
            self.key[v], self.mark[v] = self.position[v], 0
        return 1

    cdef void partition(self, int low, int high, int level, int* below, int* above) noexcept nogil:
        """Put the keys below the level first, then those above, then those on it; stably."""
        cdef int i, v, n_below = low, n_above = 0, n_on = 0, size = high - low
        for i in range(low, high):
            v = self.nodes[i]
            if self.key[v] < level:
                self.nodes[n_below] = v
                n_below += 1
            elif self.key[v] > level:
                self.queue[n_above] = v
                n_above += 1
            else:
                n_on += 1
                self.queue[size - n_on] = v
        for i in range(n_above):
            self.nodes[n_below + i] = self.queue[i]
        for i in range(n_on):
            self.nodes[n_below + n_above + i] = self.queue[size - 1 - i]
        below[0], above[0] = n_below, n_below + n_above

    cdef find_boundaries(self):
        cdef int n = <int> self.nodes.shape[0], f = 0, i
        cdef Py_ssize_t n_parentless = 0
        cdef int[::1] touched = np.empty(8 * <Py_ssize_t> n, dtype=np.intc)
        cdef Py_ssize_t[::1] first = np.zeros(self.n_fronts + 1, dtype=np.intp)
        cdef double size, width
        for i in range(n):
            self.position[self.nodes[i]], self.mark[i] = i, -1
        self.flops = 0
        while f < self.n_fronts and self.flops <= self.budget:
            if first[f] + n > touched.shape[0]:
                touched = np.concatenate([touched, touched])
            with nogil:
                while (f < self.n_fronts and self.flops <= self.budget
                       and first[f] + n <= touched.shape[0]):
                    n_parentless -= self.children[f]
                    width = self.find_boundary(f, &self.key[n_parentless], &touched[0], &first[0])
                    self.key[n_parentless] = f
                    n_parentless += 1
                    size = width + self.starts[f + 1] - self.starts[f]
                    self.flops += (size * size * size - width * width * width) / 6
                    f += 1
        self.boundary, self.boundary_start = np.asarray(touched), np.asarray(first)

    cdef int find_boundary(self, int f, int* kids, int* touched, Py_ssize_t* first) noexcept nogil:
        """Append the later neighbours of front f and of its children, sorted; return how many."""
        cdef int i, e, p, end = self.starts[f + 1], count = 0, n_new
        cdef Py_ssize_t k
        cdef int* found = touched + first[f]
        for i in range(self.starts[f], end):
            for e in range(self.indptr[self.nodes[i]], self.indptr[self.nodes[i] + 1]):
                p = self.position[self.indices[e]]
                if p >= end and self.mark[p] != f:
                    self.mark[p], found[count] = f, p
                    count += 1
        sort(found, count)
        for i in range(self.children[f]):
            n_new = 0
            for k in range(first[kids[i]], first[kids[i] + 1]):
                p = touched[k]
                if p >= end and self.mark[p] != f:
                    self.mark[p], self.queue[n_new] = f, p
                    n_new += 1
            merge(found, count, &self.queue[0], n_new)
            count += n_new
        first[f + 1] = first[f] + count
        return count
