"""Sweeps of block coordinate ascent on a covariance W from which small entries are dropped.

For column j, with s the same column of S and W_11 the rest of W:

    beta = argmin beta' W_11 beta / 2 - s' beta + sum A[j, k] |beta[k]|,    W[:, j] = W_11 beta.

Only the variable's candidates can have a coefficient. At first they are the listed pairs. Any other
k has |S[j, k]| <= (1 - margin) A[j, k], so it is in the box while |W[j, k]| <= margin A[j, k].
Beyond that its S is computed from the samples, and it becomes a candidate.

W may start outside the box. It stays positive definite, because a diagonal entry rises above 1
where the column's conditional variance would otherwise fall below `least_variance`.

W takes most of the memory of a fit, so it is never held twice. Its rows lie in one pool, which the
certificate reads in place, and which shrinks as the result is copied out. A row that is full moves
to the end, and a pool that is full closes its holes. Each row follows a header: an entry with the
row's number as its column, or -1 in a hole, with its capacity as its mirror, and with the value 1.
"""

import numpy as np

from cpython.buffer cimport PyBuffer_FillInfo
from libc.math cimport copysign, fabs
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memmove

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport axpy, dispatched, dot

cdef enum:
    FIRST_CAPACITY = 8
    # A row of W begins with room for this many entries, as in a chain, and grows by no fewer.
    ROW_STEP = 32
    # After closing its holes, the pool has one free place for this many that are taken. With fewer
    # free places it would close them too often.
    TAKEN_PER_FREE = 5
    # The result leaves the pool in this many parts, so that little of it is held twice.
    N_PARTS = 8
    # With fewer places, 16 MB, the pool is not worth the time that saving its memory takes.
    LARGE_POOL = 1 << 20
    # Up to this many violators join a lasso at once. Of more, only the worse half of the range do.
    FEW_VIOLATORS = 16
    # The passes of descent for one column, in all. Only an ill-conditioned W needs as many, and the
    # next sweep goes on from there.
    MAX_PASSES = 1000
    # A coefficient of this size shows that W has lost its definiteness.
    DIVERGED = 1000000
    # A stored entry is kept down to this many times below the drop tolerance, or it would flicker.
    HYSTERESIS = 2
    # The entries that are read between two checks for Ctrl-C.
    WORK_PER_BATCH = 1 << 24


cdef struct Entry:
    int column
    int mirror  # the position of the transposed entry in its own row
    double value

ENTRY = np.dtype([("column", np.intc), ("mirror", np.intc), ("value", float)])

cdef struct Candidate:
    int column
    double S
    double A
    double beta

cdef struct Node:
    Entry* entries  # off the diagonal, in no order
    Candidate* candidates
    int n_entries, entry_capacity, n_candidates, candidate_capacity
    double diagonal
    double variance  # given all other variables

cdef struct State:
    # The problem: see `SparseProblem`.
    Py_ssize_t size, n_samples
    const double* Z
    const Py_ssize_t* members
    const double* norm
    const double* factor
    double margin
    Node* nodes
    Entry* pool
    Py_ssize_t pool_end, pool_capacity
    # The settings of a sweep, and its totals.
    double drop, lasso_tol, least_variance
    double change, dropped
    Py_ssize_t n_entries, n_raised, work
    bint failed
    # Work space for one column.
    double* column  # W_11 beta, which is zero outside `touched`
    int* touched
    Py_ssize_t n_touched
    unsigned char* is_touched
    unsigned char* is_candidate
    int* position  # in `active`, or -1
    int* active  # positions among the candidates
    Py_ssize_t n_active, n_passes
    double* residual
    double* gram
    Py_ssize_t gram_capacity


