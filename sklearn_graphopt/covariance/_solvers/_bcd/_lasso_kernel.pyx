"""The lasso on a small dense Gram matrix, with one penalty per coefficient.

    minimise  beta' gram beta / 2 - target' beta + sum penalty |beta|

With correlation = target - gram beta, the optimality conditions are

    correlation[i] = penalty[i] sign(beta[i])   where beta[i] is nonzero,
    |correlation[i]| <= penalty[i]              where it is zero.

There are four methods, which `solve` chooses between. The .pxd describes the `Lasso` struct.
"""

from libc.math cimport copysign, fabs
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from sklearn_graphopt._utils._native._signals cimport hear_signals, interrupted
from sklearn_graphopt._utils._native._simd cimport axpy, block_product, dispatched, dot
from sklearn_graphopt.covariance._solvers._bcd._active_set cimport (
    activate, activate_support, advance, deactivate, solve_active)
from sklearn_graphopt.covariance._solvers._bcd._rows cimport single_gram_product

cdef enum:
    # An exact method needs a few pivots for each coefficient. Only rounding could make it cycle,
    # and these limits end that.
    MAX_PIVOTS_PER_COEFFICIENT = 20
    MAX_BOX_PIVOTS_PER_COEFFICIENT = 40
    # Descent may spend this many products with the Gram matrix, and one more for every two
    # coefficients. That is about the price of an exact solve.
    BASE_DESCENT_BUDGET = 12
    # A larger lasso may take long enough to need to hear Ctrl-C, for which it takes the GIL.
    LARGEST_UNINTERRUPTED = 400
    # In a larger lasso in float32, moving every coefficient in turn costs several steps of
    # conjugate gradients, and gains less.
    LARGEST_FULL_DESCENT = 64
    CACHE_LINE = 64  # in bytes
    N_VECTORS = 10  # in the struct, `active` and `single_vector` included

# Errors in the optimality conditions below this are rounding: the Gram matrix has a unit diagonal.
cdef double ROUNDING = 1e-15
cdef double SINGLE_ROUNDING = 1e-7
# In LARS, a correlation that nears its penalty more slowly than this keeps its distance but for
# rounding. That happens to a duplicate of an active variable, which must not enter.
cdef double MIN_APPROACH_RATE = 1e-12
# While a zero coefficient breaks its condition, the support is not final, so conjugate gradients
# may stop at this share of that error.
cdef double SHARE_ON_UNSETTLED_SUPPORT = 0.3


cdef bint solve(Lasso* lasso, Method method, double reduction, double* tol) noexcept nogil:
    """Improve beta in place. False if the Gram matrix proves not to be positive definite.

    False also after Ctrl-C: call `hear_signals` before acting on it.

    DESCENT stops when the optimality conditions hold within both `tol` and `reduction` times
    their error at the start. On return `tol` is the accuracy that was asked of the method.
    """
    cdef bint definite = True
    run_method(lasso, method, reduction, tol, &definite)
    return definite


cdef dispatched run_method(Lasso* lasso, Method method, double reduction, double* tol,
                           bint* definite) noexcept nogil:
    """The body of `solve`. A dispatched function returns nothing, so it sets `definite`."""
    cdef double worst, worst_zero
    refresh_correlation(lasso)
    lasso.misfit = weighted_violation_on_support(lasso)
    worst = largest_violation(lasso, &worst_zero)
    lasso.misfit += worst_zero
    if method == DESCENT:
        tol[0] = min(tol[0], reduction * worst)
        tol[0] = max(tol[0], SINGLE_ROUNDING if lasso.is_single else ROUNDING)
        if not solve_by_descent(lasso, tol[0]):
            widen_gram(lasso)
            definite[0] = solve_by_active_set(lasso)
        return
    tol[0] = ROUNDING
    if method == BOX:
        definite[0] = solve_in_box(lasso)
    elif method == LARS:
        definite[0] = solve_by_lars(lasso)
    else:
        definite[0] = solve_by_active_set(lasso)


# The Gram matrix, in either precision.

cdef inline void multiply_by_gram(Lasso* lasso, const double* vector, double* out) noexcept nogil:
    cdef Py_ssize_t i
    if not lasso.is_single:
        block_product(lasso.width, lasso.gram, lasso.width, lasso.size, vector, out)
        return
    for i in range(lasso.width):
        lasso.single_vector[i] = <float> vector[i]
    single_gram_product(lasso.size, lasso.width, lasso.single_gram, lasso.single_vector, out)


