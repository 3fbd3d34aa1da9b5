# Lay out the lanes, deal the columns to them, and fill their panels.

from libc.stdlib cimport malloc

from sklearn_graphopt.covariance._solvers._bcd._rows cimport OVERRUN
from sklearn_graphopt.covariance._solvers._bcd._sweep._column_kernel cimport update_column
from sklearn_graphopt.covariance._solvers._bcd._sweep._state cimport (
    CACHE_LINE, LONGEST_PANEL, RUNNING, TOO_DENSE, Lane, Panel, Sweep)

cdef enum:
    # The usual rows of a panel. More would write longer runs, but each column must consult them.
    PANEL = 16
    # Several lanes wait for each other after every panel, which makes longer ones pay.
    SHARED_PANEL = 32
    # A lane that has run out takes half of another's columns, if that has at least this many left.
    # Fewer would put the two on neighbouring columns, which depend on each other most.
    MIN_SHARED_COLUMNS = 48
    # The columns that the density is judged from. More would be more reliable, and cost more.
    SAMPLED_COLUMNS = 6
    # The work between two checks for Ctrl-C: a fraction of a second.
    WORK_BETWEEN_SIGNALS = 200_000_000


cdef inline Py_ssize_t padded_row(Py_ssize_t p) noexcept nogil:
    """Room for a row of float32, in an odd number of cache lines, which spreads a column evenly."""
    cdef Py_ssize_t per_line = CACHE_LINE // sizeof(float)
    return ((p + OVERRUN + per_line - 1) // per_line | 1) * per_line


cdef inline bint allocate_lane(Lane* lane, Py_ssize_t p) noexcept nogil:
    """Lay out two panels and eight vectors, each with room for a row. False if memory ran out."""
    cdef Py_ssize_t n = padded_row(p)
    cdef double* vectors
    lane.memory = malloc((2 * LONGEST_PANEL + 8) * n * sizeof(double) + CACHE_LINE)
    if lane.memory == NULL:
        return False
    vectors = <double*> ((<size_t> lane.memory + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE)
    lane.working = <int*> vectors
    lane.beta = vectors + n
    lane.sources = <const void**> (vectors + 2 * n)
    lane.lower = vectors + 3 * n
    lane.upper = vectors + 4 * n
    lane.column = vectors + 5 * n
    lane.violators = <int*> (vectors + 6 * n)  # 2 n fit, as the work space of `gather` needs
    lane.scratch = vectors + 7 * n
    lane.panel = vectors + 8 * n
    lane.spare_panel = vectors + (8 + LONGEST_PANEL) * n
    return True


cdef inline void begin_sweep(Sweep* s) noexcept nogil:
    """Give each lane a run of the columns, with an equal share of the last sweep's work."""
    cdef Py_ssize_t number, j, stop = 0
    cdef double total = 0, dealt = 0
    cdef Lane* lane
    s.status = RUNNING
    s.n_updated = 0
    s.work = 0
    for j in range(s.p):
        total += s.column_work[j]
    for number in range(s.n_lanes):
        lane = &s.lanes[number]
        lane.next = stop
        while stop < s.p and (number == s.n_lanes - 1 or dealt * s.n_lanes < (number + 1) * total):
            dealt += s.column_work[stop]
            s.owner[stop] = <int> number
            stop += 1
        lane.stop = stop
        lane.status = RUNNING
        lane.noise = 0
        s.filled[number] = Panel(0, 0, lane.panel)


cdef inline void share_columns(Sweep* s) noexcept nogil:
    """Give each lane that has run out the second half of the longest run that is left."""
    cdef Py_ssize_t number, other, j
    cdef Lane* lane
    cdef Lane* busiest
    for number in range(s.n_lanes):
        lane = busiest = &s.lanes[number]
        if lane.next < lane.stop:
            continue
        for other in range(s.n_lanes):
            if s.lanes[other].stop - s.lanes[other].next > busiest.stop - busiest.next:
                busiest = &s.lanes[other]
        if busiest.stop - busiest.next >= MIN_SHARED_COLUMNS:
            lane.stop = busiest.stop
            lane.next = busiest.stop = (busiest.next + busiest.stop) // 2
            for j in range(lane.next, lane.stop):
                s.owner[j] = <int> number


cdef inline void fill_panel(Sweep* s, Lane* lane) noexcept nogil:
    """Update the next columns of one lane."""
    cdef double work_before
    lane.first = lane.next
    lane.work = 0
    while lane.next < lane.stop and lane.status == RUNNING and not is_panel_full(s, lane):
        work_before = lane.work
        update_column(s, lane, lane.next)
        s.column_work[lane.next] = lane.work - work_before
        lane.next += 1
        if lane.first == 0 and lane.next == SAMPLED_COLUMNS and lane.status == RUNNING:
            if density(s, SAMPLED_COLUMNS) > s.max_density:
                lane.status = TOO_DENSE


cdef inline bint is_panel_full(Sweep* s, Lane* lane) noexcept nogil:
    """Lanes should finish together, so their panels have equal work, not equal rows."""
    cdef Py_ssize_t n_rows = lane.next - lane.first
    if lane.work > WORK_BETWEEN_SIGNALS:
        return True
    if s.n_lanes == 1 or s.n_updated == 0:
        return n_rows == PANEL
    return n_rows == LONGEST_PANEL or lane.work > SHARED_PANEL * s.work / s.n_updated


cdef inline double density(Sweep* s, Py_ssize_t n_columns) noexcept nogil:
    """The share of nonzero coefficients in the first regressions."""
    cdef Py_ssize_t j, total = 0
    for j in range(n_columns):
        total += s.regressions[j].size
    return total / (<double> n_columns * s.p)


cdef inline void collect_panels(Sweep* s) noexcept nogil:
    """Add up what the lanes did in a step, and put their panels up to be committed in the next."""
    cdef Py_ssize_t number
    cdef Lane* lane
    for number in range(s.n_lanes):
        lane = &s.lanes[number]
        s.n_updated += lane.next - lane.first
        s.work += lane.work
        s.status = max(s.status, lane.status)
        s.filled[number] = Panel(lane.first, lane.next, lane.panel)
        if s.n_lanes > 1:
            lane.panel, lane.spare_panel = lane.spare_panel, lane.panel
