"""Nested dissection: an order of elimination, and the shape of the factor that it gives.

The method is that of George (1973), "Nested dissection of a regular finite element mesh". A
separator splits a piece of the graph into two sides with no edge between them. Each side is ordered
in the same way, and the separator comes after both, so no elimination ever joins the two sides.

The separators here are level sets. Each node of the piece gets a key that changes by at most 1
along an edge, so the nodes with one key separate those below it from those above. The key is a
coordinate if there are any, and otherwise comes from a breadth-first search.

A separator, or a piece that is not split further, is eliminated as one dense front. Its boundary
is the set of later nodes to which it has edges by then.
"""

import numpy as np

from libc.limits cimport INT_MAX, INT_MIN
from libc.stdlib cimport qsort

cdef enum:
    # A piece of up to this many nodes is not split. That trades some zeros for fewer fronts.
    MAX_LEAF_SIZE = 12
    # Nor is one this deep, so that a graph that only splits unevenly cannot overflow the C stack.
    MAX_DEPTH = 200
    # Up to this length, an insertion sort spares the calls that qsort makes for each comparison.
    MAX_INSERTION_SORT = 40
    # The room for boundaries starts at this many entries for each node, and doubles when full.
    FIRST_BOUNDARY_ROOM = 8

    # The keys that `cut_by_distance` sets.
    NEAR_SIDE = 0
    SEPARATOR = 1
    FAR_SIDE = 2
    # The mark that it gives to the nodes beyond the level of the separator.
    BEYOND = -1


