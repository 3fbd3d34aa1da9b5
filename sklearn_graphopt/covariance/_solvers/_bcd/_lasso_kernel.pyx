"""The lasso on a small dense Gram matrix, with one penalty per coefficient."""

from libc.math cimport copysign, fabs, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove, memset

from sklearn_graphopt._utils._native._blas_kernel cimport potrf
from sklearn_graphopt._utils._native._signals cimport hear_signals, interrupted
from sklearn_graphopt._utils._native._simd cimport axpy, block_product, dispatched, dot

# Residuals below this are rounding: the Gram matrix has a unit diagonal.
cdef double ROUNDING = 1e-15
cdef Py_ssize_t LISTENING = 400  # a larger lasso may take long enough to need to hear Ctrl-C


cdef bint resize(Lasso* lasso, Py_ssize_t size) noexcept nogil:
    """Make room for `size` coefficients, losing the contents. False if memory ran out."""
    cdef Py_ssize_t width = (size + 7) & ~7, room, i
    if lasso.memory == NULL or width > lasso.capacity:
        room = (width + width // 4 + 15) & ~7
        free(lasso.memory)
        lasso.memory = malloc((2 * room + 10) * room * sizeof(double))
        if lasso.memory == NULL:
            return False
        lasso.capacity = room
        lasso.gram = <double*> ((<size_t> lasso.memory + 63) & ~(<size_t> 63))
        lasso.factor = lasso.gram + room * room
        lasso.target = lasso.factor + room * room
        lasso.bound = lasso.target + room
        lasso.beta = lasso.bound + room
        lasso.pull = lasso.beta + room
        lasso.sign = lasso.pull + room
        lasso.step = lasso.sign + room
        lasso.image = lasso.step + room
        lasso.residual = lasso.image + room
        lasso.order = <int*> (lasso.residual + room)
    lasso.size = size
    lasso.width = width
    for i in range(size, width):
        lasso.target[i] = lasso.bound[i] = lasso.beta[i] = 0
    return True


cdef inline void multiply(Lasso* lasso, const double* vector, double* out) noexcept nogil:
    block_product(lasso.width, lasso.gram, lasso.width, lasso.size, vector, out)


cdef inline void refresh_pull(Lasso* lasso) noexcept nogil:
    cdef Py_ssize_t i
    multiply(lasso, lasso.beta, lasso.pull)
    for i in range(lasso.width):
        lasso.pull[i] = lasso.target[i] - lasso.pull[i]


cdef inline double violation(Lasso* lasso, double* entering) noexcept nogil:
    """The largest error in the optimality conditions; `entering` gets that of the zeros."""
    cdef Py_ssize_t i
    cdef double inside = 0, outside = 0
    for i in range(lasso.size):
        if lasso.beta[i] == 0:
            outside = max(outside, fabs(lasso.pull[i]) - lasso.bound[i])
        else:
            inside = max(inside, fabs(lasso.pull[i] - copysign(lasso.bound[i], lasso.beta[i])))
    entering[0] = outside
    return max(inside, outside)


# Inexact steps.

cdef inline void descend_coordinates(Lasso* lasso) noexcept nogil:
    cdef Py_ssize_t i
    cdef double free_value, value
    for i in range(lasso.size):
        free_value = lasso.beta[i] + lasso.pull[i]
        value = free_value - max(-lasso.bound[i], min(lasso.bound[i], free_value))
        if value != lasso.beta[i]:
            axpy(lasso.width, lasso.beta[i] - value, lasso.gram + i * lasso.width, lasso.pull)
            lasso.beta[i] = value


cdef inline Py_ssize_t descend_on_face(Lasso* lasso, double tol, Py_ssize_t limit) noexcept nogil:
    """Conjugate gradients with support and signs held, then zero whatever changed sign.

    Cyclic descent crawls when a common factor correlates all the variables; this does not.
    Returns the number of steps.
    """
    cdef Py_ssize_t i, n = lasso.width, n_steps = 0
    cdef double length, curvature, norm, previous
    cdef double* beta = lasso.beta
    cdef double* sign = lasso.sign
    cdef double* step = lasso.step
    cdef double* image = lasso.image
    cdef double* residual = lasso.residual
    for i in range(n):
        if beta[i] == 0:
            sign[i] = residual[i] = 0
        else:
            sign[i] = copysign(1.0, beta[i])
            residual[i] = lasso.pull[i] - sign[i] * lasso.bound[i]
        step[i] = residual[i]
    norm = dot(n, residual, residual)
    while norm > tol * tol and n_steps < limit:
        n_steps += 1
        multiply(lasso, step, image)
        curvature = dot(n, step, image)
        if not curvature > 0:
            return limit
        length = norm / curvature
        axpy(n, length, step, beta)
        axpy(n, -length, image, lasso.pull)
        for i in range(n):
            residual[i] -= length * image[i] * fabs(sign[i])
        previous = norm
        norm = dot(n, residual, residual)
        length = norm / previous
        for i in range(n):
            step[i] = residual[i] + length * step[i]
    for i in range(lasso.size):
        if beta[i] * sign[i] < 0 and lasso.bound[i] > 0:
            axpy(n, beta[i], lasso.gram + i * n, lasso.pull)
            beta[i] = 0
    return n_steps


cdef inline bint descend(Lasso* lasso, double tol) noexcept nogil:
    """False if tol is not reached at about the price of an exact solve."""
    cdef Py_ssize_t budget = 12 + lasso.size // 2
    cdef double entering
    while violation(lasso, &entering) > tol:
        if budget <= 0:
            return False
        if entering > tol:
            descend_coordinates(lasso)
        budget -= 2 + descend_on_face(lasso, tol, budget)
    return True


# The Cholesky factor of the active block: factor' factor = gram[order, order], upper triangular,
# over the first `rank` entries of order. sign is nonzero exactly on those.

cdef inline bint factorise(Lasso* lasso) noexcept nogil:
    cdef Py_ssize_t i, k, first, n = lasso.rank, stride = lasso.width
    cdef Py_ssize_t padded = (n + 7) & ~7
    cdef double pivot
    cdef double* row
    for i in range(n):
        row = lasso.factor + i * stride
        memset(row, 0, padded * sizeof(double))
        for k in range(i, n):
            row[k] = lasso.gram[lasso.order[i] * stride + lasso.order[k]]
    if n > 128:
        return potrf("L", n, lasso.factor, stride)
    for i in range(n):
        row = lasso.factor + i * stride
        first = i & ~7
        for k in range(i):
            lasso.step[k] = lasso.factor[k * stride + i]
        block_product(padded - first, lasso.factor + first, stride, i, lasso.step,
                      lasso.image + first)
        pivot = row[i] - lasso.image[i]
        if not pivot > 0:
            return False
        pivot = 1 / sqrt(pivot)
        for k in range(i, n):
            row[k] = (row[k] - lasso.image[k]) * pivot
    return True


cdef inline void substitute_forward(Lasso* lasso, double* x) noexcept nogil:
    cdef Py_ssize_t i
    cdef double* diagonal
    for i in range(lasso.rank):
        diagonal = lasso.factor + i * (lasso.width + 1)
        x[i] /= diagonal[0]
        axpy(lasso.rank - i - 1, -x[i], diagonal + 1, x + i + 1)


cdef inline void solve_active(Lasso* lasso, double* x) noexcept nogil:
    cdef Py_ssize_t i
    cdef double* diagonal
    substitute_forward(lasso, x)
    for i in range(lasso.rank - 1, -1, -1):
        diagonal = lasso.factor + i * (lasso.width + 1)
        x[i] = (x[i] - dot(lasso.rank - i - 1, diagonal + 1, x + i + 1)) / diagonal[0]


cdef inline bint activate(Lasso* lasso, Py_ssize_t index, double sign) noexcept nogil:
    cdef Py_ssize_t i, n = lasso.rank
    cdef double* column = lasso.residual
    for i in range(n):
        column[i] = lasso.gram[index * lasso.width + lasso.order[i]]
    substitute_forward(lasso, column)
    column[n] = 1 - dot(n, column, column)
    if not column[n] > 0:
        return False
    column[n] = sqrt(column[n])
    for i in range(n + 1):
        lasso.factor[i * lasso.width + n] = column[i]
    lasso.order[n] = <int> index
    lasso.sign[index] = sign
    lasso.rank += 1
    return True


cdef inline void deactivate(Lasso* lasso, Py_ssize_t position) noexcept nogil:
    """Delete a column of the factor, and rotate it back to triangular form."""
    cdef Py_ssize_t i, k, n = lasso.rank - 1
    cdef double cosine, sine, norm, top
    cdef double* upper
    cdef double* lower
    lasso.beta[lasso.order[position]] = lasso.sign[lasso.order[position]] = 0
    memmove(lasso.order + position, lasso.order + position + 1, (n - position) * sizeof(int))
    for i in range(n + 1):
        k = max(position, i - 1)
        upper = lasso.factor + i * lasso.width + k
        memmove(upper, upper + 1, (n - k) * sizeof(double))
    for i in range(position, n):
        upper = lasso.factor + i * lasso.width
        lower = upper + lasso.width
        norm = sqrt(upper[i] * upper[i] + lower[i] * lower[i])
        cosine = upper[i] / norm
        sine = lower[i] / norm
        for k in range(i, n):
            top = upper[k]
            upper[k] = cosine * top + sine * lower[k]
            lower[k] = cosine * lower[k] - sine * top
    lasso.rank = n


cdef inline Py_ssize_t first_to_vanish(Lasso* lasso, double* length) noexcept nogil:
    """Shorten `length` to where beta + length * step first changes a sign; -1 if none does."""
    cdef Py_ssize_t i, k, position = -1
    for i in range(lasso.rank):
        k = lasso.order[i]
        if (lasso.bound[k] > 0 and lasso.step[i] * lasso.sign[k] < 0
                and fabs(lasso.beta[k]) < length[0] * fabs(lasso.step[i])):
            length[0] = fabs(lasso.beta[k] / lasso.step[i])
            position = i
    return position


cdef inline void advance(Lasso* lasso, double length) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(lasso.rank):
        lasso.beta[lasso.order[i]] += length * lasso.step[i]


# Exact solvers. Each returns False if the Gram matrix is not positive definite.

cdef inline bint solve_by_active_set(Lasso* lasso) noexcept nogil:
    cdef Py_ssize_t i, k, leaving, entering, _
    cdef double length, worst
    lasso.rank = 0
    for i in range(lasso.size):
        lasso.sign[i] = 0
        if lasso.beta[i] != 0 or lasso.bound[i] == 0:
            lasso.sign[i] = copysign(1.0, lasso.beta[i])
            lasso.order[lasso.rank] = <int> i
            lasso.rank += 1
    if not factorise(lasso):
        return False
    for _ in range(20 * lasso.size + 20):  # only rounding could make it cycle
        if lasso.size > LISTENING and interrupted():
            return False
        for i in range(lasso.rank):
            k = lasso.order[i]
            lasso.step[i] = lasso.pull[k] - lasso.sign[k] * lasso.bound[k]
        solve_active(lasso, lasso.step)
        length = 1
        leaving = first_to_vanish(lasso, &length)
        advance(lasso, length)
        if leaving >= 0:
            deactivate(lasso, leaving)
        refresh_pull(lasso)
        if leaving >= 0:
            if length == 0 and leaving == lasso.rank:
                break  # the one that just entered turned back, so its violation was rounding
            continue
        entering = -1
        worst = ROUNDING
        for i in range(lasso.size):
            if lasso.sign[i] == 0 and fabs(lasso.pull[i]) - lasso.bound[i] > worst:
                worst = fabs(lasso.pull[i]) - lasso.bound[i]
                entering = i
        if entering < 0:
            break
        if not activate(lasso, entering, copysign(1.0, lasso.pull[entering])):
            return False
    return True


cdef inline bint solve_by_lars(Lasso* lasso) noexcept nogil:
    """Follow the solution for the penalties bound + extra from beta = 0 down to extra = 0.

    Efron, Hastie, Johnstone and Tibshirani, "Least angle regression", with the lasso rule.
    """
    cdef Py_ssize_t i, leaving, entering, _
    cdef double extra = 0, length, room, closing, side, entering_sign = 0
    lasso.rank = 0
    for i in range(lasso.size):
        lasso.beta[i] = lasso.sign[i] = 0
        lasso.pull[i] = lasso.target[i]
        extra = max(extra, fabs(lasso.target[i]) - lasso.bound[i])
    for _ in range(20 * lasso.size + 20):
        if lasso.size > LISTENING and interrupted():
            return False
        for i in range(lasso.rank):
            lasso.step[i] = lasso.sign[lasso.order[i]]
        solve_active(lasso, lasso.step)
        memset(lasso.image, 0, lasso.width * sizeof(double))
        for i in range(lasso.rank):
            axpy(lasso.width, lasso.step[i], lasso.gram + lasso.order[i] * lasso.width, lasso.image)
        length = extra
        entering = leaving = -1
        for i in range(2 * lasso.size):
            side = 1 - 2 * (i & 1)
            closing = 1 - side * lasso.image[i >> 1]
            room = max(0.0, lasso.bound[i >> 1] + extra - side * lasso.pull[i >> 1])
            if lasso.sign[i >> 1] == 0 and closing > 1e-12 and room < length * closing:
                length = room / closing
                entering = i >> 1
                entering_sign = side
        for i in range(lasso.rank):
            closing = -lasso.step[i] * lasso.sign[lasso.order[i]]
            if closing > 0 and fabs(lasso.beta[lasso.order[i]]) < length * closing:
                length = fabs(lasso.beta[lasso.order[i]]) / closing
                leaving = i
        advance(lasso, length)
        axpy(lasso.size, -length, lasso.image, lasso.pull)
        extra -= length
        if leaving >= 0:
            deactivate(lasso, leaving)
        elif entering < 0:
            break
        elif not activate(lasso, entering, entering_sign):
            return False
    refresh_pull(lasso)
    return True


cdef inline Py_ssize_t move_inside_box(Lasso* lasso, double* offset) noexcept nogil:
    """Move the free offsets towards the pull, until one meets its bound. Return it, or -1."""
    cdef Py_ssize_t i, blocking = -1
    cdef double length = 1, worst = 0, excess, room
    for i in range(lasso.size):
        excess = fabs(lasso.pull[i]) - lasso.bound[i]
        if lasso.sign[i] == 0 and excess > ROUNDING:
            room = max(0.0, lasso.bound[i] - copysign(1.0, lasso.pull[i]) * offset[i])
            room /= room + excess
            if room < length or (room == length and excess > worst):
                length, worst, blocking = room, excess, i
    for i in range(lasso.size):
        if lasso.sign[i] == 0 and length > 0:
            offset[i] += length * (lasso.pull[i] - offset[i])
    return blocking


cdef inline bint solve_in_box(Lasso* lasso) noexcept nogil:
    """Minimise y' inv(gram) y over |target - y| <= bound, by a primal active-set method.

    y stays in the box, and `image` holds target - y. With the active entries held at their bounds
    the minimiser is gram beta, where beta holds their multipliers.
    """
    cdef Py_ssize_t i, k, blocking, position, released = -1, _
    cdef double worst
    cdef double* offset = lasso.image
    lasso.rank = 0
    for i in range(lasso.size):
        lasso.sign[i] = 0
        if lasso.beta[i] != 0 or lasso.bound[i] == 0:
            lasso.sign[i] = copysign(1.0, lasso.beta[i])
            lasso.order[lasso.rank] = <int> i
            lasso.rank += 1
    if not factorise(lasso):
        return False
    for i in range(lasso.size):
        offset[i] = max(-lasso.bound[i], min(lasso.bound[i], lasso.pull[i]))
    for _ in range(40 * lasso.size + 40):  # only rounding could make it cycle
        if lasso.size > LISTENING and interrupted():
            return False
        for i in range(lasso.rank):
            k = lasso.order[i]
            offset[k] = lasso.sign[k] * lasso.bound[k]
            lasso.step[i] = lasso.pull[k] - offset[k]
        solve_active(lasso, lasso.step)
        advance(lasso, 1)
        refresh_pull(lasso)
        if released >= 0 and (
                lasso.pull[released] * copysign(1.0, offset[released]) > lasso.bound[released]):
            break  # it would go straight back, so the sign of its multiplier was rounding
        released = position = -1
        blocking = move_inside_box(lasso, offset)
        if blocking >= 0:
            if not activate(lasso, blocking, copysign(1.0, lasso.pull[blocking])):
                return False
            continue
        worst = 0
        for i in range(lasso.rank):
            k = lasso.order[i]
            if lasso.bound[k] > 0 and lasso.sign[k] * lasso.beta[k] < worst:
                worst, position, released = lasso.sign[k] * lasso.beta[k], i, k
        if position < 0:
            break
        deactivate(lasso, position)
        refresh_pull(lasso)
    return True


cdef dispatched run(Lasso* lasso, Method method, double reduction, double* tol,
                    bint* definite) noexcept nogil:
    cdef Py_ssize_t i
    cdef double entering, worst
    refresh_pull(lasso)
    lasso.misfit = 0
    for i in range(lasso.size):
        if lasso.beta[i] != 0:
            lasso.misfit += fabs(
                lasso.beta[i] * (lasso.pull[i] - copysign(lasso.bound[i], lasso.beta[i])))
    worst = violation(lasso, &entering)
    lasso.misfit += entering
    if method == DESCENT:
        tol[0] = max(ROUNDING, min(tol[0], reduction * worst))
        definite[0] = descend(lasso, tol[0]) or solve_by_active_set(lasso)
    elif method == BOX:
        tol[0] = ROUNDING
        definite[0] = solve_in_box(lasso)
    else:
        tol[0] = ROUNDING
        definite[0] = solve_by_lars(lasso) if method == LARS else solve_by_active_set(lasso)


cdef bint solve(Lasso* lasso, Method method, double reduction, double* tol) noexcept nogil:
    """Improve beta in place. False if the Gram matrix proves not to be positive definite.

    False also after Ctrl-C: call `hear_signals` before acting on it.

    DESCENT stops when the optimality conditions hold within both `tol` and `reduction` times
    their error at the start. On return `tol` is the accuracy that was asked of the method.
    """
    cdef bint definite = True
    run(lasso, method, reduction, tol, &definite)
    return definite


def solve_exactly(const double[:, ::1] gram, const double[::1] target, const double[::1] bound,
                  double[::1] beta):
    """Improve beta in place, for a Gram matrix with a unit diagonal. False if it is indefinite."""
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
            lasso.target[i], lasso.bound[i], lasso.beta[i] = target[i], bound[i], beta[i]
        definite = solve(&lasso, ACTIVE_SET, 0, &tol)
        memcpy(&beta[0], lasso.beta, n * sizeof(double))
        free(lasso.memory)
    hear_signals()
    return definite
