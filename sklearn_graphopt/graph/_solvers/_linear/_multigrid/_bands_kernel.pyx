"""Passes over a system whose edges are in bands: bands[k, i] joins i to i + offsets[k].

Each function writes only to the nodes from `start` to `stop`, so threads can share the work.

If all offsets are odd, no two odd nodes are neighbours, and all can be eliminated at once. The even
node 2 j is then the node j of a reduced system, which is again in bands.
"""

ctypedef fused real:
    float
    double

cdef enum:
    # Nodes are taken in runs of this many, which stay in the nearest cache from band to band.
    RUN = 512


def find_degrees(const Py_ssize_t[::1] offsets, const real[:, ::1] bands, const double[::1] ground,
                 double[::1] total, Py_ssize_t start, Py_ssize_t stop):
    """Add up the ground and the weights of each node's edges."""
    cdef Py_ssize_t first = start, last, k, i, offset
    with nogil:
        while first < stop:
            last = min(first + RUN, stop)
            for i in range(first, last):
                total[i] = ground[i]
            for k in range(offsets.shape[0]):
                offset = offsets[k]
                for i in range(first, last):
                    total[i] += bands[k, i]
                for i in range(max(first, offset), last):
                    total[i] += bands[k, i - offset]
            first = last


def add_paths(const double[::1] first_band, Py_ssize_t first_move, const double[::1] second_band,
              Py_ssize_t second_move, const double[::1] odd_inverses, float[::1] reduced_band,
              Py_ssize_t start, Py_ssize_t stop):
    """Add to a reduced band the edges that replace two moves, which together lead forward.

    `odd_inverses` has the reciprocal degree of each odd node.
    """
    cdef Py_ssize_t n = first_band.shape[0], j, middle
    cdef Py_ssize_t first_shift = min(first_move, 0), second_shift = min(second_move, 0)
    start = max(start, (1 - first_shift) // 2)
    stop = min(stop, (n - max(first_move, first_move + second_move) + 1) // 2)
    with nogil:
        for j in range(start, stop):
            middle = 2 * j + first_move
            reduced_band[j] += <float> (first_band[2 * j + first_shift] * odd_inverses[middle >> 1]
                                        * second_band[middle + second_shift])


def reduce_vector(const Py_ssize_t[::1] offsets, const double[:, ::1] bands,
                  const double[::1] odd_inverses, const double[::1] b, double[::1] reduced,
                  Py_ssize_t start, Py_ssize_t stop):
    """Share out the odd entries of b among their neighbours. The range is of reduced nodes."""
    cdef Py_ssize_t n = b.shape[0], j, k, other
    cdef double total
    with nogil:
        for j in range(start, stop):
            total = b[2 * j]
            for k in range(offsets.shape[0]):
                other = 2 * j + offsets[k]
                if other < n:
                    total += bands[k, 2 * j] * odd_inverses[other >> 1] * b[other]
                other = 2 * j - offsets[k]
                if other >= 0:
                    total += bands[k, other] * odd_inverses[other >> 1] * b[other]
            reduced[j] = total


def expand_solution(const Py_ssize_t[::1] offsets, const double[:, ::1] bands,
                    const double[::1] odd_inverses, const double[::1] b, const double[::1] reduced,
                    double[::1] x, Py_ssize_t start, Py_ssize_t stop):
    """Find x from the reduced system's solution. The range is of reduced nodes."""
    cdef Py_ssize_t n = b.shape[0], j, k, odd, other
    cdef double total
    with nogil:
        for j in range(start, stop):
            x[2 * j], odd = reduced[j], 2 * j + 1
            if odd == n:
                break
            total = b[odd]
            for k in range(offsets.shape[0]):
                other = odd + offsets[k]
                if other < n:
                    total += bands[k, odd] * reduced[other >> 1]
                other = odd - offsets[k]
                if other >= 0:
                    total += bands[k, other] * reduced[other >> 1]
            x[odd] = total * odd_inverses[j]
