"""Sweeps that relabel one node at a time, given the labels of its neighbours.

At a positive temperature this is the Gibbs sampler. At zero it is iterated conditional modes:
Besag (1986), "On the statistical analysis of dirty pictures".
"""

import numpy as np

from libc.math cimport exp
from libc.stdint cimport uint64_t

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport dispatched
from sklearn_graphopt.mrf._solvers._field._field_kernel cimport (
    Costs,
    Field,
    add_edge_costs,
    cheapest,
    least,
    neighbour_at,
)


cdef enum:
    # A label that costs this many temperatures more than the best is never drawn. Its odds would
    # be exp(-20), or 2e-9, which is not worth a call of exp.
    NEGLIGIBLE_EXCESS = 20


cdef dispatched relabel_nodes(const Costs* costs, Py_ssize_t start, Py_ssize_t stop,
                              double temperature, double ceiling, int* labels, double* local,
                              uint64_t* state, Py_ssize_t* n_changes) noexcept nogil:
    """Relabel the nodes from `start` to `stop`, and at temperature zero count the changes.

    `local` is room for the cost of each label at one node.
    """
    cdef Py_ssize_t node, k
    cdef int label, count, slot
    for node in range(start, stop):
        count = costs.label_counts[node]
        for label in range(count):
            local[label] = costs.unary[node * costs.n_labels + label]
        for k in range(costs.first[node], costs.first[node + 1]):
            slot = costs.slots[k]
            add_edge_costs(costs, slot, labels[neighbour_at(costs, slot)], ceiling, local)
        if temperature > 0:
            labels[node] = draw_label(local, count, temperature, state)
        else:
            label = cheapest(local, count)
            # The user's first labelling may give a node a label that it lacks.
            if labels[node] >= count or local[label] < local[labels[node]]:
                labels[node] = label
                n_changes[0] += 1


cdef inline int draw_label(double* local, int count, double temperature,
                           uint64_t* state) noexcept nogil:
    """Draw a label with odds exp(-local / temperature). Their running sum overwrites `local`."""
    cdef double low = least(local, count), total = 0, threshold
    cdef int label
    for label in range(count):
        if local[label] - low < <double> NEGLIGIBLE_EXCESS * temperature:
            total += exp((low - local[label]) / temperature)
        local[label] = total
    threshold = total * draw_uniform(state)
    label = 0
    while label < count - 1 and local[label] <= threshold:
        label += 1
    return label


cdef inline double draw_uniform(uint64_t* state) noexcept nogil:
    """A number in [0, 1): the top 53 bits of Knuth's linear congruential generator, over 2^53."""
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return (state[0] >> 11) / 9007199254740992.0


def sweep(Field field, int[::1] labels, const double[::1] temperatures, double ceiling,
          uint64_t seed=0):
    """Sweep over `labels` in place, once per temperature, until a greedy sweep changes nothing.

    The cost of each edge is clipped at `ceiling`, so that breaking fewer constraints is better.
    """
    cdef double[::1] local = np.empty(field.costs.n_labels)
    cdef Py_ssize_t t, start, stop, n_changes
    cdef uint64_t state = seed
    for t in range(temperatures.shape[0]):
        n_changes = 0
        start = 0
        while start < field.costs.n_nodes:
            stop = min(start + field.nodes_per_chunk, field.costs.n_nodes)
            with nogil:
                relabel_nodes(&field.costs, start, stop, temperatures[t], ceiling, &labels[0],
                              &local[0], &state, &n_changes)
            hear_signals()
            start = stop
        if temperatures[t] == 0 and n_changes == 0:
            break
