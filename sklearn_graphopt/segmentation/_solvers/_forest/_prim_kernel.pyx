"""Prim's method from all seeds at once: the shortest edge that leaves the forest joins it.

Of equal edges the one that was found first is taken, so a plateau is shared breadth first.

The array `codes` is the whole state of the nodes. One in the forest has the code of its seed. Any
other has a negative number, which is lower the shorter its best offer is, so that a longer offer
need not be queued.
"""

cimport cython
from libc.math cimport fabs, hypot, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free

from sklearn_graphopt._utils._native._prefetch cimport prefetch
from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt.segmentation._solvers._forest._queue cimport (
    N_BUCKETS,
    Bucket,
    Edge,
    LateEdge,
    Occupancy,
    Offer,
    bucket_of,
    first_occupied,
    heap_drop_first,
    heap_push,
    is_above_floor,
    make_room,
    occupy,
    sort_longest_first,
    vacate,
)


cdef enum:
    # Memory is asked for this many edges before it is needed, which hides the wait for it.
    LOOKAHEAD = 8
    # A bucket with room for more offers than this gives the memory back when it is emptied.
    ROOM_KEPT = 256

# Between these a sum of squares has neither overflowed nor lost digits to underflow.
cdef double LEAST_SAFE_SQUARE = 1e-290, MOST_SAFE_SQUARE = 1e290

# The code of a node that no edge may reach. It counts as in the forest already.
BLOCKED = 2**31 - 1


cdef inline int floor_code(int place) noexcept nogil:
    """The code of a node whose best offer is as short as any in its bucket can be.

    With another offer in that bucket the code is one more.
    """
    return 2 * (place - N_BUCKETS)


