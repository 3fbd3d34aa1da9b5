# What the kernels that work on blocks share. A block is a C-contiguous array with a row for each
# node, and 1, 4, 8 or 12 columns. A loop over its rows is compiled once for each of those widths,
# because a constant width lets the compiler keep a row in vector registers.

cdef enum:
    MAX_WIDTH = 12
    # A sparse matrix reads rows in an order that the processor cannot foresee, so each is asked for
    # this many entries early: soon enough to arrive in time, and late enough to stay in the cache.
    PREFETCH_DISTANCE = 48
