"""One step of block coordinate ascent on the dual of the graphical lasso.

The dual maximises log det W over the box |W - S| <= A, with a unit diagonal. Over row and column j
alone, the maximum comes from a lasso regression of variable j on the others:

    beta     minimises  beta' W beta / 2 - S[j]' beta + sum A[j] |beta|,  with beta[j] = 0
    W[j, k]  = (W beta)[k]           for k != j
    schur    = 1 - beta' W beta      the variance of variable j given the others
    P[j, j]  = 1 / schur,  and P[j, k] = -beta[k] / schur

See Friedman, Hastie and Tibshirani (2008), "Sparse inverse covariance estimation with the graphical
lasso". The lasso is solved on a small working set of variables, which grows until no other entry
of W beta leaves the box. An entry that does is a violator.

The new row goes to the lane's panel, whose rows are read in preference to those of W.
"""

from libc.math cimport copysign, fabs
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, malloc

from sklearn_graphopt._utils._native._simd cimport dispatched, lowest_bit
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel cimport Lasso, resize, solve
from sklearn_graphopt.covariance._solvers._bcd._rows cimport gather, list_outside, real, sum_rows
from sklearn_graphopt.covariance._solvers._bcd._sweep._state cimport (
    INDEFINITE, LONGEST_PANEL, OUT_OF_MEMORY, RUNNING, WORD_BITS, Lane, Regression, Sweep,
    add_candidate, append_to_working_set, clip, penalty_at, penalty_row)
from sklearn_graphopt.covariance._solvers._bcd._violators cimport kth_largest

cdef enum:
    # A round may admit this many violators, or as many as the working set holds if that is more.
    # Fewer would take more rounds, and more would make larger lassos.
    MIN_ADMISSION_LIMIT = 12
    # The rounds of admitting violators to one column. Only rounding could use them up.
    MAX_ROUNDS = 100
    # For balancing lanes and hearing Ctrl-C. A column's passes over its own rows cost as much as
    # adding up this many rows of W, and an entry of its Gram matrix as much as this many entries
    # of W. A large lasso makes one more pass over that matrix for so many coefficients.
    WORK_OF_OWN_ROWS = 12
    WORK_OF_GRAM_ENTRY = 16
    COEFFICIENTS_PER_PASS = 8

# Each lasso cuts its error by this factor, so its accuracy follows that of the sweeps.
cdef double ERROR_REDUCTION = 0.1
# Violations up to this many times the sweep's accuracy are not worth solving the lasso again.
cdef double MILD_VIOLATION = 5
# The rounding error in an entry of W beta, for each unit of 1 + sum |beta|.
cdef double ROUNDING = 1e-15
cdef double SINGLE_ROUNDING = 1e-7


cdef void update_column(Sweep* s, Lane* lane, Py_ssize_t j) noexcept nogil:
    """Maximise log det W over row and column j, or set the lane's status to why that failed."""
    update_in_either_type(s, lane, j)


cdef dispatched update_in_either_type(Sweep* s, Lane* lane, Py_ssize_t j) noexcept nogil:
    if s.is_single:
        update(s, lane, j, <float*> lane.W)
    else:
        update(s, lane, j, <double*> lane.W)


cdef inline void update(Sweep* s, Lane* lane, Py_ssize_t j, real* W) noexcept nogil:
    cdef double tol, misfit = 0, column_norm = 1
    cdef Py_ssize_t k, n_violators, _
    find_box(s, lane, j, W)
    begin_working_set(s, lane, j)
    for _ in range(MAX_ROUNDS):
        tol = s.accuracy
        solve_working_set(s, lane, j, W, &tol)
        if lane.status != RUNNING:
            return
        misfit += lane.lasso.misfit
        form_column(s, lane, j, W)
        n_violators = list_outside(
            s.p, <real*> lane.column, <real*> lane.lower, <real*> lane.upper, tol, lane.violators)
        if n_violators == 0 or not admit_violators(s, lane, j, W, n_violators, &misfit):
            break
    if not s.schur[j] > 0:
        lane.status = INDEFINITE
        return

    # Column j of P is (1, -beta) / schur, so dividing by schur weights the errors by |P|.
    for k in range(lane.n_working):
        column_norm += fabs(lane.beta[k])
    s.misfits[j] = misfit / s.schur[j]
    lane.noise += (SINGLE_ROUNDING if real is float else ROUNDING) * column_norm / s.schur[j]
    store_column(s, lane, j, W)
    store_regression(s, lane, j)


