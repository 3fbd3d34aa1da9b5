# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Projections on the base polytopes of simple functions.

The projection of z is z less its proximal point. Reflections make z far larger than the polytope,
so the sums that must be tight are set exactly, and not left to that subtraction.
"""

import numpy as np

from libc.stdlib cimport qsort


cdef struct Entry:
    double value
    Py_ssize_t place


cdef struct Block:
    double total, target
    Py_ssize_t size


def chain_projection(const double[::1] z, const double[::1] x, const double[::1] links):
    """For the cut of a chain, given the denoised x. links[k] joins k to k + 1; the last is 0."""
    cdef Py_ssize_t n = z.shape[0], k
    result = np.empty(n)
    cdef double[::1] out = result
    cdef double flow, before = 0
    with nogil:
        for k in range(n):
            if k + 1 < n and x[k] != x[k + 1]:
                flow = links[k] if x[k] > x[k + 1] else -links[k]
            else:
                flow = max(-links[k], min(links[k], before + (z[k] - x[k])))
            out[k], before = flow - before, flow
    return result


cdef inline double water_level(const double* z, Py_ssize_t size, double sign, double weight,
                               double level, Py_ssize_t* n_above) noexcept nogil:
    """Raise `level`, by Newton's method, until just `weight` of sign * z is above it."""
    cdef Py_ssize_t i, count
    cdef double total, height
    n_above[0] = size + 1
    while True:
        total, count = 0, 0
        for i in range(size):
            height = sign * z[i] - level
            total += height if height > 0 else 0
            count += height > 0
        if count == 0 or count >= n_above[0] or total <= weight:
            return level
        level += (total - weight) / count
        n_above[0] = count


cdef inline bint project_hyperedge(const double* z, Py_ssize_t size, double weight,
                                   double* out) noexcept nogil:
    """Shave `weight` off the top of z, and add it at the bottom. False if rounding forbids that."""
    cdef Py_ssize_t i, count
    cdef double mean = 0, top = z[0], bottom = z[0], high, low, above = 0, below = 0
    for i in range(size):
        mean, top, bottom = mean + (z[i] - z[0]), max(top, z[i]), min(bottom, z[i])
    mean = z[0] + mean / size
    high = water_level(z, size, 1, weight, max(mean, top - weight), &count)
    low = -water_level(z, size, -1, weight, max(-mean, -bottom - weight), &count)
    for i in range(size):
        out[i] = max(z[i] - high, 0.0) - max(low - z[i], 0.0)
        above, below = above + max(out[i], 0.0), below - min(out[i], 0.0)
    if above == 0 or below == 0:
        return False
    if high == mean or low == mean:
        weight = min(weight, above)
    above, below = weight / above, weight / below
    for i in range(size):
        out[i] *= above if out[i] > 0 else below
    return True


cdef int descending(const void* a, const void* b) noexcept nogil:
    cdef double first = (<const Entry*> a).value, second = (<const Entry*> b).value
    return <int> (first < second) - <int> (first > second)


cdef inline void project_concave(const double* z, Py_ssize_t size, const double* increments,
                                 Entry* entries, Block* blocks, double* out) noexcept nogil:
    """Sort z, and pool adjacent violators in z less the increments."""
    cdef Py_ssize_t i, j, start = 0, n_blocks = 0
    cdef Block block, last
    cdef double shift
    for i in range(size):
        entries[i] = Entry(z[i], i)
    qsort(entries, size, sizeof(Entry), descending)
    for i in range(size):
        block = Block(entries[i].value - increments[i], increments[i], 1)
        while n_blocks:
            last = blocks[n_blocks - 1]
            if last.total * block.size >= block.total * last.size:
                break
            block = Block(
                last.total + block.total, last.target + block.target, last.size + block.size)
            n_blocks -= 1
        blocks[n_blocks] = block
        n_blocks += 1
    for j in range(n_blocks):
        shift = blocks[j].target
        for i in range(start, start + blocks[j].size):
            shift -= entries[i].value - entries[start].value
        shift /= blocks[j].size
        for i in range(start, start + blocks[j].size):
            out[entries[i].place] = (entries[i].value - entries[start].value) + shift
        start += blocks[j].size


def group_projection(const double[::1] z, const Py_ssize_t[::1] starts,
                     const double[::1] increments, const unsigned char[::1] is_hyperedge):
    """For disjoint groups that lie end to end in z."""
    cdef Py_ssize_t g, at, size, largest = np.diff(starts).max()
    result = np.empty(z.shape[0])
    cdef double[::1] out = result, entries = np.empty(2 * largest), blocks = np.empty(3 * largest)
    with nogil:
        for g in range(starts.shape[0] - 1):
            at, size = starts[g], starts[g + 1] - starts[g]
            if not (is_hyperedge[g] and project_hyperedge(&z[at], size, increments[at], &out[at])):
                project_concave(&z[at], size, &increments[at], <Entry*> &entries[0],
                                <Block*> &blocks[0], &out[at])
    return result


def disjoint_groups(Py_ssize_t n, const Py_ssize_t[::1] starts, const Py_ssize_t[::1] members,
                    const Py_ssize_t[::1] candidates):
    """Mark each candidate group that shares no member with those marked before it."""
    cdef unsigned char[::1] used = np.zeros(n, np.uint8), taken = np.ones(len(candidates), np.uint8)
    cdef Py_ssize_t k, i, g
    with nogil:
        for k in range(candidates.shape[0]):
            g = candidates[k]
            for i in range(starts[g], starts[g + 1]):
                if used[members[i]]:
                    taken[k] = False
                    break
            else:
                for i in range(starts[g], starts[g + 1]):
                    used[members[i]] = True
    return taken.base.view(bool)