cdef inline void set_coefficient(Lasso* lasso, Py_ssize_t i, double value) noexcept nogil:
    """Change beta[i], and the correlation with it."""
    cdef Py_ssize_t k
    cdef double decrease = lasso.beta[i] - value
    cdef double* correlation = lasso.correlation
    cdef const float* row = lasso.single_gram + i * lasso.width
    lasso.beta[i] = value
    if lasso.is_single:
        for k in range(lasso.width):
            correlation[k] += decrease * row[k]
    else:
        axpy(lasso.width, decrease, lasso.gram + i * lasso.width, correlation)


cdef inline void widen_gram(Lasso* lasso) noexcept nogil:
    """Go on in float64, which the exact methods need."""
    cdef Py_ssize_t i
    if lasso.is_single:
        for i in range(lasso.size * lasso.width):
            lasso.gram[i] = lasso.single_gram[i]
        lasso.is_single = False
        refresh_correlation(lasso)


# The optimality conditions.

cdef inline void refresh_correlation(Lasso* lasso) noexcept nogil:
    cdef Py_ssize_t i
    multiply_by_gram(lasso, lasso.beta, lasso.correlation)
    for i in range(lasso.width):
        lasso.correlation[i] = lasso.target[i] - lasso.correlation[i]


cdef inline double support_violation(Lasso* lasso, Py_ssize_t i) noexcept nogil:
    """The signed error in the condition for a nonzero coefficient."""
    return lasso.correlation[i] - copysign(lasso.penalty[i], lasso.beta[i])


cdef inline double zero_violation(Lasso* lasso, Py_ssize_t i) noexcept nogil:
    """The error in the condition for a zero coefficient, or a negative number if it holds."""
    return fabs(lasso.correlation[i]) - lasso.penalty[i]


cdef inline double weighted_violation_on_support(Lasso* lasso) noexcept nogil:
    """The sum of the errors in the conditions, each weighted by |beta|."""
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(lasso.size):
        if lasso.beta[i] != 0:
            total += fabs(lasso.beta[i] * support_violation(lasso, i))
    return total


cdef inline double largest_violation(Lasso* lasso, double* worst_zero) noexcept nogil:
    """The largest error in the conditions. `worst_zero` gets the largest among the zeros."""
    cdef Py_ssize_t i
    cdef double on_support = 0, off_support = 0
    for i in range(lasso.size):
        if lasso.beta[i] == 0:
            off_support = max(off_support, zero_violation(lasso, i))
        else:
            on_support = max(on_support, fabs(support_violation(lasso, i)))
    worst_zero[0] = off_support
    return max(on_support, off_support)


cdef inline double clip(double value, double bound) noexcept nogil:
    return max(-bound, min(bound, value))


# The inexact method.

cdef inline bint solve_by_descent(Lasso* lasso, double tol) noexcept nogil:
    """Let coordinate descent find the support, and conjugate gradients the values on it.

    Return False if the conditions do not hold within `tol` when the budget is spent.
    """
    cdef Py_ssize_t budget = BASE_DESCENT_BUDGET + lasso.size // 2
    cdef double worst_zero, goal
    while largest_violation(lasso, &worst_zero) > tol:
        if budget <= 0:
            return False
        if worst_zero > tol:
            descend_coordinates(lasso)
        # Stopping early suits the well-conditioned matrices, which are those given in float32.
        goal = max(tol, SHARE_ON_UNSETTLED_SUPPORT * worst_zero) if lasso.is_single else tol
        # The passes before and after the conjugate gradients are charged as a product each.
        budget -= 2 + descend_on_support(lasso, goal, budget)
    return True


cdef inline void descend_coordinates(Lasso* lasso) noexcept nogil:
    """Minimise over each coefficient in turn, which soft-thresholds its unpenalised optimum."""
    cdef Py_ssize_t i
    cdef double unpenalised, value
    cdef bint only_zeros = lasso.is_single and lasso.size > LARGEST_FULL_DESCENT
    for i in range(lasso.size):
        if only_zeros and lasso.beta[i] != 0:
            continue
        unpenalised = lasso.beta[i] + lasso.correlation[i]
        value = unpenalised - clip(unpenalised, lasso.penalty[i])
        if value != lasso.beta[i]:
            set_coefficient(lasso, i, value)


