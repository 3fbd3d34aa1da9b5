"""Edmonds' greedy algorithm for cuts and for concave functions of cardinality."""

import numpy as np

from libc.math cimport copysign

from sklearn_graphopt._utils._native._simd cimport dispatched


cdef class Greedy:
    """For a symmetric graph in CSR arrays, and groups that lie end to end. It serves one thread.

    Group g has the places from starts[g] to starts[g + 1] in `members` and `increments`.
    """

    cdef:
        const double[::1] weights, increments
        const int[::1] indices, indptr
        const Py_ssize_t[::1] starts
        Py_ssize_t[::1] first, groups, cursor  # element i is in groups[first[i]:first[i + 1]]
        double[::1] rank

    def __cinit__(self, weights, indices, indptr, starts, const Py_ssize_t[::1] members,
                  increments):
        self.weights, self.indices, self.indptr = weights, indices, indptr
        self.starts, self.increments = starts, increments
        cdef Py_ssize_t n = len(indptr) - 1, g, e
        self.rank, self.cursor = np.empty(n), np.empty_like(starts)
        self.first = np.cumsum(np.bincount(members, minlength=n + 1))
        self.groups = np.empty(members.shape[0], dtype=np.intp)
        for g in range(self.starts.shape[0] - 2, -1, -1):
            for e in range(self.starts[g], self.starts[g + 1]):
                self.first[members[e]] -= 1
                self.groups[self.first[members[e]]] = g

    def gains(self, const Py_ssize_t[::1] order, const unsigned char[::1] wanted=None):
        """What each element adds as they join in this order. Only the `wanted` need be right."""
        result = np.zeros(order.shape[0])
        cdef double[::1] gains = result
        cdef const unsigned char* mask = NULL
        if wanted is not None:
            mask = &wanted[0]
        with nogil:
            add_group_gains(self, &order[0], &gains[0])
            if self.indices.shape[0]:
                add_cut_gains(self, &order[0], mask, &gains[0])
        return result

    def value(self, const unsigned char[::1] inside):
        """The function's value on a set."""
        cdef Py_ssize_t i, e, g
        cdef double total = 0, own
        with nogil:
            for g in range(self.starts.shape[0]):
                self.cursor[g] = self.starts[g]
            for i in range(inside.shape[0]):
                if inside[i]:
                    own = 0
                    for e in range(self.indptr[i], self.indptr[i + 1]):
                        own += self.weights[e] * (1 - inside[self.indices[e]])
                    for e in range(self.first[i], self.first[i + 1]):
                        own += self.increments[self.cursor[self.groups[e]]]
                        self.cursor[self.groups[e]] += 1
                    total += own
        return total


cdef void add_group_gains(Greedy f, const Py_ssize_t* order, double* gains) noexcept nogil:
    cdef Py_ssize_t k, e, i
    if not f.groups.shape[0]:
        return
    for k in range(f.starts.shape[0]):
        f.cursor[k] = f.starts[k]
    for k in range(f.rank.shape[0]):
        i = order[k]
        for e in range(f.first[i], f.first[i + 1]):
            gains[i] += f.increments[f.cursor[f.groups[e]]]
            f.cursor[f.groups[e]] += 1


cdef dispatched add_cut_gains(Greedy f, const Py_ssize_t* order, const unsigned char* wanted,
                              double* gains) noexcept nogil:
    cdef Py_ssize_t k, e, i
    cdef const int* indices = &f.indices[0]
    cdef const double* weights = &f.weights[0]
    cdef double* rank = &f.rank[0]
    cdef double total
    for k in range(f.rank.shape[0]):
        rank[order[k]] = k
    for i in range(f.rank.shape[0]):
        if wanted == NULL or wanted[i]:
            total = 0
            for e in range(f.indptr[i], f.indptr[i + 1]):
                total += copysign(weights[e], rank[indices[e]] - rank[i])
            gains[i] += total
