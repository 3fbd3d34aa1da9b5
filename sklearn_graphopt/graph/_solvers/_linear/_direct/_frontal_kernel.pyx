"""Multifrontal elimination of a grounded Laplacian, without a subtraction.

The scheme is that of Duff and Reid (1983), "The multifrontal solution of indefinite sparse
symmetric linear equations". Each front of a `Dissection` is a dense matrix on its pivots and its
boundary. It is assembled from the edges of its pivots and from the update matrices of its children.
Then the pivots are eliminated. Their rows go into the factor, and the rest is the front's own
update matrix, which waits on a stack for its parent.

A front stores edge weights, not matrix entries, and each pivot is the sum of the weights that
remain in its row, as in Grassmann, Taksar and Heyman (1985), "Regenerative analysis and steady
state distributions for Markov chains". So the result is accurate to rounding however widely the
weights range, where Cholesky's method loses the weak ones.

A front on `size` nodes is stored by rows, `stride` numbers apart. Each row holds::

    weights to the pivots | to the boundary | to the ground | right-hand sides | padding
    <------------- size ------------------> <------------ n_extra ----------->

Only what lies right of the diagonal counts. Once a pivot's row is eliminated, its diagonal holds
the square root of the pivot, and the rest has been divided by that. Eliminating pivot i then means
front[j, k] += front[i, j] * front[i, k] for all i < j < k.
"""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from sklearn_graphopt._utils._native._blas_kernel cimport gemm, syrk
from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport axpy, block_product, dispatched, dot

cdef enum:
    # The pivots that update the rest of a front together. A wider panel suits BLAS better, but
    # leaves more of the work to the loops within the panel.
    PANEL = 48
    # For up to this many rows, those loops also do the update, which spares two calls of BLAS.
    MAX_ROWS_WITHOUT_BLAS = 96
    # `block_product` takes rows whose length is a multiple of this power of two.
    ALIGNMENT = 8

# Dropping the entries below this keeps their products clear of the slow subnormal numbers.
cdef double NEGLIGIBLE = 1e-150
# Python checks for Ctrl-C after about this many multiply-adds, which take a fraction of a second.
cdef double WORK_BETWEEN_SIGNALS = 4e9
# However small a panel is, its overhead counts as this many.
cdef double WORK_PER_PANEL = 1e4


cdef inline void eliminate_panel(
    double* front, Py_ssize_t stride, Py_ssize_t size, Py_ssize_t n_extra,
    Py_ssize_t first, Py_ssize_t last, double* work, const double* ones,
) noexcept nogil:
    """Eliminate the pivots from `first` up to `last`, and update all the rows after them."""
    cdef Py_ssize_t j, k
    cdef Py_ssize_t n_rest = size - last, n_pivots = last - first
    cdef double* row
    cdef double* panel = front + first * stride
    cdef double* rest = front + last * stride
    cdef double scale, value
    for j in range(first, last):
        update_row(front, stride, j, first, j, work)
        row = front + j * stride
        # The pivot is the sum of the weights to the later nodes and to the ground.
        row[j] = sqrt(dot(size - j, row + j + 1, ones))
        scale = 1 / row[j]
        for k in range(j + 1, size):
            value = row[k] * scale
            row[k] = value if value > NEGLIGIBLE else 0
        for k in range(size, size + n_extra):
            row[k] *= scale
    if n_rest <= MAX_ROWS_WITHOUT_BLAS:
        for j in range(last, size):
            update_row(front, stride, j, first, last, work)
    else:
        # Update the weights, then the extra columns. BLAS reads by columns, so its lower triangle
        # is the upper one here.
        syrk("L", "N", n_rest, n_pivots, 1, panel + last, stride, 1, rest + last, stride)
        gemm("N", "T", n_extra, n_rest, n_pivots, 1, panel + size, stride, panel + last, stride,
             1, rest + size, stride)


cdef inline void update_row(
    double* front, Py_ssize_t stride, Py_ssize_t j, Py_ssize_t first, Py_ssize_t last, double* work
) noexcept nogil:
    """Add to row j what the eliminated pivots from `first` up to `last` send to it.

    `work` has room for a row and then for a multiplier for each pivot.
    """
    cdef Py_ssize_t i, left = align_down(j)
    cdef double* multipliers = work + stride
    for i in range(first, last):
        multipliers[i - first] = front[i * stride + j]
    # The product starts at an aligned column. Only its part right of the diagonal is used.
    block_product(
        stride - left, front + first * stride + left, stride, last - first, multipliers, work)
    axpy(stride - j - 1, 1, work + j + 1 - left, front + j * stride + j + 1)


