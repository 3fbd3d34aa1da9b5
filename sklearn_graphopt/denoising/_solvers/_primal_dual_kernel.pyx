"""The accelerated primal-dual method for total variation on a graph.

Algorithm 2 of Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with
applications to imaging". A node's step is divided by its degree and an edge's is multiplied by
its weight, which bounds the operator's squared norm by 2 on any graph.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from sklearn_graphopt._utils._native._simd cimport dispatched

cdef struct Node:
    double value, ahead, outflow


cdef class ChambollePock:
    """Minimises sum w |u_i - u_j| + (fidelity / 2) sum mass (u - target)^2, a step at a time.

    The dual flow carries over from one `start` to the next. Norms and products are weighted by
    mass, and u0 is the point given to `start`.

    Attributes
    ----------
    variation : float
        The total variation of u.
    moved : float
        The squared length of the last step.
    distance : float
        |u - u0|^2.
    progress : float
        <target - u0, u - u0>.
    """

    cdef:
        const int[:, ::1] ends
        const double[::1] weights, mass, target, origin
        double[::1] flows, inertia
        double[:, ::1] state
        double fidelity, tau, greatest_inertia
    cdef readonly:
        double variation, moved, distance, progress
        object values, flow

    def __cinit__(self, ends, weights, mass):
        self.ends, self.weights, self.mass = ends, weights, mass
        n = len(mass)
        degree = np.bincount(ends[:, 0], weights, n) + np.bincount(ends[:, 1], weights, n)
        self.inertia = degree / mass
        self.greatest_inertia = np.max(self.inertia)
        self.flows = self.flow = np.zeros(len(weights))
        self.state = state = np.zeros((n, 3))
        self.values = state[:, 0]

    def start(self, origin, target, double fidelity, double tau):
        """Begin a problem at `origin`, with a first step of about tau in each value."""
        self.origin, self.target, self.fidelity, self.tau = origin, target, fidelity, tau
        self.values[:] = origin

    def step(self):
        with nogil:
            advance(self)


cdef dispatched advance(ChambollePock s) noexcept nogil:
    cdef Node* nodes = <Node*> &s.state[0, 0]
    cdef Node* a
    cdef Node* b
    cdef Py_ssize_t i, e
    cdef double theta = 1 / sqrt(1 + s.fidelity * s.tau / s.greatest_inertia), rate = 1 / s.tau
    cdef double fidelity = s.fidelity, moved = 0, distance = 0, progress = 0, variation = 0
    cdef double change, offset, weight, flow, sigma
    for i in range(s.mass.shape[0]):
        a = nodes + i
        change = (fidelity * s.mass[i] * (s.target[i] - a.value) - a.outflow) / (
            s.mass[i] * (fidelity + rate * s.inertia[i]))
        a.value += change
        a.ahead, a.outflow = a.value + theta * change, 0
        offset = a.value - s.origin[i]
        moved += s.mass[i] * change * change
        distance += s.mass[i] * offset * offset
        progress += s.mass[i] * offset * (s.target[i] - s.origin[i])
    s.tau *= theta
    sigma = 0.5 / s.tau
    cdef const int* ends = &s.ends[0, 0]
    cdef const double* weights = &s.weights[0]
    cdef double* flows = &s.flows[0]
    for e in range(s.ends.shape[0]):
        a, b, weight = nodes + ends[2 * e], nodes + ends[2 * e + 1], weights[e]
        variation += weight * fabs(a.value - b.value)
        flow = max(-weight, min(weight, flows[e] + sigma * weight * (a.ahead - b.ahead)))
        flows[e] = flow
        a.outflow += flow
        b.outflow -= flow
    s.variation, s.moved, s.distance, s.progress = variation, moved, distance, progress