cdef inline Py_ssize_t descend_on_support(
    Lasso* lasso, double tol, Py_ssize_t max_steps
) noexcept nogil:
    """Run conjugate gradients with the support and signs held, then zero whatever changed sign.

    Coordinate descent crawls when a common factor correlates all the variables; this does not.
    Return the number of steps, or `max_steps` if a direction has no positive curvature.
    """
    cdef Py_ssize_t i, n = lasso.width, n_steps = 0
    cdef double length, curvature, momentum, squared_norm, last_squared_norm
    cdef double* beta = lasso.beta
    cdef double* sign = lasso.sign
    cdef double* step = lasso.step
    cdef double* product = lasso.product
    cdef double* residual = lasso.scratch
    for i in range(n):
        if beta[i] == 0:
            sign[i] = 0
            residual[i] = 0
        else:
            sign[i] = copysign(1.0, beta[i])
            residual[i] = lasso.correlation[i] - sign[i] * lasso.penalty[i]
        step[i] = residual[i]
    squared_norm = dot(n, residual, residual)

    while squared_norm > tol * tol and n_steps < max_steps:
        n_steps += 1
        multiply_by_gram(lasso, step, product)
        curvature = dot(n, step, product)
        if not curvature > 0:
            return max_steps
        length = squared_norm / curvature
        axpy(n, length, step, beta)
        axpy(n, -length, product, lasso.correlation)
        for i in range(n):
            residual[i] -= length * product[i] * fabs(sign[i])  # |sign| is 0 off the support
        last_squared_norm = squared_norm
        squared_norm = dot(n, residual, residual)
        if lasso.is_single and squared_norm < n * tol * tol and is_within(n, residual, tol):
            break
        momentum = squared_norm / last_squared_norm
        for i in range(n):
            step[i] = residual[i] + momentum * step[i]

    for i in range(lasso.size):
        if beta[i] * sign[i] < 0 and lasso.penalty[i] > 0:
            set_coefficient(lasso, i, 0)
    return n_steps


cdef inline bint is_within(Py_ssize_t n, const double* x, double bound) noexcept nogil:
    cdef Py_ssize_t i, n_beyond = 0
    for i in range(n):  # without a branch, so that the loop is vectorised
        n_beyond += fabs(x[i]) > bound
    return n_beyond == 0


# The exact methods. Each returns False if the Gram matrix is not positive definite, or on Ctrl-C.

cdef inline bint is_interrupted(Lasso* lasso) noexcept nogil:
    return lasso.size > LARGEST_UNINTERRUPTED and interrupted()


cdef inline bint solve_by_active_set(Lasso* lasso) noexcept nogil:
    """Solve for the active coefficients with their signs held, and change the set by one.

    If a coefficient reaches zero on the way, it leaves. Otherwise the worst violator enters.
    """
    cdef Py_ssize_t i, k, leaving, entering, _
    cdef double length
    if not activate_support(lasso):
        return False
    for _ in range(MAX_PIVOTS_PER_COEFFICIENT * (lasso.size + 1)):
        if is_interrupted(lasso):
            return False
        for i in range(lasso.n_active):
            k = lasso.active[i]
            lasso.step[i] = lasso.correlation[k] - lasso.sign[k] * lasso.penalty[k]
        solve_active(lasso, lasso.step)
        length = 1
        leaving = first_to_vanish(lasso, &length)
        advance(lasso, length)
        if leaving >= 0:
            deactivate(lasso, leaving)
        refresh_correlation(lasso)
        if leaving >= 0:
            # If the one that has just entered leaves at once, its violation was rounding.
            if length == 0 and leaving == lasso.n_active:
                break
            continue
        entering = worst_violator(lasso)
        if entering < 0:
            break
        if not activate(lasso, entering, copysign(1.0, lasso.correlation[entering])):
            return False
    return True


cdef inline Py_ssize_t first_to_vanish(Lasso* lasso, double* length) noexcept nogil:
    """Shorten `length` to where a penalised entry of beta + length * step first reaches zero.

    Return its position in the active set, or -1 if none does.
    """
    cdef Py_ssize_t i, k, position = -1
    for i in range(lasso.n_active):
        k = lasso.active[i]
        if (lasso.penalty[k] > 0 and lasso.step[i] * lasso.sign[k] < 0
                and fabs(lasso.beta[k]) < length[0] * fabs(lasso.step[i])):
            length[0] = fabs(lasso.beta[k] / lasso.step[i])
            position = i
    return position


cdef inline Py_ssize_t worst_violator(Lasso* lasso) noexcept nogil:
    """The inactive coefficient whose correlation most exceeds its penalty, or -1 if none does."""
    cdef Py_ssize_t i, index = -1
    cdef double worst = ROUNDING
    for i in range(lasso.size):
        if lasso.sign[i] == 0 and zero_violation(lasso, i) > worst:
            worst = zero_violation(lasso, i)
            index = i
    return index