cdef class SparseCovariance:
    """W with the coefficients of its columns. It begins as the identity."""

    cdef State state
    cdef object arrays  # which the state points into
    cdef int n_views  # of the pool, which must not move while there are any

    def __init__(self, const double[:, ::1] Z, const Py_ssize_t[::1] members,
                 const double[::1] norm, const double[::1] factor, double margin,
                 const Py_ssize_t[::1] first, const Py_ssize_t[::1] second,
                 const double[::1] S, const double[::1] A):
        cdef Py_ssize_t size = members.shape[0], j, e
        cdef double[:, ::1] reals = np.zeros((2, size))
        cdef int[:, ::1] integers = np.full((3, size + 1), -1, dtype=np.intc)
        cdef unsigned char[:, ::1] flags = np.zeros((2, size), dtype=np.uint8)
        cdef State* s = &self.state
        self.arrays = Z, members, norm, factor, reals, integers, flags
        s.Z, s.members, s.norm, s.factor = &Z[0, 0], &members[0], &norm[0], &factor[0]
        s.n_samples, s.margin = Z.shape[1], margin
        s.column, s.residual = &reals[0, 0], &reals[1, 0]
        s.touched, s.position, s.active = &integers[0, 0], &integers[1, 0], &integers[2, 0]
        s.is_touched, s.is_candidate = &flags[0, 0], &flags[1, 0]
        s.nodes = <Node*> calloc(size, sizeof(Node))
        if s.nodes == NULL:
            raise MemoryError
        s.size = size
        if not resize_pool(s, 2 * size * (1 + ROW_STEP)):
            raise MemoryError
        with nogil:
            for j in range(size):
                s.nodes[j].diagonal = s.nodes[j].variance = 1
                grow_row(s, j)
            for e in range(first.shape[0]):
                add_candidate(s, first[e], second[e], S[e], A[e])
                add_candidate(s, second[e], first[e], S[e], A[e])
        if s.failed:
            raise MemoryError

    def __dealloc__(self):
        cdef Py_ssize_t j
        for j in range(self.state.size):
            free(self.state.nodes[j].candidates)
        free(self.state.nodes)
        free(self.state.pool)
        free(self.state.gram)

    def __getbuffer__(self, Py_buffer* view, int flags):
        cdef Py_ssize_t n_bytes = self.state.pool_end * sizeof(Entry)
        PyBuffer_FillInfo(view, self, self.state.pool, n_bytes, 1, flags)
        self.n_views += 1

    def __releasebuffer__(self, Py_buffer* view):
        self.n_views -= 1

    cdef check_movable(self):
        if self.n_views or self.state.pool == NULL:
            raise BufferError("The rows of W are in use, or have been taken.")

    @property
    def n_entries(self):
        """Those off the diagonal, in both triangles."""
        return self.state.n_entries

    def start_from(self, const Py_ssize_t[::1] first, const Py_ssize_t[::1] second,
                   const double[::1] values):
        """Before any sweep, set these pairs of W. It should be positive definite."""
        cdef Py_ssize_t e
        self.check_movable()
        with nogil:
            for e in range(first.shape[0]):
                insert(&self.state, first[e], second[e], values[e])
        if self.state.failed:
            raise MemoryError

    def sweep(self, double drop, double lasso_tol, double least_variance, double max_entries):
        """Update each column. Return None if W grew too large or lost its definiteness.

        Otherwise return the sum of the squared changes, that of the dropped entries each times its
        column's precision, and the number of diagonal entries above 1.
        """
        cdef State* s = &self.state
        cdef Py_ssize_t j = 0
        self.check_movable()
        s.drop, s.lasso_tol, s.least_variance = drop, lasso_tol, least_variance
        s.change = s.dropped = 0
        s.n_raised = 0
        while j < s.size and not s.failed:
            s.work = 0
            with nogil:
                while j < s.size and s.work < WORK_PER_BATCH and not s.failed:
                    update_column(s, j)
                    s.failed |= s.n_entries > max_entries
                    j += 1
            hear_signals()
        return None if s.failed else (s.change, s.dropped, s.n_raised)

    def rows(self):
        """W with a unit diagonal, as the arrays of `DualRows`. Drop them before the next sweep."""
        cdef State* s = &self.state
        cdef Py_ssize_t j
        if s.pool == NULL:
            raise BufferError("The rows of W have been taken.")
        bounds = np.empty((2, s.size), np.intp)
        cdef Py_ssize_t[::1] begins = bounds[0], ends = bounds[1]
        for j in range(s.size):
            begins[j] = s.nodes[j].entries - s.pool - 1
            ends[j] = begins[j] + 1 + s.nodes[j].n_entries
        entries = np.frombuffer(self, ENTRY)
        return bounds[0], bounds[1], entries["column"], entries["value"]

    def take(self):
        """The same as CSR arrays. That ends the sweeps."""
        cdef State* s = &self.state
        cdef Py_ssize_t j, e, count = 0, total = s.n_entries + s.size
        cdef Py_ssize_t rows_per_part = s.size // N_PARTS + 1
        cdef Entry* row
        self.check_movable()
        arrays = np.zeros(s.size + 1, np.intp), np.empty(total, np.intc), np.empty(total)
        cdef Py_ssize_t[::1] indptr = arrays[0]
        cdef int[::1] indices = arrays[1]
        cdef double[::1] data = arrays[2]
        with nogil:
            for j in range(s.size):
                if j % rows_per_part == 0 and s.pool_end > LARGE_POOL:
                    close_holes(s)
                    resize_pool(s, s.pool_end)
                row = s.nodes[j].entries - 1
                for e in range(1 + s.nodes[j].n_entries):
                    indices[count], data[count] = row[e].column, row[e].value
                    count += 1
                indptr[j + 1] = count
                row.column = -1
            free(s.pool)
            s.pool, s.pool_end = NULL, 0
        return arrays

    def known_pairs(self):
        """The candidates below the diagonal, as a sweep decides a pair in its later column.

        Return their CSR pointers and columns, their S, A and P, and the diagonal of P.
        """
        cdef State* s = &self.state
        cdef Py_ssize_t j, c, count = 0
        cdef Candidate* pair
        for j in range(s.size):
            for c in range(s.nodes[j].n_candidates):
                count += s.nodes[j].candidates[c].column < j
        arrays = (np.zeros(s.size + 1, np.intp), np.empty(count, np.intp), *np.empty((3, count)),
                  np.empty(s.size))
        cdef Py_ssize_t[::1] indptr = arrays[0], indices = arrays[1]
        cdef double[::1] S = arrays[2], A = arrays[3], P = arrays[4], diagonal = arrays[5]
        count = 0
        with nogil:
            for j in range(s.size):
                diagonal[j] = 1 / s.nodes[j].variance
                for c in range(s.nodes[j].n_candidates):
                    pair = &s.nodes[j].candidates[c]
                    if pair.column < j:
                        indices[count], S[count], A[count] = pair.column, pair.S, pair.A
                        P[count] = -pair.beta * diagonal[j]
                        count += 1
                indptr[j + 1] = count
        return arrays


