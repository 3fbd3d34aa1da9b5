"""Local search on the entropy cut, which `_problem/_entropy_cut.py` defines.

The graph is symmetric and in CSR form, with positive weights and no loops. A node may stand for
several of the original graph. Its row of `sums` holds their size, volume and ties.
"""

import numpy as np

from libc.math cimport INFINITY, exp, log, sqrt
from libc.stdint cimport uint64_t

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt.cluster._solvers._node_moves cimport (
    NODES_PER_SIGNAL_CHECK, random_below, random_uniform, weigh_adjacent_clusters,
)

# A greedy move must lower the objective by this share, so that rounding cannot make one cycle.
cdef double LEAST_GAIN = 1e-12

# The constants of an objective. Python passes them as a dict.
cdef struct Objective:
    double n_nodes, n_clusters, volume, ties, floor, frailty_weight
    double ordinary_share, ordinary_size, min_size

# A set of nodes.
cdef struct Cluster:
    double size, volume, ties, cut

# What a cluster adds to the five sums that make up the objective.
cdef struct Terms:
    double cut, chance_cut, frailty, entropy, minority


def move_nodes(const int[::1] indptr, const int[::1] indices, const double[::1] weights,
               const double[:, ::1] sums, Objective objective, Py_ssize_t[::1] labels,
               Py_ssize_t n_clusters, const double[::1] temperatures, uint64_t seed):
    """Move single nodes, with a sweep for each temperature. Return the objective.

    A node makes its best move, if that raises the objective by less than a random share, whose mean
    is the temperature. At temperature zero, only nodes whose surroundings have changed are visited
    again. No cluster falls below `min_size`. `labels` is changed in place.
    """
    cdef Py_ssize_t n = labels.shape[0], sweep, v, e, k, old, new, cluster, n_candidates, n_moves
    cdef double temperature, degree, limit, value, trial
    cdef Terms total, rest, left, joined
    cdef Cluster node, smaller

    cdef unsigned char[::1] is_due = np.zeros(n, dtype=np.uint8)
    cdef double[:, ::1] cluster_rows = np.zeros((n_clusters, 4))
    cdef double[:, ::1] term_rows = np.empty((n_clusters, 5))
    cdef Cluster* clusters = <Cluster*> &cluster_rows[0, 0]
    cdef Terms* terms = <Terms*> &term_rows[0, 0]
    cdef double[::1] weight_to = np.zeros(n_clusters)
    cdef Py_ssize_t[::1] candidates = np.empty(n_clusters + 2, dtype=np.intp)
    with nogil:
        for v in range(n):
            node = Cluster(sums[v, 0], sums[v, 1], sums[v, 2], 0)
            for e in range(indptr[v], indptr[v + 1]):
                node.cut += weights[e] * (labels[indices[e]] != labels[v])
            is_due[v] = node.cut > 0
            clusters[labels[v]] = union_of(clusters[labels[v]], node, 0)
        total = add_up_terms(&objective, clusters, terms, n_clusters)

        for sweep in range(temperatures.shape[0]):
            temperature = temperatures[sweep]
            value = combine(&objective, total)
            n_moves = 0
            for v in range(n):
                if (v + 1) % NODES_PER_SIGNAL_CHECK == 0:
                    with gil:
                        hear_signals()
                old = labels[v]
                if temperature == 0 and not is_due[v]:
                    continue
                if clusters[old].size - sums[v, 0] < objective.min_size:
                    continue
                is_due[v] = temperature > 0
                n_candidates = weigh_adjacent_clusters(
                    indptr, indices, weights, &labels[0], v, &weight_to[0], &candidates[0])
                degree = 0
                for k in range(n_candidates):
                    degree += weight_to[candidates[k]]
                node = Cluster(sums[v, 0], sums[v, 1], sums[v, 2], degree)

                # Staying is the move to beat. Above temperature zero it is given a handicap, which
                # is Metropolis's rule, and a node without edges tries a cluster drawn at random.
                limit = value * (1 - LEAST_GAIN)
                if temperature > 0:
                    if n_candidates == 0:
                        candidates[0] = random_below(n_clusters, &seed)
                        n_candidates = 1
                    if n_candidates == 1 and candidates[0] == old:
                        weight_to[old] = 0
                        continue
                    limit = value * (1 - temperature * log(random_uniform(&seed)))

                smaller = without(clusters[old], node, weight_to[old])
                left = terms_of(&objective, smaller)
                rest = exchange(total, terms[old], left)
                new = old
                for k in range(n_candidates):
                    cluster = candidates[k]
                    if cluster == old:
                        continue
                    joined = terms_of(
                        &objective, union_of(clusters[cluster], node, weight_to[cluster]))
                    trial = combine(&objective, exchange(rest, terms[cluster], joined))
                    if trial < limit:
                        new, limit = cluster, trial

                if new != old:
                    clusters[old] = smaller
                    clusters[new] = union_of(clusters[new], node, weight_to[new])
                    joined = terms_of(&objective, clusters[new])
                    total, value = exchange(rest, terms[new], joined), limit
                    terms[old], terms[new] = left, joined
                    labels[v] = new
                    n_moves += 1
                    for e in range(indptr[v], indptr[v + 1]):
                        is_due[indices[e]] = True
                for k in range(n_candidates):
                    weight_to[candidates[k]] = 0

            total = add_up_terms(&objective, clusters, terms, n_clusters)
            if n_moves == 0 and temperature == 0:
                break
    return combine(&objective, total)