cdef inline real* panel_row(Sweep* s, Lane* lane, Py_ssize_t j, real* W) noexcept nogil:
    """The new row j. Here and below, W may be given only for its type."""
    return <real*> lane.panel + (j - lane.first) * s.stride


cdef inline void find_box(Sweep* s, Lane* lane, Py_ssize_t j, real* W) noexcept nogil:
    cdef Py_ssize_t k
    cdef const double* centre = s.S + j * s.p
    cdef const double* penalties = penalty_row(s, j)
    cdef real* lower = <real*> lane.lower
    cdef real* upper = <real*> lane.upper
    cdef double factor = s.factor[j], penalty, middle
    for k in range(s.p):
        middle = centre[k]
        penalty = factor * penalties[k]
        lower[k] = <real> (middle - penalty)
        upper[k] = <real> (middle + penalty)
    lower[j] = upper[j] = 1


cdef inline void begin_working_set(Sweep* s, Lane* lane, Py_ssize_t j) noexcept nogil:
    """Start from the last regression of column j and its new candidates, in index order."""
    cdef Regression* last = &s.regressions[j]
    cdef Py_ssize_t i, n = 0
    cdef uint64_t word
    cdef uint64_t* candidates = s.candidates + j * s.n_words
    cdef double* beta_of = lane.scratch
    for i in range(last.size):
        add_candidate(s, j, last.index[i])
    for i in range(s.n_words):
        word = candidates[i]
        candidates[i] = 0
        while word:
            lane.working[n] = <int> (WORD_BITS * i + lowest_bit(word))
            word &= word - 1  # clears that bit
            beta_of[lane.working[n]] = 0
            n += 1
    for i in range(last.size):
        beta_of[last.index[i]] = last.beta[i]
    for i in range(n):
        lane.beta[i] = beta_of[lane.working[i]]
    lane.n_working = n


