"""Projections on the base polytopes of simple functions.

The projection of z is z less its proximal point. Reflections make z far larger than the polytope,
so the sums that must be tight are set exactly, and not left to that subtraction.
"""

import numpy as np

from libc.stdlib cimport qsort
from libc.string cimport memcpy

from sklearn_graphopt._utils._native._simd cimport dispatched


cdef extern from * nogil:
    """
    #include "_simd.h"
    static inline double above(ptrdiff_t n, const double *z, double sign, double level,
                               ptrdiff_t *count) {
        ptrdiff_t i = 0;
        double total = 0;
        *count = 0;
    #ifdef GO_VECTORS
        typedef int64_t bits __attribute__((vector_size(32)));
        go_quad totals = {0};
        bits counts = {0};
        for (; i + 4 <= n; i += 4) {
            const go_quad height = sign * GO_AT(z + i) - level;
            const bits positive = (bits)(height > 0);
            totals += (go_quad)((bits)height & positive), counts -= positive;
        }
        total = (totals[0] + totals[1]) + (totals[2] + totals[3]);
        *count = (counts[0] + counts[1]) + (counts[2] + counts[3]);
    #endif
        for (; i < n; i++) {
            const double height = sign * z[i] - level;
            total += height > 0 ? height : 0, *count += height > 0;
        }
        return total;
    }
    """
    # How much of sign * z is above the level, and in how many entries.
    double above(Py_ssize_t n, const double* z, double sign, double level, Py_ssize_t* count)


cdef struct Entry:
    double value
    Py_ssize_t place


cdef struct Block:
    double total, target
    Py_ssize_t size


def gather_difference(const double[::1] point, const double[::1] pull,
                      const Py_ssize_t[::1] elements, double[::1] out):
    """out = point - pull[elements]"""
    cdef Py_ssize_t k
    with nogil:
        for k in range(elements.shape[0]):
            out[k] = point[k] - pull[elements[k]]


def add_at(double[::1] total, const Py_ssize_t[::1] elements, const double[::1] values):
    """total[elements] += values"""
    cdef Py_ssize_t k
    with nogil:
        for k in range(elements.shape[0]):
            total[elements[k]] += values[k]


def climb(const double[::1] ahead, const double[::1] now, const double[::1] last):
    """(ahead - now) @ (now - last)"""
    cdef Py_ssize_t k
    cdef double total = 0
    with nogil:
        for k in range(now.shape[0]):
            total += (ahead[k] - now[k]) * (now[k] - last[k])
    return total


def extrapolate(const double[::1] now, const double[::1] last, double momentum, double[::1] out):
    """out = now + momentum (now - last)"""
    cdef Py_ssize_t k
    with nogil:
        for k in range(now.shape[0]):
            out[k] = now[k] + momentum * (now[k] - last[k])


cdef inline double water_level(const double* z, Py_ssize_t size, double sign, double weight,
                               double level, double* total) noexcept nogil:
    """Raise `level`, by Newton's method, until the `total` of sign * z above it is `weight`."""
    cdef Py_ssize_t count, before = size + 1
    while True:
        total[0] = above(size, z, sign, level, &count)
        if count == 0 or count >= before or total[0] <= weight:
            return level
        level, before = level + (total[0] - weight) / count, count


cdef inline bint project_hyperedge(const double* z, Py_ssize_t size, double weight,
                                   double* out) noexcept nogil:
    """Shave `weight` off the top of z, and add it at the bottom. False if rounding forbids that."""
    cdef Py_ssize_t i
    cdef double mean = 0, top = z[0], bottom = z[0], high, low, shaved, added
    for i in range(size):
        mean, top, bottom = mean + (z[i] - z[0]), max(top, z[i]), min(bottom, z[i])
    mean = z[0] + mean / size
    high = water_level(z, size, 1, weight, max(mean, top - weight), &shaved)
    low = -water_level(z, size, -1, weight, max(-mean, -bottom - weight), &added)
    if shaved == 0 or added == 0:
        return False
    if high == mean or low == mean:
        weight = min(weight, shaved)
    shaved, added = weight / shaved, weight / added
    for i in range(size):
        out[i] = shaved * max(z[i] - high, 0.0) - added * max(low - z[i], 0.0)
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


def group_projection(double[::1] z, const Py_ssize_t[::1] starts, const double[::1] increments,
                     const unsigned char[::1] is_hyperedge):
    """In place, for disjoint groups that lie end to end in z."""
    cdef Py_ssize_t g, at, size, largest = np.diff(starts).max()
    cdef double[::1] own = np.empty(largest), memory = np.empty(5 * largest)
    with nogil:
        for g in range(starts.shape[0] - 1):
            at, size = starts[g], starts[g + 1] - starts[g]
            memcpy(&own[0], &z[at], size * sizeof(double))
            project_group(&own[0], size, &increments[at], is_hyperedge[g], &memory[0], &z[at])


cdef dispatched project_group(const double* z, Py_ssize_t size, const double* increments,
                              bint is_hyperedge, double* memory, double* out) noexcept nogil:
    if not (is_hyperedge and project_hyperedge(z, size, increments[0], out)):
        project_concave(z, size, increments, <Entry*> memory, <Block*> (memory + 2 * size), out)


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
