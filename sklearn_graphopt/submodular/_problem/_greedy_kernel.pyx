"""Edmonds' greedy algorithm for cuts and for concave functions of cardinality.

The elements join a set one at a time. What each adds to the function is its gain, and the gains of
any order are a vertex of the base polytope.
"""

import numpy as np

from libc.math cimport copysign

from sklearn_graphopt._utils._native._simd cimport dispatched


cdef class Greedy:
    """The gains and values of a cut plus group terms. It serves one thread.

    `weights`, `indices` and `indptr` are the CSR arrays of a symmetric graph. Group g has the
    entries from starts[g] to starts[g + 1] of `members` and of `increments`.
    """

    cdef:
        const double[::1] weights, increments
        const int[::1] indices, indptr
        const Py_ssize_t[::1] starts
        # Element i is in the groups `groups[group_indptr[i] : group_indptr[i + 1]]`.
        Py_ssize_t[::1] group_indptr, groups
        # For each group, the entry of `increments` that the next member to join will pay.
        Py_ssize_t[::1] next_increment
        # Each element's position in the order. Only the signs of differences are used, and
        # `copysign` takes those from doubles.
        double[::1] rank

    def __cinit__(self, weights, indices, indptr, starts, const Py_ssize_t[::1] members,
                  increments):
        cdef Py_ssize_t n = len(indptr) - 1, group, entry, element
        self.weights = weights
        self.indices = indices
        self.indptr = indptr
        self.starts = starts
        self.increments = increments
        self.next_increment = np.empty_like(starts)
        self.rank = np.empty(n)

        # This is a counting sort. Each pointer starts at the end of its element's list, and has
        # moved to the beginning once the list is full.
        self.group_indptr = np.cumsum(np.bincount(members, minlength=n + 1), dtype=np.intp)
        self.groups = np.empty(members.shape[0], dtype=np.intp)
        for group in range(self.starts.shape[0] - 2, -1, -1):
            for entry in range(self.starts[group], self.starts[group + 1]):
                element = members[entry]
                self.group_indptr[element] -= 1
                self.groups[self.group_indptr[element]] = group

    def gains(self, const Py_ssize_t[::1] order, const unsigned char[::1] wanted=None):
        """What each element adds as they join in this order. Only the `wanted` need be right."""
        result = np.zeros(order.shape[0])
        cdef double[::1] gains = result
        cdef const unsigned char* mask = NULL
        if wanted is not None:
            mask = &wanted[0]
        with nogil:
            if self.groups.shape[0] > 0:
                add_group_gains(self, &order[0], &gains[0])
            if self.indices.shape[0] > 0:
                add_cut_gains(self, &order[0], mask, &gains[0])
        return result

    def value(self, const unsigned char[::1] inside):
        """The function's value on the set whose mask is `inside`."""
        cdef Py_ssize_t i, entry
        cdef double total = 0, share
        with nogil:
            empty_the_groups(self)
            for i in range(inside.shape[0]):
                if inside[i]:
                    share = 0
                    for entry in range(self.indptr[i], self.indptr[i + 1]):
                        # An edge counts if its other end is outside. A product needs no branch.
                        share += self.weights[entry] * (1 - inside[self.indices[entry]])
                    for entry in range(self.group_indptr[i], self.group_indptr[i + 1]):
                        share += join_group(self, self.groups[entry])
                    total += share
        return total


cdef inline void empty_the_groups(Greedy greedy) noexcept nogil:
    cdef Py_ssize_t group
    for group in range(greedy.starts.shape[0]):
        greedy.next_increment[group] = greedy.starts[group]


cdef inline double join_group(Greedy greedy, Py_ssize_t group) noexcept nogil:
    """Count one more member of the group as inside the set, and return what that costs."""
    cdef Py_ssize_t entry = greedy.next_increment[group]
    greedy.next_increment[group] = entry + 1
    return greedy.increments[entry]


cdef void add_group_gains(Greedy greedy, const Py_ssize_t* order, double* gains) noexcept nogil:
    """The k-th member of a group to join gains the group's k-th increment."""
    cdef Py_ssize_t position, entry, i
    empty_the_groups(greedy)
    for position in range(greedy.rank.shape[0]):
        i = order[position]
        for entry in range(greedy.group_indptr[i], greedy.group_indptr[i + 1]):
            gains[i] += join_group(greedy, greedy.groups[entry])


cdef dispatched add_cut_gains(Greedy greedy, const Py_ssize_t* order, const unsigned char* wanted,
                              double* gains) noexcept nogil:
    """An element gains its edges to later elements, and loses those to earlier ones.

    A null `wanted` stands for all the elements.
    """
    cdef Py_ssize_t n = greedy.rank.shape[0], position, entry, i
    cdef const int* neighbours = &greedy.indices[0]
    cdef const double* weights = &greedy.weights[0]
    cdef double* rank = &greedy.rank[0]
    cdef double total
    for position in range(n):
        rank[order[position]] = position
    for i in range(n):
        if wanted == NULL or wanted[i]:
            total = 0
            for entry in range(greedy.indptr[i], greedy.indptr[i + 1]):
                total += copysign(weights[entry], rank[neighbours[entry]] - rank[i])
            gains[i] += total
