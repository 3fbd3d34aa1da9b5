"""The corral of Wolfe's algorithm: a few vertices, and the best convex combination of them.

Let the vertices be the rows of P, and let w be their weights. The point is P'w, and the aim is to
shorten y = offset + P'w. A major cycle adds a vertex. Minor cycles then move w towards the best
affine combination, and drop each vertex whose weight reaches zero on the way.

The upper triangle R has R'R = P P' + lift 1 1'. A new vertex adds a column to R, and Givens
rotations take one out. A step d of the weights sums to zero, so the lift does not affect it::

    d = -inv(R) (inv(R') P y - multiplier inv(R') 1), with the multiplier that gives sum(d) = 0

Each step is a correction from the present gradient P y, so that rounding errors do not build up,
and R does not depend on the offset.
"""

import numpy as np

from libc.math cimport INFINITY, hypot, sqrt
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memcpy, memmove

from sklearn_graphopt._utils._native._simd cimport axpy, combine_rows, dispatched, dot

cdef extern from "_corral.h" nogil:
    void dot_pairs "go_dot_pairs" (
        Py_ssize_t n, const double* matrix, Py_ssize_t count, const int* rows,
        const double* a, const double* b, double* with_a, double* with_b)

# This share is added to each diagonal entry of R'R, to keep R regular. A vertex in the affine hull
# of the rest then simply takes the place of one.
cdef double RIDGE = 2e-14
# A move of the point is lost in rounding if it is at most 1e-15 of a vertex's length. This is the
# square of that share.
cdef double NEGLIGIBLE_SQUARED_MOVE = 1e-30
# The corral is finished after this many such major cycles in a row. One is not enough, because a
# cycle may exchange vertices without moving the point.
cdef int MAX_STALLED_CYCLES = 5
# In exact arithmetic a corral has at most n vertices. The ridge lets in more, and the corral is
# finished if it comes to hold 2 n plus this many.
cdef int SPARE_VERTICES = 20


cdef struct State:
    Py_ssize_t n  # the length of a vertex
    Py_ssize_t size  # the number of vertices in use
    Py_ssize_t capacity  # the number that there is room for, and the stride of R
    double lift
    double* vertices
    int* rows  # the rows of `vertices`: those in use, in the order of R, and then the free ones
    double* R
    double* weights
    double* ones  # inv(R') 1
    double* gradient  # inv(R') P y, less some multiple of `ones`
    double* work


cdef inline void major_cycle(State* state, const double* y, double* point) noexcept nogil:
    """Add the vertex in the first free row, and set `point` to the best convex combination."""
    cdef double total = 0
    cdef Py_ssize_t j
    append_vertex(state, y, dot(state.n, y, point))
    if state.size == 1:
        state.weights[0] = 1
    else:
        while not minor_cycle(state):
            pass
    # The weights sum to one, but for rounding.
    for j in range(state.size):
        total += state.weights[j]
    for j in range(state.size):
        state.weights[j] /= total
    combine_rows(state.n, state.vertices, state.n, state.size, state.rows, state.weights, point)


cdef inline bint minor_cycle(State* state) noexcept nogil:
    """Move the weights towards the best affine combination, and return whether they reached it.

    If a weight reaches zero first, the move ends there and that vertex is removed.
    """
    cdef Py_ssize_t size = state.size, j, blocking = -1
    cdef double* step = state.work
    cdef double* weights = state.weights
    cdef double* gradient = state.gradient
    cdef double* diagonal
    cdef double multiplier = dot(size, state.ones, gradient) / dot(size, state.ones, state.ones)
    cdef double length = 1
    # Find the step by back substitution, and the length at which the first weight reaches zero.
    for j in range(size - 1, -1, -1):
        diagonal = state.R + j * state.capacity + j
        gradient[j] -= multiplier * state.ones[j]
        step[j] = -(gradient[j] + dot(size - j - 1, diagonal + 1, step + j + 1)) / diagonal[0]
        if weights[j] + length * step[j] < 0:
            length = -weights[j] / step[j]
            blocking = j
    # The objective is quadratic, so its gradient falls linearly to zero along the step.
    for j in range(size):
        weights[j] = max(weights[j] + length * step[j], 0.0)
        gradient[j] *= 1 - length
    if blocking < 0:
        return True
    remove_vertex(state, blocking)
    return state.size == 1