def merge_clusters(const int[::1] indptr, const int[::1] indices, const double[::1] weights,
                   const double[:, ::1] sums, Objective objective, Py_ssize_t n_merges,
                   const double[::1] scale):
    """Take each node as a cluster, and let the `n_merges` with the best partners join them.

    A merge is judged by the link over the product of the two nodes' `scale`. If that is None, it is
    judged by the objective that it would leave as the only merge. Return the group of each node,
    numbered from 0 without gaps.
    """
    cdef bint by_density = scale is not None
    cdef Py_ssize_t n = sums.shape[0], v, u, e, i, n_groups = 0
    cdef double cost
    cdef Terms total
    cdef double[:, ::1] cluster_rows = np.zeros((n, 4))
    cdef double[:, ::1] term_rows = np.empty((n, 5))
    cdef Cluster* clusters = <Cluster*> &cluster_rows[0, 0]
    cdef Terms* terms = <Terms*> &term_rows[0, 0]
    cdef double[::1] least_cost = np.empty(n)
    cdef Py_ssize_t[::1] partner = np.empty(n, dtype=np.intp)
    cdef Py_ssize_t[::1] by_ties = np.argsort(sums[:, 2], kind="stable")
    with nogil:
        for v in range(n):
            clusters[v] = Cluster(sums[v, 0], sums[v, 1], sums[v, 2], 0)
            for e in range(indptr[v], indptr[v + 1]):
                clusters[v].cut += weights[e]
        total = add_up_terms(&objective, clusters, terms, n)

        for i in range(n):
            v = by_ties[i]
            least_cost[v] = INFINITY
            partner[v] = by_ties[i - 1 if i > 0 else 1]
            if indptr[v] == indptr[v + 1]:  # A whole component can merge with the next smaller.
                least_cost[v] = 0 if by_density else merged_value(
                    &objective, clusters, terms, total, v, partner[v], 0)
        for v in range(n):
            for e in range(indptr[v], indptr[v + 1]):
                u = indices[e]
                if u < v:
                    continue
                if by_density:
                    cost = -weights[e] / (scale[v] * scale[u])
                else:
                    cost = merged_value(&objective, clusters, terms, total, v, u, weights[e])
                if cost < least_cost[v]:
                    least_cost[v], partner[v] = cost, u
                if cost < least_cost[u]:
                    least_cost[u], partner[u] = cost, v

    cdef Py_ssize_t[::1] order = np.argsort(least_cost, kind="stable")
    result = np.full(n, -1, dtype=np.intp)
    cdef Py_ssize_t[::1] group = result
    for i in range(n_merges):
        v = order[i]
        if group[v] < 0:
            if group[partner[v]] < 0:
                group[partner[v]] = n_groups
                n_groups += 1
            group[v] = group[partner[v]]
    for v in range(n):
        if group[v] < 0:
            group[v] = n_groups
            n_groups += 1
    return result


cdef inline double merged_value(
    Objective* objective, Cluster* clusters, Terms* terms, Terms total, Py_ssize_t first,
    Py_ssize_t second, double link,
) noexcept nogil:
    cdef Terms merged = terms_of(objective, union_of(clusters[first], clusters[second], link))
    total = exchange(total, terms[first], merged)
    return combine(objective, exchange(total, terms[second], Terms(0, 0, 0, 0, 0)))


cdef inline Cluster union_of(Cluster a, Cluster b, double link) noexcept nogil:
    """The union of two sets that are joined by the weight `link`."""
    return Cluster(a.size + b.size, a.volume + b.volume, a.ties + b.ties, a.cut + b.cut - 2 * link)


cdef inline Cluster without(Cluster a, Cluster b, double link) noexcept nogil:
    """The set a without its part b, which is joined to the remainder by the weight `link`."""
    return Cluster(a.size - b.size, a.volume - b.volume, a.ties - b.ties, a.cut - b.cut + 2 * link)


cdef inline Terms terms_of(Objective* objective, Cluster cluster) noexcept nogil:
    cdef double cut = max(cluster.cut, 0.0)  # A running sum may have drifted below 0.
    cdef double chance_cut = cluster.volume * (1 - cluster.volume / objective.volume)
    cdef double leak = cut / chance_cut if chance_cut > cut else 1.0
    cdef double share = cluster.ties / objective.ties
    cdef double shortfall = 1 - min(
        share / objective.ordinary_share, cluster.size / objective.ordinary_size, 1.0)
    return Terms(cut, chance_cut, leak + shortfall, -share * log(share), min(share, 1 - share))


cdef inline Terms exchange(Terms total, Terms old, Terms new) noexcept nogil:
    return Terms(
        total.cut - old.cut + new.cut,
        total.chance_cut - old.chance_cut + new.chance_cut,
        total.frailty - old.frailty + new.frailty,
        total.entropy - old.entropy + new.entropy,
        total.minority - old.minority + new.minority,
    )


cdef inline Terms add_up_terms(
    Objective* objective, Cluster* clusters, Terms* terms, Py_ssize_t n_clusters
) noexcept nogil:
    """Fill in the terms of each cluster, and return their sum."""
    cdef Terms total = Terms(0, 0, 0, 0, 0)
    cdef Py_ssize_t k
    for k in range(n_clusters):
        terms[k] = terms_of(objective, clusters[k])
        total = exchange(total, Terms(0, 0, 0, 0, 0), terms[k])
    return total


cdef inline double combine(Objective* objective, Terms total) noexcept nogil:
    cdef double cut = max(total.cut, 0.0), frailty = max(total.frailty, 0.0) / objective.n_clusters
    cdef double leak = cut / total.chance_cut if total.chance_cut > cut else 1.0
    cdef double cost = cut / objective.volume + objective.floor + objective.frailty_weight * frailty
    cdef double least = 1 / objective.n_nodes
    cdef double signal = (1 - leak + least) * (max(1 - frailty, 0.0) + least)
    cdef double balance = exp(2.25 * total.entropy) * sqrt(total.minority * sqrt(total.minority))
    return cost / (signal * signal * signal * signal * balance)
