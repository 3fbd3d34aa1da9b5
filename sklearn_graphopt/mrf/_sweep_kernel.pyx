"""Sweeps that relabel one node at a time: at random when hot, and greedily at temperature zero."""

import numpy as np

from libc.math cimport exp
from libc.stdint cimport uint64_t

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport dispatched
from sklearn_graphopt.mrf._field_kernel cimport Costs, Field, add_row, cheapest, least


cdef inline double uniform(uint64_t* state) noexcept nogil:
    """The top bits of Knuth's linear congruential generator."""
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return (state[0] >> 11) / 9007199254740992.0


cdef inline int draw(double* costs, int count, double temperature, uint64_t* state) noexcept nogil:
    cdef double low = least(costs, count), total = 0
    cdef int a
    for a in range(count):
        if costs[a] - low < 20 * temperature:
            total += exp((low - costs[a]) / temperature)
        costs[a] = total
    total *= uniform(state)
    a = 0
    while a < count - 1 and costs[a] <= total:
        a += 1
    return a


cdef dispatched visit(const Costs* c, Py_ssize_t start, Py_ssize_t stop, double temperature,
                      double ceiling, int* labels, double* costs, uint64_t* state,
                      Py_ssize_t* changes) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef int a, count
    for i in range(start, stop):
        count = c.counts[i]
        for a in range(count):
            costs[a] = c.unary[i * c.n_labels + a]
        for k in range(c.first[i], c.first[i + 1]):
            add_row(c, c.slots[k], labels[c.ends[c.slots[k] ^ 1]], ceiling, costs)
        if temperature > 0:
            labels[i] = draw(costs, count, temperature, state)
        else:
            a = cheapest(costs, count)
            if labels[i] >= count or costs[a] < costs[labels[i]]:
                labels[i] = a
                changes[0] += 1


def sweep(Field field, int[::1] labels, const double[::1] temperatures, double ceiling,
          uint64_t seed=0):
    """One sweep per temperature, until a greedy one changes nothing. Costs are cut at `ceiling`."""
    cdef double[::1] costs = np.empty(field.costs.n_labels)
    cdef Py_ssize_t t, start, stop, changes
    for t in range(temperatures.shape[0]):
        start = changes = 0
        while start < field.costs.n:
            stop = min(start + field.stride, field.costs.n)
            with nogil:
                visit(&field.costs, start, stop, temperatures[t], ceiling, &labels[0], &costs[0],
                      &seed, &changes)
            hear_signals()
            start = stop
        if temperatures[t] == 0 and changes == 0:
            break
