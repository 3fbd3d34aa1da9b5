"""Share the processors between our own threads and those of BLAS."""

from contextlib import AbstractContextManager, ExitStack
from functools import cache, partial

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from sklearn_graphopt._utils._shared_setting import SharedSetting

_limit = SharedSetting()


@cache
def _blas_libraries() -> ThreadpoolController:
    """Finding them takes milliseconds. NumPy's and SciPy's are loaded before any fit."""
    return ThreadpoolController().select(user_api="blas")


def blas_shared_between(n_threads: int) -> AbstractContextManager[None]:
    """Limit BLAS to one thread's share of the processors. A lower limit stays as it is."""
    return _limit.held(partial(_lower_threads, max(cpu_count() // n_threads, 1)))


def _lower_threads(share: int, undo: ExitStack) -> None:
    for library in _blas_libraries().lib_controllers:
        before = library.num_threads
        if before is not None and before > share:
            undo.callback(library.set_num_threads, before)
            library.set_num_threads(share)
