"""Exact total variation denoising by parametric maximum flow.

At the optimum x = y - outflow, for a flow within the weights. A minimum cut at the mean of a piece
separates the nodes that end above that mean from the rest. The cut's edges stay saturated for good,
so they are closed, and each connected part goes on alone from the flow that it has. A piece with no
cut is flat.

With masses, the mean is weighted by them, and a node's excess at the level t is mass (y - t) less
its outflow. A piece without mass is as good at one level as at another, between those of the cuts
that made it.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt.graph._solvers._flow._flow_kernel cimport (
    SOLVED, Arcs, FlowEngine, back_slot, end_slot, first_slot, head, incoming, outgoing)

cdef enum:
    # The total size of the pieces that are cut between two checks for Ctrl-C. A check takes the
    # GIL, so this trades a prompt response against waiting for other threads.
    NODES_PER_SIGNAL_CHECK = 500_000
    # In a sweep, consecutive edges share a node, so each update would wait for the one before.
    # This many stretches of the edge list advance side by side, for the processor to overlap.
    N_LANES = 8
    # Each pass of centring gains about 15 digits, and floats span some 630.
    MAX_CENTRING_PASSES = 100
    # A level is a sum with a term or two for each cut above it, and is rounded about this often.
    LEVEL_ROUNDINGS = 64


# The pieces into which the cuts so far have split the graph.
cdef struct Pieces:
    int* nodes  # Each piece is a range of this array, in breadth-first order.
    int* parent  # For each node, the slot that leads to its parent in that search.
    double* level  # The means taken out of each node's excess so far: x is level + excess.
    int* stack  # The start and the stop of each range that is still to be cut.
    Py_ssize_t n_stacked
    int* queue  # This and `seen` are work space for the search.
    char* seen
    # The rest is for nodes with masses. Without them, `mass` is NULL.
    const double* mass
    const double* y
    const double* long_shift  # Beyond this, a shift of level rounds away part of a node's outflow.
    double* floor  # The earlier cuts show that each node's value lies between these two.
    double* ceiling


def cut_recursively(FlowEngine engine, const double[::1] mass=None, const double[::1] y=None,
                    const double[::1] long_shift=None):
    """Denoise the excesses of a loaded engine. Return x and the number of cuts.

    With `mass` and the rest, which `Pieces` describes, the excesses are those at the level 0.
    The flow on an edge is then half the difference of its backward and its forward residual.
    """
    cdef Py_ssize_t n = engine.forests.n, n_cuts = 0, n_nodes_cut
    # The spare entries give each array an address even if the graph is empty.
    cdef int[::1] nodes = np.arange(n + 1, dtype=np.intc)
    cdef int[::1] parent = np.empty(n + 1, dtype=np.intc)
    cdef double[::1] level = np.zeros(n + 1)
    # A stacked piece has at least two nodes, so the stack needs at most n entries.
    cdef int[::1] stack = np.empty(n + 2, dtype=np.intc)
    cdef int[::1] queue = np.empty(n + 1, dtype=np.intc)
    cdef char[::1] seen = np.zeros(n + 1, dtype=np.int8)
    cdef Pieces pieces = Pieces(
        nodes=&nodes[0], parent=&parent[0], level=&level[0],
        stack=&stack[0], n_stacked=0, queue=&queue[0], seen=&seen[0],
        mass=NULL, y=NULL, long_shift=NULL, floor=NULL, ceiling=NULL)
    cdef double[::1] floor, ceiling
    if mass is not None:
        floor, ceiling = np.full(n, np.min(y)), np.full(n, np.max(y))
        pieces.mass, pieces.y, pieces.long_shift = &mass[0], &y[0], &long_shift[0]
        pieces.floor, pieces.ceiling = &floor[0], &ceiling[0]

    # With all nodes on one side, the first split finds the connected components.
    engine.label[:] = 0
    engine.forests.outcome = SOLVED
    with nogil:
        split_piece(engine, &pieces, 0, n)

    while pieces.n_stacked > 0:
        n_nodes_cut = 0
        with nogil:
            while (
                pieces.n_stacked > 0
                and n_nodes_cut < NODES_PER_SIGNAL_CHECK
                and engine.forests.outcome == SOLVED
            ):
                n_nodes_cut += cut_next_piece(engine, &pieces)
                n_cuts += 1
        hear_signals()
    return level.base[:n], n_cuts


cdef inline Py_ssize_t cut_next_piece(FlowEngine engine, Pieces* pieces) noexcept nogil:
    """Take the piece from the top of the stack, cut it at its mean, and return its size."""
    cdef double* excess = engine.forests.excess
    cdef int* label = engine.forests.label
    pieces.n_stacked -= 1
    cdef Py_ssize_t start = pieces.stack[2 * pieces.n_stacked]
    cdef Py_ssize_t stop = pieces.stack[2 * pieces.n_stacked + 1]
    cdef Py_ssize_t i, size = stop - start, n_above = 0

    if pieces.mass == NULL:
        move_mean_to_level(pieces, excess, start, stop)
    elif engine.banded:
        move_weighted_mean_to_level(&engine.band, pieces, excess, pieces.nodes + start, size)
    else:
        move_weighted_mean_to_level(&engine.listed, pieces, excess, pieces.nodes + start, size)
    if engine.banded:
        push_up_tree(&engine.band, pieces, excess, start, stop)
    else:
        push_up_tree(&engine.listed, pieces, excess, start, stop)

    # A positive label marks the source side of the cut.
    if engine.solve_nodes(pieces.nodes + start, size) == SOLVED:
        for i in range(start, stop):
            n_above += 1 if label[pieces.nodes[i]] > 0 else 0
    if 0 < n_above < size:
        if pieces.mass != NULL:
            narrow_bounds(pieces, label, start, stop)
        split_piece(engine, pieces, start, stop)
    else:
        # The piece is flat, and its level is final.
        for i in range(start, stop):
            label[pieces.nodes[i]] = 0
    return size


cdef inline void move_mean_to_level(
    Pieces* pieces, double* excess, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Subtract a piece's mean excess from its excesses, and add it to its levels."""
    cdef Py_ssize_t i
    # The sum is of differences from the first excess, so that equal excesses have an exact mean.
    cdef double origin = excess[pieces.nodes[start]], total = 0, mean
    for i in range(start, stop):
        total += excess[pieces.nodes[i]] - origin
    mean = origin + total / (stop - start)
    for i in range(start, stop):
        excess[pieces.nodes[i]] -= mean
        pieces.level[pieces.nodes[i]] += mean