cdef inline Py_ssize_t align_down(Py_ssize_t index) noexcept nogil:
    return index & ~(ALIGNMENT - 1)


cdef inline Py_ssize_t align_up(Py_ssize_t index) noexcept nogil:
    return align_down(index + ALIGNMENT - 1)


cdef inline Py_ssize_t update_size(Py_ssize_t width, Py_ssize_t n_extra) noexcept nogil:
    """The numbers in the update matrix of a boundary: those right of the diagonal, row by row."""
    return width * (width - 1) // 2 + width * n_extra


cdef class Elimination:
    """The state of an elimination, which is kept while Python checks for signals."""

    cdef:
        # The system, as given to `eliminate`.
        const int[::1] indptr, indices
        const double[::1] weights
        const double[:, ::1] extra
        # The nodes whose edges are left out, if `holds_nodes`.
        const unsigned char[::1] is_held
        bint holds_nodes
        # The attributes of the Dissection, and the position of each node in its order.
        const int[::1] order, start, n_children, boundary
        const Py_ssize_t[::1] boundary_start
        int[::1] position

        # The current front, its number, and the first of its pivots that is not yet eliminated.
        double[::1] front
        Py_ssize_t next_front, next_pivot
        # The elimination stops before this front.
        Py_ssize_t end_front
        # The column of the current front for a position, and for a column of a child's update.
        int[::1] column_of_position, column_in_parent

        # The fronts that wait for their parent, and their update matrices, as two stacks.
        int[::1] parentless
        double[::1] updates
        Py_ssize_t n_parentless, updates_top
        # The rows of the pivots, each from its diagonal on, in the order of their elimination.
        double[::1] factor
        Py_ssize_t factor_top

        double[::1] work, ones
        double[:, ::1] solution
        # The solution at the nodes of one front, with a row for each right-hand side.
        double[:, ::1] front_solution

    def __cinit__(self, tree, const int[::1] indptr, const int[::1] indices,
                  const double[::1] weights, Py_ssize_t n_extra):
        cdef Py_ssize_t n = indptr.shape[0] - 1
        self.indptr, self.indices, self.weights = indptr, indices, weights
        self.order, self.start, self.n_children = tree.order, tree.start, tree.n_children
        self.boundary, self.boundary_start = tree.boundary, tree.boundary_start
        position = np.empty(n, dtype=np.intc)
        position[tree.order] = np.arange(n, dtype=np.intc)
        self.position = position

        self.column_of_position, self.column_in_parent, self.parentless = np.empty(
            (3, n + n_extra), np.intc)
        _, in_front, in_stack = storage(tree, n_extra)
        # The spare entry gives an empty update matrix at the top of the stack an address.
        self.front, self.updates = np.zeros(in_front + 1), np.zeros(in_stack + 1)
        front_sizes = np.diff(tree.start) + np.diff(tree.boundary_start)
        longest_row = front_sizes.max() + n_extra + ALIGNMENT
        self.work = np.empty(longest_row + PANEL)
        self.ones = np.ones(longest_row)

    cdef run(self, Py_ssize_t first_front, Py_ssize_t end_front):
        self.next_front, self.end_front = first_front, end_front
        self.next_pivot = self.factor_top = 0
        while self.next_front < end_front:
            with nogil:
                eliminate_some(self)
            hear_signals()

    def factorise(self, Py_ssize_t first_front, Py_ssize_t end_front, list children,
                  const double[:, ::1] ground, const unsigned char[::1] is_held,
                  double[::1] factor):
        """Eliminate a range of fronts into `factor`, and return the update matrix of the last.

        `n_extra` must be 1. `children` holds the number and the update matrix of each earlier front
        whose parent is in the range. The edges of the nodes that are held are left out.
        """
        cdef const double[::1] update
        self.extra, self.factor = ground, factor
        self.is_held, self.holds_nodes = is_held, True
        self.n_parentless = self.updates_top = 0
        for child, update in children:
            self.updates[self.updates_top:self.updates_top + update.shape[0]] = update
            self.updates_top += update.shape[0]
            self.parentless[self.n_parentless] = child
            self.n_parentless += 1
        self.run(first_front, end_front)
        size = update_size(boundary_size(self, end_front - 1), 1)
        return self.updates.base[self.updates_top - size:self.updates_top].copy()