cdef inline bint solve_by_lars(Lasso* lasso) noexcept nogil:
    """Follow the solution for the penalties `penalty + extra`, from beta = 0 down to extra = 0.

    The path is linear between the points where a coefficient enters or leaves. See Efron, Hastie,
    Johnstone and Tibshirani (2004), "Least angle regression", with the lasso modification.
    """
    cdef Py_ssize_t i, k, leaving, entering, _
    cdef double extra = 0, length, distance, rate, side, entering_sign = 0
    lasso.n_active = 0
    for i in range(lasso.size):
        lasso.beta[i] = 0
        lasso.sign[i] = 0
        lasso.correlation[i] = lasso.target[i]
        extra = max(extra, fabs(lasso.target[i]) - lasso.penalty[i])

    for _ in range(MAX_PIVOTS_PER_COEFFICIENT * (lasso.size + 1)):
        if is_interrupted(lasso):
            return False
        find_equiangular_direction(lasso)
        length = extra

        # An inactive coefficient enters when its correlation meets the penalty, on either side.
        entering = -1
        for i in range(2 * lasso.size):
            k = i // 2
            side = 1.0 if i % 2 == 0 else -1.0
            rate = 1 - side * lasso.product[k]
            distance = max(0.0, lasso.penalty[k] + extra - side * lasso.correlation[k])
            if lasso.sign[k] == 0 and rate > MIN_APPROACH_RATE and distance < length * rate:
                length = distance / rate
                entering = k
                entering_sign = side

        # An active coefficient leaves if it reaches zero before that.
        leaving = -1
        for i in range(lasso.n_active):
            k = lasso.active[i]
            rate = -lasso.step[i] * lasso.sign[k]
            if rate > 0 and fabs(lasso.beta[k]) < length * rate:
                length = fabs(lasso.beta[k]) / rate
                leaving = i

        advance(lasso, length)
        axpy(lasso.size, -length, lasso.product, lasso.correlation)
        extra -= length
        if leaving >= 0:
            deactivate(lasso, leaving)
        elif entering < 0:
            break
        elif not activate(lasso, entering, entering_sign):
            return False
    refresh_correlation(lasso)
    return True


cdef inline void find_equiangular_direction(Lasso* lasso) noexcept nogil:
    """Set `step` so that every active correlation shrinks at unit rate; product = gram step."""
    cdef Py_ssize_t i
    for i in range(lasso.n_active):
        lasso.step[i] = lasso.sign[lasso.active[i]]
    solve_active(lasso, lasso.step)
    memset(lasso.product, 0, lasso.width * sizeof(double))
    for i in range(lasso.n_active):
        axpy(lasso.width, lasso.step[i], lasso.gram + lasso.active[i] * lasso.width, lasso.product)


cdef inline bint solve_in_box(Lasso* lasso) noexcept nogil:
    """Solve the dual: minimise y' inv(gram) y over the box |target - y| <= penalty.

    This is a primal active-set method, whose y stays in the box; `offset` holds target - y. With
    the active entries held at their bounds the minimiser is gram beta, where beta holds their
    multipliers, so its offset is the correlation. y moves towards that minimiser. An entry that
    meets its bound on the way is held. If none does, a multiplier of the wrong sign is released.
    """
    cdef Py_ssize_t i, k, blocking, position, released = -1, _
    cdef double* offset = lasso.product
    if not activate_support(lasso):
        return False
    for i in range(lasso.size):
        offset[i] = clip(lasso.correlation[i], lasso.penalty[i])

    for _ in range(MAX_BOX_PIVOTS_PER_COEFFICIENT * (lasso.size + 1)):
        if is_interrupted(lasso):
            return False
        for i in range(lasso.n_active):
            k = lasso.active[i]
            offset[k] = lasso.sign[k] * lasso.penalty[k]
            lasso.step[i] = lasso.correlation[k] - offset[k]
        solve_active(lasso, lasso.step)
        advance(lasso, 1)
        refresh_correlation(lasso)

        # If the entry just released would go straight back, its multiplier's sign was rounding.
        if released >= 0 and (lasso.correlation[released] * copysign(1.0, offset[released])
                              > lasso.penalty[released]):
            break
        released = -1
        blocking = move_inside_box(lasso, offset)
        if blocking >= 0:
            if not activate(lasso, blocking, copysign(1.0, lasso.correlation[blocking])):
                return False
            continue
        position = worst_multiplier(lasso)
        if position < 0:
            break
        released = lasso.active[position]
        deactivate(lasso, position)
        refresh_correlation(lasso)
    return True