cdef class Dissection:
    """A tree of fronts, numbered in the order of their elimination: children before parents.

    Parameters
    ----------
    indptr, indices : ndarray of intc
        The graph in CSR form, with each edge in both of its rows.
    coordinates : ndarray of intc of shape (n_nodes, n_axes), or None
        Positions that change by at most 1 along an edge.
    budget : float
        Give up as soon as the elimination is known to take more multiply-adds than this.

    Attributes
    ----------
    order : ndarray of int
        The node at each position of the order.
    start : ndarray of int
        Front f eliminates the positions from start[f] up to start[f + 1].
    n_children : ndarray of int
        The children of front f are the last n_children[f] fronts before it that have no parent yet.
    boundary, boundary_start : ndarray of int
        The boundary of front f is boundary[boundary_start[f]:boundary_start[f + 1]], as sorted
        positions.
    flops : float
        The multiply-adds of the elimination. If they would exceed `budget` this is infinite, and
        the other attributes mean nothing.
    """

    cdef:
        const int[::1] indptr, indices
        const int[:, ::1] coordinates
        bint has_coordinates
        double budget
        # These three become `order`, `start` and `n_children`. A piece is a range of `nodes`.
        int[::1] nodes, starts, children
        int n_fronts
        # Work arrays with an entry for each node. During a search, a node of the piece that has not
        # been reached has the mark `stamp`. Between cuts, all marks are 0.
        int[::1] key, mark, queue, position
        int stamp
    cdef readonly:
        object order, start, n_children, boundary, boundary_start
        double flops

    def __cinit__(self, const int[::1] indptr, const int[::1] indices,
                  const int[:, ::1] coordinates, double budget):
        cdef int n = <int> indptr.shape[0] - 1
        self.indptr, self.indices = indptr, indices
        self.coordinates = coordinates
        self.has_coordinates = coordinates is not None
        self.budget = budget
        self.nodes = np.arange(n, dtype=np.intc)
        self.starts, self.children = np.empty((2, n + 1), dtype=np.intc)
        self.key, self.mark, self.queue, self.position = np.zeros((4, n), dtype=np.intc)
        with nogil:
            self.dissect(0, n, 0)
        self.starts[self.n_fronts] = n
        self.order = np.asarray(self.nodes)
        self.start = np.array(self.starts[:self.n_fronts + 1])
        self.n_children = np.array(self.children[:self.n_fronts])
        # So far `flops` is a lower bound. The boundaries make it exact.
        if self.flops <= budget:
            self.find_boundaries()
        if self.flops > budget:
            self.flops = np.inf

    cdef int dissect(self, int low, int high, int depth) noexcept nogil:
        """Order nodes[low:high] and record its fronts. Return how many trees they form."""
        cdef int level, second_side = low, separator = low, n_trees = 0
        if low == high or self.flops > self.budget:
            return 0
        if high - low > MAX_LEAF_SIZE and depth < MAX_DEPTH:
            if not (self.has_coordinates and self.cut_by_coordinate(low, high, &level)):
                self.cut_by_distance(low, high)
                level = SEPARATOR
            self.partition(low, high, level, &second_side, &separator)
            # Even without a boundary, the separator's front would take this much.
            self.flops += (<double> (high - separator)) ** 3 / 6
            n_trees = self.dissect(low, second_side, depth + 1)
            n_trees += self.dissect(second_side, separator, depth + 1)
            if separator == high:  # The sides were not connected, so they need no front above them.
                return n_trees
        # The front is the separator, or the whole piece if that was not split.
        self.starts[self.n_fronts] = separator
        self.children[self.n_fronts] = n_trees
        self.n_fronts += 1
        return 1

    cdef bint cut_by_coordinate(self, int low, int high, int* level) noexcept nogil:
        """Set the keys to the coordinate along the piece's longest axis, and `level` to its middle.

        Return False if no axis is long enough to have a node on each side of its middle.
        """
        cdef int i, axis, least, most, longest_axis = 0
        cdef long long length, longest = 0
        for axis in range(self.coordinates.shape[1]):
            least, most = INT_MAX, INT_MIN
            for i in range(low, high):
                least = min(least, self.coordinates[self.nodes[i], axis])
                most = max(most, self.coordinates[self.nodes[i], axis])
            length = <long long> most - least
            if length > longest:
                longest = length
                longest_axis = axis
                level[0] = <int> (least + length // 2)
        for i in range(low, high):
            self.key[self.nodes[i]] = self.coordinates[self.nodes[i], longest_axis]
        return longest >= 2

    cdef void cut_by_distance(self, int low, int high) noexcept nogil:
        """Set the key of each node of the piece to NEAR_SIDE, SEPARATOR or FAR_SIDE."""
        cdef int i = low, size = high - low, n_reached = 0, n_before_last = 0
        # Search whole components, until they hold half of the piece.
        self.mark_piece(low, high)
        while 2 * n_reached < size:
            if self.mark[self.nodes[i]]:
                n_before_last = n_reached
                n_reached = self.search(self.nodes[i], n_reached)
            i += 1
        if n_reached < size:
            self.cut_between_components(low, high, n_reached)
        elif n_before_last > 0:
            self.cut_between_components(low, high, n_before_last)
        else:
            # The piece is connected. From the node that was reached last, which is on its rim, a
            # second search tends to have many levels, and so small ones.
            self.mark_piece(low, high)
            self.search(self.queue[size - 1], 0)
            self.cut_at_median_level(size)

    cdef void mark_piece(self, int low, int high) noexcept nogil:
        """Open the piece, and nothing else, to `search`."""
        cdef int i
        self.stamp += 1
        for i in range(low, high):
            self.mark[self.nodes[i]] = self.stamp

    cdef int search(self, int root, int end) noexcept nogil:
        """Append to queue[:end] the marked nodes that root reaches, breadth first.

        Their keys become their distances from it, and their marks 0. Return the new end.
        """
        cdef int v, u, e, begin = end
        self.queue[end] = root
        self.key[root] = 0
        self.mark[root] = 0
        end += 1
        while begin < end:
            v = self.queue[begin]
            begin += 1
            for e in range(self.indptr[v], self.indptr[v + 1]):
                u = self.indices[e]
                if self.mark[u] == self.stamp:
                    self.key[u] = self.key[v] + 1
                    self.mark[u] = 0
                    self.queue[end] = u
                    end += 1
        return end

    cdef void cut_between_components(self, int low, int high, int n_near) noexcept nogil:
        """Put the whole components in queue[:n_near] on one side, and the rest on the other."""
        cdef int i
        for i in range(low, high):
            self.key[self.nodes[i]] = FAR_SIDE
            self.mark[self.nodes[i]] = 0
        for i in range(n_near):
            self.key[self.queue[i]] = NEAR_SIDE

    cdef void cut_at_median_level(self, int size) noexcept nogil:
        """Cut the connected piece that `search` left in queue[:size], at its median distance.

        Only those nodes of that level that have a neighbour beyond it are needed to separate.
        """
        cdef int i, v, e
        cdef int level = self.key[self.queue[size // 2]]
        cdef int last_level = self.key[self.queue[size - 1]]
        cdef bint separates
        # The last level has nothing beyond it. If it is level 1, there is none to use in its place,
        # and all of it becomes the separator so that the piece still shrinks.
        if level == last_level and level > 1:
            level -= 1
        for i in range(size):
            v = self.queue[i]
            self.mark[v] = BEYOND if self.key[v] > level else 0
        for i in range(size):
            v = self.queue[i]
            if self.key[v] > level:
                self.key[v] = FAR_SIDE
            elif self.key[v] < level:
                self.key[v] = NEAR_SIDE
            else:
                separates = level == last_level
                for e in range(self.indptr[v], self.indptr[v + 1]):
                    separates = separates or self.mark[self.indices[e]] == BEYOND
                self.key[v] = SEPARATOR if separates else NEAR_SIDE
        for i in range(size):
            self.mark[self.queue[i]] = 0

    cdef void partition(self, int low, int high, int level, int* second_side,
                        int* separator) noexcept nogil:
        """Sort the piece stably: the keys below `level`, then those above it, then those on it.

        Set `second_side` and `separator` to where the second and the third group start.
        """
        cdef int i, v, below_end = low, n_above = 0, n_on = 0, size = high - low
        # The second group waits at the front of the queue, and the third at its back.
        for i in range(low, high):
            v = self.nodes[i]
            if self.key[v] < level:
                self.nodes[below_end] = v
                below_end += 1
            elif self.key[v] > level:
                self.queue[n_above] = v
                n_above += 1
            else:
                n_on += 1
                self.queue[size - n_on] = v
        for i in range(n_above):
            self.nodes[below_end + i] = self.queue[i]
        for i in range(n_on):
            self.nodes[below_end + n_above + i] = self.queue[size - 1 - i]
        second_side[0] = below_end
        separator[0] = below_end + n_above

    cdef find_boundaries(self):
        """The symbolic factorisation: set `boundary`, `boundary_start` and `flops`."""
        cdef int n = <int> self.nodes.shape[0], f = 0, i
        cdef int[::1] boundary = np.empty(FIRST_BOUNDARY_ROOM * <Py_ssize_t> n, dtype=np.intc)
        cdef Py_ssize_t[::1] first = np.zeros(self.n_fronts + 1, dtype=np.intp)
        # The keys have done their job, and make room for a stack of the fronts without a parent.
        cdef int[::1] parentless = self.key
        cdef Py_ssize_t n_parentless = 0
        cdef double size, width
        for i in range(n):
            self.position[self.nodes[i]] = i
            self.mark[i] = -1
        self.flops = 0
        # The inner loop runs without the GIL for as long as there is room for any boundary.
        while f < self.n_fronts and self.flops <= self.budget:
            if first[f] + n > boundary.shape[0]:
                boundary = np.concatenate([boundary, boundary])
            with nogil:
                while (f < self.n_fronts and self.flops <= self.budget
                       and first[f] + n <= boundary.shape[0]):
                    n_parentless -= self.children[f]
                    width = self.find_boundary(
                        f, &parentless[n_parentless], &boundary[0], &first[0])
                    parentless[n_parentless] = f
                    n_parentless += 1
                    # Eliminating all of a dense front would take size^3 / 6 multiply-adds.
                    size = width + self.starts[f + 1] - self.starts[f]
                    self.flops += (size * size * size - width * width * width) / 6
                    f += 1
        self.boundary = np.asarray(boundary)
        self.boundary_start = np.asarray(first, dtype=np.intp)

    cdef int find_boundary(self, int f, const int* child_fronts, int* boundary,
                           Py_ssize_t* first) noexcept nogil:
        """Write the boundary of front f from boundary[first[f]] on, and return its size.

        It holds the later positions among the front's own neighbours and in the boundaries of its
        children. The marks are now by position, and equal f for one that has been found.
        """
        cdef int i, e, p, end = self.starts[f + 1], count = 0, n_new
        cdef Py_ssize_t k
        cdef int* found = boundary + first[f]
        for i in range(self.starts[f], end):
            for e in range(self.indptr[self.nodes[i]], self.indptr[self.nodes[i] + 1]):
                p = self.position[self.indices[e]]
                if p >= end and self.mark[p] != f:
                    self.mark[p] = f
                    found[count] = p
                    count += 1
        sort(found, count)
        for i in range(self.children[f]):
            n_new = 0
            for k in range(first[child_fronts[i]], first[child_fronts[i] + 1]):
                p = boundary[k]
                if p >= end and self.mark[p] != f:
                    self.mark[p] = f
                    self.queue[n_new] = p
                    n_new += 1
            merge(found, count, &self.queue[0], n_new)
            count += n_new
        first[f + 1] = first[f] + count
        return count


cdef int compare_positions(const void* a, const void* b) noexcept nogil:
    return (<const int*> a)[0] - (<const int*> b)[0]


cdef inline void sort(int* values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef int value
    if n > MAX_INSERTION_SORT:
        qsort(values, n, sizeof(int), compare_positions)
        return
    for i in range(1, n):
        value = values[i]
        k = i
        while k > 0 and values[k - 1] > value:
            values[k] = values[k - 1]
            k -= 1
        values[k] = value


cdef inline void merge(int* into, Py_ssize_t n, const int* more, Py_ssize_t m) noexcept nogil:
    """Merge the sorted lists into[:n] and more[:m] into into[:n + m], working from the back."""
    while m:
        if n and into[n - 1] > more[m - 1]:
            into[n + m - 1] = into[n - 1]
            n -= 1
        else:
            into[n + m - 1] = more[m - 1]
            m -= 1
