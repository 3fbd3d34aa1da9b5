# The layout of a pairwise model, and the operations on one edge that all its kernels share.

from libc.math cimport INFINITY


cdef enum:
    # Long sums are added up in blocks of 256 terms, which keeps the rounding error small. An index
    # is the last of its block if all the bits of this mask are set, and the first if none is.
    BLOCK_MASK = 255


cdef struct TruncatedLinear:
    # The table base + min(slope |a - b|, cap), which for slope = cap is the Potts model.
    # A negative slope marks a table that is not of this form.
    double base, slope, cap


cdef struct Costs:
    # The arrays are in row-major order, and those without a comment are as in ShiftedProblem.
    Py_ssize_t n_nodes, n_edges, n_labels
    const double* unary
    const int* label_counts
    const int* ends
    const double* tables
    const int* table_of
    const double* weights
    # The form of each table.
    const TruncatedLinear* forms
    # A slot is one end of one edge, numbered 2 * edge + side. Those of node i that lead to lower
    # nodes are slots[first[i]:middle[i]], and those that lead to higher nodes are
    # slots[middle[i]:first[i + 1]].
    const int* first
    const int* middle
    const int* slots


cdef class Field:
    cdef Costs costs
    # This keeps alive the arrays that `costs` points into.
    cdef object arrays
    # The number of nodes to visit between checks for Ctrl-C.
    cdef Py_ssize_t nodes_per_chunk


cdef inline int edge_of(int slot) noexcept nogil:
    return slot >> 1


cdef inline bint is_second_end(int slot) noexcept nogil:
    """Whether the labels of the slot's node are the columns of the edge's table."""
    return slot & 1


cdef inline int opposite(int slot) noexcept nogil:
    """The slot at the other end of the same edge."""
    return slot ^ 1


cdef inline int neighbour_at(const Costs* costs, int slot) noexcept nogil:
    return costs.ends[opposite(slot)]


cdef inline const double* table_at(const Costs* costs, Py_ssize_t edge) noexcept nogil:
    return costs.tables + costs.table_of[edge] * costs.n_labels * costs.n_labels


cdef inline double lesser(double a, double b) noexcept nogil:
    """The minimum, in the form that compiles to one instruction. It is b if either is NaN."""
    return a if a < b else b


cdef inline double least(const double* x, Py_ssize_t count) noexcept nogil:
    """The minimum of x[:count]. Four running minima need not wait for one another."""
    cdef double low0 = INFINITY, low1 = INFINITY, low2 = INFINITY, low3 = INFINITY
    cdef Py_ssize_t i = 0
    while i + 4 <= count:
        low0 = lesser(low0, x[i])
        low1 = lesser(low1, x[i + 1])
        low2 = lesser(low2, x[i + 2])
        low3 = lesser(low3, x[i + 3])
        i += 4
    while i < count:
        low0 = lesser(low0, x[i])
        i += 1
    return lesser(lesser(low0, low1), lesser(low2, low3))


cdef inline int cheapest(const double* x, Py_ssize_t count) noexcept nogil:
    """The first place of the minimum of x[:count]."""
    cdef double low = least(x, count)
    cdef int label = 0
    while label < count - 1 and x[label] != low:
        label += 1
    return label


cdef inline void add_edge_costs(const Costs* costs, int slot, int neighbour_label, double ceiling,
                                double* out) noexcept nogil:
    """Add to `out` the edge's cost for each label of the slot's node, clipped at `ceiling`."""
    cdef int edge = edge_of(slot)
    cdef const double* table = table_at(costs, edge)
    cdef double weight = costs.weights[edge]
    cdef Py_ssize_t a, count = costs.label_counts[costs.ends[slot]], width = costs.n_labels
    # A truncated linear table is symmetric, so either end can read a row, which is contiguous.
    if is_second_end(slot) or costs.forms[costs.table_of[edge]].slope >= 0:
        for a in range(count):
            out[a] += lesser(weight * table[neighbour_label * width + a], ceiling)
    else:
        for a in range(count):
            out[a] += lesser(weight * table[a * width + neighbour_label], ceiling)


cdef inline double send_message(const Costs* costs, int slot, const double* belief,
                                double* message) noexcept nogil:
    """The min-sum message from the slot's node, with labels a, to its neighbour, with labels b.

    It is the least belief[a] + cost(a, b) for each b. Its minimum is subtracted, and returned. If
    that is infinite, `message` is meaningless.
    """
    cdef int edge = edge_of(slot)
    cdef const double* table = table_at(costs, edge)
    cdef const TruncatedLinear* form = &costs.forms[costs.table_of[edge]]
    cdef double weight = costs.weights[edge], low, value
    cdef Py_ssize_t a, b, width = costs.n_labels
    cdef Py_ssize_t n_from = costs.label_counts[costs.ends[slot]]
    cdef Py_ssize_t n_to = costs.label_counts[neighbour_at(costs, slot)]
    if form.slope >= 0 and weight > 0:
        low = least(belief, n_from)
        distance_transform(belief, low, weight * form.slope, weight * form.cap, n_to, message)
        return low + weight * form.base
    # In both cases the inner loop runs along a row of the table.
    if is_second_end(slot):
        for b in range(n_to):
            value = INFINITY
            for a in range(n_from):
                value = lesser(value, belief[a] + weight * table[b * width + a])
            message[b] = value
    else:
        for b in range(n_to):
            message[b] = INFINITY
        for a in range(n_from):
            value = belief[a]
            for b in range(n_to):
                message[b] = lesser(message[b], value + weight * table[a * width + b])
    low = least(message, n_to)
    for b in range(n_to):
        message[b] -= low
    return low


cdef inline void distance_transform(const double* belief, double low, double slope, double cap,
                                    Py_ssize_t count, double* out) noexcept nogil:
    """Set out[b] to the least belief[a] - low + min(slope |a - b|, cap), in time O(count).

    `low` is the minimum of `belief`. See Felzenszwalb and Huttenlocher (2006), "Efficient belief
    propagation for early vision".
    """
    cdef Py_ssize_t b
    for b in range(count):
        out[b] = lesser(belief[b] - low, cap)
    # In the Potts model one step already costs the cap, so the two passes would change nothing.
    if slope < cap:
        for b in range(1, count):
            out[b] = lesser(out[b], out[b - 1] + slope)
        for b in range(count - 2, -1, -1):
            out[b] = lesser(out[b], out[b + 1] + slope)
