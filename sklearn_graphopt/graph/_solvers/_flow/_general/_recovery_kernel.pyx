"""Turn a pseudoflow that saturates a minimum cut into a maximum flow without cycles.

Once the cycles are cancelled, the nodes have an order in which all flow runs forward. Backwards
through the source side, each node then keeps only as much of its inflow as it passes on. Forwards
through the sink side, each passes on only what it receives. The arcs of the cut stay full.
"""

import numpy as np

from libc.stdint cimport uint8_t

from sklearn_graphopt._utils._native._signals cimport hear_signals

cdef enum:
    # The states of a node in the depth-first search.
    UNSEEN = 0
    ON_PATH = 1
    FINISHED = 2
    # A check for Ctrl-C takes the GIL, so it waits until cycles of this many arcs are cancelled.
    ARCS_BETWEEN_SIGNALS = 1_000_000


def recover_flow(const int[:, ::1] ends, const double[::1] pseudoflow,
                 const uint8_t[::1] source_side):
    """The flow on each arc. The arcs must be sorted by their tails."""
    cdef Py_ssize_t n = source_side.shape[0], e, i
    cdef int v, head
    flow_array = np.array(pseudoflow)
    cdef double[::1] flow = flow_array
    cdef int[::1] first = np.zeros(n + 1, dtype=np.intc)
    with nogil:
        for e in range(ends.shape[0]):
            first[ends[e, 0] + 1] += 1
        for v in range(n):
            first[v + 1] += first[v]
    cdef int[::1] order = cancel_cycles(first, ends, flow)

    # What a node of the source side has yet to receive, or one of the sink side to pass on.
    cdef double[::1] balance = np.zeros(n)
    with nogil:
        for i in range(n):
            v = order[i]
            if source_side[v]:
                for e in range(first[v], first[v + 1]):
                    head = ends[e, 1]
                    if source_side[head]:
                        flow[e] = min(flow[e], balance[head])
                        balance[head] -= flow[e]
                    else:
                        balance[head] += flow[e]
                    balance[v] += flow[e]
        for i in range(n - 1, -1, -1):
            v = order[i]
            if not source_side[v]:
                for e in range(first[v], first[v + 1]):
                    flow[e] = min(flow[e], balance[v])
                    balance[v] -= flow[e]
                    balance[ends[e, 1]] += flow[e]
    return flow_array


cdef cancel_cycles(const int[::1] first, const int[:, ::1] ends, double[::1] flow):
    """Leave no cycle of flow, and return the nodes with each after all that it sends flow to."""
    cdef Py_ssize_t n = first.shape[0] - 1, n_finished = 0, depth, length
    cdef Py_ssize_t until_signals = ARCS_BETWEEN_SIGNALS
    cdef int root, v, head
    order_array = np.empty(n, dtype=np.intc)
    cdef int[::1] order = order_array, path = np.empty(n, dtype=np.intc), current = np.array(first)
    cdef uint8_t[::1] state = np.zeros(n, dtype=np.uint8)
    with nogil:
        # All nodes before a root are finished, so one that leaves the path early gets its turn.
        for root in range(n):
            if state[root] == FINISHED:
                continue
            depth, path[0] = 0, root
            while depth >= 0:
                v = path[depth]
                state[v] = ON_PATH
                if current[v] == first[v + 1]:
                    state[v] = FINISHED
                    order[n_finished] = v
                    n_finished += 1
                    depth -= 1
                    continue
                head = ends[current[v], 1]
                if flow[current[v]] == 0 or state[head] == FINISHED:
                    current[v] += 1
                elif state[head] == UNSEEN:
                    depth += 1
                    path[depth] = head
                else:
                    length = 1
                    while path[depth + 1 - length] != head:
                        length += 1
                    depth -= cancel_cycle(
                        &path[depth + 1 - length], length, &current[0], &flow[0], &state[0])
                    until_signals -= length
                    if until_signals < 0:
                        until_signals = ARCS_BETWEEN_SIGNALS
                        with gil:
                            hear_signals()
    return order_array


cdef Py_ssize_t cancel_cycle(
    const int* cycle, Py_ssize_t length, const int* current, double* flow, uint8_t* state
) noexcept nogil:
    """Take the least flow off the current arcs of these nodes.

    The nodes after the first arc that empties leave the path. Return their number.
    """
    cdef Py_ssize_t i, emptied = 0
    for i in range(length):
        if flow[current[cycle[i]]] < flow[current[cycle[emptied]]]:
            emptied = i
    cdef double least = flow[current[cycle[emptied]]]
    for i in range(length):
        flow[current[cycle[i]]] -= least
        if i > emptied:
            state[cycle[i]] = UNSEEN
    return length - 1 - emptied