cdef inline Py_ssize_t boundary_size(Elimination s, Py_ssize_t f) noexcept nogil:
    return s.boundary_start[f + 1] - s.boundary_start[f]


cdef dispatched eliminate_some(Elimination s) noexcept nogil:
    """Go on with the elimination, a panel at a time, until it is time to check for signals."""
    cdef Py_ssize_t f, n_pivots, size, stride, last, n_extra = s.extra.shape[1]
    cdef double work_done = 0
    cdef double* front = &s.front[0]
    while s.next_front < s.end_front and work_done < WORK_BETWEEN_SIGNALS:
        f = s.next_front
        n_pivots = s.start[f + 1] - s.start[f]
        size = n_pivots + boundary_size(s, f)
        stride = align_up(size + n_extra)
        if s.next_pivot == 0:
            assemble(s, f, stride)
        last = min(s.next_pivot + PANEL, n_pivots)
        eliminate_panel(front, stride, size, n_extra, s.next_pivot, last, &s.work[0], &s.ones[0])
        work_done += PANEL * <double> stride * size + WORK_PER_PANEL
        s.next_pivot = last
        if last == n_pivots:
            store_front(s, f, n_pivots, size, stride)
            s.next_front = f + 1
            s.next_pivot = 0


cdef inline void assemble(Elimination s, Py_ssize_t f, Py_ssize_t stride) noexcept nogil:
    """Fill front f with the edges of its pivots and with the updates of its children."""
    cdef Py_ssize_t first = s.start[f], n_pivots = s.start[f + 1] - first
    cdef Py_ssize_t size = n_pivots + boundary_size(s, f), n_extra = s.extra.shape[1]
    cdef Py_ssize_t i, k, e, v, p, _
    cdef double* front = &s.front[0]
    cdef double* row
    for i in range(size):
        # Clear all of the row that `update_row` reads, and note which position it stands for.
        memset(front + i * stride + align_down(i), 0, (stride - align_down(i)) * sizeof(double))
        p = first + i if i < n_pivots else s.boundary[s.boundary_start[f] + i - n_pivots]
        s.column_of_position[p] = <int> i
    for i in range(n_pivots):
        v = s.order[first + i]
        row = front + i * stride
        for e in range(s.indptr[v], s.indptr[v + 1]):
            if s.holds_nodes and (s.is_held[v] or s.is_held[s.indices[e]]):
                continue
            p = s.position[s.indices[e]]
            if p > first + i:  # An edge is entered once, at its earlier end.
                row[s.column_of_position[p]] += s.weights[e]
        for k in range(n_extra):
            row[size + k] = s.extra[v, k]
    for _ in range(s.n_children[f]):
        extend_add(s, size, stride)


cdef inline void extend_add(Elimination s, Py_ssize_t size, Py_ssize_t stride) noexcept nogil:
    """Take the last update matrix off the stack, and add it to the current front."""
    cdef Py_ssize_t i, k, child, width, n_extra = s.extra.shape[1]
    cdef double* front = &s.front[0]
    cdef int* column = &s.column_in_parent[0]
    cdef double* row
    cdef const double* child_row
    s.n_parentless -= 1
    child = s.parentless[s.n_parentless]
    width = boundary_size(s, child)
    # Boundaries are sorted, so what is right of the diagonal in the child stays so in the parent.
    for k in range(width):
        column[k] = s.column_of_position[s.boundary[s.boundary_start[child] + k]]
    for k in range(n_extra):
        column[width + k] = <int> (size + k)
    s.updates_top -= update_size(width, n_extra)
    child_row = &s.updates[s.updates_top]
    for i in range(width):
        row = front + column[i] * stride
        for k in range(i + 1, width + n_extra):
            row[column[k]] += child_row[k - i - 1]
        child_row += width + n_extra - i - 1


cdef inline void store_front(
    Elimination s, Py_ssize_t f, Py_ssize_t n_pivots, Py_ssize_t size, Py_ssize_t stride
) noexcept nogil:
    """Copy the pivots' rows of a finished front to the factor, and the others to the stack."""
    cdef Py_ssize_t i, count, n_extra = s.extra.shape[1]
    cdef const double* front = &s.front[0]
    for i in range(n_pivots):
        count = size + n_extra - i
        memcpy(&s.factor[s.factor_top], front + i * stride + i, count * sizeof(double))
        s.factor_top += count
    for i in range(n_pivots, size):
        count = size + n_extra - i - 1
        memcpy(&s.updates[s.updates_top], front + i * stride + i + 1, count * sizeof(double))
        s.updates_top += count
    s.parentless[s.n_parentless] = <int> f
    s.n_parentless += 1


