from libc.math cimport INFINITY


cdef struct Shape:
    # The table base + min(slope |a - b|, cap). A negative slope marks any other table.
    double base, slope, cap


cdef struct Costs:
    Py_ssize_t n, m, n_labels
    const double* unary
    const int* counts  # the labels of a node from this one on are all forbidden
    const int* ends
    const double* tables
    const int* table_of
    const double* weights
    const Shape* shapes
    # A slot is 2 * edge + side, so ends[slot] is its node and ends[slot ^ 1] the neighbour. Node i
    # has slots[first[i]:middle[i]] to lower nodes, and slots[middle[i]:first[i + 1]] to higher.
    const int* first
    const int* middle
    const int* slots


cdef class Field:
    cdef Costs costs
    cdef object arrays
    cdef readonly Py_ssize_t stride  # nodes to visit between checks for Ctrl-C


cdef inline double lesser(double a, double b) noexcept nogil:
    return a if a < b else b


cdef inline double least(const double* x, Py_ssize_t count) noexcept nogil:
    cdef double a = INFINITY, b = INFINITY, c = INFINITY, d = INFINITY
    cdef Py_ssize_t i = 0
    while i + 4 <= count:
        a, b = lesser(a, x[i]), lesser(b, x[i + 1])
        c, d = lesser(c, x[i + 2]), lesser(d, x[i + 3])
        i += 4
    while i < count:
        a = lesser(a, x[i])
        i += 1
    return lesser(lesser(a, b), lesser(c, d))


cdef inline int cheapest(const double* x, Py_ssize_t count) noexcept nogil:
    cdef double low = least(x, count)
    cdef int a = 0
    while a < count - 1 and x[a] != low:
        a += 1
    return a


cdef inline const double* table_at(const Costs* c, Py_ssize_t edge) noexcept nogil:
    return c.tables + c.table_of[edge] * c.n_labels * c.n_labels


cdef inline void add_row(const Costs* c, int slot, int other, double ceiling,
                         double* out) noexcept nogil:
    """Add the edge's cost for each label of the slot's node, given the neighbour's label."""
    cdef const double* table = table_at(c, slot >> 1)
    cdef double weight = c.weights[slot >> 1]
    cdef Py_ssize_t a, count = c.counts[c.ends[slot]], width = c.n_labels
    if slot & 1 or c.shapes[c.table_of[slot >> 1]].slope >= 0:
        for a in range(count):
            out[a] += lesser(weight * table[other * width + a], ceiling)
    else:
        for a in range(count):
            out[a] += lesser(weight * table[a * width + other], ceiling)


cdef inline double send(const Costs* c, int slot, const double* h, double* out) noexcept nogil:
    """Set out[b] to the least h[a] + cost(a, b), less the least of all, which is returned.

    Here a labels the slot's node, and b the neighbour. Infinite h gives meaningless out.
    """
    cdef const double* table = table_at(c, slot >> 1)
    cdef const Shape* shape = &c.shapes[c.table_of[slot >> 1]]
    cdef double weight = c.weights[slot >> 1], low, cap, slope, value
    cdef Py_ssize_t a, b, width = c.n_labels
    cdef Py_ssize_t n_from = c.counts[c.ends[slot]], n_to = c.counts[c.ends[slot ^ 1]]
    if shape.slope >= 0 and weight > 0:
        low, cap, slope = least(h, n_from), weight * shape.cap, weight * shape.slope
        for b in range(n_to):
            out[b] = lesser(h[b] - low, cap)
        if slope < cap:
            for b in range(1, n_to):
                out[b] = lesser(out[b], out[b - 1] + slope)
            for b in range(n_to - 2, -1, -1):
                out[b] = lesser(out[b], out[b + 1] + slope)
        return low + weight * shape.base
    if slot & 1:
        for b in range(n_to):
            value = INFINITY
            for a in range(n_from):
                value = lesser(value, h[a] + weight * table[b * width + a])
            out[b] = value
    else:
        for b in range(n_to):
            out[b] = INFINITY
        for a in range(n_from):
            value = h[a]
            for b in range(n_to):
                out[b] = lesser(out[b], value + weight * table[a * width + b])
    low = least(out, n_to)
    for b in range(n_to):
        out[b] -= low
    return low
