"""Kruskal's algorithm, with a limit on the size of a tree.

The trees are kept as a union-find structure: each node points to a parent, and a root to itself.
"""

import numpy as np


def grow_forest(const Py_ssize_t[::1] first, const Py_ssize_t[::1] second, Py_ssize_t n_nodes,
                Py_ssize_t max_tree_size):
    """Take the edges in order, until one would make a tree of more than `max_tree_size` nodes.

    Edge e joins the nodes first[e] and second[e]. Return a mask of the edges that joined two trees,
    the position of the edge that stopped the growth or -1, and the root of each node.
    """
    cdef Py_ssize_t e, node, root, other_root, stopped_at = -1
    parent_array = np.arange(n_nodes, dtype=np.intp)
    in_forest_array = np.zeros(first.shape[0], dtype=np.uint8)
    cdef Py_ssize_t[::1] parent = parent_array
    cdef unsigned char[::1] in_forest = in_forest_array
    cdef Py_ssize_t[::1] tree_size = np.ones(n_nodes, dtype=np.intp)  # valid at the roots
    with nogil:
        for e in range(first.shape[0]):
            root = find_root(parent, first[e])
            other_root = find_root(parent, second[e])
            if root == other_root:
                continue
            if tree_size[root] + tree_size[other_root] > max_tree_size:
                stopped_at = e
                break
            # Hang the smaller tree under the larger, which keeps the paths short.
            if tree_size[root] < tree_size[other_root]:
                root, other_root = other_root, root
            parent[other_root] = root
            tree_size[root] += tree_size[other_root]
            in_forest[e] = True
        for node in range(n_nodes):
            parent[node] = find_root(parent, node)
    return in_forest_array.view(bool), stopped_at, parent_array


cdef inline Py_ssize_t find_root(Py_ssize_t[::1] parent, Py_ssize_t node) noexcept nogil:
    """The root of a node's tree. The path to it is halved on the way, for the next search."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
