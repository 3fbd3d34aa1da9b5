"""Kruskal's algorithm, with a limit on the size of a tree."""

import numpy as np


cdef inline Py_ssize_t root_of(Py_ssize_t[::1] parent, Py_ssize_t i) noexcept nogil:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


def grow_forest(const Py_ssize_t[::1] first, const Py_ssize_t[::1] second, Py_ssize_t n_nodes,
                Py_ssize_t largest):
    """Take the edges in order, until one would make a tree of more than `largest` nodes.

    Return which edges joined two trees, the position of the edge that stopped it or -1, and the
    root of each node.
    """
    cdef Py_ssize_t e, a, b, stop = -1
    roots, joined = np.arange(n_nodes, dtype=np.intp), np.zeros(first.shape[0], dtype=np.uint8)
    cdef Py_ssize_t[::1] parent = roots, size = np.ones(n_nodes, dtype=np.intp)
    cdef unsigned char[::1] used = joined
    with nogil:
        for e in range(first.shape[0]):
            a, b = root_of(parent, first[e]), root_of(parent, second[e])
            if a == b:
                continue
            if size[a] + size[b] > largest:
                stop = e
                break
            if size[a] < size[b]:
                a, b = b, a
            parent[b] = a
            size[a] += size[b]
            used[e] = True
        for a in range(n_nodes):
            parent[a] = root_of(parent, a)
    return joined.view(bool), stop, roots
