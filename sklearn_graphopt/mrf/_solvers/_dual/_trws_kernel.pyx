"""One pass of sequential tree-reweighted message passing.

Each edge holds one message, towards whichever end the pass reaches first. A node adds its messages
to its costs, and hands an equal share of that belief to each edge ahead. What is subtracted from
the new messages, with the least of each share that is kept, is a lower bound on the energy.
"""

import numpy as np

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport axpy, dispatched
from sklearn_graphopt.mrf._solvers._field._field_kernel cimport (
    BLOCK_MASK,
    Costs,
    Field,
    add_edge_costs,
    cheapest,
    edge_of,
    least,
    lesser,
    neighbour_at,
    send_message,
)

# When a label is chosen, the costs of edges are clipped at this many times the ceiling of the
# messages. A forbidden pair then outweighs the messages, yet fewer such pairs still beat more.
cdef double EDGE_CEILING_FACTOR = 1e6


cdef struct SlotRange:
    # A range of places in Costs.slots.
    Py_ssize_t start, stop


cdef dispatched update_nodes(const Costs* costs, Py_ssize_t start, Py_ssize_t stop, bint forward,
                             double ceiling, double* messages, int* labels, double* work,
                             double* bound) noexcept nogil:
    """Take the steps of a pass from `start` to `stop`, and add their part to `bound`.

    `labels` may be NULL. `work` is room for two rows of costs.
    """
    cdef Py_ssize_t width = costs.n_labels, step, node, k, a, count, n_ahead, n_chains
    cdef SlotRange lower, higher, ahead, behind
    cdef double* belief = work
    cdef double* scratch = work + width
    cdef double* message
    cdef double share, block = 0, edge_ceiling = EDGE_CEILING_FACTOR * ceiling
    cdef int slot
    for step in range(start, stop):
        node = step if forward else costs.n_nodes - 1 - step
        count = costs.label_counts[node]
        lower = SlotRange(costs.first[node], costs.middle[node])
        higher = SlotRange(costs.middle[node], costs.first[node + 1])
        if forward:
            behind, ahead = lower, higher
        else:
            behind, ahead = higher, lower

        # The belief is the node's costs plus all its messages. The label is chosen halfway, with
        # the labels of the nodes behind in place of their messages.
        for a in range(count):
            belief[a] = costs.unary[node * width + a]
        add_messages(costs, ahead, messages, count, belief)
        if labels != NULL:
            labels[node] = choose_label(costs, behind, labels, edge_ceiling, belief, count, scratch)
        add_messages(costs, behind, messages, count, belief)

        # Each chain through the node has an equal share of the belief. A chain that ends here
        # adds the minimum of its share to the bound.
        n_ahead = ahead.stop - ahead.start
        n_chains = max(n_ahead, behind.stop - behind.start, 1)
        share = 1.0 / n_chains
        if n_ahead < n_chains:
            block += (1 - share * n_ahead) * least(belief, count)

        # The other chains pass their shares on, which turns the messages on their edges around.
        for k in range(ahead.start, ahead.stop):
            slot = costs.slots[k]
            message = messages + edge_of(slot) * width
            for a in range(count):
                scratch[a] = share * belief[a] - message[a]
            block += send_message(costs, slot, scratch, message)
            # Lowering a message leaves the bound valid. It also makes the message finite, so
            # that it can be subtracted again.
            for a in range(costs.label_counts[neighbour_at(costs, slot)]):
                message[a] = lesser(message[a], ceiling)

        if (step & BLOCK_MASK) == BLOCK_MASK:
            bound[0] += block
            block = 0
    bound[0] += block


cdef inline void add_messages(const Costs* costs, SlotRange edges, const double* messages,
                              Py_ssize_t count, double* belief) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(edges.start, edges.stop):
        axpy(count, 1, messages + edge_of(costs.slots[k]) * costs.n_labels, belief)


cdef inline int choose_label(const Costs* costs, SlotRange behind, const int* labels,
                             double edge_ceiling, const double* belief, Py_ssize_t count,
                             double* scratch) noexcept nogil:
    """The label that minimises `belief` plus the costs of the edges to the labelled nodes."""
    cdef Py_ssize_t a, k
    cdef int slot
    for a in range(count):
        scratch[a] = belief[a]
    for k in range(behind.start, behind.stop):
        slot = costs.slots[k]
        add_edge_costs(costs, slot, labels[neighbour_at(costs, slot)], edge_ceiling, scratch)
    return cheapest(scratch, count)


def pass_messages(Field field, double[:, ::1] messages, bint forward, double ceiling,
                  int[::1] labels=None):
    """Update the messages, keeping them under `ceiling`, and return the bound.

    `labels` receives each node's best label given those before it and the messages from the rest.
    """
    cdef double[::1] work = np.empty(2 * field.costs.n_labels)
    cdef int* chosen = NULL if labels is None else &labels[0]
    cdef double bound = 0
    cdef Py_ssize_t start = 0, stop
    while start < field.costs.n_nodes:
        stop = min(start + field.nodes_per_chunk, field.costs.n_nodes)
        with nogil:
            update_nodes(&field.costs, start, stop, forward, ceiling, &messages[0, 0], chosen,
                         &work[0], &bound)
        hear_signals()
        start = stop
    return bound
