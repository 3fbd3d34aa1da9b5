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

from sklearn_graphopt.graph._solvers._flow._flow_kernel cimport FlowEngine

# An edge counts as submodular if it falls short by at most this share of its costs: by rounding.
cdef double SUBMODULAR_TOLERANCE = 1e-15
# A move must gain this share of the costs that it changes, or rounding could make moves cycle.
cdef double LEAST_GAIN = 1e-13


cdef class Mover:
    """Moves on one model and one FlowNetwork. Infinite costs count as `ceiling`."""

    cdef:
        # The model. `unary` has a row for each label, so that an expansion reads it in order.
        const double[:, ::1] unary
        const double[:, :, ::1] tables
        const double[::1] weights
        const int[:, ::1] ends
        double ceiling
        # The network, and views of its arrays. After a cut, `side` is positive on the source side.
        FlowEngine engine
        const Py_ssize_t[:, ::1] arcs
        double[::1] residual, excess
        const int[::1] side
        # The forward capacity of each edge before the cut.
        double[::1] capacity

    def __cinit__(self, unary, const double[:, :, ::1] tables, const double[::1] weights, network,
                  double ceiling):
        self.unary = np.minimum(unary.T, ceiling, order="C")
        self.tables = tables
        self.weights = weights
        self.ends = network.ends
        self.ceiling = ceiling
        self.engine = network.engine
        self.arcs = network.arcs
        self.residual = self.engine.residual
        self.excess = self.engine.excess
        self.side = self.engine.label
        self.capacity = np.empty(weights.shape[0])

    def choose(self, const int[::1] zero, const int[::1] one, double[::1] flow, int[::1] chosen):
        """Fill `chosen` with the best labelling that takes each node's label from `zero` or `one`.

        `flow` is the flow to start from, and receives the new one. Return whether every edge was
        submodular. If not, the labelling is only the best for the raised costs.
        """
        cdef Py_ssize_t e, i, j
        cdef double A, B, C, D, u, shortfall, size
        cdef bint is_exact = True
        with nogil:
            # A node's excess is what it gains by choosing 1, which is the source side.
            for i in range(zero.shape[0]):
                self.excess[i] = self.unary[zero[i], i] - self.unary[one[i], i]
            for e in range(self.ends.shape[0]):
                i, j = self.ends[e, 0], self.ends[e, 1]
                A = self.edge_cost(e, zero[i], zero[j])
                B = self.edge_cost(e, zero[i], one[j])
                C = self.edge_cost(e, one[i], zero[j])
                D = self.edge_cost(e, one[i], one[j])
                shortfall = (D - B) - (C - A)
                if shortfall > 0:
                    size = abs(A) + abs(B) + abs(C) + abs(D)
                    is_exact = is_exact and shortfall <= SUBMODULAR_TOLERANCE * size
                    B += shortfall / 2
                    C += shortfall / 2
                # Keep as much of the earlier flow as fits.
                u = max(D - B, min(C - A, (D - A) / 2 + flow[e]))
                flow[e] = u - (D - A) / 2
                self.capacity[e] = max(0.0, C - A - u)
                self.residual[self.arcs[e, 0]] = self.capacity[e]
                self.residual[self.arcs[e, 1]] = u - (D - B)
                self.excess[i] -= u
                self.excess[j] -= D - A - u
        self.engine.solve()
        with nogil:
            for e in range(self.ends.shape[0]):
                flow[e] += self.capacity[e] - self.residual[self.arcs[e, 0]]
            for i in range(zero.shape[0]):
                chosen[i] = one[i] if self.side[i] > 0 else zero[i]
        return is_exact

    def improves(self, const int[::1] old, const int[::1] new):
        """Whether `new` has the lower energy, by more than rounding.

        Only the terms that differ are summed, so that the others cannot round a gain away.
        """
        cdef Py_ssize_t e, i, j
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
            for e in range(self.ends.shape[0]):
                i, j = self.ends[e, 0], self.ends[e, 1]
                if old[i] != new[i] or old[j] != new[j]:
                    difference = (
                        self.edge_cost(e, new[i], new[j]) - self.edge_cost(e, old[i], old[j]))
                    change += difference
                    size += abs(difference)
        return change < -LEAST_GAIN * size

    cdef inline double edge_cost(self, Py_ssize_t e, int a, int b) noexcept nogil:
        """The weighted cost of the labels a and b on edge e, clipped at the ceiling."""
        cdef Py_ssize_t table = e if self.tables.shape[0] > 1 else 0
        cdef double value = self.weights[e] * self.tables[table, a, b]
        # Zero times infinity is NaN, which differs from itself, and counts as zero.
        return min(value, self.ceiling) if value == value else 0
