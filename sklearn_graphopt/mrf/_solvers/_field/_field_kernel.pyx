"""A pairwise model laid out for passing messages. The .pxd file describes the layout.

Potts and truncated linear tables are recognised, because their messages cost only O(labels).
"""

import numpy as np

from libc.math cimport INFINITY, fabs

# A table is truncated linear if every entry is within this share of that form: a few roundings.
cdef double FORM_TOLERANCE = 1e-15
# The costs to read between checks for Ctrl-C. More would delay the response, and fewer would take
# the GIL more often.
cdef double WORK_PER_CHUNK = 2e7
# The fixed work of visiting a node or an edge, counted in costs read.
cdef Py_ssize_t WORK_PER_VISIT = 8


cdef TruncatedLinear form_of(const double* table, Py_ssize_t width,
                             Py_ssize_t count) noexcept nogil:
    """Recognise the first `count` rows and columns of a table whose rows have length `width`."""
    cdef Py_ssize_t a, b
    cdef double base = table[0], expected
    cdef TruncatedLinear general = TruncatedLinear(base=0, slope=-1, cap=0)
    if count < 2 or base == INFINITY:
        return general
    cdef TruncatedLinear form = TruncatedLinear(
        base=base, slope=table[1] - base, cap=table[count - 1] - base)
    if not 0 <= form.slope <= form.cap < INFINITY:
        return general
    for a in range(count):
        for b in range(count):
            expected = base + lesser(form.slope * fabs(<double> (a - b)), form.cap)
            if not fabs(table[a * width + b] - expected) <= FORM_TOLERANCE * fabs(expected):
                return general
    return form


cdef double[:, ::1] recognise_tables(const double[:, :, ::1] tables, const int[::1] table_of,
                                     const int[:, ::1] ends, const int[::1] label_counts):
    """For each table, a row that holds its TruncatedLinear."""
    # A table that is never examined keeps a negative slope.
    cdef double[:, ::1] rows = np.full((tables.shape[0], 3), -1.0)
    cdef TruncatedLinear* forms = <TruncatedLinear*> &rows[0, 0]
    cdef unsigned char[::1] is_examined = np.zeros(tables.shape[0], np.uint8)
    cdef Py_ssize_t edge, table, count
    with nogil:
        for edge in range(ends.shape[0]):
            table = table_of[edge]
            count = label_counts[ends[edge, 0]]
            if not is_examined[table] and count == label_counts[ends[edge, 1]]:
                is_examined[table] = True
                forms[table] = form_of(&tables[table, 0, 0], tables.shape[2], count)
    return rows


cdef void sort_slots(const int[:, ::1] ends, int[::1] first, int[::1] middle, int[::1] slots):
    """Fill in the arrays of these names in Costs, by a counting sort. first[0] must be 0."""
    cdef Py_ssize_t n_nodes = middle.shape[0], node, slot
    cdef const int* node_of = &ends[0, 0]
    # Column 0 is for a node's slots to lower nodes, and column 1 for those to higher nodes. Each
    # entry holds first their number, and then the next free place for them.
    cdef int[:, ::1] cursor = np.zeros((n_nodes, 2), np.intc)
    cdef int column
    with nogil:
        for slot in range(slots.shape[0]):
            node = node_of[slot]
            column = 1 if node_of[opposite(<int> slot)] > node else 0
            cursor[node, column] += 1
        for node in range(n_nodes):
            middle[node] = first[node] + cursor[node, 0]
            first[node + 1] = middle[node] + cursor[node, 1]
            cursor[node, 0] = first[node]
            cursor[node, 1] = middle[node]
        for slot in range(slots.shape[0]):
            node = node_of[slot]
            column = 1 if node_of[opposite(<int> slot)] > node else 0
            slots[cursor[node, column]] = <int> slot
            cursor[node, column] += 1


cdef class Field:
    """The arrays of a ShiftedProblem, with each node's edges and each table's form.

    The weights must be finite and not zero, and there must be at least one edge.
    """

    def __cinit__(self, const double[:, ::1] unary, const int[::1] label_counts,
                  const int[:, ::1] ends, const double[:, :, ::1] tables, const int[::1] table_of,
                  const double[::1] weights):
        cdef Py_ssize_t n_nodes = unary.shape[0], n_labels = unary.shape[1]
        cdef Py_ssize_t n_edges = ends.shape[0]
        cdef int[::1] first = np.zeros(n_nodes + 1, np.intc)
        cdef int[::1] middle = np.zeros(n_nodes, np.intc)
        cdef int[::1] slots = np.empty(2 * n_edges, np.intc)
        sort_slots(ends, first, middle, slots)
        cdef double[:, ::1] forms = recognise_tables(tables, table_of, ends, label_counts)
        self.arrays = (
            unary, label_counts, ends, tables, table_of, weights, forms, first, middle, slots)
        self.costs = Costs(
            n_nodes=n_nodes,
            n_edges=n_edges,
            n_labels=n_labels,
            unary=&unary[0, 0],
            label_counts=&label_counts[0],
            ends=&ends[0, 0],
            tables=&tables[0, 0, 0],
            table_of=&table_of[0],
            weights=&weights[0],
            forms=<TruncatedLinear*> &forms[0, 0],
            first=&first[0],
            middle=&middle[0],
            slots=&slots[0],
        )
        cdef double visits_per_node = 1.0 + n_edges / <double> n_nodes
        cdef double work_per_node = (n_labels * n_labels + WORK_PER_VISIT) * visits_per_node
        self.nodes_per_chunk = 1 + <Py_ssize_t> (WORK_PER_CHUNK / work_per_node)

    def energy(self, const int[::1] labels):
        """The sum of the costs of a labelling."""
        cdef const Costs* costs = &self.costs
        cdef Py_ssize_t node, edge, row, column
        cdef double total = 0, block = 0
        with nogil:
            for node in range(costs.n_nodes):
                block += costs.unary[node * costs.n_labels + labels[node]]
                if (node & BLOCK_MASK) == BLOCK_MASK:
                    total += block
                    block = 0
            for edge in range(costs.n_edges):
                row = labels[costs.ends[2 * edge]]
                column = labels[costs.ends[2 * edge + 1]]
                block += costs.weights[edge] * table_at(costs, edge)[row * costs.n_labels + column]
                if (edge & BLOCK_MASK) == BLOCK_MASK:
                    total += block
                    block = 0
        return total + block

    def edge_ranges(self):
        """Two rows: the least and the greatest finite cost of each edge, or inf and -inf."""
        cdef const Costs* costs = &self.costs
        cdef Py_ssize_t edge, a, b
        cdef double low = 0, high = 0, value, weight
        cdef double[:, ::1] ranges = np.empty((2, costs.n_edges))
        with nogil:
            for edge in range(costs.n_edges):
                # A run of edges with the same table needs only one look at it.
                if edge == 0 or costs.table_of[edge] != costs.table_of[edge - 1]:
                    low, high = INFINITY, -INFINITY
                    for a in range(costs.label_counts[costs.ends[2 * edge]]):
                        for b in range(costs.label_counts[costs.ends[2 * edge + 1]]):
                            value = table_at(costs, edge)[a * costs.n_labels + b]
                            if value < INFINITY:
                                low, high = min(low, value), max(high, value)
                weight = costs.weights[edge]
                if weight > 0:
                    ranges[0, edge], ranges[1, edge] = weight * low, weight * high
                else:
                    ranges[0, edge], ranges[1, edge] = weight * high, weight * low
        return ranges.base
