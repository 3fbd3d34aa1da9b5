"""Moves of single nodes between clusters, on a CSR graph without loops."""

import numpy as np

from libc.math cimport log
from libc.stdint cimport uint64_t

from sklearn_graphopt._utils._native._signals cimport hear_signals


cdef inline double uniform(uint64_t* state) noexcept nogil:
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return ((state[0] >> 11) + 0.5) / 9007199254740992.0


cdef inline Py_ssize_t tally(
    const int[::1] indptr, const int[::1] indices, const double[::1] weights,
    const Py_ssize_t* labels, Py_ssize_t v, double* pull, Py_ssize_t* near,
) noexcept nogil:
    """Add up v's weight to each cluster in `pull`, list those clusters, and count them."""
    cdef Py_ssize_t e, cluster, count = 0
    for e in range(indptr[v], indptr[v + 1]):
        cluster = labels[indices[e]]
        near[count] = cluster
        count += pull[cluster] == 0
        pull[cluster] += weights[e]
    return count


def gather_communities(const int[::1] indptr, const int[::1] indices, const double[::1] weights,
                       const double[::1] volume, const double[::1] count, double resolution,
                       double largest, const Py_ssize_t[::1] order):
    """Group nodes by the moves of the Louvain method, to a total count of at most `largest`."""
    cdef Py_ssize_t n = volume.shape[0], _, i, k, v, n_near, best, cluster
    result = np.arange(n, dtype=np.intp)
    cdef Py_ssize_t[::1] labels = result, near = np.empty(n + 1, dtype=np.intp)
    cdef double[::1] volumes = np.array(volume), counts = np.array(count), pull = np.zeros(n)
    cdef double gain, most
    with nogil:
        for _ in range(3):
            for i in range(n):
                if i & 0x3fff == 0x3fff:
                    with gil:
                        hear_signals()
                v = order[i]
                best = labels[v]
                volumes[best] -= volume[v]
                counts[best] -= count[v]
                n_near = tally(indptr, indices, weights, &labels[0], v, &pull[0], &near[0])
                most = pull[best] - resolution * volume[v] * volumes[best]
                for k in range(n_near):
                    cluster = near[k]
                    gain = pull[cluster] - resolution * volume[v] * volumes[cluster]
                    pull[cluster] = 0
                    if gain > most and counts[cluster] + count[v] <= largest:
                        best, most = cluster, gain
                labels[v] = best
                volumes[best] += volume[v]
                counts[best] += count[v]
    return result


def anneal(const int[::1] indptr, const int[::1] indices, const double[::1] weights,
           const double[::1] mass, const double[::1] count, Py_ssize_t[::1] labels,
           double[::1] cuts, double min_count, const double[::1] temperatures, uint64_t seed):
    """Lower the sum of cut / min((R - 1) mass, the rest) in place, with a sweep per temperature.

    A move may raise the sum by about the temperature times its mean term. No cluster falls below
    `min_count`. `cuts` holds the cut of each of the R clusters.
    """
    cdef Py_ssize_t n = mass.shape[0], R = cuts.shape[0], sweep, v, k, c, n_near, old, new, n_moves
    cdef double[::1] masses = np.bincount(labels, mass, R), counts = np.bincount(labels, count, R)
    cdef double[::1] pull = np.zeros(R)
    cdef Py_ssize_t[::1] near = np.empty(R + 2, dtype=np.intp)
    cdef double total = np.sum(mass), lean = R - 1, energy, degree, leaving, change, least
    with nogil:
        for sweep in range(temperatures.shape[0]):
            energy = n_moves = 0
            for k in range(R):
                energy += ratio(cuts[k], masses[k], lean, total)
            for v in range(n):
                if v & 0x3fff == 0x3fff:
                    with gil:
                        hear_signals()
                old = new = labels[v]
                if counts[old] - count[v] < min_count:
                    continue
                n_near = tally(indptr, indices, weights, &labels[0], v, &pull[0], &near[0])
                degree = least = 0
                for k in range(n_near):
                    degree += pull[near[k]]
                if temperatures[sweep] > 0:
                    least = -temperatures[sweep] * energy / R * log(uniform(&seed))
                    near[n_near] = <Py_ssize_t> (R * uniform(&seed)) % R
                    n_near += 1
                leaving = rise(
                    cuts[old], masses[old], 2 * pull[old] - degree, -mass[v], lean, total)
                for k in range(n_near):
                    c = near[k]
                    if c != old:
                        change = leaving + rise(
                            cuts[c], masses[c], degree - 2 * pull[c], mass[v], lean, total)
                        if change < least:
                            new, least = c, change
                if new != old:
                    cuts[old] += 2 * pull[old] - degree
                    cuts[new] += degree - 2 * pull[new]
                    masses[old] -= mass[v]
                    masses[new] += mass[v]
                    counts[old] -= count[v]
                    counts[new] += count[v]
                    labels[v] = new
                    n_moves += 1
                for k in range(n_near):
                    pull[near[k]] = 0
            if n_moves == 0 and temperatures[sweep] == 0:
                break


cdef inline double ratio(double cut, double mass, double lean, double total) noexcept nogil:
    return max(cut, 0.0) / max(min(lean * mass, total - mass), 1e-15 * total)


cdef inline double rise(
    double cut, double mass, double more_cut, double more_mass, double lean, double total
) noexcept nogil:
    return ratio(cut + more_cut, mass + more_mass, lean, total) - ratio(cut, mass, lean, total)
