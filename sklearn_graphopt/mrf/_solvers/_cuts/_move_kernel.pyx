"""A move: every node chooses between two labels, by one minimum cut.

Let A, B, C, D be an edge's costs for the choices 00, 01, 10, 11, as in Kolmogorov and Zabih (2004),
"What energy functions can be minimized via graph cuts?". For any u between D - B and C - A they
equal the sum of

- the constant A;
- u if the first node chooses 1, and D - A - u if the second does;
- a cut with the capacities C - A - u forward and u - (D - B) backward.

Changing u is sending flow along the edge, so a stored u lets a later move start from this one's
flow. The flow is counted from the even split, u = (D - A) / 2.

If no u fits, the edge is not submodular. B and C are then raised until one does, as in Rother,
Kumar, Kolmogorov and Blake (2005), "Digital tapestry".
"""

import numpy as np

cimport cython

from sklearn_graphopt.graph._solvers._flow._flow_kernel cimport FlowEngine

# An edge counts as submodular if it falls short by at most this share of its costs: by rounding.
cdef double SUBMODULAR_TOLERANCE = 1e-15
# A move must gain this share of the costs that it changes, or rounding could make moves cycle.
cdef double LEAST_GAIN = 1e-13


cdef struct Edge:
    # Its place among the weights, its nodes, and the places of its two arcs among the residuals.
    Py_ssize_t number, first, second, forward, backward