cdef inline Py_ssize_t move_inside_box(Lasso* lasso, double* offset) noexcept nogil:
    """Move the free offsets towards the correlation, until one meets its bound.

    Return its index, or -1 if they all arrive. Among ties, the one that would go furthest out wins.
    """
    cdef Py_ssize_t i, blocking = -1
    cdef double length = 1, worst = 0, excess, room, fraction
    for i in range(lasso.size):
        excess = zero_violation(lasso, i)
        if lasso.sign[i] == 0 and excess > ROUNDING:
            room = max(0.0, lasso.penalty[i] - copysign(1.0, lasso.correlation[i]) * offset[i])
            fraction = room / (room + excess)
            if fraction < length or (fraction == length and excess > worst):
                length = fraction
                worst = excess
                blocking = i
    for i in range(lasso.size):
        if lasso.sign[i] == 0 and length > 0:
            offset[i] += length * (lasso.correlation[i] - offset[i])
    return blocking


cdef inline Py_ssize_t worst_multiplier(Lasso* lasso) noexcept nogil:
    """The position of the largest multiplier of the wrong sign, or -1 if there is none."""
    cdef Py_ssize_t i, k, position = -1
    cdef double worst = 0
    for i in range(lasso.n_active):
        k = lasso.active[i]
        if lasso.penalty[k] > 0 and lasso.sign[k] * lasso.beta[k] < worst:
            worst = lasso.sign[k] * lasso.beta[k]
            position = i
    return position


# Memory, and the way in from Python.

cdef bint resize(Lasso* lasso, Py_ssize_t size) noexcept nogil:
    """Make room for `size` coefficients, losing the contents. False if memory ran out."""
    cdef Py_ssize_t i, width = padded(size)
    if lasso.memory == NULL or width > lasso.capacity:
        # Allow a quarter more, so that a growing working set seldom needs a new allocation.
        if not allocate(lasso, padded(width + width // 4) + PADDING):
            return False
    lasso.size = size
    lasso.width = width
    lasso.is_single = False
    for i in range(size, width):
        lasso.target[i] = lasso.penalty[i] = lasso.beta[i] = 0
    return True


cdef bint allocate(Lasso* lasso, Py_ssize_t capacity) noexcept nogil:
    """Lay out the two matrices and the vectors in one new block, from the start of a cache line."""
    cdef size_t n_bytes = (2 * capacity + N_VECTORS) * capacity * sizeof(double) + CACHE_LINE
    free(lasso.memory)
    lasso.memory = malloc(n_bytes)
    if lasso.memory == NULL:
        return False
    lasso.capacity = capacity
    lasso.gram = <double*> ((<size_t> lasso.memory + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE)
    lasso.cholesky = lasso.gram + capacity * capacity
    lasso.target = lasso.cholesky + capacity * capacity
    lasso.penalty = lasso.target + capacity
    lasso.beta = lasso.penalty + capacity
    lasso.correlation = lasso.beta + capacity
    lasso.sign = lasso.correlation + capacity
    lasso.step = lasso.sign + capacity
    lasso.product = lasso.step + capacity
    lasso.scratch = lasso.product + capacity
    lasso.single_vector = <float*> (lasso.scratch + capacity)
    lasso.active = <int*> (lasso.scratch + 2 * capacity)
    # Only the exact methods need the factor, and they begin by widening the Gram matrix.
    lasso.single_gram = <float*> lasso.cholesky
    return True


def solve_exactly(const double[:, ::1] gram, const double[::1] target, const double[::1] bound,
                  double[::1] beta):
    """Overwrite the start `beta` with the solution for the penalties `bound`.

    The Gram matrix must have a unit diagonal. Return False if it proves not to be definite.
    """
    cdef Lasso lasso
    cdef Py_ssize_t i, n = beta.shape[0]
    cdef double tol = 0
    cdef bint definite
    lasso.memory = NULL
    if not resize(&lasso, n):
        raise MemoryError
    with nogil:
        memset(lasso.gram, 0, n * lasso.width * sizeof(double))
        for i in range(n):
            memcpy(lasso.gram + i * lasso.width, &gram[i, 0], n * sizeof(double))
            lasso.target[i] = target[i]
            lasso.penalty[i] = bound[i]
            lasso.beta[i] = beta[i]
        definite = solve(&lasso, ACTIVE_SET, 0, &tol)
        memcpy(&beta[0], lasso.beta, n * sizeof(double))
        free(lasso.memory)
    hear_signals()
    return definite