cdef inline void append_vertex(State* state, const double* y, double y_dot_point) noexcept nogil:
    """Extend R by the vertex in the first free row, and compute the gradient at y afresh."""
    cdef Py_ssize_t last = state.size, j
    cdef const double* vertex = state.vertices + state.rows[last] * state.n
    cdef double* column = state.work
    cdef double* gradient = state.gradient
    cdef double* row
    dot_pairs(state.n, state.vertices, last + 1, state.rows, vertex, y, column, gradient)
    for j in range(last + 1):
        column[j] += state.lift
        # The older vertices all have nearly this product with y. Taking it out keeps the digits
        # in which they differ, and does not change the step.
        gradient[j] -= y_dot_point
    cdef double ridge = RIDGE * column[last]

    # One forward substitution with R' serves the new column, the gradient and `ones`.
    state.ones[last] = 1
    for j in range(last):
        row = state.R + j * state.capacity
        column[j] /= row[j]
        gradient[j] /= row[j]
        row[last] = column[j]
        axpy(last - j, -row[last], row + j + 1, column + j + 1)
        axpy(last - j, -gradient[j], row + j + 1, gradient + j + 1)
        state.ones[last] -= row[last] * state.ones[j]
    cdef double pivot = sqrt(max(column[last], 0.0) + ridge)
    state.R[last * state.capacity + last] = pivot
    state.ones[last] /= pivot
    gradient[last] /= pivot
    state.weights[last] = 0
    state.size += 1


cdef inline void remove_vertex(State* state, Py_ssize_t removed) noexcept nogil:
    """Delete a vertex's column from R, make R triangular again, and free the vertex's row."""
    cdef Py_ssize_t new_size = state.size - 1, j, start
    cdef int freed_row = state.rows[removed]
    cdef double* row
    cdef double* row_above
    cdef double length, cosine, sine
    for j in range(new_size + 1):
        # The entries to the right of the deleted column move one place to the left.
        start = max(removed, j - 1)
        row = state.R + j * state.capacity + start
        memmove(row, row + 1, (new_size - start) * sizeof(double))
        if j > removed:
            # This row now begins below the diagonal. A rotation with the row above mends that.
            row_above = row - state.capacity
            length = hypot(row_above[0], row[0])
            cosine = row_above[0] / length
            sine = row[0] / length
            rotate(row_above, row, new_size - start, cosine, sine)
            rotate(state.ones + start, state.ones + j, 1, cosine, sine)
            rotate(state.gradient + start, state.gradient + j, 1, cosine, sine)
            state.rows[start] = state.rows[j]
            state.weights[start] = state.weights[j]
    state.rows[new_size] = freed_row
    state.size = new_size


cdef inline void rotate(double* a, double* b, Py_ssize_t count, double cosine,
                        double sine) noexcept nogil:
    """Apply a Givens rotation to two rows of `count` entries."""
    cdef Py_ssize_t i
    for i in range(count):
        a[i], b[i] = cosine * a[i] + sine * b[i], cosine * b[i] - sine * a[i]


cdef inline int64_t sort_key(double value) noexcept nogil:
    """An integer that compares as the value does."""
    cdef int64_t bits
    memcpy(&bits, &value, sizeof(double))
    # The bits of negative numbers compare in reverse, so all but their sign bit are flipped.
    return bits ^ ((bits >> 63) & INT64_MAX)


