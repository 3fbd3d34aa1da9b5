# The residual network of a grid. _network_kernel.pyx explains its units.

from libc.stdint cimport int64_t, uint32_t, uint64_t

cdef enum:
    # Each step gives a node two arcs, and each arc needs a bit of a 32-bit mask.
    MAX_STEPS = 16
    # The labels of a node from which no deficit is known to be in reach: with an excess, and
    # without. A search can thus tell who has one without a look at another array.
    STRANDED = 0x7FFFFFFE
    UNREACHED = 0x7FFFFFFF


cdef struct Table:
    # A matrix of float32 or float64 with a row for each node. Its strides are in bytes.
    const char* data
    Py_ssize_t row_stride, column_stride
    bint is_single


cdef struct Grid:
    # Step k joins v to v + offset[2 k]. The slot 2 k is the arc that way, and 2 k + 1 the arc from
    # v to v - offset[2 k]. So the opposite of a slot is slot ^ 1.
    Py_ssize_t n, n_steps
    int offset[2 * MAX_STEPS]

    # An edge's capacity is its weight times alpha times scale, rounded down, up to max_capacity.
    Table weights
    double alpha, scale, max_capacity

    int64_t* flow  # flow[k * plane + v] runs from v along step k, and may be negative.
    Py_ssize_t plane

    # These have an entry for each node.
    int64_t* excess  # Negative for a deficit.
    int* label  # At most the number of open arcs on the way to a deficit.
    uint32_t* open_out  # A bit for each slot: whether there is room from v to that neighbour.
    uint32_t* open_in  # The same from that neighbour to v.


cdef inline double entry(const Table* table, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    cdef const char* at = table.data + row * table.row_stride + column * table.column_stride
    return (<const float*> at)[0] if table.is_single else (<const double*> at)[0]


cdef inline int64_t capacity(const Grid* g, Py_ssize_t v, Py_ssize_t k) noexcept nogil:
    """Of the edge from v along step k, which must exist."""
    return <int64_t> min(entry(&g.weights, v, k) * g.alpha * g.scale, g.max_capacity)


cdef inline int unreached_label(int64_t excess) noexcept nogil:
    """STRANDED if the excess is positive, and else UNREACHED, in a form that suits any vectors."""
    return UNREACHED - <int> (<uint64_t> -excess >> 63)


cdef class GridNetwork:
    cdef:
        Grid grid
        const uint32_t* joined
        object arrays  # Keeps alive the memory that the pointers lead into.
    cdef readonly:
        object flow, excess, label
        double scale, max_capacity, max_supply
