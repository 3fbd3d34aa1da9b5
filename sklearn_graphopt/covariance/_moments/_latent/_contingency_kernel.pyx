"""The correlation of two Gaussian variables, from the table of counts of their coarse levels.

Each level is an interval between two thresholds, so each cell is a rectangle. With the correlation
sin(t), the probability F below a corner (h, k) is a product at t = 0, and

    dF / dt = exp(-(h^2 + k^2 - 2 h k sin t) / (2 cos^2 t)) / (2 pi),

by Plackett (1954), "A reduction formula for normal multivariate integrals". The search for t
carries F along by integrating that, so its short last steps cost little.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, M_SQRT1_2, cos, erfc, exp, fabs, fmax, fmin, log, sin, sqrt

from sklearn_graphopt.covariance._moments._latent._search cimport Search, advance, start_search


cpdef enum Equation:
    LIKELIHOOD  # the derivative of the log-likelihood is zero
    SPEARMAN  # the model has the table's covariance of midranks
    KENDALL  # the model has the table's excess of concordant pairs of rows

cdef enum:
    N_NODES = 6
    N_TAIL_NODES = 8
    # Any two points lie on a line, so a pair needs more rows than this to have a correlation.
    TOO_FEW_ROWS = 2
    # Newton's method for a normal quantile takes about five steps.
    MAX_QUANTILE_STEPS = 50

# A panel of the quadrature spans at most this share of its distance from the pole at pi / 2. The
# probabilities are then right to about 1e-14.
cdef double PANEL_SHARE = 0.15
# Two nodes are as exact on a panel that is this share of the widest.
cdef double SHORT_PANEL = 0.02
# Below this a difference of corners has lost half of its digits.
cdef double TINY_PROBABILITY = 1e-8
# From this exponent on, the rule of Gauss and Laguerre gives a far cell to about six digits.
cdef double FAR_EXPONENT = 6
# The customary continuity correction, in rows, for a table that no correlation below 1 explains.
cdef double HALF_A_ROW = 0.5

cdef double[N_NODES] NODES, NODE_WEIGHTS
cdef double[N_TAIL_NODES] TAIL_NODES, TAIL_WEIGHTS
for index, point in enumerate(np.transpose(np.polynomial.legendre.leggauss(N_NODES))):
    NODES[index], NODE_WEIGHTS[index] = point
for index, point in enumerate(np.transpose(np.polynomial.laguerre.laggauss(N_TAIL_NODES))):
    TAIL_NODES[index], TAIL_WEIGHTS[index] = point


cdef struct Margin:
    Py_ssize_t n  # levels
    double* shares  # of each level
    double* below  # the share below each of the n + 1 thresholds
    double* thresholds  # from -inf to inf


cdef struct Pair:
    Margin rows, columns
    double angle
    # Cells, row by row.
    double* observed
    double* expected
    double* slopes  # of `expected` in the angle
    # Corners, row by row.
    double* cdf
    double* cdf_slopes
    double* scratch  # one for each column


def correlate_tables(
    const int[:, ::1] codes,
    const double[::1] weights,
    const double[::1] level_weights,
    const Py_ssize_t[::1] starts,
    Py_ssize_t first,
    const Py_ssize_t[::1] others,
    Equation equation,
):
    """The latent correlation of the column `first` with each of the `others`.

    The arrays are those of `Levels`. The likelihood takes its thresholds from all the values of
    each column, and the other equations from the rows that the pair shares.
    """
    cdef Py_ssize_t most = most_levels(starts) + 1
    cdef double[:, ::1] grids = np.empty((5, most * most))
    cdef double[:, ::1] lines = np.empty((7, most))
    cdef double[::1] correlations = np.zeros(others.shape[0])
    cdef Pair pair
    cdef Py_ssize_t index, second
    cdef double total
    pair.observed, pair.expected, pair.slopes = &grids[0, 0], &grids[1, 0], &grids[2, 0]
    pair.cdf, pair.cdf_slopes, pair.scratch = &grids[3, 0], &grids[4, 0], &lines[6, 0]
    pair.rows = Margin(0, &lines[0, 0], &lines[1, 0], &lines[2, 0])
    pair.columns = Margin(0, &lines[3, 0], &lines[4, 0], &lines[5, 0])

    with nogil:
        for index in range(others.shape[0]):
            second = others[index]
            pair.rows.n = starts[first + 1] - starts[first]
            pair.columns.n = starts[second + 1] - starts[second]
            total = tabulate(
                &pair, &codes[first, 0], &codes[second, 0], &weights[0], weights.shape[0]
            )
            if total <= TOO_FEW_ROWS or is_constant(&pair.rows) or is_constant(&pair.columns):
                continue
            soften_perfect_association(&pair, total)
            if equation == LIKELIHOOD:
                set_thresholds(&pair.rows, &level_weights[starts[first]])
                set_thresholds(&pair.columns, &level_weights[starts[second]])
            else:
                set_thresholds(&pair.rows, pair.rows.shares)
                set_thresholds(&pair.columns, pair.columns.shares)
            correlations[index] = solve(&pair, equation)
    return np.asarray(correlations)


cdef Py_ssize_t most_levels(const Py_ssize_t[::1] starts) noexcept nogil:
    cdef Py_ssize_t j, most = 0
    for j in range(starts.shape[0] - 1):
        most = max(most, starts[j + 1] - starts[j])
    return most


cdef double tabulate(
    Pair* pair, const int* first, const int* second, const double* weights, Py_ssize_t n_rows
) noexcept nogil:
    """Set the observed shares of the cells and of the levels. Return the weight of the rows."""
    cdef Py_ssize_t m = pair.rows.n, n = pair.columns.n, row, i, k
    cdef double* counts = pair.cdf  # free as yet; its first row and column take the gaps
    cdef double total = 0, share
    for i in range((m + 1) * (n + 1)):
        counts[i] = 0
    for row in range(n_rows):
        counts[(first[row] + 1) * (n + 1) + second[row] + 1] += weights[row]
    for i in range(m):
        for k in range(n):
            total += counts[(i + 1) * (n + 1) + k + 1]
    for k in range(n):
        pair.columns.shares[k] = 0
    for i in range(m):
        pair.rows.shares[i] = 0
        for k in range(n):
            share = counts[(i + 1) * (n + 1) + k + 1] / total
            pair.observed[i * n + k] = share
            pair.rows.shares[i] += share
            pair.columns.shares[k] += share
    return total


cdef bint is_constant(const Margin* margin) noexcept nogil:
    cdef Py_ssize_t i, n_seen = 0
    for i in range(margin.n):
        n_seen += margin.shares[i] > 0
    return n_seen < 2


cdef void soften_perfect_association(Pair* pair, double total) noexcept nogil:
    """If no two rows are discordant, or none concordant, move half a row into the empty cells.

    Such a table has its maximum at 1 or -1, however few rows show it. It is mixed with the table
    of independence, which keeps the margins, and by at most half if the cells were likely empty.
    """
    cdef Py_ssize_t n = pair.columns.n, i, k
    cdef double missing = 0, mix, independent
    if ordered_pairs(pair, pair.observed, 1) > 0 and ordered_pairs(pair, pair.observed, -1) > 0:
        return
    for i in range(pair.rows.n):
        for k in range(n):
            if pair.observed[i * n + k] == 0:
                missing += total * pair.rows.shares[i] * pair.columns.shares[k]
    mix = HALF_A_ROW / fmax(missing, 1)
    for i in range(pair.rows.n):
        for k in range(n):
            independent = pair.rows.shares[i] * pair.columns.shares[k]
            pair.observed[i * n + k] += mix * (independent - pair.observed[i * n + k])


cdef double ordered_pairs(Pair* pair, const double* cells, int direction) noexcept nogil:
    """The chance that one draw exceeds another in its row, and in `direction` times its column."""
    cdef Py_ssize_t n = pair.columns.n, i, k, step
    cdef double* above = pair.scratch  # the sum of each column over the earlier rows
    cdef double chance = 0, passed
    for k in range(n):
        above[k] = 0
    for i in range(pair.rows.n):
        passed = 0
        for step in range(n):
            k = step if direction > 0 else n - 1 - step
            chance += cells[i * n + k] * passed
            passed += above[k]
            above[k] += cells[i * n + k]
    return chance


cdef void set_thresholds(Margin* margin, const double* weights) noexcept nogil:
    """Cut a standard Gaussian into intervals in proportion to the weights."""
    cdef Py_ssize_t i
    cdef double total = 0, passed = 0
    for i in range(margin.n):
        total += weights[i]
    margin.below[0], margin.thresholds[0] = 0, -INFINITY
    for i in range(margin.n):
        passed += weights[i]
        margin.below[i + 1] = passed / total
        margin.thresholds[i + 1] = normal_quantile(passed / total)


cdef double normal_quantile(double share) noexcept nogil:
    """By Newton's method on the logarithm of the lower tail, which is concave."""
    cdef double tail = fmin(share, 1 - share), x, cdf, step
    if tail <= 0:
        return -INFINITY if share < 0.5 else INFINITY
    x = -sqrt(-M_PI / 2 * log(4 * tail * (1 - tail)))  # Polya's approximation
    for _ in range(MAX_QUANTILE_STEPS):
        cdf = erfc(-x * M_SQRT1_2) / 2
        step = log(tail / cdf) * cdf * sqrt(2 * M_PI) * exp(x * x / 2)
        x += step
        if fabs(step) < 1e-7:  # the error is its square
            break
    return x if share < 0.5 else -x


