"""Local search that moves one node at a time between clusters.

The graph is symmetric and in CSR form, with positive weights and no loops. A node may stand for
several of the original graph, and its `size` is their number.
"""

import numpy as np

from libc.math cimport log
from libc.stdint cimport uint64_t

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt.cluster._solvers._node_moves cimport (
    NODES_PER_SIGNAL_CHECK, random_below, random_uniform, weigh_adjacent_clusters,
)

cdef enum:
    # The communities need not converge, since the next level goes on merging them. More sweeps
    # would trade time for better ones.
    N_LOUVAIN_SWEEPS = 3

# Running sums of masses are only this accurate, as a share of the total. No balance counts as less.
cdef double MIN_BALANCE = 1e-15


def find_communities(const int[::1] indptr, const int[::1] indices, const double[::1] weights,
                     const double[::1] volume, const double[::1] size, double resolution,
                     double max_size, const Py_ssize_t[::1] order, const Py_ssize_t[::1] part):
    """Return the community of each node, as a number below that of the nodes.

    These are the moves of the Louvain method: Blondel, Guillaume, Lambiotte and Lefebvre (2008),
    "Fast unfolding of communities in large networks". All nodes start alone. In the given order,
    each joins the neighbouring community with the greatest gain in modularity,

        its weight to the community - resolution * its volume * the community's volume,

    unless that community would outgrow `max_size`, or lies in another `part`.
    """
    cdef Py_ssize_t n = volume.shape[0], _, i, k, v, n_adjacent, best, community
    cdef double gain, best_gain
    result = np.arange(n, dtype=np.intp)
    cdef Py_ssize_t[::1] labels = result
    cdef double[::1] community_volume = np.array(volume)
    cdef double[::1] community_size = np.array(size)
    cdef double[::1] weight_to = np.zeros(n)
    cdef Py_ssize_t[::1] adjacent = np.empty(n + 1, dtype=np.intp)
    with nogil:
        for _ in range(N_LOUVAIN_SWEEPS):
            for i in range(n):
                if (i + 1) % NODES_PER_SIGNAL_CHECK == 0:
                    with gil:
                        hear_signals()
                # Take v out of its community, to which it returns unless another gains more.
                v = order[i]
                best = labels[v]
                community_volume[best] -= volume[v]
                community_size[best] -= size[v]

                n_adjacent = weigh_adjacent_clusters(
                    indptr, indices, weights, &labels[0], v, &weight_to[0], &adjacent[0])
                best_gain = weight_to[best] - resolution * volume[v] * community_volume[best]
                for k in range(n_adjacent):
                    community = adjacent[k]
                    gain = (
                        weight_to[community] - resolution * volume[v] * community_volume[community])
                    weight_to[community] = 0
                    # A community has the number of its first node, and so that node's part.
                    if (
                        gain > best_gain
                        and community_size[community] + size[v] <= max_size
                        and part[community] == part[v]
                    ):
                        best = community
                        best_gain = gain

                labels[v] = best
                community_volume[best] += volume[v]
                community_size[best] += size[v]
    return result


def anneal(const int[::1] indptr, const int[::1] indices, const double[::1] weights,
           const double[::1] mass, const double[::1] size, Py_ssize_t[::1] labels,
           double[::1] cuts, double min_size, const double[::1] temperatures, uint64_t seed):
    """Lower the sum over R clusters of cut / min((R - 1) mass, the mass of the rest), in place.

    There is one sweep over the nodes for each temperature. A node makes its best move, if that
    raises the sum by less than a random allowance, whose mean is the temperature times the mean
    term of the sum. No cluster falls below `min_size`. `cuts` holds the cut of each cluster, and
    is updated with `labels`.
    """
    cdef Py_ssize_t n = mass.shape[0], n_clusters = cuts.shape[0]
    cdef Py_ssize_t sweep, v, k, cluster, n_candidates, old, new, n_moves
    cdef double total_mass = np.sum(mass), asymmetry = n_clusters - 1
    cdef double temperature, energy, degree, change_on_leaving, change, best_change
    cdef double[::1] cluster_mass = np.bincount(labels, mass, n_clusters)
    cdef double[::1] cluster_size = np.bincount(labels, size, n_clusters)
    cdef double[::1] weight_to = np.zeros(n_clusters)
    cdef Py_ssize_t[::1] candidates = np.empty(n_clusters + 2, dtype=np.intp)
    with nogil:
        for sweep in range(temperatures.shape[0]):
            temperature = temperatures[sweep]
            n_moves = 0
            energy = 0
            for k in range(n_clusters):
                energy += ratio(cuts[k], cluster_mass[k], asymmetry, total_mass)

            for v in range(n):
                if (v + 1) % NODES_PER_SIGNAL_CHECK == 0:
                    with gil:
                        hear_signals()
                old = labels[v]
                if cluster_size[old] - size[v] < min_size:
                    continue
                n_candidates = weigh_adjacent_clusters(
                    indptr, indices, weights, &labels[0], v, &weight_to[0], &candidates[0])
                degree = 0
                for k in range(n_candidates):
                    degree += weight_to[candidates[k]]

                # Staying is the move to beat. Above temperature zero it is given a handicap, which
                # is Metropolis's rule, and one cluster drawn at random becomes a candidate too.
                new = old
                best_change = 0
                if temperature > 0:
                    best_change = -temperature * energy / n_clusters * log(random_uniform(&seed))
                    candidates[n_candidates] = random_below(n_clusters, &seed)
                    n_candidates += 1

                # When v leaves a cluster, its edges to that cluster enter the cluster's cut, and
                # its other edges leave it. When v joins a cluster, the reverse happens.
                change_on_leaving = ratio_change(
                    cuts[old], cluster_mass[old], 2 * weight_to[old] - degree, -mass[v],
                    asymmetry, total_mass)
                for k in range(n_candidates):
                    cluster = candidates[k]
                    if cluster != old:
                        change = change_on_leaving + ratio_change(
                            cuts[cluster], cluster_mass[cluster], degree - 2 * weight_to[cluster],
                            mass[v], asymmetry, total_mass)
                        if change < best_change:
                            new = cluster
                            best_change = change

                if new != old:
                    cuts[old] += 2 * weight_to[old] - degree
                    cuts[new] += degree - 2 * weight_to[new]
                    cluster_mass[old] -= mass[v]
                    cluster_mass[new] += mass[v]
                    cluster_size[old] -= size[v]
                    cluster_size[new] += size[v]
                    labels[v] = new
                    n_moves += 1
                for k in range(n_candidates):
                    weight_to[candidates[k]] = 0

            if n_moves == 0 and temperature == 0:
                break


cdef inline double ratio(
    double cut, double mass, double asymmetry, double total_mass
) noexcept nogil:
    """A cluster's cut over its balance. Both are running sums, which may have drifted below 0."""
    cdef double balance = min(asymmetry * mass, total_mass - mass)
    return max(cut, 0.0) / max(balance, MIN_BALANCE * total_mass)


cdef inline double ratio_change(
    double cut, double mass, double added_cut, double added_mass, double asymmetry,
    double total_mass,
) noexcept nogil:
    """How much a cluster's ratio rises when its cut and its mass change by these amounts."""
    cdef double after = ratio(cut + added_cut, mass + added_mass, asymmetry, total_mass)
    return after - ratio(cut, mass, asymmetry, total_mass)
