# Ctrl-C in code that has released the GIL.

from cpython.exc cimport PyErr_Occurred


cdef extern from "Python.h":
    int run_handlers "PyErr_CheckSignals" ()


cdef inline bint interrupted() noexcept nogil:
    """Run the signal handlers. If one raises, give up, and call `hear_signals` on the way out."""
    with gil:
        return PyErr_Occurred() != NULL or run_handlers() != 0


cdef inline int hear_signals() except -1:
    """Raise what a signal handler raises now, or raised in `interrupted`."""
    return -1 if PyErr_Occurred() != NULL else run_handlers()
