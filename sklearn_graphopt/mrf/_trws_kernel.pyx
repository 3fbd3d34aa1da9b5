"""One pass of sequential tree-reweighted message passing.

Each edge holds one message, towards whichever end the pass reaches first. A node adds its messages
to its costs, and hands an equal share of that belief to each edge ahead. What is subtracted from
the new messages, with the least of each share that is kept, is a lower bound on the energy.
"""

import numpy as np

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport axpy, dispatched
from sklearn_graphopt.mrf._field_kernel cimport (
    Costs,
    Field,
    add_row,
    cheapest,
    least,
    lesser,
    send,
)


cdef dispatched visit(const Costs* c, Py_ssize_t start, Py_ssize_t stop, bint forward,
                      double ceiling, double* messages, int* labels, double* work,
                      double* bound) noexcept nogil:
    cdef Py_ssize_t width = c.n_labels, step, i, k, a, count, ahead, n_ahead, behind, n_behind
    cdef double* belief = work
    cdef double* h = work + width
    cdef double* message
    cdef double share, block = 0
    cdef int slot
    for step in range(start, stop):
        i = step if forward else c.n - 1 - step
        count = c.counts[i]
        behind, n_behind = c.first[i], c.middle[i] - c.first[i]
        ahead, n_ahead = c.middle[i], c.first[i + 1] - c.middle[i]
        if not forward:
            behind, n_behind, ahead, n_ahead = ahead, n_ahead, behind, n_behind
        for a in range(count):
            belief[a] = c.unary[i * width + a]
        for k in range(ahead, ahead + n_ahead):
            axpy(count, 1, messages + (c.slots[k] >> 1) * width, belief)
        if labels:
            for a in range(count):
                h[a] = belief[a]
            for k in range(behind, behind + n_behind):
                add_row(c, c.slots[k], labels[c.ends[c.slots[k] ^ 1]], 1e6 * ceiling, h)
            labels[i] = cheapest(h, count)
        for k in range(behind, behind + n_behind):
            axpy(count, 1, messages + (c.slots[k] >> 1) * width, belief)
        share = 1.0 / max(n_ahead, n_behind, 1)
        if n_ahead < max(n_behind, 1):
            block += (1 - share * n_ahead) * least(belief, count)
        for k in range(ahead, ahead + n_ahead):
            slot = c.slots[k]
            message = messages + (slot >> 1) * width
            for a in range(count):
                h[a] = share * belief[a] - message[a]
            block += send(c, slot, h, message)
            # A lower message leaves the bound valid, and can be subtracted again without harm.
            for a in range(c.counts[c.ends[slot ^ 1]]):
                message[a] = lesser(message[a], ceiling)
        if step & 255 == 255:
            bound[0], block = bound[0] + block, 0
    bound[0] += block


def pass_messages(Field field, double[:, ::1] messages, bint forward, double ceiling,
                  int[::1] labels=None):
    """Update the messages, keeping them under `ceiling`, and return the bound.

    `labels` receives each node's best label given those before it and the messages from the rest.
    """
    cdef double[::1] work = np.empty(2 * field.costs.n_labels)
    cdef int* chosen = NULL if labels is None else &labels[0]
    cdef double bound = 0
    cdef Py_ssize_t start = 0, stop
    while start < field.costs.n:
        stop = min(start + field.stride, field.costs.n)
        with nogil:
            visit(&field.costs, start, stop, forward, ceiling, &messages[0, 0], chosen, &work[0],
                  &bound)
        hear_signals()
        start = stop
    return bound
