# The root of a decreasing function of an angle, whose sine is a correlation.
#
# The caller evaluates the function at `angle` and calls `advance`, until `is_done`. Secant steps
# are taken inside a bracket, which is halved whenever they fail.

from libc.math cimport asin, fabs, fmax, fmin


cdef struct Search:
    double angle, low, high, last_angle, last_value
    int n_steps
    bint is_done


cdef inline Search start_search(double value, double descent) noexcept nogil:
    """Take Newton's step from 0, where the function has this value and the slope -descent."""
    cdef double widest = asin(0.9999)  # a correlation of 1 has no density
    cdef double boldest = 0.9  # nearer to 1, the slope at 0 is no guide
    cdef Search search
    search.is_done = value == 0 or not descent > 0
    search.angle = 0 if search.is_done else asin(fmax(-boldest, fmin(value / descent, boldest)))
    search.low = 0 if value > 0 else -widest
    search.high = widest if value > 0 else 0
    search.last_angle, search.last_value, search.n_steps = 0, value, 0
    return search


cdef inline void advance(Search* search, double value) noexcept nogil:
    """Move on, given the function's value at `search.angle`."""
    # A short step shows convergence only if the secant was short too. The error is then about the
    # product of the two.
    cdef double short_step = 1e-7, short_secant = 1e-3, narrow_bracket = 1e-10
    cdef int patience = 10  # secant steps seldom need more; beyond it every other step halves
    cdef double secant = search.angle - search.last_angle, step

    if value == 0:
        search.is_done = True
        return
    if value > 0:
        search.low = search.angle
    else:
        search.high = search.angle
    step = value * secant / (search.last_value - value)
    search.last_angle, search.last_value = search.angle, value
    search.n_steps += 1
    search.angle += step
    if fabs(step) < short_step and fabs(secant) < short_secant:
        search.is_done = True
    elif (
        not search.low < search.angle < search.high
        or (search.n_steps > patience and search.n_steps % 2 == 0)
    ):
        search.angle = (search.low + search.high) / 2
        search.is_done = search.high - search.low < narrow_bracket