cdef class Forest:
    """The growing forest and its queue. A subclass knows the edges.

    An edge waits in its bucket, then in `ready`, a stack with the shortest edge on top. One that
    arrives when its bucket has been sorted, and belongs among those edges, goes to the heap `late`.
    """

    cdef:
        int[::1] codes
        Bucket* buckets
        Occupancy occupied
        int first_used, last_used, last_sorted
        Edge* ready
        LateEdge* late
        Py_ssize_t n_ready, ready_room, n_late, late_room
        int64_t n_arrivals
        bint is_out_of_memory
        readonly double total_length

    def __cinit__(self):
        self.buckets = <Bucket*> calloc(N_BUCKETS, sizeof(Bucket))
        if self.buckets == NULL:
            raise MemoryError
        self.first_used = N_BUCKETS

    def __dealloc__(self):
        cdef int bucket
        if self.buckets != NULL:
            free(self.buckets[0].offers)
            for bucket in range(self.first_used, self.last_used + 1):
                free(self.buckets[bucket].offers)
        free(self.buckets)
        free(self.ready)
        free(self.late)

    cdef double length(self, Offer offer) noexcept nogil:
        """The length of the offered edge."""

    cdef void join(self, Offer offer) noexcept nogil:
        """Give the node the code of the edge's other end."""

    cdef void offer_edges(self, int node) noexcept nogil:
        """Offer the edges from a node of the forest to the nodes outside it."""

    cdef void expect_length(self, Offer offer) noexcept nogil:
        """Start to fetch what `length` will read."""

    cdef void expect_join(self, int node) noexcept nogil:
        """Start to fetch what `join` and `offer_edges` will read."""

    def plant(self, const Py_ssize_t[::1] seeds):
        """Start from these nodes, which have their codes."""
        cdef Py_ssize_t i
        with nogil:
            for i in range(seeds.shape[0]):
                self.offer_edges(<int> seeds[i])
        self.raise_errors()

    def grow(self, Py_ssize_t max_nodes):
        """Add this many nodes, or all that are left, and return how many were added."""
        cdef Py_ssize_t n_added = 0
        cdef Edge edge
        cdef double total = 0
        with nogil:
            while n_added < max_nodes and self.take(&edge):
                if self.codes[edge.offer.node] < 0:
                    self.join(edge.offer)
                    self.offer_edges(edge.offer.node)
                    total += edge.length
                    n_added += 1
        self.total_length += total
        self.raise_errors()
        return n_added

    cdef int raise_errors(self) except -1:
        if self.is_out_of_memory:
            raise MemoryError
        return hear_signals()

    @cython.final
    cdef inline void put(self, Offer offer, double length) noexcept nogil:
        cdef int place = bucket_of(length)
        cdef Bucket* bucket = &self.buckets[place]
        cdef int floor = floor_code(place)
        if self.codes[offer.node] <= floor:
            return
        self.codes[offer.node] = floor + is_above_floor(length)
        if length < bucket.ceiling:
            self.put_late(offer, length)
        elif bucket.size < bucket.room or self.enlarge(place):
            bucket.offers[bucket.size] = offer
            bucket.size += 1
            prefetch(bucket.offers + min(bucket.size + LOOKAHEAD, bucket.room))
            occupy(&self.occupied, place)

    @cython.final
    cdef bint enlarge(self, int place) noexcept nogil:
        cdef Bucket* bucket = &self.buckets[place]
        if place > 0:  # The length zero is far below all others.
            self.first_used = min(self.first_used, place)
            self.last_used = max(self.last_used, place)
        if place > self.last_sorted:  # An earlier bucket is about to be emptied anyway.
            self.drop_useless_offers(place)
        # With a third of the room free, the work of dropping is spread over many offers.
        cdef Py_ssize_t room = bucket.size + bucket.size // 2 + 4
        return self.reserve(<void**> &bucket.offers, &bucket.room, room, sizeof(Offer))

    @cython.final
    cdef inline void drop_useless_offers(self, int place) noexcept nogil:
        """Drop those to nodes that are in the forest, or have an offer in an earlier bucket."""
        cdef Bucket* bucket = &self.buckets[place]
        cdef Offer* offers = bucket.offers
        cdef Py_ssize_t i, count = 0
        for i in range(bucket.size):
            if i + 4 * LOOKAHEAD < bucket.size:
                prefetch(&self.codes[offers[i + 4 * LOOKAHEAD].node])
            offers[count] = offers[i]
            count += self.codes[offers[i].node] & ~1 == floor_code(place)
        bucket.size = count

    @cython.final
    cdef void put_late(self, Offer offer, double length) noexcept nogil:
        cdef LateEdge item
        item.edge.length, item.edge.offer, item.arrival = length, offer, self.n_arrivals
        if self.reserve(<void**> &self.late, &self.late_room, self.n_late + 1, sizeof(LateEdge)):
            heap_push(self.late, self.n_late, item)
            self.n_late += 1
            self.n_arrivals += 1

    @cython.final
    cdef inline bint reserve(
        self, void** items, Py_ssize_t* room, Py_ssize_t count, size_t item_size
    ) noexcept nogil:
        if not make_room(items, room, count, item_size):
            self.is_out_of_memory = True
        return not self.is_out_of_memory

    @cython.final
    cdef inline bint take(self, Edge* edge) noexcept nogil:
        """Take the shortest edge. Return False if there is none."""
        cdef int first, place
        cdef bint is_late
        while not self.is_out_of_memory:
            first = first_occupied(&self.occupied)
            # A late edge is shorter than one in `ready`, so the heap is empty if that is.
            place = N_BUCKETS
            if self.n_ready > 0:
                edge[0] = self.ready[self.n_ready - 1]
                is_late = self.n_late > 0 and self.late[0].edge.length < edge.length
                if is_late:
                    edge[0] = self.late[0].edge
                place = bucket_of(edge.length)
            if first < place:
                self.sort_bucket(first)
            elif place == N_BUCKETS:
                break
            elif is_late:
                heap_drop_first(self.late, self.n_late)
                self.n_late -= 1
                return True
            else:
                self.drop_ready(place)
                return True
        return False

    @cython.final
    cdef inline void drop_ready(self, int place) noexcept nogil:
        self.n_ready -= 1
        if self.n_ready == 0 or bucket_of(self.ready[self.n_ready - 1].length) != place:
            self.buckets[place].ceiling = 0
        elif self.n_ready >= LOOKAHEAD:
            self.expect_join(self.ready[self.n_ready - LOOKAHEAD].offer.node)

    @cython.final
    cdef void sort_bucket(self, int place) noexcept nogil:
        """Move to `ready` the edges of the first bucket that still lead out of the forest."""
        cdef Bucket* bucket = &self.buckets[place]
        self.drop_useless_offers(place)
        cdef Py_ssize_t count = bucket.size
        cdef Py_ssize_t room = self.n_ready + count + count // 2
        if count > 0 and self.reserve(<void**> &self.ready, &self.ready_room, room, sizeof(Edge)):
            self.push_sorted(bucket.offers, count)
            bucket.ceiling = self.ready[self.n_ready - count].length
        bucket.size = 0
        self.last_sorted = place
        vacate(&self.occupied, place)
        if bucket.room > ROOM_KEPT:
            free(bucket.offers)
            bucket.offers, bucket.room = NULL, 0

    @cython.final
    cdef inline void push_sorted(self, const Offer* offers, Py_ssize_t count) noexcept nogil:
        cdef Edge* edges = self.ready + self.n_ready
        cdef Py_ssize_t i
        cdef bint are_equal = True
        for i in range(count):
            if i + 2 * LOOKAHEAD < count:
                self.expect_length(offers[i + 2 * LOOKAHEAD])
            edges[count - 1 - i].length = self.length(offers[i])
            edges[count - 1 - i].offer = offers[i]
            are_equal &= edges[count - 1 - i].length == edges[count - 1].length
        if not are_equal:
            sort_longest_first(edges, edges + count, count)
        self.n_ready += count


