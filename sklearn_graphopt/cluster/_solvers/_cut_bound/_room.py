"""Find out, before calling BLAS, whether the memory is there."""

import numpy as np

# NumPy and SciPy each have a BLAS, whose work space takes up to half of this.
_BLAS_BYTES = 2**28


def check_room(n_bytes: float) -> None:
    """Raise MemoryError unless so much can be allocated now, with the work space of BLAS on top.

    Under a cap on the address space, OpenBLAS would try for its work space without end. The trial
    array is never written, so it takes no physical memory.
    """
    np.empty(int(n_bytes) + _BLAS_BYTES, dtype=np.uint8)
