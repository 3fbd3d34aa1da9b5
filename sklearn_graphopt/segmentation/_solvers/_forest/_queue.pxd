# The parts of a queue that gives out edges by exact length, and equal ones in order of arrival.
#
# The bits of a float that is not negative are in the order of its value. So the leading bits choose
# a bucket, in any units, and a bucket is sorted only when its turn comes. By then most of its edges
# lead to nodes that are taken, and are dropped unsorted.

from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport realloc
from libc.string cimport memcpy

from sklearn_graphopt._utils._native._simd cimport lowest_bit

cdef enum:
    # A bucket has the 11 bits of the exponent and 7 more: three levels of 64 in `Occupancy`.
    N_BUCKETS = 262144
    BITS_BELOW_BUCKET = 45


cdef struct Offer:
    # An edge from the forest to a node. The graph knows its length and its origin by `link`.
    int node
    int link

cdef struct Bucket:
    Offer* offers  # in the order of arrival
    Py_ssize_t size, room
    double ceiling  # the greatest length among the bucket's sorted edges that still wait, or 0

cdef struct Edge:
    double length
    Offer offer

cdef struct LateEdge:
    Edge edge
    int64_t arrival

cdef struct Occupancy:
    # A bit for each bucket that has offers, and above that a bit for each word that is not zero.
    uint64_t top
    uint64_t middle[64]
    uint64_t bottom[4096]


cdef inline int bucket_of(double length) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &length, sizeof(double))
    return (bits >> BITS_BELOW_BUCKET) & (N_BUCKETS - 1)


cdef inline bint is_above_floor(double length) noexcept nogil:
    """Whether its bucket can hold a shorter one. For zero and small whole numbers it cannot."""
    cdef uint64_t bits
    memcpy(&bits, &length, sizeof(double))
    return bits << (64 - BITS_BELOW_BUCKET) != 0


cdef inline void occupy(Occupancy* marks, unsigned int bucket) noexcept nogil:
    marks.bottom[bucket >> 6] |= <uint64_t> 1 << (bucket & 63)
    marks.middle[bucket >> 12] |= <uint64_t> 1 << (bucket >> 6 & 63)
    marks.top |= <uint64_t> 1 << (bucket >> 12)


cdef inline void vacate(Occupancy* marks, unsigned int bucket) noexcept nogil:
    marks.bottom[bucket >> 6] &= ~(<uint64_t> 1 << (bucket & 63))
    cdef uint64_t is_empty = marks.bottom[bucket >> 6] == 0
    marks.middle[bucket >> 12] &= ~(is_empty << (bucket >> 6 & 63))
    is_empty = marks.middle[bucket >> 12] == 0
    marks.top &= ~(is_empty << (bucket >> 12))


cdef inline int first_occupied(const Occupancy* marks) noexcept nogil:
    """N_BUCKETS if all are empty."""
    if marks.top == 0:
        return N_BUCKETS
    cdef int place = lowest_bit(marks.top)
    place = 64 * place + lowest_bit(marks.middle[place])
    return 64 * place + lowest_bit(marks.bottom[place])


cdef inline bint make_room(
    void** items, Py_ssize_t* room, Py_ssize_t count, size_t item_size
) noexcept nogil:
    """Let an array hold `count` items. Return False if memory has run out."""
    if count <= room[0]:
        return True
    count = max(count, room[0] + room[0] // 4)  # so that it is seldom moved
    cdef void* larger = realloc(items[0], count * item_size)
    if larger == NULL:
        return False
    items[0], room[0] = larger, count
    return True


cdef inline void sort_longest_first(Edge* edges, Edge* spare, Py_ssize_t count) noexcept nogil:
    """A merge sort, which keeps the order of equal edges. `spare` holds half as many."""
    cdef Py_ssize_t half = count // 2, left = 0, right = half
    cdef bint is_right_next
    if count < 2:
        return
    sort_longest_first(edges, spare, half)
    sort_longest_first(edges + half, spare, count - half)
    if edges[half - 1].length >= edges[half].length:
        return
    memcpy(spare, edges, half * sizeof(Edge))
    while left < half and right < count:
        is_right_next = edges[right].length > spare[left].length
        edges[left + right - half] = (&edges[right] if is_right_next else &spare[left])[0]
        right += is_right_next
        left += not is_right_next
    memcpy(edges + left + right - half, spare + left, (half - left) * sizeof(Edge))


cdef inline bint precedes(const LateEdge* first, const LateEdge* second) noexcept nogil:
    if first.edge.length != second.edge.length:
        return first.edge.length < second.edge.length
    return first.arrival < second.arrival


cdef inline void heap_push(LateEdge* heap, Py_ssize_t size, LateEdge item) noexcept nogil:
    """Add to a binary heap that has `size` items so far."""
    cdef Py_ssize_t place = size
    while place > 0 and precedes(&item, &heap[(place - 1) // 2]):
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = item


cdef inline void heap_drop_first(LateEdge* heap, Py_ssize_t size) noexcept nogil:
    cdef LateEdge last = heap[size - 1]
    cdef Py_ssize_t place = 0, child = 1
    while child < size - 1:
        child += precedes(&heap[child + 1], &heap[child])
        if not precedes(&heap[child], &last):
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = last