cdef dispatched update_column(State* s, Py_ssize_t j) noexcept nogil:
    cdef Node* node = &s.nodes[j]
    cdef Py_ssize_t c
    for c in range(node.n_candidates):
        s.is_candidate[node.candidates[c].column] = True
    s.n_active = s.n_passes = 0
    for c in range(node.n_candidates):
        if node.candidates[c].beta != 0:
            s.active[s.n_active] = <int> c
            s.n_active += 1

    while True:
        solve_on_active(s, node)
        multiply(s, node)
        if s.failed:
            return
        add_candidates_beyond_margin(s, j)
        if s.n_passes >= MAX_PASSES or not activate_violators(s, node):
            break

    move_into_box(s, node)
    write_column(s, j)
    for c in range(node.n_candidates):
        s.is_candidate[node.candidates[c].column] = False


cdef inline void solve_on_active(State* s, Node* node) noexcept nogil:
    """The lasso on the active candidates, by coordinate descent. Those at zero then leave."""
    cdef Py_ssize_t m = s.n_active, a
    cdef Candidate* pair
    cdef double target, step, largest_step
    gather_gram(s, node)
    if s.failed:
        return
    for a in range(m):
        s.residual[a] = node.candidates[s.active[a]].S
    for a in range(m):
        axpy(m, -node.candidates[s.active[a]].beta, &s.gram[a * m], s.residual)

    while s.n_passes < MAX_PASSES:
        s.n_passes += 1
        largest_step = 0
        for a in range(m):
            pair = &node.candidates[s.active[a]]
            target = s.residual[a] + s.gram[a * m + a] * pair.beta
            target = copysign(max(fabs(target) - pair.A, 0.0), target) / s.gram[a * m + a]
            step = target - pair.beta
            if step != 0:
                pair.beta = target
                axpy(m, -step, &s.gram[a * m], s.residual)
                largest_step = max(largest_step, fabs(step))
        s.work += m * m
        if largest_step <= s.lasso_tol:
            break

    s.n_active = 0
    for a in range(m):
        target = node.candidates[s.active[a]].beta
        s.failed |= not fabs(target) < <double> DIVERGED  # in this form the test catches NaN too
        if target != 0:
            s.active[s.n_active] = s.active[a]
            s.n_active += 1