@cython.final
cdef class Mover:
    """Moves on one model and one engine. Infinite costs count as `ceiling`.

    On a grid, weights[v, k] belongs to the edge from v to v + offsets[k]. Otherwise `weights` has
    one column, and `ends` and `arcs` are those of a FlowNetwork. A weight of zero is no edge.
    """

    cdef:
        # The model. `unary` has a row for each label, so that an expansion reads it in order.
        const double[:, ::1] unary
        const double[:, :, ::1] tables
        const double[:, ::1] weights
        double ceiling
        # Where the edges are.
        bint is_grid
        const int[::1] offsets
        const int[:, ::1] ends
        const Py_ssize_t[:, ::1] arcs
        # The network, and views of its arrays. After a cut, `side` is positive on the source side.
        FlowEngine engine
        double[::1] residual, excess
        const int[::1] side

    def __cinit__(self, unary, const double[:, :, ::1] tables, const double[:, ::1] weights,
                  double ceiling, FlowEngine engine, *, const int[::1] offsets=None,
                  const int[:, ::1] ends=None, const Py_ssize_t[:, ::1] arcs=None):
        self.unary = np.minimum(unary.T, ceiling, order="C")
        self.tables = tables
        self.weights = weights
        self.ceiling = ceiling
        self.is_grid = offsets is not None
        self.offsets = offsets
        self.ends = ends
        self.arcs = arcs
        self.engine = engine
        self.residual = engine.residual
        self.excess = engine.excess
        self.side = engine.label

    def choose(self, const int[::1] zero, const int[::1] one, double[::1] flow, int[::1] chosen):
        """Fill `chosen` with the best labelling that takes each node's label from `zero` or `one`.

        `flow` is the flow to start from, and receives the new one. Return whether every edge was
        submodular. If not, the labelling is only the best for the raised costs.
        """
        cdef Py_ssize_t i, row, k
        cdef Edge edge
        cdef bint is_exact = True
        with nogil:
            # A node's excess is what it gains by choosing 1, which is the source side.
            for i in range(zero.shape[0]):
                self.excess[i] = self.unary[zero[i], i] - self.unary[one[i], i]
            for row in range(self.weights.shape[0]):
                for k in range(self.weights.shape[1]):
                    if self.find_edge(row, k, &edge):
                        is_exact &= self.load(edge, &zero[0], &one[0], &flow[edge.number])
        self.engine.solve()
        with nogil:
            for row in range(self.weights.shape[0]):
                for k in range(self.weights.shape[1]):
                    if self.find_edge(row, k, &edge):
                        flow[edge.number] -= self.residual[edge.forward]
            for i in range(zero.shape[0]):
                chosen[i] = one[i] if self.side[i] > 0 else zero[i]
        return is_exact

    cdef inline bint load(self, Edge edge, const int* zero, const int* one,
                          double* flow) noexcept nogil:
        """Put an edge into the network, and return whether it is submodular.

        `flow` is left at the flow that would fill the forward arc.
        """
        cdef Py_ssize_t i = edge.first, j = edge.second
        cdef double A = self.edge_cost(edge.number, zero[i], zero[j])
        cdef double B = self.edge_cost(edge.number, zero[i], one[j])
        cdef double C = self.edge_cost(edge.number, one[i], zero[j])
        cdef double D = self.edge_cost(edge.number, one[i], one[j])
        cdef double u, shortfall = (D - B) - (C - A)
        cdef bint is_submodular = True
        if shortfall > 0:
            is_submodular = shortfall <= SUBMODULAR_TOLERANCE * (abs(A) + abs(B) + abs(C) + abs(D))
            B += shortfall / 2
            C += shortfall / 2
        # Keep as much of the earlier flow as fits.
        u = max(D - B, min(C - A, (D - A) / 2 + flow[0]))
        self.residual[edge.forward] = max(0.0, C - A - u)
        self.residual[edge.backward] = u - (D - B)
        self.excess[i] -= u
        self.excess[j] -= D - A - u
        flow[0] = u - (D - A) / 2 + self.residual[edge.forward]
        return is_submodular

    def improves(self, const int[::1] old, const int[::1] new):
        """Whether `new` has the lower energy, by more than rounding.

        Only the terms that differ are summed, so that the others cannot round a gain away.
        """
        cdef Py_ssize_t i, j, row, k
        cdef Edge edge
        cdef double difference, change = 0, size = 0
        cdef bint differs = False
        with nogil:
            for i in range(old.shape[0]):
                if old[i] != new[i]:
                    difference = self.unary[new[i], i] - self.unary[old[i], i]
                    change += difference
                    size += abs(difference)
                    differs = True
        if not differs:
            return False
        with nogil:
            for row in range(self.weights.shape[0]):
                for k in range(self.weights.shape[1]):
                    if not self.find_edge(row, k, &edge):
                        continue
                    i, j = edge.first, edge.second
                    if old[i] != new[i] or old[j] != new[j]:
                        difference = self.edge_cost(edge.number, new[i], new[j])
                        difference -= self.edge_cost(edge.number, old[i], old[j])
                        change += difference
                        size += abs(difference)
        return change < -LEAST_GAIN * size

    cdef inline bint find_edge(self, Py_ssize_t row, Py_ssize_t k, Edge* edge) noexcept nogil:
        """Describe the edge of weights[row, k], or return False if there is none."""
        cdef Py_ssize_t n_steps = self.weights.shape[1]
        if self.weights[row, k] == 0:
            return False
        edge.number = row * n_steps + k
        if self.is_grid:
            edge.first, edge.second = row, row + self.offsets[k]
            edge.forward, edge.backward = 2 * edge.number, 2 * (edge.second * n_steps + k) + 1
        else:
            edge.first, edge.second = self.ends[row, 0], self.ends[row, 1]
            edge.forward, edge.backward = self.arcs[row, 0], self.arcs[row, 1]
        return True

    cdef inline double edge_cost(self, Py_ssize_t e, int a, int b) noexcept nogil:
        """The weighted cost of the labels a and b on edge e, clipped at the ceiling."""
        cdef Py_ssize_t table = e if self.tables.shape[0] > 1 else 0
        cdef double value = (&self.weights[0, 0])[e] * self.tables[table, a, b]
        # Zero times infinity is NaN, which differs from itself, and counts as zero.
        return min(value, self.ceiling) if value == value else 0