@cython.final
cdef class GraphForest(Forest):
    """On a symmetric matrix of lengths in CSR form. A link is a place in that matrix.

    For each node that joins, `links` gets the place of its edge in the node's parent's row.
    """

    cdef:
        const int[::1] indptr, indices, rows
        const double[::1] lengths
        int[::1] links

    def __init__(
        self, int[::1] codes, const int[::1] indptr, const int[::1] indices,
        const int[::1] rows, const double[::1] lengths, int[::1] links
    ):
        self.codes, self.indptr, self.indices = codes, indptr, indices
        self.rows, self.lengths, self.links = rows, lengths, links

    cdef double length(self, Offer offer) noexcept nogil:
        return self.lengths[offer.link]

    cdef void join(self, Offer offer) noexcept nogil:
        self.codes[offer.node] = self.codes[self.rows[offer.link]]
        self.links[offer.node] = offer.link

    cdef void offer_edges(self, int node) noexcept nogil:
        cdef int link
        for link in range(self.indptr[node], self.indptr[node + 1]):
            if self.codes[self.indices[link]] < 0:
                self.put(Offer(self.indices[link], link), self.lengths[link])


@cython.final
cdef class GridForest(Forest):
    """On pixels in row-major order. A link is a step, which leads `offsets[link]` pixels on.

    The length of an edge is the distance between its colours, over `step_lengths[link]`. Bits 2 k
    and 2 k + 1 of `exits[link]` say whether the step leaves the grid from the first and the last
    slice along axis k, where the axes are counted from the last.
    """

    cdef:
        const double[:, ::1] colours
        const unsigned int[::1] reversed_shape
        const Py_ssize_t[::1] offsets
        const uint64_t[::1] exits
        const double[::1] step_lengths

    def __init__(
        self, int[::1] codes, const double[:, ::1] colours, const unsigned int[::1] reversed_shape,
        const Py_ssize_t[::1] offsets, const uint64_t[::1] exits, const double[::1] step_lengths
    ):
        self.codes, self.colours, self.reversed_shape = codes, colours, reversed_shape
        self.offsets, self.exits, self.step_lengths = offsets, exits, step_lengths

    cdef inline double length(self, Offer offer) noexcept nogil:
        cdef const double* first = &self.colours[offer.node - self.offsets[offer.link], 0]
        cdef const double* second = &self.colours[offer.node, 0]
        return distance(first, second, self.colours.shape[1]) / self.step_lengths[offer.link]

    cdef void join(self, Offer offer) noexcept nogil:
        self.codes[offer.node] = self.codes[offer.node - self.offsets[offer.link]]

    cdef void offer_edges(self, int node) noexcept nogil:
        self.expect_join(node)  # Wait for all the neighbours at once, and not for each in turn.
        cdef uint64_t borders = self.borders(node)
        cdef Offer offer
        cdef int link
        for link in range(self.offsets.shape[0]):
            if not borders & self.exits[link] and self.codes[node + self.offsets[link]] < 0:
                offer = Offer(node + self.offsets[link], link)
                self.put(offer, self.length(offer))

    cdef inline uint64_t borders(self, unsigned int node) noexcept nogil:
        """The borders of the grid on which a pixel lies, as in `exits`."""
        cdef uint64_t found = 0
        cdef unsigned int size, place
        cdef Py_ssize_t axis
        for axis in range(self.reversed_shape.shape[0]):
            size = self.reversed_shape[axis]
            node, place = node // size, node % size
            found |= <uint64_t> ((place == 0) + 2 * (place == size - 1)) << (2 * axis)
        return found

    cdef void expect_length(self, Offer offer) noexcept nogil:
        prefetch(&self.colours[offer.node, 0])
        prefetch(&self.colours[offer.node - self.offsets[offer.link], 0])

    cdef inline void expect_join(self, int node) noexcept nogil:
        cdef Py_ssize_t link, other
        for link in range(self.offsets.shape[0]):
            other = node + self.offsets[link]
            if 0 <= other < self.codes.shape[0]:
                prefetch(&self.codes[other])
                prefetch(&self.colours[other, 0])


cdef inline double distance(
    const double* first, const double* second, Py_ssize_t n_channels
) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t channel
    if n_channels == 1:
        return fabs(first[0] - second[0])
    for channel in range(n_channels):
        total += (first[channel] - second[channel]) * (first[channel] - second[channel])
    if LEAST_SAFE_SQUARE < total < MOST_SAFE_SQUARE:
        return sqrt(total)
    total = 0
    for channel in range(n_channels):
        total = hypot(total, first[channel] - second[channel])
    return total