cdef inline void move_weighted_mean_to_level(
    Arcs* arcs, Pieces* pieces, double* excess, const int* nodes, Py_ssize_t size
) noexcept nogil:
    """Move a piece's level to where its excesses add up to zero, as far as its bounds allow.

    The bounds matter if the masses are so small that the excesses are mostly rounding. And the
    rounding of a large mass's excess can outweigh all the others, so the move is repeated.
    """
    cdef Py_ssize_t i, _
    cdef int v
    cdef double floor = pieces.floor[nodes[0]], ceiling = pieces.ceiling[nodes[0]]
    cdef double level = pieces.level[nodes[0]], total, magnitude, mass, shift, new_level
    for _ in range(MAX_CENTRING_PASSES):
        total = magnitude = mass = 0
        for i in range(size):
            total += excess[nodes[i]]
            magnitude += fabs(excess[nodes[i]])
            mass += pieces.mass[nodes[i]]
        if mass == 0 or fabs(total) <= size * DBL_EPSILON * magnitude:
            return
        shift = total / mass
        new_level = max(floor, min(ceiling, level + shift))
        # If only rounding takes the level past a bound, the excesses must still cancel.
        if fabs(level + shift - new_level) > LEVEL_ROUNDINGS * DBL_EPSILON * fabs(new_level):
            shift = new_level - level
        if shift == 0:
            return
        for i in range(size):
            v = nodes[i]
            pieces.level[v] = new_level
            if fabs(new_level - level) > pieces.long_shift[v]:
                excess[v] = pieces.mass[v] * (pieces.y[v] - new_level) - outflow_of(arcs, v)
            else:
                excess[v] -= pieces.mass[v] * shift
        level = new_level


cdef inline double outflow_of(Arcs* arcs, int v) noexcept nogil:
    cdef double total = 0
    cdef int slot
    for slot in range(first_slot(arcs, v), end_slot(arcs, v)):
        total += incoming(arcs, v, slot)[0] - outgoing(arcs, v, slot)[0]
    return total / 2