cdef dispatched back_substitute(Elimination s) noexcept nogil:
    """Fill in the solution, from the last pivot to the first."""
    cdef Py_ssize_t f, first, n_pivots, size, n_later, i, c, v
    cdef Py_ssize_t n_extra = s.extra.shape[1], n_columns = n_extra - 1
    cdef const double* row
    cdef const double* right_hand_sides
    cdef double* x
    for f in range(s.n_children.shape[0] - 1, -1, -1):
        first = s.start[f]
        n_pivots = s.start[f + 1] - first
        size = n_pivots + boundary_size(s, f)
        # The boundary comes later in the order, so it is solved already.
        for i in range(n_pivots, size):
            v = s.order[s.boundary[s.boundary_start[f] + i - n_pivots]]
            for c in range(n_columns):
                s.front_solution[c, i] = s.solution[v, c]
        for i in range(n_pivots - 1, -1, -1):
            # The row holds the diagonal, the later nodes, the ground and the right-hand sides.
            n_later = size - i - 1
            s.factor_top -= 1 + n_later + n_extra
            row = &s.factor[s.factor_top]
            right_hand_sides = row + n_later + 2
            for c in range(n_columns):
                x = &s.front_solution[c, i]
                x[0] = (right_hand_sides[c] + dot(n_later, row + 1, x + 1)) / row[0]
                s.solution[s.order[first + i], c] = x[0]


def storage(tree, Py_ssize_t n_extra):
    """The numbers of floats in the factor, in the largest front and in the stack at its highest.

    `tree` is a Dissection, and `n_extra` is one more than the number of right-hand sides.
    """
    cdef const int[::1] start = tree.start, n_children = tree.n_children
    cdef const Py_ssize_t[::1] boundary_start = tree.boundary_start
    # heights[k] is the size of the first k update matrices on the stack, of `depth` in all.
    cdef Py_ssize_t[::1] heights = np.zeros(n_children.shape[0] + 1, dtype=np.intp)
    cdef Py_ssize_t f, n_pivots, width, size, depth = 0
    cdef Py_ssize_t in_factor = 0, in_front = 0, in_stack = 0
    for f in range(n_children.shape[0]):
        n_pivots = start[f + 1] - start[f]
        width = boundary_start[f + 1] - boundary_start[f]
        size = n_pivots + width
        in_factor += n_pivots * (width + n_extra) + n_pivots * (n_pivots + 1) // 2
        in_front = max(in_front, size * (size + n_extra + ALIGNMENT - 1))
        depth += 1 - n_children[f]
        heights[depth] = heights[depth - 1] + update_size(width, n_extra)
        in_stack = max(in_stack, heights[depth])
    return in_factor, in_front, in_stack


def eliminate(tree, const int[::1] indptr, const int[::1] indices, const double[::1] weights,
              const double[:, ::1] extra):
    """Return the X that solves (L + diag(extra[:, 0])) X = extra[:, 1:].

    L is the Laplacian of the graph whose CSR arrays are given, and `tree` is its Dissection. Every
    component must touch the ground. The weights must be below 1e291, and one that is less than
    1e-150 times the square root of its pivot is dropped.
    """
    cdef Py_ssize_t n = extra.shape[0], n_extra = extra.shape[1]
    cdef Elimination s = Elimination(tree, indptr, indices, weights, n_extra)
    s.extra = extra
    s.factor = np.zeros(storage(tree, n_extra)[0])
    s.front_solution = np.empty((n_extra - 1, s.ones.shape[0]))
    solution = np.empty((n, n_extra - 1))
    s.solution = solution

    s.run(0, s.n_children.shape[0])
    with nogil:
        back_substitute(s)
    return solution


def subtree_starts(const int[::1] n_children):
    """For each front, the first one of its subtree, which is the range from there to itself."""
    cdef int[::1] first = np.empty(n_children.shape[0], dtype=np.intc)
    cdef int f, _
    for f in range(n_children.shape[0]):
        first[f] = f
        for _ in range(n_children[f]):
            first[f] = first[first[f] - 1]
    return first.base
