"""The Hessian of -log det in the edge weights, from the matrix R of effective resistances.

With b_e the incidence vector of edge e and G = R / 2, entry (e, f) is (b_e' G b_f)^2. So entry e of
the Hessian times v is b_e' G L(v) G b_e, which takes two passes over the edges:

1. Form L(v) G, and store its transpose G L(v).
2. For each edge, take the dot product of b_e' G with b_e' G L(v).

Rows of G are always subtracted before they are multiplied, which keeps the entries of very short
edges accurate.

The passes hold each matrix as strips of columns, so that one strip stays in cache. Entry (i, j) is
at [j // width, i, j % width], and zeros pad both the rows and the columns to a multiple of `width`.
"""

import numpy as np

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport dispatched

ctypedef fused real:
    float
    double


cdef extern from "_hessian_strips.h" nogil:
    enum:
        STRIP_BYTES "GO_STRIP_BYTES"

    void go_float_add_laplacian_product(
        Py_ssize_t n_edges, const int* heads, const int* tails,
        const float* weights, const float* strip, float* product)
    void go_double_add_laplacian_product(
        Py_ssize_t n_edges, const int* heads, const int* tails,
        const double* weights, const double* strip, double* product)
    void go_float_add_edge_dots(
        Py_ssize_t n_edges, const int* heads, const int* tails,
        const float* strip_a, const float* strip_b, float* out)
    void go_double_add_edge_dots(
        Py_ssize_t n_edges, const int* heads, const int* tails,
        const double* strip_a, const double* strip_b, double* out)


def to_strips(R, dtype):
    """G = R / 2 as strips, and work space of one strip more, for `hessian_product`.

    Both start on a cache line.
    """
    n_nodes = len(R)
    itemsize = np.dtype(dtype).itemsize
    width = STRIP_BYTES // itemsize
    n_strips = (n_nodes + width - 1) // width
    n_rows = n_strips * width
    length = (2 * n_strips + 1) * n_rows * width
    # One spare row leaves room to begin at an address that is a multiple of STRIP_BYTES.
    memory = np.zeros(length + width, dtype=dtype)
    offset = (-memory.ctypes.data % STRIP_BYTES) // itemsize
    strips = memory[offset:offset + length].reshape(-1, n_rows, width)
    for strip in range(n_strips):
        columns = R[:, strip * width:(strip + 1) * width]
        strips[strip, :n_nodes, :columns.shape[1]] = columns / 2
    return strips[:n_strips], strips[n_strips:]


def hessian_product(real[:, :, ::1] G, real[:, :, ::1] work, const int[::1] heads,
                    const int[::1] tails, real[::1] v):
    """The Hessian times v, in time proportional to the edges times the nodes.

    G and `work` come from `to_strips`, and v has their type.
    """
    product = np.zeros_like(v)
    cdef real[::1] out = product
    cdef Py_ssize_t strip
    for strip in range(G.shape[0]):
        with nogil:
            multiply_strip[real](G, heads, tails, v, strip, work)
        hear_signals()
    for strip in range(G.shape[0]):
        with nogil:
            add_edge_dots(&G[strip, 0, 0], heads, tails, &work[strip, 0, 0], &out[0])
        hear_signals()
    return product


cdef dispatched multiply_strip(
    const real[:, :, ::1] G, const int[::1] heads, const int[::1] tails, const real[::1] v,
    Py_ssize_t strip, real[:, :, ::1] work
) noexcept nogil:
    """Compute a strip of L(v) G in the last strip of `work`, and transpose it into the others."""
    cdef Py_ssize_t n_strips = G.shape[0], n_edges = v.shape[0]
    cdef Py_ssize_t width = STRIP_BYTES // sizeof(real)
    cdef Py_ssize_t i, k, block
    cdef real* product = &work[n_strips, 0, 0]
    cdef real* transposed
    for i in range(work.shape[1] * width):
        product[i] = 0
    if real is float:
        go_float_add_laplacian_product(
            n_edges, &heads[0], &tails[0], &v[0], &G[strip, 0, 0], product)
    else:
        go_double_add_laplacian_product(
            n_edges, &heads[0], &tails[0], &v[0], &G[strip, 0, 0], product)
    # The product is a stack of square blocks, each of which goes to another strip of the transpose.
    for block in range(n_strips):
        transposed = &work[block, strip * width, 0]
        for k in range(width):
            for i in range(width):
                transposed[k * width + i] = product[i * width + k]
        product += width * width


cdef dispatched add_edge_dots(
    const real* strip_a, const int[::1] heads, const int[::1] tails, const real* strip_b, real* out
) noexcept nogil:
    """Add to out[e] the dot product of b_e' strip_a with b_e' strip_b, for each edge e."""
    if real is float:
        go_float_add_edge_dots(heads.shape[0], &heads[0], &tails[0], strip_a, strip_b, out)
    else:
        go_double_add_edge_dots(heads.shape[0], &heads[0], &tails[0], strip_a, strip_b, out)


def hessian_matrix(const double[:, ::1] R, const int[::1] heads, const int[::1] tails):
    """The Hessian itself, of shape (n_edges, n_edges)."""
    cdef Py_ssize_t n_nodes = R.shape[0], n_edges = heads.shape[0]
    cdef Py_ssize_t e, f, k
    matrix = np.empty((n_edges, n_edges))
    cdef double[:, ::1] H = matrix
    cdef double[::1] potential = np.empty(n_nodes)
    cdef double drop
    with nogil:
        for e in range(n_edges):
            # G b_e holds the potentials of the nodes when a unit current flows between e's ends.
            for k in range(n_nodes):
                potential[k] = (R[heads[e], k] - R[tails[e], k]) / 2
            for f in range(n_edges):
                drop = potential[heads[f]] - potential[tails[f]]
                H[e, f] = drop * drop
    return matrix
