"""Load Potts energies on a grid into the flow engine. _lattice.pxd explains the grid."""

import numpy as np

cimport cython
from libc.math cimport INFINITY

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt.graph._solvers._flow._flow_kernel cimport FlowEngine
from sklearn_graphopt.segmentation._solvers._image_cut._lattice cimport edge_value, neighbour

# A move must gain this share of the costs that it changes, or rounding could make moves cycle.
cdef double LEAST_GAIN = 1e-13


@cython.final
cdef class Expander:
    """Expansion moves, each on the pixels that may take the label. `labels` changes in place.

    `is_untried` marks the classes whose move may gain something, because a pixel that may take
    the class, or a neighbour of one, has changed since the last try. The other arguments are as in
    the `Problem`.
    """

    cdef:
        const float[:, ::1] costs, weights
        const int[:, :] candidates
        const int[::1] offsets
        double alpha
        int[::1] labels
        unsigned char[::1] is_untried
        # Between moves the engine has no residual, and `side` is zero. While a move is loaded,
        # `side` marks its pixels, and after the cut it is positive where they take the label.
        FlowEngine engine
        double[::1] residual, excess
        int[::1] side, nodes

    def __cinit__(self, problem, FlowEngine engine, int[::1] labels, unsigned char[::1] is_untried):
        self.costs = problem.costs
        self.weights = problem.weights
        self.candidates = problem.candidates
        self.offsets = problem.offsets
        self.alpha = problem.alpha
        self.labels = labels
        self.is_untried = is_untried
        self.engine = engine
        self.residual = engine.residual
        self.excess = engine.excess
        self.side = engine.label
        self.nodes = np.empty(labels.shape[0], dtype=np.intc)

    def expand(self, int label, const int[::1] pixels=None):
        """Give the label to the best subset of these pixels, or with None of all pixels."""
        cdef bint is_all = pixels is None
        cdef Py_ssize_t i, count = 0, n = self.labels.shape[0] if is_all else pixels.shape[0]
        cdef int v
        with nogil:
            for i in range(n):
                v = <int> i if is_all else pixels[i]
                if self.labels[v] != label and self.may_gain(v, label):
                    self.nodes[count] = v
                    self.side[v] = 1
                    count += 1
            for i in range(count):
                self.load(self.nodes[i], label)
            self.engine.solve_nodes(&self.nodes[0], count)
        hear_signals()
        with nogil:
            if self.improves(count, label):
                for i in range(count):
                    if self.side[self.nodes[i]] > 0:
                        self.relabel(self.nodes[i], label)
            for i in range(count):
                self.unload(self.nodes[i])
            self.is_untried[label] = False

    cdef inline double cost(self, Py_ssize_t v, int label) noexcept nogil:
        cdef Py_ssize_t place
        for place in range(self.costs.shape[0]):
            if self.candidates[place, v] == label:
                return self.costs[place, v]
        return INFINITY

    cdef inline double capacity(self, Py_ssize_t v, Py_ssize_t u, Py_ssize_t slot) noexcept nogil:
        return self.alpha * edge_value(&self.weights[0, 0], self.offsets.shape[0], v, u, slot)

    cdef inline bint may_gain(self, Py_ssize_t v, int label) noexcept nogil:
        """Whether v would gain by the label if all its neighbours took it too."""
        cdef double gain = self.cost(v, self.labels[v]) - self.cost(v, label)
        cdef Py_ssize_t slot
        for slot in range(2 * self.offsets.shape[0]):
            gain += self.capacity(v, neighbour(&self.offsets[0], v, slot), slot)
        return gain > 0

    cdef inline void load(self, Py_ssize_t v, int label) noexcept nogil:
        """Set the excess of v, which is what it gains by the label, and the arcs that leave it."""
        cdef Py_ssize_t u, slot, degree = 2 * self.offsets.shape[0]
        cdef double weight, gain = self.cost(v, self.labels[v]) - self.cost(v, label)
        for slot in range(degree):
            u = neighbour(&self.offsets[0], v, slot)
            weight = self.capacity(v, u, slot)
            if weight == 0:
                continue
            if not self.side[u]:
                # The neighbour keeps its label.
                if self.labels[u] == label:
                    gain += weight
                elif self.labels[u] == self.labels[v]:
                    gain -= weight
            elif self.labels[u] == self.labels[v]:
                self.residual[v * degree + slot] = weight
            else:
                # The edge is paid unless both change. So each gains half, which a cut takes back.
                gain += weight / 2
                self.residual[v * degree + slot] = weight / 2
        self.excess[v] = gain

    cdef inline void unload(self, Py_ssize_t v) noexcept nogil:
        cdef Py_ssize_t slot, degree = 2 * self.offsets.shape[0]
        self.side[v] = 0
        for slot in range(degree):
            self.residual[v * degree + slot] = 0

    cdef bint improves(self, Py_ssize_t count, int label) noexcept nogil:
        """Whether the cut lowers the energy, by more than rounding."""
        cdef Py_ssize_t i, v, u, slot
        cdef double weight, before = 0, after = 0
        for i in range(count):
            v = self.nodes[i]
            if self.side[v] <= 0:
                continue
            before += self.cost(v, self.labels[v])
            after += self.cost(v, label)
            for slot in range(2 * self.offsets.shape[0]):
                u = neighbour(&self.offsets[0], v, slot)
                weight = self.capacity(v, u, slot)
                if weight == 0:
                    continue
                if self.labels[u] != self.labels[v]:
                    # An edge between two pixels that change is met twice.
                    before += weight / 2 if self.side[u] > 0 else weight
                if self.side[u] <= 0 and self.labels[u] != label:
                    after += weight
        return after < (1 - LEAST_GAIN) * before

    cdef inline void relabel(self, Py_ssize_t v, int label) noexcept nogil:
        cdef Py_ssize_t u, slot
        self.labels[v] = label
        self.mark_untried(v)
        for slot in range(2 * self.offsets.shape[0]):
            u = neighbour(&self.offsets[0], v, slot)
            if self.capacity(v, u, slot) > 0:
                self.mark_untried(u)

    cdef inline void mark_untried(self, Py_ssize_t v) noexcept nogil:
        cdef Py_ssize_t place
        for place in range(self.costs.shape[0]):
            if self.candidates[place, v] >= 0:
                self.is_untried[self.candidates[place, v]] = True
