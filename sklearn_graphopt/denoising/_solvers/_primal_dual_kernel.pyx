"""The accelerated primal-dual method for total variation on a graph.

This is Algorithm 2 of Chambolle and Pock (2011), "A first-order primal-dual algorithm for convex
problems with applications to imaging". With m the masses and d the degrees, one step is

    change = (fidelity m (target - u) - outflow) / (fidelity m + d / tau)
    u = u + change
    theta = 1 / sqrt(1 + fidelity tau / max(d / m))
    extrapolated = u + theta change
    tau = theta tau
    sigma = 1 / (2 tau)
    flow_ij = clip(flow_ij + sigma w_ij (extrapolated_i - extrapolated_j), -w_ij, w_ij)

So a node's step is divided by its degree and an edge's is multiplied by its weight. That bounds the
operator's squared norm by 2 on any graph, which is the 2 in sigma.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from sklearn_graphopt._utils._native._simd cimport dispatched

# A row of `ChambollePock.nodes`. An edge needs all three numbers of each of its ends, so they lie
# together in memory.
cdef struct Node:
    double value, extrapolated, outflow


cdef class ChambollePock:
    """Minimises sum w |u_i - u_j| + (fidelity / 2) sum mass (u - target)^2, a step at a time.

    The flow carries over from one `start` to the next. Each step also works out what the stopping
    rules of a balanced cut need, while the numbers are at hand. Those norms and products are
    weighted by mass.

    Attributes
    ----------
    values : ndarray of shape (n_nodes,)
        The iterate u. Like `flow`, it is overwritten by the next step.
    flow : ndarray of shape (n_edges,)
        The dual iterate.
    variation : float
        The total variation of u.
    squared_step : float
        The squared length of the last step.
    squared_distance : float
        |u - origin|^2.
    inner_product : float
        <target - origin, u - origin>.
    """

    cdef:
        const int[:, ::1] ends
        const double[::1] weights, mass, target, origin
        double[::1] flow_view, degree_per_mass
        double[:, ::1] nodes
        double fidelity, tau, max_degree_per_mass
    cdef readonly:
        object values, flow
        double variation, squared_step, squared_distance, inner_product

    def __cinit__(self, ends, weights, mass):
        self.ends = ends
        self.weights = weights
        self.mass = mass
        n = len(mass)
        degree = np.bincount(ends[:, 0], weights, n) + np.bincount(ends[:, 1], weights, n)
        self.degree_per_mass = degree / mass
        self.max_degree_per_mass = np.max(self.degree_per_mass)
        self.flow = np.zeros(len(weights))
        self.flow_view = self.flow
        nodes = np.zeros((n, 3))
        self.nodes = nodes
        self.values = nodes[:, 0]

    def start(self, origin, target, double fidelity, double tau):
        """Begin a problem at u = origin, with a first step of about tau in each value."""
        self.origin = origin
        self.target = target
        self.fidelity = fidelity
        self.tau = tau
        self.values[:] = origin

    def step(self):
        """Take one primal and one dual step."""
        with nogil:
            take_step(self)


cdef dispatched take_step(ChambollePock solver) noexcept nogil:
    cdef double theta = 1 / sqrt(1 + solver.fidelity * solver.tau / solver.max_degree_per_mass)
    update_values(solver, theta)
    solver.tau *= theta
    update_flow(solver, 0.5 / solver.tau)


cdef inline void update_values(ChambollePock solver, double theta) noexcept nogil:
    """Take the primal step, extrapolate it, and clear the outflows for `update_flow` to add up."""
    cdef Node* nodes = <Node*> &solver.nodes[0, 0]
    cdef Node* node
    cdef Py_ssize_t i
    cdef double fidelity = solver.fidelity, inverse_tau = 1 / solver.tau
    cdef double squared_step = 0, squared_distance = 0, inner_product = 0
    cdef double mass, descent, change, offset
    for i in range(solver.mass.shape[0]):
        node = nodes + i
        mass = solver.mass[i]
        descent = fidelity * mass * (solver.target[i] - node.value) - node.outflow
        change = descent / (mass * (fidelity + inverse_tau * solver.degree_per_mass[i]))
        node.value += change
        node.extrapolated = node.value + theta * change
        node.outflow = 0

        offset = node.value - solver.origin[i]
        squared_step += mass * change * change
        squared_distance += mass * offset * offset
        inner_product += mass * offset * (solver.target[i] - solver.origin[i])
    solver.squared_step = squared_step
    solver.squared_distance = squared_distance
    solver.inner_product = inner_product


cdef inline void update_flow(ChambollePock solver, double sigma) noexcept nogil:
    """Take the dual step, and add up the outflows and the total variation."""
    cdef Node* nodes = <Node*> &solver.nodes[0, 0]
    cdef const int* ends = &solver.ends[0, 0]
    cdef const double* weights = &solver.weights[0]
    cdef double* flows = &solver.flow_view[0]
    cdef Node* first
    cdef Node* second
    cdef Py_ssize_t e
    cdef double weight, flow, variation = 0
    for e in range(solver.ends.shape[0]):
        first = nodes + ends[2 * e]
        second = nodes + ends[2 * e + 1]
        weight = weights[e]
        variation += weight * fabs(first.value - second.value)
        flow = flows[e] + sigma * weight * (first.extrapolated - second.extrapolated)
        flow = max(-weight, min(weight, flow))
        flows[e] = flow
        first.outflow += flow
        second.outflow -= flow
    solver.variation = variation
