# What the kernels that move one node at a time share. The graph is symmetric and in CSR form.

from libc.stdint cimport uint64_t

cdef enum:
    # Ctrl-C is checked once in this many nodes, as a check takes the GIL.
    NODES_PER_SIGNAL_CHECK = 16_384


cdef inline Py_ssize_t weigh_adjacent_clusters(
    const int[::1] indptr, const int[::1] indices, const double[::1] weights,
    const Py_ssize_t* labels, Py_ssize_t v, double* weight_to, Py_ssize_t* adjacent,
) noexcept nogil:
    """Add up v's weight to each cluster, list the clusters that get any, and return their number.

    `weight_to` must be zero, and the caller clears it again. `adjacent` needs one spare entry.
    """
    cdef Py_ssize_t e, cluster, n_adjacent = 0
    for e in range(indptr[v], indptr[v + 1]):
        cluster = labels[indices[e]]
        # To avoid a branch, the cluster is always written, and is kept only if it is new.
        adjacent[n_adjacent] = cluster
        n_adjacent += 1 if weight_to[cluster] == 0 else 0
        weight_to[cluster] += weights[e]
    return n_adjacent


cdef inline double random_uniform(uint64_t* state) noexcept nogil:
    """Draw from (0, 1], by the linear congruential generator of Knuth's MMIX."""
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    # The highest 53 bits are the most random, and fill a double. The divisor is 2**53.
    return ((state[0] >> 11) + 0.5) / 9007199254740992.0


cdef inline Py_ssize_t random_below(Py_ssize_t n, uint64_t* state) noexcept nogil:
    """Draw an integer from 0 to n - 1. The remainder is for a uniform draw of exactly 1."""
    return <Py_ssize_t> (n * random_uniform(state)) % n