cdef double solve(Pair* pair, Equation equation) noexcept nogil:
    cdef Search search
    start_at_independence(pair)
    search = start_search(misfit(pair, equation), descent_at_independence(pair, equation))
    while not search.is_done:
        move_to(pair, search.angle)
        set_cells(pair, equation == LIKELIHOOD)
        advance(&search, misfit(pair, equation))
    return sin(search.angle)


cdef double misfit(Pair* pair, Equation equation) noexcept nogil:
    """The side of the equation that falls through zero as the angle grows."""
    if equation == LIKELIHOOD:
        return likelihood_slope(pair)
    if equation == SPEARMAN:
        return midrank_product(pair, pair.observed) - midrank_product(pair, pair.expected)
    return tau_a(pair, pair.observed) - tau_a(pair, pair.expected)


cdef double descent_at_independence(Pair* pair, Equation equation) noexcept nogil:
    """How fast `misfit` falls at the angle 0. For the likelihood it is Fisher's information."""
    cdef Py_ssize_t cell
    cdef double information = 0
    if equation != LIKELIHOOD:
        return midrank_product(pair, pair.slopes) * (2 if equation == KENDALL else 1)
    for cell in range(pair.rows.n * pair.columns.n):
        if pair.expected[cell] > 0:
            information += pair.slopes[cell] * pair.slopes[cell] / pair.expected[cell]
    return information


