# The C form of `_lattice.py`. These structs own nothing: the Python objects must outlive them.

cdef extern from *:
    # Memory that a loop reaches through no other pointer. A compiler must know that to use vectors.
    ctypedef void* unaliased "void* __restrict"

ctypedef fused real:
    float
    double


cdef struct Lattice:
    Py_ssize_t n_channels, n_rows, length, rows_per_slab, n_steps, steps_per_norm
    const Py_ssize_t* next_row
    const Py_ssize_t* previous_row
    const Py_ssize_t* shifts
    const double* slopes


# An array of shape (layers, channels, rows, length) whose rows are contiguous. The strides are in
# bytes, and zero along an axis that is missing or has one entry.
cdef struct Rows:
    char* data
    Py_ssize_t layer_stride, channel_stride, row_stride


cdef inline char* address_of(array) except NULL:
    return <char*> <size_t> array.ctypes.data


cdef inline Lattice lattice_of(lattice):
    return Lattice(
        n_channels=lattice.n_channels,
        n_rows=lattice.n_rows,
        length=lattice.length,
        rows_per_slab=lattice.rows_per_slab,
        n_steps=lattice.n_steps,
        steps_per_norm=lattice.steps_per_norm,
        next_row=<Py_ssize_t*> address_of(lattice.next_row),
        previous_row=<Py_ssize_t*> address_of(lattice.previous_row),
        shifts=<Py_ssize_t*> address_of(lattice.shifts),
        slopes=<double*> address_of(lattice.slopes),
    )


cdef inline Py_ssize_t stride_of(array, int from_end):
    axis = array.ndim - from_end
    return array.strides[axis] if axis >= 0 and array.shape[axis] > 1 else 0


cdef inline Rows rows_of(array):
    return Rows(address_of(array), stride_of(array, 4), stride_of(array, 3), stride_of(array, 2))


cdef inline void* row_at(const Rows* rows, Py_ssize_t channel, Py_ssize_t row) noexcept nogil:
    return rows.data + channel * rows.channel_stride + row * rows.row_stride


cdef inline void* layer_at(
    const Rows* rows, Py_ssize_t layer, Py_ssize_t channel, Py_ssize_t row
) noexcept nogil:
    return <char*> row_at(rows, channel, row) + layer * rows.layer_stride


cdef inline Py_ssize_t next_row(
    const Lattice* grid, Py_ssize_t step, Py_ssize_t row
) noexcept nogil:
    return grid.next_row[step * grid.n_rows + row]


cdef inline const real* flow_received(
    const Lattice* grid, const Rows* flow, Py_ssize_t step, Py_ssize_t channel, Py_ssize_t row,
    const real* zeros
) noexcept nogil:
    """What each pixel of a row gets along a step. At the ends this reads the padding's zeros."""
    cdef Py_ssize_t source = grid.previous_row[step * grid.n_rows + row]
    if source < 0:
        return zeros
    return <const real*> layer_at(flow, step, channel, source) - grid.shifts[step]


cdef inline Py_ssize_t share_start(
    Py_ssize_t count, Py_ssize_t part, Py_ssize_t n_parts
) noexcept nogil:
    """Where one of several equal parts of a range begins."""
    return count * part // n_parts