cdef inline void gather_gram(State* s, const Node* node) noexcept nogil:
    """W among the active candidates, as a dense matrix."""
    cdef Py_ssize_t m = s.n_active, a, b, e
    cdef const Node* other
    cdef double* grown
    if m * m > s.gram_capacity:
        grown = <double*> realloc(s.gram, 2 * m * m * sizeof(double))
        if grown == NULL:
            s.failed = True
            return
        s.gram, s.gram_capacity = grown, 2 * m * m
    for a in range(m * m):
        s.gram[a] = 0
    for a in range(m):
        s.position[node.candidates[s.active[a]].column] = <int> a
    for a in range(m):
        other = &s.nodes[node.candidates[s.active[a]].column]
        s.gram[a * m + a] = other.diagonal
        if a == m - 1:  # the rows above have filled this one
            break
        for e in range(other.n_entries):
            b = s.position[other.entries[e].column]
            if b >= 0:
                s.gram[a * m + b] = s.gram[b * m + a] = other.entries[e].value
    for a in range(m):
        s.position[node.candidates[s.active[a]].column] = -1


cdef inline void touch(State* s, int k) noexcept nogil:
    if not s.is_touched[k]:
        s.is_touched[k] = True
        s.touched[s.n_touched] = k
        s.n_touched += 1


cdef inline void multiply(State* s, const Node* node) noexcept nogil:
    """Set the column to W beta."""
    cdef Py_ssize_t a, e, n_touched = 0
    cdef const Entry* entries
    cdef double* column = s.column
    cdef unsigned char* is_touched = s.is_touched
    cdef int* touched = s.touched
    cdef double beta
    cdef int k, other
    for e in range(s.n_touched):
        column[touched[e]], is_touched[touched[e]] = 0, False
    for a in range(s.n_active):
        other, beta = node.candidates[s.active[a]].column, node.candidates[s.active[a]].beta
        entries = s.nodes[other].entries
        for e in range(s.nodes[other].n_entries):
            k = entries[e].column
            column[k] += beta * entries[e].value
            # Without a branch, which could not be predicted. A surplus write lands in the next
            # free place, and the array has one to spare.
            touched[n_touched] = k
            n_touched += 1 - is_touched[k]
            is_touched[k] = True
        s.work += s.nodes[other].n_entries + 1
    s.n_touched = n_touched
    for a in range(s.n_active):
        other, beta = node.candidates[s.active[a]].column, node.candidates[s.active[a]].beta
        touch(s, other)
        column[other] += beta * s.nodes[other].diagonal