cdef inline void narrow_bounds(
    Pieces* pieces, const int* label, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Record that the source side of a cut ends above its level, and the other side below."""
    cdef Py_ssize_t i
    cdef int v
    for i in range(start, stop):
        v = pieces.nodes[i]
        if label[v] > 0:
            pieces.floor[v] = pieces.level[v]
        else:
            pieces.ceiling[v] = pieces.level[v]


cdef inline void push_up_tree(
    Arcs* arcs, Pieces* pieces, double* excess, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Pass excesses of both signs up a piece's search tree, where most of them cancel."""
    cdef Py_ssize_t i
    cdef int v, slot
    cdef double amount
    for i in range(stop - 1, start, -1):
        v = pieces.nodes[i]
        slot = pieces.parent[v]
        amount = max(-incoming(arcs, v, slot)[0], min(outgoing(arcs, v, slot)[0], excess[v]))
        outgoing(arcs, v, slot)[0] -= amount
        incoming(arcs, v, slot)[0] += amount
        excess[v] -= amount
        excess[head(arcs, v, slot)] += amount


cdef inline void split_piece(
    FlowEngine engine, Pieces* pieces, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Call `split_along_cut` with whichever layout of arcs the engine has."""
    cdef double* excess = engine.forests.excess
    cdef int* label = engine.forests.label
    if engine.banded:
        split_along_cut(&engine.band, pieces, excess, label, start, stop)
    else:
        split_along_cut(&engine.listed, pieces, excess, label, start, stop)


cdef inline void split_along_cut(
    Arcs* arcs, Pieces* pieces, double* excess, int* label, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Close the edges between a piece's two sides, stack its connected parts, and clear `label`."""
    cdef Py_ssize_t i, part_start, part_stop = start
    cdef int v
    for i in range(start, stop):
        v = pieces.nodes[i]
        if pieces.seen[v]:
            continue
        part_start = part_stop
        part_stop = search_part(arcs, pieces, label, v, part_start)
        if part_stop - part_start == 1:
            # A single node is flat, so it needs no cut.
            if pieces.mass == NULL:
                pieces.level[v] += excess[v]
            else:
                move_weighted_mean_to_level(arcs, pieces, excess, &v, 1)
        else:
            pieces.stack[2 * pieces.n_stacked] = <int> part_start
            pieces.stack[2 * pieces.n_stacked + 1] = <int> part_stop
            pieces.n_stacked += 1

    for i in range(start, stop):
        v = pieces.queue[i]
        pieces.nodes[i] = v
        pieces.seen[v] = False
        label[v] = 0


cdef inline Py_ssize_t search_part(
    Arcs* arcs, Pieces* pieces, const int* label, int root, Py_ssize_t start
) noexcept nogil:
    """Search breadth first on the root's side of the cut, and close the edges to the other side.

    The nodes that are found go to `pieces.queue[start:stop]`. Return that stop.
    """
    cdef bint on_source_side = label[root] > 0
    cdef Py_ssize_t front = start, stop = start + 1
    cdef int v, u, slot
    cdef double* forward
    cdef double* backward
    pieces.queue[start] = root
    pieces.seen[root] = True
    while front < stop:
        v = pieces.queue[front]
        front += 1
        for slot in range(first_slot(arcs, v), end_slot(arcs, v)):
            u = head(arcs, v, slot)
            forward = outgoing(arcs, v, slot)
            backward = incoming(arcs, v, slot)
            if not forward[0] + backward[0] > 0:
                continue  # The edge is absent, or already closed.
            if (label[u] > 0) != on_source_side:
                # The engine takes a negative residual for none. Swapping and negating the two
                # closes the edge and keeps their difference, which records its flow.
                forward[0], backward[0] = -backward[0], -forward[0]
            elif not pieces.seen[u]:
                pieces.seen[u] = True
                pieces.parent[u] = back_slot(arcs, slot)
                pieces.queue[stop] = u
                stop += 1
    return stop


def relax_edges(const int[:, ::1] ends, const double[::1] weights, double[::1] flow,
                double[::1] x, Py_ssize_t n_sweeps, double relaxation):
    """Improve a flow in place by coordinate descent, and keep x = y - outflow.

    With `relaxation` 1, each edge in turn levels its two ends, as far as its weight allows. With
    more, it overshoots by that factor.
    """
    cdef Py_ssize_t n_edges = ends.shape[0], lane_length = n_edges // N_LANES + 1, _, k, lane, e
    cdef double new_flow
    for _ in range(n_sweeps):
        hear_signals()
        with nogil:
            for k in range(lane_length):
                for lane in range(N_LANES):
                    e = lane * lane_length + k
                    if e < n_edges:
                        new_flow = flow[e] + 0.5 * relaxation * (x[ends[e, 0]] - x[ends[e, 1]])
                        new_flow = max(-weights[e], min(weights[e], new_flow))
                        x[ends[e, 0]] -= new_flow - flow[e]
                        x[ends[e, 1]] += new_flow - flow[e]
                        flow[e] = new_flow


def relax_weighted_edges(
    const int[:, ::1] ends, const double[::1] weights, const double[::1] inverse_mass,
    double[::1] flow, double[::1] x, Py_ssize_t n_sweeps, double relaxation
):
    """The same with masses, which keeps x = y - outflow / mass."""
    cdef Py_ssize_t n_edges = ends.shape[0], lane_length = n_edges // N_LANES + 1, _, k, lane, e
    cdef double new_flow, levelling_flow
    cdef int i, j
    for _ in range(n_sweeps):
        hear_signals()
        with nogil:
            for k in range(lane_length):
                for lane in range(N_LANES):
                    e = lane * lane_length + k
                    if e < n_edges:
                        i, j = ends[e, 0], ends[e, 1]
                        levelling_flow = (x[i] - x[j]) / (inverse_mass[i] + inverse_mass[j])
                        new_flow = flow[e] + relaxation * levelling_flow
                        new_flow = max(-weights[e], min(weights[e], new_flow))
                        x[i] -= (new_flow - flow[e]) * inverse_mass[i]
                        x[j] += (new_flow - flow[e]) * inverse_mass[j]
                        flow[e] = new_flow
