"""Shortest paths from seeds on a grid whose edges have small whole lengths.

This is Dijkstra's method with a bucket for each distance, as in Dial (1969), "Algorithm 360:
shortest-path forest with topological ordering". Whole numbers make the distances exact, so they do
not depend on the order in which seeds were added. _lattice.pxd explains the grid.
"""

cimport cython
from libc.stdint cimport uint16_t, uint32_t
from libc.stdlib cimport calloc, free, realloc

from sklearn_graphopt._utils._native._prefetch cimport prefetch
from sklearn_graphopt._utils._native._signals cimport hear_signals, interrupted
from sklearn_graphopt.segmentation._solvers._image_cut._lattice cimport edge_value, neighbour

cdef enum:
    # Pixels leave the queue in no order, so their memory is asked for this many entries ahead.
    LOOKAHEAD = 6
    # The buckets form a ring, which must be longer than any edge. It is a power of two.
    N_BUCKETS = 4096
    # A check for Ctrl-C takes the GIL, so it waits until this many entries have been taken.
    WORK_BETWEEN_SIGNALS = 1_000_000

# Longer paths count as this long, so that adding an edge cannot overflow.
cdef uint32_t FARTHEST = 0xFFFF0000U

MAX_LENGTH = N_BUCKETS - 1
UNREACHED = 0xFFFFFFFF


cdef struct Entry:
    int pixel
    int label

cdef struct Bucket:
    Entry* entries
    Py_ssize_t size, room


@cython.final
cdef class Queue:
    """Entries by distance. Those of the distance `now` are taken first, in the order of arrival."""

    cdef:
        Bucket* buckets
        uint32_t now
        Py_ssize_t n_waiting, n_taken, until_signals
        bint is_out_of_memory

    def __cinit__(self):
        self.buckets = <Bucket*> calloc(N_BUCKETS, sizeof(Bucket))
        if self.buckets == NULL:
            raise MemoryError
        self.until_signals = WORK_BETWEEN_SIGNALS

    def __dealloc__(self):
        cdef Py_ssize_t i
        if self.buckets != NULL:
            for i in range(N_BUCKETS):
                free(self.buckets[i].entries)
            free(self.buckets)

    cdef inline void put(self, uint32_t distance, Py_ssize_t pixel, int label) noexcept nogil:
        cdef Bucket* bucket = &self.buckets[distance % N_BUCKETS]
        cdef Entry* larger
        if bucket.size == bucket.room:
            larger = <Entry*> realloc(bucket.entries, (2 * bucket.room + 64) * sizeof(Entry))
            if larger == NULL:
                self.is_out_of_memory = True
                return
            bucket.entries = larger
            bucket.room = 2 * bucket.room + 64
        bucket.entries[bucket.size] = Entry(<int> pixel, label)
        bucket.size += 1
        self.n_waiting += 1

    cdef inline bint take(self, Entry* entry) noexcept nogil:
        """Take the nearest entry. Return False if there is none, or after Ctrl-C."""
        cdef Bucket* bucket = &self.buckets[self.now % N_BUCKETS]
        if self.n_waiting == 0:
            return False
        self.until_signals -= 1
        if self.until_signals == 0:
            self.until_signals = WORK_BETWEEN_SIGNALS
            if interrupted():
                return False
        while self.n_taken == bucket.size:
            free(bucket.entries)
            bucket[0] = Bucket(NULL, 0, 0)
            self.n_taken = 0
            self.now += 1
            bucket = &self.buckets[self.now % N_BUCKETS]
        entry[0] = bucket.entries[self.n_taken]
        self.n_taken += 1
        self.n_waiting -= 1
        return True

    cdef inline int upcoming(self) noexcept nogil:
        """After `take`, a pixel that will be taken soon."""
        cdef Bucket* bucket = &self.buckets[self.now % N_BUCKETS]
        return bucket.entries[min(self.n_taken + LOOKAHEAD, bucket.size - 1)].pixel

    cdef int raise_errors(self) except -1:
        hear_signals()
        if self.is_out_of_memory:
            raise MemoryError
        return 0


cdef inline void prefetch_around(
    Py_ssize_t v, const uint16_t[:, ::1] lengths, const int[::1] offsets, const uint32_t* distances
) noexcept nogil:
    cdef Py_ssize_t k, before
    prefetch(&lengths[v, 0])
    for k in range(offsets.shape[0]):
        before = max(v - offsets[k], 0)
        prefetch(&lengths[before, 0])
        prefetch(distances + before)
        prefetch(distances + min(v + offsets[k], lengths.shape[0] - 1))


def add_seeds(
    const uint16_t[:, ::1] lengths, const int[::1] offsets, const Py_ssize_t[::1] seeds,
    uint32_t[::1] distances
):
    """Lower the distances, in place, wherever one of these seeds is nearer."""
    cdef Queue queue = Queue()
    cdef Entry entry
    cdef Py_ssize_t i, u, slot, n_steps = offsets.shape[0]
    cdef uint32_t length, distance
    with nogil:
        for i in range(seeds.shape[0]):
            if distances[seeds[i]] > 0:
                distances[seeds[i]] = 0
                queue.put(0, seeds[i], 0)
        while queue.take(&entry):
            prefetch_around(queue.upcoming(), lengths, offsets, &distances[0])
            if distances[entry.pixel] != queue.now:
                continue  # A shorter path has been found since.
            for slot in range(2 * n_steps):
                u = neighbour(&offsets[0], entry.pixel, slot)
                length = edge_value(&lengths[0, 0], n_steps, entry.pixel, u, slot)
                distance = min(queue.now + length, FARTHEST)
                if length > 0 and distance < distances[u]:
                    distances[u] = distance
                    queue.put(distance, u, 0)
    queue.raise_errors()


cdef inline Py_ssize_t free_place(const int* classes, Py_ssize_t size, int label) noexcept nogil:
    """The first free place in a pixel's list, or -1 if the list is full or has the label."""
    cdef Py_ssize_t place
    for place in range(size):
        if classes[place] < 0:
            return place
        if classes[place] == label:
            break
    return -1


def find_nearest_classes(
    const uint16_t[:, ::1] lengths, const int[::1] offsets, const Py_ssize_t[::1] seeds,
    const int[::1] codes, int[:, ::1] classes, uint32_t[:, ::1] distances
):
    """Fill each pixel's row of `classes`, which holds -1, with the nearest ones, nearest first.

    A class spreads only through pixels that list it. That loses nothing, as the classes that
    fill a pixel's list are also nearer to all that lies beyond it.
    """
    cdef Queue queue = Queue()
    cdef Entry entry
    cdef Py_ssize_t i, u, slot, place, n_steps = offsets.shape[0], size = classes.shape[1]
    cdef uint32_t length
    with nogil:
        for i in range(seeds.shape[0]):
            queue.put(0, seeds[i], codes[i])
        while queue.take(&entry):
            place = free_place(&classes[entry.pixel, 0], size, entry.label)
            if place < 0:
                continue
            classes[entry.pixel, place] = entry.label
            distances[entry.pixel, place] = queue.now
            for slot in range(2 * n_steps):
                u = neighbour(&offsets[0], entry.pixel, slot)
                length = edge_value(&lengths[0, 0], n_steps, entry.pixel, u, slot)
                if length > 0 and free_place(&classes[u, 0], size, entry.label) >= 0:
                    queue.put(min(queue.now + length, FARTHEST), u, entry.label)
    queue.raise_errors()