cdef inline void add_candidates_beyond_margin(State* s, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t e, k, n = s.n_samples
    cdef double A, S
    for e in range(s.n_touched):
        k = s.touched[e]
        A = s.factor[j] * s.factor[k]
        if fabs(s.column[k]) > s.margin * A and not s.is_candidate[k] and k != j:
            S = dot(n, s.Z + n * s.members[j], s.Z + n * s.members[k]) * (s.norm[j] * s.norm[k])
            add_candidate(s, j, k, S, A)
            s.is_candidate[k] = True
            s.work += n


cdef inline double violation(const State* s, const Candidate* pair) noexcept nogil:
    """How far the column is outside the box at a candidate without a coefficient."""
    return fabs(pair.S - s.column[pair.column]) - pair.A if pair.beta == 0 else 0


cdef inline bint activate_violators(State* s, const Node* node) noexcept nogil:
    """Add candidates that need a coefficient to the active ones. Return whether there was any."""
    cdef Py_ssize_t c, count = 0
    cdef double excess, worst = 0, least = s.lasso_tol
    for c in range(node.n_candidates):
        excess = violation(s, &node.candidates[c])
        count += excess > least
        worst = max(worst, excess)
    if count == 0:
        return False
    if count > max(<Py_ssize_t> FEW_VIOLATORS, s.n_active):
        least = max(least, worst / 2)
    for c in range(node.n_candidates):
        if violation(s, &node.candidates[c]) > least:
            s.active[s.n_active] = <int> c
            s.n_active += 1
    return True


cdef inline void move_into_box(State* s, Node* node) noexcept nogil:
    """Remove the lasso's last errors from the column, and set the diagonal and the variance."""
    cdef Py_ssize_t c
    cdef const Candidate* pair
    cdef double value, explained = 0
    for c in range(node.n_candidates):
        pair = &node.candidates[c]
        if pair.beta != 0:
            value = pair.S - copysign(pair.A, pair.beta)
            # To first order this is still w' inv(W_11) w for the column w that is stored.
            explained += pair.beta * (2 * value - s.column[pair.column])
        else:
            value = min(max(s.column[pair.column], pair.S - pair.A), pair.S + pair.A)
        if value != 0:
            touch(s, pair.column)
        s.column[pair.column] = value
    node.diagonal, node.variance = 1, 1 - explained
    if node.variance < s.least_variance:
        node.diagonal, node.variance = explained + s.least_variance, s.least_variance
        s.n_raised += 1


cdef inline void write_column(State* s, Py_ssize_t j) noexcept nogil:
    """Store the column in both triangles. A candidate's entry is never dropped: 0 may not be in
    its box.
    """
    cdef Node* node = &s.nodes[j]
    cdef Py_ssize_t e = 0, k
    cdef Entry* entry
    cdef double value, change = 0, dropped = 0, least_kept = s.drop / <double> HYSTERESIS
    while e < node.n_entries:
        entry = &node.entries[e]
        k = entry.column
        value, s.column[k] = s.column[k], 0
        if fabs(value) >= least_kept or (s.is_candidate[k] and value != 0):
            change += (value - entry.value) * (value - entry.value)
            entry.value = s.nodes[k].entries[entry.mirror].value = value
            e += 1
        else:
            change += entry.value * entry.value
            dropped += value * value
            remove(s, k, entry.mirror)
            remove(s, j, e)
    s.column[j] = 0
    for e in range(s.n_touched):
        k = s.touched[e]
        value = s.column[k]
        if fabs(value) >= s.drop or (s.is_candidate[k] and value != 0):
            change += value * value
            insert(s, j, k, value)
        else:
            dropped += value * value
    s.change += change
    s.dropped += dropped / (node.variance * node.variance)
    s.work += node.n_candidates + 1


cdef inline void remove(State* s, Py_ssize_t j, Py_ssize_t e) noexcept nogil:
    """Take entry e out of row j, and move the last one into its place."""
    cdef Node* node = &s.nodes[j]
    node.n_entries -= 1
    s.n_entries -= 1
    if e < node.n_entries:
        node.entries[e] = node.entries[node.n_entries]
        s.nodes[node.entries[e].column].entries[node.entries[e].mirror].mirror = <int> e


cdef inline void insert(State* s, Py_ssize_t j, Py_ssize_t k, double value) noexcept nogil:
    cdef Node* a = &s.nodes[j]
    cdef Node* b = &s.nodes[k]
    if a.n_entries == a.entry_capacity:
        grow_row(s, j)
    if b.n_entries == b.entry_capacity:
        grow_row(s, k)
    if not s.failed:
        a.entries[a.n_entries] = Entry(<int> k, b.n_entries, value)
        b.entries[b.n_entries] = Entry(<int> j, a.n_entries, value)
        a.n_entries += 1
        b.n_entries += 1
        s.n_entries += 2


cdef inline void add_candidate(
    State* s, Py_ssize_t j, Py_ssize_t k, double S, double A
) noexcept nogil:
    cdef Node* node = &s.nodes[j]
    cdef int capacity = node.n_candidates + node.n_candidates // 4 + FIRST_CAPACITY
    cdef Candidate* grown
    if node.n_candidates == node.candidate_capacity:
        grown = <Candidate*> realloc(node.candidates, capacity * sizeof(Candidate))
        if grown == NULL:
            s.failed = True
            return
        node.candidates, node.candidate_capacity = grown, capacity
    node.candidates[node.n_candidates] = Candidate(<int> k, S, A, 0)
    node.n_candidates += 1


cdef void grow_row(State* s, Py_ssize_t j) noexcept nogil:
    """Move a row to a larger place. Any other may move too. Without memory, the state fails."""
    cdef Node* node = &s.nodes[j]
    cdef int capacity = node.n_entries + max(node.n_entries // 4, <int> ROW_STEP)
    cdef Py_ssize_t taken, n_free
    if s.failed:
        return
    if s.pool_end + 1 + capacity > s.pool_capacity:
        close_holes(s)
        taken = s.pool_end + 1 + capacity
        n_free = max(taken // TAKEN_PER_FREE, min(2 * taken, <Py_ssize_t> LARGE_POOL))
        if not resize_pool(s, taken + n_free):
            s.failed = True
            return
    cdef Entry* place = &s.pool[s.pool_end]
    place[0] = Entry(<int> j, capacity, 1)
    if node.entries != NULL:
        memcpy(place + 1, node.entries, node.n_entries * sizeof(Entry))
        (node.entries - 1).column = -1
    node.entries, node.entry_capacity = place + 1, capacity
    s.pool_end += 1 + capacity


cdef void close_holes(State* s) noexcept nogil:
    """Slide the rows down over the holes."""
    cdef Py_ssize_t source = 0, target = 0
    cdef Entry header
    cdef Node* node
    while source < s.pool_end:
        header = s.pool[source]
        if header.column >= 0:
            node = &s.nodes[header.column]
            if target < source:
                memmove(&s.pool[target], &s.pool[source], (1 + node.n_entries) * sizeof(Entry))
            node.entries = &s.pool[target + 1]
            target += 1 + header.mirror
        source += 1 + header.mirror
    s.pool_end = target


cdef bint resize_pool(State* s, Py_ssize_t capacity) noexcept nogil:
    """Return whether there was memory for it. The pool must have no holes."""
    cdef size_t address = <size_t> s.pool
    cdef Entry* pool = <Entry*> realloc(s.pool, capacity * sizeof(Entry))
    if pool == NULL:
        return False
    s.pool, s.pool_capacity = pool, capacity
    if <size_t> pool != address:
        close_holes(s)  # there are none, but it points each row to its new address
    return True