cdef inline void solve_working_set(
    Sweep* s, Lane* lane, Py_ssize_t j, real* W, double* tol
) noexcept nogil:
    """Solve the lasso on the working set, and keep only its support there.

    `tol` comes in as the loosest accuracy allowed, and goes out as the one that was used.
    """
    cdef Lasso* lasso = &lane.lasso
    cdef Py_ssize_t a, b, k, n = lane.n_working
    cdef const int* working = lane.working
    cdef real* gram
    if not resize(lasso, n):
        lane.status = OUT_OF_MEMORY
        return
    if real is float:
        gram = lasso.single_gram
        lasso.is_single = True
    else:
        gram = lasso.gram
    for a in range(n):
        k = working[a]
        lane.sources[a] = panel_row(s, lane, k, W) if lane.first <= k < j else W + k * s.stride
        lasso.target[a] = s.S[j * s.p + k]
        lasso.penalty[a] = penalty_at(s, j, k)
        lasso.beta[a] = lane.beta[a]
    gather(n, lane.sources, working, gram, lasso.width, lane.violators)
    for a in range(n):
        if lane.first <= working[a] < j:  # its column of W is out of date, but its row is not
            for b in range(n):
                gram[b * lasso.width + a] = gram[a * lasso.width + b]

    if not solve(lasso, s.method, ERROR_REDUCTION, tol):
        lane.status = INDEFINITE
    lane.n_working = 0
    for a in range(n):
        if lasso.beta[a] != 0:
            lane.sources[lane.n_working] = lane.sources[a]
            append_to_working_set(lane, working[a], lasso.beta[a])
    lane.work += <double> n * n * (WORK_OF_GRAM_ENTRY + n // COEFFICIENTS_PER_PASS)
    lane.work += <double> s.p * (WORK_OF_OWN_ROWS + n)


cdef inline void form_column(Sweep* s, Lane* lane, Py_ssize_t j, real* W) noexcept nogil:
    """Compute W beta and schur[j].

    On the support and the diagonal, `column` gets the centre of the box, so that those entries
    never count as violators. `store_column` gives them their values.
    """
    cdef Py_ssize_t i, k, n = lane.n_working
    cdef const double* centre = s.S + j * s.p
    cdef const real* row
    cdef real* column = <real*> lane.column
    cdef double explained = 0, face, even, odd
    sum_rows(s.p, n, lane.sources, lane.beta, column)
    for k in range(lane.first, j):  # these columns of W are out of date, but their rows are not
        row = panel_row(s, lane, k, W)
        even = odd = 0  # two sums, so that an addition need not wait for the last
        for i in range(0, n - 1, 2):
            even += lane.beta[i] * row[lane.working[i]]
            odd += lane.beta[i + 1] * row[lane.working[i + 1]]
        if n % 2 == 1:
            even += lane.beta[n - 1] * row[lane.working[n - 1]]
        column[k] = <real> (even + odd)
    for i in range(n):
        # An exact lasso would put column[k] on this face of the box. The sum is then beta' W beta,
        # and in this form its error is of second order in the lasso's error, column[k] - face.
        k = lane.working[i]
        face = centre[k] - copysign(penalty_at(s, j, k), lane.beta[i])
        explained += lane.beta[i] * (2 * face - column[k])
        column[k] = <real> centre[k]
    s.schur[j] = 1 - explained
    column[j] = 1


cdef inline double excess(Lane* lane, Py_ssize_t k, real* W) noexcept nogil:
    """How far entry k of W beta lies outside the box."""
    cdef real value = (<real*> lane.column)[k]
    return max(value - (<real*> lane.upper)[k], (<real*> lane.lower)[k] - value)


cdef inline bint admit_violators(
    Sweep* s, Lane* lane, Py_ssize_t j, real* W, Py_ssize_t n_violators, double* misfit
) noexcept nogil:
    """Add the worst violators to the working set, and the worst violation to `misfit`.

    If all are mild, make them candidates for the next sweep instead, and return False.
    """
    cdef Py_ssize_t i, k
    cdef Py_ssize_t limit = max(<Py_ssize_t> MIN_ADMISSION_LIMIT, lane.n_working)
    cdef double* violations = lane.scratch
    cdef double worst = 0, level = 0
    cdef bint is_urgent
    for i in range(n_violators):
        violations[i] = excess(lane, lane.violators[i], W)
        worst = max(worst, violations[i])
    if n_violators > limit:
        level = kth_largest(violations, n_violators, limit - 1)

    is_urgent = worst > MILD_VIOLATION * s.accuracy
    for i in range(n_violators):
        k = lane.violators[i]
        if excess(lane, k, W) < level:
            continue
        if is_urgent:
            append_to_working_set(lane, k, 0)
        else:
            add_candidate(s, j, k)
    misfit[0] += worst
    return is_urgent


cdef inline void store_column(Sweep* s, Lane* lane, Py_ssize_t j, real* W) noexcept nogil:
    """Write row j of the panel: on the faces of the box for the support, over-relaxed elsewhere."""
    cdef Py_ssize_t i, k
    cdef const real* lower = <real*> lane.lower
    cdef const real* upper = <real*> lane.upper
    cdef const real* column = <real*> lane.column
    cdef const real* old = W + j * s.stride
    cdef real* row = panel_row(s, lane, j, W)
    cdef real relaxation = <real> s.relaxation, relaxed
    for k in range(s.p):
        relaxed = column[k] + relaxation * (column[k] - old[k])
        row[k] = clip(relaxed, lower[k], upper[k])
    for k in range(lane.first, j):
        relaxed = column[k] + relaxation * (column[k] - panel_row(s, lane, k, W)[j])
        row[k] = clip(relaxed, lower[k], upper[k])
    for i in range(lane.n_working):
        k = lane.working[i]
        row[k] = upper[k] if lane.beta[i] < 0 else lower[k]
        if j < k < min(lane.stop, lane.first + LONGEST_PANEL):  # it may come before the commit
            add_candidate(s, k, j)
    for k in range(lane.first, j):
        panel_row(s, lane, k, W)[j] = row[k]


cdef void store_regression(Sweep* s, Lane* lane, Py_ssize_t j) noexcept nogil:
    """Keep the working set and its coefficients as the regression of column j."""
    cdef Py_ssize_t i, n = lane.n_working
    cdef Regression* kept = &s.regressions[j]
    if n > kept.capacity:
        free(kept.beta)
        kept.capacity = min(s.p, n + n // 2)  # with room to grow
        kept.beta = <double*> malloc(kept.capacity * (sizeof(double) + sizeof(int)))
        if kept.beta == NULL:
            kept.size = kept.capacity = 0
            lane.status = OUT_OF_MEMORY
            return
        kept.index = <int*> (kept.beta + kept.capacity)
    kept.size = n
    for i in range(n):
        kept.index[i] = lane.working[i]
        kept.beta[i] = lane.beta[i]