cdef double tau_a(Pair* pair, const double* cells) noexcept nogil:
    return 2 * (ordered_pairs(pair, cells, 1) - ordered_pairs(pair, cells, -1))


cdef double midrank_product(Pair* pair, const double* cells) noexcept nogil:
    """The mean product of the midranks, which are scaled to lie between -1 and 1."""
    cdef Py_ssize_t n = pair.columns.n, i, k
    cdef double product = 0, along
    for i in range(pair.rows.n):
        along = 0
        for k in range(n):
            along += cells[i * n + k] * (pair.columns.below[k] + pair.columns.below[k + 1] - 1)
        product += along * (pair.rows.below[i] + pair.rows.below[i + 1] - 1)
    return product


cdef double likelihood_slope(Pair* pair) noexcept nogil:
    cdef Py_ssize_t n = pair.columns.n, i, k, cell
    cdef double slope = 0
    for i in range(pair.rows.n):
        for k in range(n):
            cell = i * n + k
            if pair.observed[cell] == 0:
                continue
            if pair.expected[cell] < TINY_PROBABILITY and far_exponent(pair, i, k) > FAR_EXPONENT:
                slope += pair.observed[cell] * far_log_slope(pair, i, k)
            elif pair.expected[cell] > 0:
                slope += pair.observed[cell] * pair.slopes[cell] / pair.expected[cell]
    return slope


cdef void start_at_independence(Pair* pair) noexcept nogil:
    cdef Py_ssize_t width = pair.columns.n + 1, i, k
    pair.angle = 0
    for i in range(pair.rows.n + 1):
        for k in range(width):
            pair.cdf[i * width + k] = pair.rows.below[i] * pair.columns.below[k]
    set_cells(pair, True)


