"""Share the processors between our own threads and those of BLAS."""

from contextlib import AbstractContextManager, ExitStack, nullcontext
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
    return _limit.held(partial(_lower_threads, n_threads))


def blas_beside_team(n_threads: int) -> AbstractContextManager[None]:
    """That limit, if there are several threads.

    The threads of BLAS spin for a while after a call, and would hold up those of a team. So a call
    that comes just before a team's work needs this too.
    """
    return blas_shared_between(n_threads) if n_threads > 1 else nullcontext()


def _lower_threads(n_threads: int, undo: ExitStack) -> None:
    share = max(cpu_count() // n_threads, 1)
    for library in _blas_libraries().lib_controllers:
        before = library.num_threads
        if before is not None and before > share:
            undo.callback(library.set_num_threads, before)
            library.set_num_threads(share)
