"""A move: every node chooses between two labels, by one minimum cut.

Let A, B, C, D be an edge's costs for the choices 00, 01, 10, 11. For any u between D - B and C - A,
they equal A, plus u if the first node chooses 1, plus D - A - u if the second does, plus a cut
with capacities C - A - u forward and u - (D - B) backward. Changing u is sending flow, so a stored
u lets a later move start from this one's flow. If no u fits, the edge is not submodular; B and C
are then raised until one does (Rother, Kumar, Kolmogorov and Blake, "Digital tapestry").
"""

import numpy as np

from sklearn_graphopt.graph._solvers._flow._flow_kernel cimport FlowEngine


cdef class Mover:
    """Moves on one model and one FlowNetwork. Infinite costs count as `ceiling`."""

    cdef:
        const double[:, ::1] unary
        const double[:, :, ::1] tables
        const double[::1] weights
        const int[:, ::1] ends
        const Py_ssize_t[:, ::1] arcs
        FlowEngine engine
        double[::1] residual, excess, forward
        const int[::1] side
        double ceiling

    def __cinit__(self, unary, const double[:, :, ::1] tables, const double[::1] weights, network,
                  double ceiling):
        self.unary = np.minimum(unary.T, ceiling, order="C")
        self.tables, self.weights, self.ceiling = tables, weights, ceiling
        self.ends, self.arcs, self.engine = network.ends, network.arcs, network.engine
        self.residual, self.excess = self.engine.residual, self.engine.excess
        self.side, self.forward = self.engine.label, np.empty(weights.shape[0])

    cdef inline double cost(self, Py_ssize_t e, int a, int b) noexcept nogil:
        cdef Py_ssize_t table = e if self.tables.shape[0] > 1 else 0
        cdef double value = self.weights[e] * self.tables[table, a, b]
        return min(value, self.ceiling) if value == value else 0

    def choose(self, const int[::1] zero, const int[::1] one, double[::1] flow, int[::1] chosen):
        """Fill `chosen` with the best of the two labels. Return whether every edge was submodular.

        `flow` is the flow to start from, and receives the new one.
        """
        cdef Py_ssize_t e, i, j
        cdef double A, B, C, D, u, shortfall
        cdef bint exact = True
        with nogil:
            for i in range(zero.shape[0]):
                self.excess[i] = self.unary[zero[i], i] - self.unary[one[i], i]
            for e in range(self.ends.shape[0]):
                i, j = self.ends[e, 0], self.ends[e, 1]
                A, B = self.cost(e, zero[i], zero[j]), self.cost(e, zero[i], one[j])
                C, D = self.cost(e, one[i], zero[j]), self.cost(e, one[i], one[j])
                shortfall = (D - B) - (C - A)
                if shortfall > 0:
                    exact = exact and shortfall <= 1e-15 * (abs(A) + abs(B) + abs(C) + abs(D))
                    B, C = B + shortfall / 2, C + shortfall / 2
                u = max(D - B, min(C - A, (D - A) / 2 + flow[e]))
                flow[e], self.forward[e] = u - (D - A) / 2, max(0.0, C - A - u)
                self.residual[self.arcs[e, 0]] = self.forward[e]
                self.residual[self.arcs[e, 1]] = u - (D - B)
                self.excess[i] -= u
                self.excess[j] -= D - A - u
        self.engine.solve()
        with nogil:
            for e in range(self.ends.shape[0]):
                flow[e] += self.forward[e] - self.residual[self.arcs[e, 0]]
            for i in range(zero.shape[0]):
                chosen[i] = one[i] if self.side[i] > 0 else zero[i]
        return exact

    def improves(self, const int[::1] old, const int[::1] new):
        """Whether `new` has the lower energy, by more than rounding."""
        cdef Py_ssize_t e, i, j
        cdef double before, after, change = 0, size = 0
        cdef bint differs = False
        with nogil:
            for i in range(old.shape[0]):
                if old[i] != new[i]:
                    after = self.unary[new[i], i] - self.unary[old[i], i]
                    change, size, differs = change + after, size + abs(after), True
            for e in range(self.ends.shape[0] if differs else 0):
                i, j = self.ends[e, 0], self.ends[e, 1]
                if old[i] != new[i] or old[j] != new[j]:
                    before, after = self.cost(e, old[i], old[j]), self.cost(e, new[i], new[j])
                    change, size = change + (after - before), size + abs(after - before)
        return change < -1e-13 * size
