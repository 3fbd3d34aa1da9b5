# Choosing the worst violators of the optimality conditions, to admit them to a working set.
#
# Admitting all would make the first lasso of a variable as large as the whole problem. So a round
# admits about as many as the working set holds, which at most doubles it. Each function here finds
# the level that only so many violations exceed.


cdef inline double kth_largest(double* values, Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    """The value at place k in decreasing order, counting from zero. Reorders `values`.

    This is Hoare's quickselect: partition around a pivot, and go on in the part that holds place k.
    """
    cdef Py_ssize_t low = 0, high = n - 1, i, j
    cdef double pivot
    while low < high:
        pivot = values[k]
        i = low
        j = high
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i += 1
                j -= 1
        if j < k:
            low = i
        if k < i:
            high = j
    return values[k]


cdef inline double admission_level(
    const double* values, Py_ssize_t n, double level, Py_ssize_t limit, double step_divisor,
    double tie_ratio,
) noexcept nogil:
    """Raise `level` until at most `limit` of the values exceed it, and return it.

    Each step covers 1 / `step_divisor` of the way to the largest value. The search gives up once
    that is within a factor `tie_ratio` of the level, because no level separates equal values.
    """
    cdef Py_ssize_t k, count
    cdef double largest = 0
    for k in range(n):
        largest = max(largest, values[k])
    while largest > tie_ratio * level:
        count = 0
        for k in range(n):
            count += values[k] > level  # without a branch, so that the loop is vectorised
        if count <= limit:
            break
        level += (largest - level) / step_divisor
    return level
