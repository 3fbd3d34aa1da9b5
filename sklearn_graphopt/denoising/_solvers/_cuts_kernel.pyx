"""Exact total variation denoising by parametric maximum flow.

At the optimum x = y - outflow for a flow within the weights. A minimum cut at the mean of a piece
separates the nodes that end above that mean from the rest. The cut's edges stay full for good, so
they are closed, and each connected part goes on alone from the flow that it has. A piece with no
cut is flat.
"""

import numpy as np

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt.graph._solvers._flow._flow_kernel cimport (
    SOLVED, Arcs, FlowEngine, back_slot, end_slot, first_slot, head, incoming, outgoing)

cdef enum:
    LANES = 8


def relax_edges(const int[:, ::1] ends, const double[::1] weights, double[::1] flow,
                double[::1] x, Py_ssize_t n_sweeps, double boldness):
    """Improve a flow by over-relaxed coordinate descent, keeping x = y - outflow."""
    cdef Py_ssize_t m = ends.shape[0], length = m // LANES + 1, _, k, lane, e
    cdef double value
    for _ in range(n_sweeps):
        hear_signals()
        with nogil:
            # Consecutive edges share nodes, so several stretches advance side by side.
            for k in range(length):
                for lane in range(LANES):
                    e = lane * length + k
                    if e < m:
                        value = flow[e] + 0.5 * boldness * (x[ends[e, 0]] - x[ends[e, 1]])
                        value = max(-weights[e], min(weights[e], value))
                        x[ends[e, 0]] -= value - flow[e]
                        x[ends[e, 1]] += value - flow[e]
                        flow[e] = value


cdef struct Pieces:
    int* nodes  # each piece is a range of these
    int* queue
    int* ranges  # a stack of the pieces still to cut, as pairs
    Py_ssize_t n_ranges
    char* seen
    int* parent  # the slot that leads towards the first node of the piece
    double* level  # x is level + excess


cdef inline void divide(
    Arcs* arcs, Pieces* p, double* excess, int* label, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """Close the arcs out of the source side, and stack the connected parts.

    A closed arc keeps its flow in a negative residual, which the engine takes for none.
    """
    cdef Py_ssize_t i, begin, front, end = first
    cdef int v = 0, u, slot
    cdef bint inside
    cdef double* forward
    cdef double* backward
    for i in range(first, last):
        if p.seen[p.nodes[i]]:
            continue
        begin = front = end
        p.queue[end], p.seen[p.nodes[i]] = p.nodes[i], True
        inside = label[p.nodes[i]] > 0
        end += 1
        while front < end:
            v = p.queue[front]
            front += 1
            for slot in range(first_slot(arcs, v), end_slot(arcs, v)):
                u = head(arcs, v, slot)
                forward, backward = outgoing(arcs, v, slot), incoming(arcs, v, slot)
                if not forward[0] + backward[0] > 0:
                    continue
                if (label[u] > 0) != inside:
                    forward[0], backward[0] = -backward[0], -forward[0]
                elif not p.seen[u]:
                    p.queue[end], p.seen[u], p.parent[u] = u, True, back_slot(arcs, slot)
                    end += 1
        if end - begin == 1:
            p.level[v] += excess[v]
        else:
            p.ranges[2 * p.n_ranges], p.ranges[2 * p.n_ranges + 1] = <int> begin, <int> end
            p.n_ranges += 1
    for i in range(first, last):
        v = p.nodes[i] = p.queue[i]
        p.seen[v], label[v] = False, 0


cdef inline void divide_any(
    FlowEngine engine, Pieces* p, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    if engine.banded:
        divide(&engine.band, p, engine.forests.excess, engine.forests.label, first, last)
    else:
        divide(&engine.listed, p, engine.forests.excess, engine.forests.label, first, last)


cdef inline void drain_tree(
    Arcs* arcs, Pieces* p, double* excess, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """Pass excesses of both signs up the piece's search tree, where most of them cancel."""
    cdef Py_ssize_t i
    cdef int v, slot
    cdef double amount
    for i in range(last - 1, first, -1):
        v = p.nodes[i]
        slot = p.parent[v]
        amount = max(-incoming(arcs, v, slot)[0], min(outgoing(arcs, v, slot)[0], excess[v]))
        outgoing(arcs, v, slot)[0] -= amount
        incoming(arcs, v, slot)[0] += amount
        excess[v] -= amount
        excess[head(arcs, v, slot)] += amount


cdef inline Py_ssize_t cut_next(FlowEngine engine, Pieces* p) noexcept nogil:
    """Cut the piece on top of the stack at its mean, and return its size."""
    cdef double* excess = engine.forests.excess
    cdef int* label = engine.forests.label
    p.n_ranges -= 1
    cdef Py_ssize_t first = p.ranges[2 * p.n_ranges], last = p.ranges[2 * p.n_ranges + 1], i
    cdef Py_ssize_t n_above = 0
    cdef double mean = 0, origin = excess[p.nodes[first]]
    for i in range(first, last):
        mean += excess[p.nodes[i]] - origin
    mean = origin + mean / (last - first)
    for i in range(first, last):
        excess[p.nodes[i]] -= mean
        p.level[p.nodes[i]] += mean
    if engine.banded:
        drain_tree(&engine.band, p, excess, first, last)
    else:
        drain_tree(&engine.listed, p, excess, first, last)
    if engine.solve_nodes(p.nodes + first, last - first) == SOLVED:
        for i in range(first, last):
            n_above += label[p.nodes[i]] > 0
    if 0 < n_above < last - first:
        divide_any(engine, p, first, last)
    else:
        for i in range(first, last):
            label[p.nodes[i]] = 0
    return last - first


def flatten(FlowEngine engine):
    """Denoise the excesses of a loaded engine. Return x and the number of cuts.

    The flow on an edge is then half of its backward residual minus its forward one.
    """
    cdef Py_ssize_t n = engine.forests.n, n_cuts = 0, effort
    cdef int[::1] nodes = np.arange(n + 1, dtype=np.intc)
    cdef int[:, ::1] lists = np.empty((3, n + 2), dtype=np.intc)
    cdef char[::1] seen = np.zeros(n + 1, dtype=np.int8)
    cdef double[::1] level = np.zeros(n + 1)
    cdef Pieces p = Pieces(
        &nodes[0], &lists[0, 0], &lists[1, 0], 0, &seen[0], &lists[2, 0], &level[0])
    engine.label[:] = 0
    engine.forests.outcome = SOLVED
    with nogil:
        divide_any(engine, &p, 0, n)
    while p.n_ranges:
        effort = 0
        with nogil:
            while p.n_ranges and effort < 500_000 and engine.forests.outcome == SOLVED:
                effort += cut_next(engine, &p)
                n_cuts += 1
        hear_signals()
    return level.base[:n], n_cuts