cdef class Corral:
    """Wolfe's iteration on some elements, towards the point that minimises |offset + point|.

    The vectors that its methods take have an entry for every element of the function, and it uses
    those of its own `elements`. `lift` is positive, and about the squared length of a vertex. A
    subclass supplies `grow`, which must `reserve` more room, up to `max_size`.

    Attributes
    ----------
    n_cycles : int
        The major cycles since `set_offset`.
    finished : bool
        Whether the point is optimal, or rounding prevents further progress.
    distance_bound : float
        The point is at most this far from the optimum.
    """

    cdef:
        State state
        object vertices, rows, R, vectors  # the arrays that `state` points into
        const Py_ssize_t[::1] element_view
        double[::1] point, offset, y, difference
        object key_array
        int64_t[::1] keys
        int n_stalled_cycles
    cdef readonly:
        object elements
        Py_ssize_t n, max_size, n_cycles
        bint finished
        double distance_bound

    def __init__(self, elements, double lift):
        self.element_view = self.elements = elements
        self.state.n = self.n = len(elements)
        self.state.lift = lift
        self.max_size = 2 * self.n + SPARE_VERTICES
        self.point = np.zeros(self.n)
        self.y, self.offset, self.difference = np.empty((3, self.n))
        self.keys = self.key_array = np.empty(self.n, dtype=np.int64)

    @property
    def size(self):
        return self.state.size

    @property
    def capacity(self):
        return self.state.capacity

    def major_cycle(self, const double[::1] vertex, double[::1] s):
        """Add the vertex, descend to the corral's best point, and copy that point into s."""
        cdef Py_ssize_t i
        cdef double gap
        if self.state.size == self.state.capacity:
            self.grow()
        with nogil:
            descend_with_vertex(self, &vertex[0], &gap)
            for i in range(self.n):
                s[self.element_view[i]] = self.point[i]
        self.n_cycles += 1
        self.finished = (
            gap <= 0
            or self.n_stalled_cycles == MAX_STALLED_CYCLES
            or self.state.size == self.max_size
        )
        self.distance_bound = 0 if self.finished else sqrt(2 * gap)

    def write_order(self, Py_ssize_t[::1] order, Py_ssize_t start):
        """Write the elements into `order` from `start` on, by increasing offset + point."""
        cdef Py_ssize_t i
        cdef const Py_ssize_t[::1] places
        if self.write_order_by_keys(&order[start]):
            return
        places = np.argsort(self.y)
        for i in range(self.n):
            order[start + i] = self.element_view[places[i]]

    cdef bint write_order_by_keys(self, Py_ssize_t* order) except -1:
        """Try a quicker way to sort the elements, and return whether it gave the right order.

        NumPy sorts numbers several times faster than it sorts their places. So each place goes in
        the last bits of its number. That fails if those bits turn out to matter.
        """
        cdef Py_ssize_t i, place
        cdef int64_t place_bits = 1
        while place_bits < self.n:
            place_bits = 2 * place_bits + 1
        for i in range(self.n):
            self.keys[i] = (sort_key(self.y[i]) & ~place_bits) | i
        self.key_array.sort()
        for i in range(self.n):
            place = self.keys[i] & place_bits
            order[i] = self.element_view[place]
            if i > 0 and self.y[place] < self.y[self.keys[i - 1] & place_bits]:
                return False
        return True

    def set_offset(self, const double[::1] offset):
        """Go on from the present corral, with a new offset.

        All the vertices have the same sum, so a constant in the offset does not move the optimum.
        The mean of y is taken out, because it would only cost digits.
        """
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            total += offset[self.element_view[i]] + self.point[i]
        for i in range(self.n):
            self.offset[i] = offset[self.element_view[i]] - total / self.n
            self.y[i] = self.offset[i] + self.point[i]
        self.n_cycles = 0
        self.n_stalled_cycles = 0
        self.finished = False
        self.distance_bound = INFINITY

    def reserve(self, Py_ssize_t capacity):
        """Make room for `capacity` vertices, and keep those that there are."""
        cdef State* state = &self.state
        cdef Py_ssize_t old_capacity = state.capacity
        vertices = np.empty((capacity, state.n))
        R = np.zeros((capacity, capacity))
        vectors = np.zeros((4, capacity))
        rows = np.arange(capacity, dtype=np.intc)
        if old_capacity > 0:
            vertices[:old_capacity] = self.vertices
            R[:old_capacity, :old_capacity] = self.R
            vectors[:, :old_capacity] = self.vectors
            rows[:old_capacity] = self.rows

        cdef double[:, ::1] vertices_view = vertices, R_view = R, vectors_view = vectors
        cdef int[::1] rows_view = rows
        self.vertices = vertices
        self.R = R
        self.vectors = vectors
        self.rows = rows
        state.capacity = capacity
        state.vertices = &vertices_view[0, 0]
        state.R = &R_view[0, 0]
        state.rows = &rows_view[0]
        state.weights = &vectors_view[0, 0]
        state.ones = &vectors_view[1, 0]
        state.gradient = &vectors_view[2, 0]
        state.work = &vectors_view[3, 0]


cdef dispatched descend_with_vertex(Corral corral, const double* vertex,
                                    double* gap) noexcept nogil:
    """Set `gap` to y @ (point - vertex), and take a major cycle if that is positive.

    For the greedy vertex this is Wolfe's test: the point is optimal unless the gap is positive.
    """
    cdef State* state = &corral.state
    cdef Py_ssize_t i, n = state.n
    cdef const Py_ssize_t* elements = &corral.element_view[0]
    cdef const double* offset = &corral.offset[0]
    cdef double* new_vertex = state.vertices + state.rows[state.size] * n
    cdef double* point = &corral.point[0]
    cdef double* y = &corral.y[0]
    cdef double* difference = &corral.difference[0]
    for i in range(n):
        new_vertex[i] = vertex[elements[i]]
        difference[i] = point[i] - new_vertex[i]
    # An empty corral takes any vertex.
    gap[0] = dot(n, y, difference) if state.size > 0 else INFINITY
    if not gap[0] > 0:
        return

    # From here on, `difference` measures how far the point moves.
    memcpy(difference, point, n * sizeof(double))
    major_cycle(state, y, point)
    for i in range(n):
        y[i] = offset[i] + point[i]
        difference[i] -= point[i]
    if dot(n, difference, difference) <= NEGLIGIBLE_SQUARED_MOVE * dot(n, new_vertex, new_vertex):
        corral.n_stalled_cycles += 1
    else:
        corral.n_stalled_cycles = 0
