"""Projections on the base polytopes of hyperedges, and of concave functions of cardinality.

The projection of z is z less its proximal point. Reflections make z far larger than the polytope,
so the sums that must be tight are set exactly, and not left to that subtraction.
"""

import numpy as np

from libc.stdlib cimport qsort
from libc.string cimport memcpy

from sklearn_graphopt._utils._native._simd cimport dispatched

cdef extern from "_groups.h" nogil:
    double excess_above "go_excess_above" (
        Py_ssize_t n, const double* z, double sign, double threshold, Py_ssize_t* count)


# An entry of z, and where it stood before sorting.
cdef struct Entry:
    double value
    Py_ssize_t place


# Adjacent entries of the sorted z that share one value of the proximal point.
cdef struct Pool:
    double total  # the sum of z less the increments
    double increments  # the sum of the increments, which the projection must have too
    Py_ssize_t size


# The room that each takes, in doubles.
cdef enum:
    ENTRY_SIZE = 2
    POOL_SIZE = 3


def project_groups(double[::1] z, const Py_ssize_t[::1] starts, const double[::1] increments,
                   const unsigned char[::1] is_hyperedge):
    """Project z in place, for disjoint groups that lie end to end.

    Group g has the entries from starts[g] to starts[g + 1] of z and of `increments`.
    """
    cdef Py_ssize_t group, start, size, largest = np.diff(starts).max()
    cdef double[::1] original = np.empty(largest)
    cdef double[::1] memory = np.empty((ENTRY_SIZE + POOL_SIZE) * largest)
    with nogil:
        for group in range(starts.shape[0] - 1):
            start = starts[group]
            size = starts[group + 1] - start
            memcpy(&original[0], &z[start], size * sizeof(double))
            project_group(
                &original[0], size, &increments[start], is_hyperedge[group], &memory[0], &z[start])


cdef dispatched project_group(const double* z, Py_ssize_t size, const double* increments,
                              bint is_hyperedge, double* memory, double* out) noexcept nogil:
    """Any group can be projected by sorting. A hyperedge first tries a way that needs no sort."""
    cdef Entry* entries = <Entry*> memory
    cdef Pool* pools = <Pool*> (memory + ENTRY_SIZE * size)
    if is_hyperedge and project_hyperedge(z, size, increments[0], out):
        return
    project_concave(z, size, increments, entries, pools, out)


cdef inline bint project_hyperedge(const double* z, Py_ssize_t size, double weight,
                                   double* out) noexcept nogil:
    """Write the projection to `out`, or return False if rounding leaves nothing to clip.

    The proximal point is z clipped to two thresholds. Each cuts off a total of `weight`, unless
    they meet at the mean first. The projection is what they cut off.
    """
    cdef Py_ssize_t i
    cdef double deviations = 0, largest = z[0], smallest = z[0]
    cdef double mean, high, low, cut_above, cut_below, scale_above, scale_below
    for i in range(size):
        deviations += z[i] - z[0]
        largest = max(largest, z[i])
        smallest = min(smallest, z[i])
    mean = z[0] + deviations / size

    # The low threshold of z is minus the high threshold of -z.
    high = find_threshold(z, size, 1, weight, max(mean, largest - weight), &cut_above)
    low = -find_threshold(z, size, -1, weight, max(-mean, -smallest - weight), &cut_below)
    if cut_above == 0 or cut_below == 0:
        return False
    if high == mean or low == mean:
        weight = min(weight, cut_above)

    # Scale both sides to the same total, which undoes the rounding of the thresholds.
    scale_above = weight / cut_above
    scale_below = weight / cut_below
    for i in range(size):
        out[i] = scale_above * max(z[i] - high, 0.0) - scale_below * max(low - z[i], 0.0)
    return True


cdef inline double find_threshold(const double* z, Py_ssize_t size, double sign, double weight,
                                  double threshold, double* excess) noexcept nogil:
    """Raise `threshold` until the `excess` of sign * z above it is at most `weight`.

    This is Newton's method on a piecewise linear function. It has converged once a step leaves
    the same entries above the threshold.
    """
    cdef Py_ssize_t n_above, previous_n_above = size + 1
    while True:
        excess[0] = excess_above(size, z, sign, threshold, &n_above)
        if n_above == 0 or n_above >= previous_n_above or excess[0] <= weight:
            return threshold
        threshold += (excess[0] - weight) / n_above
        previous_n_above = n_above


cdef inline void project_concave(const double* z, Py_ssize_t size, const double* increments,
                                 Entry* entries, Pool* pools, double* out) noexcept nogil:
    """Write the projection to `out`. `entries` and `pools` each have room for `size` items.

    The proximal point is the isotonic regression of the sorted z less the increments. So on each
    pool the projection is z plus a constant, which gives it the sum of the pool's increments.
    """
    cdef Py_ssize_t i, pool, n_pools, start = 0, stop
    cdef double origin, shift
    for i in range(size):
        entries[i] = Entry(z[i], i)
    qsort(entries, size, sizeof(Entry), compare_descending)
    n_pools = pool_adjacent_violators(entries, size, increments, pools)

    for pool in range(n_pools):
        stop = start + pools[pool].size
        # Measure from the pool's first entry, so that a large z costs no digits.
        origin = entries[start].value
        shift = pools[pool].increments
        for i in range(start, stop):
            shift -= entries[i].value - origin
        shift /= pools[pool].size
        for i in range(start, stop):
            out[entries[i].place] = (entries[i].value - origin) + shift
        start = stop


cdef inline Py_ssize_t pool_adjacent_violators(const Entry* entries, Py_ssize_t size,
                                               const double* increments,
                                               Pool* pools) noexcept nogil:
    """Pool the entries less the increments until the means do not rise. Count the pools."""
    cdef Py_ssize_t i, n_pools = 0
    cdef Pool pool, previous
    for i in range(size):
        pool = Pool(entries[i].value - increments[i], increments[i], 1)
        while n_pools > 0:
            previous = pools[n_pools - 1]
            # This compares the two means without dividing.
            if previous.total * pool.size >= pool.total * previous.size:
                break
            pool.total += previous.total
            pool.increments += previous.increments
            pool.size += previous.size
            n_pools -= 1
        pools[n_pools] = pool
        n_pools += 1
    return n_pools


cdef int compare_descending(const void* a, const void* b) noexcept nogil:
    """For `qsort`: -1 if the first entry is the larger, 1 if it is the smaller, and else 0."""
    cdef double first = (<const Entry*> a).value, second = (<const Entry*> b).value
    return <int> (first < second) - <int> (first > second)


def disjoint_groups(Py_ssize_t n, const Py_ssize_t[::1] starts, const Py_ssize_t[::1] members,
                    const Py_ssize_t[::1] candidates):
    """Mark each candidate group that shares no member with those marked before it.

    Group g has the entries from starts[g] to starts[g + 1] of `members`, which are below n.
    """
    result = np.ones(len(candidates), dtype=np.uint8)
    cdef unsigned char[::1] is_marked = result
    cdef unsigned char[::1] is_used = np.zeros(n, dtype=np.uint8)
    cdef Py_ssize_t k, entry, group
    with nogil:
        for k in range(candidates.shape[0]):
            group = candidates[k]
            for entry in range(starts[group], starts[group + 1]):
                if is_used[members[entry]]:
                    is_marked[k] = False
                    break
            if is_marked[k]:
                for entry in range(starts[group], starts[group + 1]):
                    is_used[members[entry]] = True
    return result.view(bool)
