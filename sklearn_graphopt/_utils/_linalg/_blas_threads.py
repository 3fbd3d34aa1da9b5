"""Share the processors between our own threads and those of BLAS."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

# The number of BLAS threads belongs to the whole process, and several fits may run in it at once.
# So the first of them sets the limit, and the last to end restores what was there.
_lock = Lock()
_n_holders = 0
_limits = ExitStack()


@cache
def _blas_libraries() -> ThreadpoolController:
    """Finding them takes milliseconds. NumPy's and SciPy's are loaded before any fit."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def blas_shared_between(n_threads: int) -> Iterator[None]:
    """Limit BLAS to one thread's share of the processors. A lower limit stays as it is."""
    global _n_holders
    share = max(cpu_count() // n_threads, 1)
    with _lock:
        if _n_holders == 0:
            for library in _blas_libraries().lib_controllers:
                before = library.num_threads
                if before is not None and before > share:
                    _limits.callback(library.set_num_threads, before)
                    library.set_num_threads(share)
        _n_holders += 1
    try:
        yield
    finally:
        with _lock:
            _n_holders -= 1
            if _n_holders == 0:
                _limits.close()
