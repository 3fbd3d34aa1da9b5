# The neighbours of a pixel. Pixels are numbered in row-major order. For each step k,
# values[v, k] belongs to the edge from v to v + offsets[k], and is zero if there is no such edge.
# As in the flow engine, slot 2 k of a pixel leads forward by that step, and slot 2 k + 1 back.

from libc.stdint cimport uint16_t

ctypedef fused EdgeValue:
    uint16_t
    float
    double


cdef inline Py_ssize_t neighbour(const int* offsets, Py_ssize_t v, Py_ssize_t slot) noexcept nogil:
    return v - offsets[slot >> 1] if slot & 1 else v + offsets[slot >> 1]


cdef inline EdgeValue edge_value(
    const EdgeValue* values, Py_ssize_t n_steps, Py_ssize_t v, Py_ssize_t u, Py_ssize_t slot
) noexcept nogil:
    """The value of the edge from v to u, which is its neighbour in this slot."""
    if u < 0:
        return 0
    return values[(u if slot & 1 else v) * n_steps + (slot >> 1)]
