"""Turn the cues of all pixels into data costs."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport UINT32_MAX, uint32_t

from sklearn_graphopt._utils._native._simd cimport dispatched

cdef enum:
    # Pixels go in blocks of this many, which stay in the cache and fill vectors.
    BLOCK = 512


cdef dispatched convert(
    Py_ssize_t n, const uint32_t* distances, uint32_t least, float* floats
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        floats[i] = <float> max(distances[i], least)


def as_floats(const uint32_t[::1] distances, uint32_t least):
    """The distances in float32, but at least `least`."""
    cdef Py_ssize_t n = distances.shape[0]
    cdef float[::1] floats = np.empty(n, dtype=np.float32)
    if n > 0:
        with nogil:
            convert(n, &distances[0], least, &floats[0])
    return floats.base


cdef dispatched combine_block(
    Py_ssize_t n_places, Py_ssize_t stride, Py_ssize_t size, float* costs, float distance_weight,
    const float* evidence, float colour_weight, const uint32_t* distances
) noexcept nogil:
    """Each array has its places `stride` apart. `evidence` may be NULL."""
    cdef uint32_t[BLOCK] nearest
    cdef float[BLOCK] least
    cdef float cost, infinity = INFINITY
    cdef float* row
    cdef uint32_t distance, limit
    cdef Py_ssize_t i, place
    for i in range(size):
        nearest[i] = UINT32_MAX
        least[i] = infinity
    for place in range(n_places):
        for i in range(size):
            nearest[i] = min(nearest[i], distances[place * stride + i])
    for place in range(n_places):
        row = costs + place * stride
        for i in range(size):
            row[i] *= distance_weight
        if evidence != NULL:
            for i in range(size):
                row[i] -= colour_weight * evidence[place * stride + i]
        for i in range(size):
            # A seed is at the distance 0 from its own class, and may take no other.
            limit = 1 if nearest[i] == 0 else UINT32_MAX
            distance, cost = distances[place * stride + i], row[i]
            cost = cost if distance < limit else infinity
            row[i] = cost
            least[i] = min(least[i], cost)
    for i in range(size):
        if nearest[i] == UINT32_MAX:
            costs[i] = least[i] = 0
    for place in range(n_places):
        for i in range(size):
            costs[place * stride + i] -= least[i]


def combine_cues(
    float[:, ::1] logs, float distance_weight, const float[:, ::1] evidence, float colour_weight,
    const uint32_t[:, ::1] distances
):
    """Overwrite the logs of the distances with the costs, of which each pixel's least is 0.

    A place costs `inf` if it is unreached, or if the pixel is a seed of another. A pixel with no
    other places takes the first. `evidence` may be None.
    """
    cdef Py_ssize_t start = 0, n = logs.shape[1]
    cdef bint has_colour = evidence is not None
    with nogil:
        while start < n:
            combine_block(
                logs.shape[0], n, min(<Py_ssize_t> BLOCK, n - start), &logs[0, start],
                distance_weight, &evidence[0, start] if has_colour else NULL, colour_weight,
                &distances[0, start])
            start += BLOCK