cdef void move_to(Pair* pair, double angle) noexcept nogil:
    """Carry the corners to another angle, in panels that narrow towards the poles."""
    cdef double reach, end, middle, half
    cdef Py_ssize_t node
    while pair.angle != angle:
        reach = PANEL_SHARE * (M_PI / 2 - fabs(pair.angle))
        end = fmax(pair.angle - reach, fmin(angle, pair.angle + reach))
        middle, half = (end + pair.angle) / 2, (end - pair.angle) / 2
        if fabs(end - pair.angle) < SHORT_PANEL * reach:
            add_corner_slopes(pair, middle - half / sqrt(3), half, pair.cdf)
            add_corner_slopes(pair, middle + half / sqrt(3), half, pair.cdf)
        else:
            for node in range(N_NODES):
                add_corner_slopes(
                    pair, middle + half * NODES[node], half * NODE_WEIGHTS[node], pair.cdf
                )
        pair.angle = end


cdef void add_corner_slopes(
    Pair* pair, double angle, double factor, double* corners
) noexcept nogil:
    """Add factor times dF / dt. It is zero where a threshold is infinite."""
    cdef Py_ssize_t width = pair.columns.n + 1, i, j
    cdef double rho = sin(angle), scale = -0.5 / (cos(angle) * cos(angle)), h, k
    factor /= 2 * M_PI
    for i in range(1, pair.rows.n):
        h = pair.rows.thresholds[i]
        for j in range(1, pair.columns.n):
            k = pair.columns.thresholds[j]
            if fabs(h) + fabs(k) < INFINITY:
                corners[i * width + j] += factor * exp(scale * (h * h + k * k - 2 * rho * h * k))


cdef void set_cells(Pair* pair, bint with_slopes) noexcept nogil:
    cdef Py_ssize_t corner
    difference(pair, pair.cdf, pair.expected)
    if with_slopes:
        for corner in range((pair.rows.n + 1) * (pair.columns.n + 1)):
            pair.cdf_slopes[corner] = 0
        add_corner_slopes(pair, pair.angle, 1, pair.cdf_slopes)
        difference(pair, pair.cdf_slopes, pair.slopes)


cdef void difference(Pair* pair, const double* corners, double* cells) noexcept nogil:
    cdef Py_ssize_t n = pair.columns.n, i, k
    cdef const double* low
    cdef const double* high
    for i in range(pair.rows.n):
        low, high = corners + i * (n + 1), corners + (i + 1) * (n + 1)
        for k in range(n):
            cells[i * n + k] = (high[k + 1] - high[k]) - (low[k + 1] - low[k])


cdef double far_exponent(Pair* pair, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    """d^2 / (4 (1 - |rho|)), if the cell is d from the line that the mass tends to."""
    cdef double sign = 1 if pair.angle > 0 else -1
    cdef double one = sign * pair.columns.thresholds[j]
    cdef double other = sign * pair.columns.thresholds[j + 1]
    cdef double distance = fmax(
        pair.rows.thresholds[i] - fmax(one, other), fmin(one, other) - pair.rows.thresholds[i + 1]
    )
    return fmax(distance, 0) * distance / (4 * (1 - fabs(sin(pair.angle))))


cdef double far_log_slope(Pair* pair, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    """The slope of the log-probability of a cell that is far from the mass, as a careless row is.

    The cell is empty at the pole, so its probability is the integral from there. With
    w = 1 / (1 - |rho|), a = (h - k)^2 / 4 and b = (h + k)^2 / 4, a corner gives the integral of
    exp(-a w - b w / (2 w - 1)) / (w sqrt(2 w - 1)). A common factor is left out, lest it underflow.
    """
    cdef double sign = 1 if pair.angle > 0 else -1
    cdef double start = 1 / (1 - fabs(sin(pair.angle))), shift = far_exponent(pair, i, j)
    cdef double slope = 0, probability = 0, h, k, a, b, w, size
    cdef Py_ssize_t up, right, node
    for up in range(2):
        for right in range(2):
            h, k = pair.rows.thresholds[i + up], sign * pair.columns.thresholds[j + right]
            if fabs(h) + fabs(k) == INFINITY:
                continue
            a, b = (h - k) * (h - k) / 4, (h + k) * (h + k) / 4
            size = exp(shift - a * start) * (1 if up == right else -1)
            slope += size * exp(-b * start / (2 * start - 1))
            for node in range(N_TAIL_NODES):
                w = start + TAIL_NODES[node] / a
                probability -= (
                    size * TAIL_WEIGHTS[node] * exp(-b * w / (2 * w - 1))
                    / (a * w * sqrt(2 * w - 1))
                )
    return sign * slope / probability if probability != 0 else 0
