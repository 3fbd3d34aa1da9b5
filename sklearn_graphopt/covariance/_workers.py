"""Independent tasks on one array, through whichever joblib back end the user has chosen."""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils import check_scalar
from sklearn.utils.parallel import Parallel, delayed

_Result = TypeVar("_Result")


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs not in (None, 1) and check_scalar(n_jobs, "n_jobs", Integral) == 0:
        raise ValueError("n_jobs is 0. Use None or 1 for one job, or -1 for all processors.")


class Workers:
    """Runs tasks that all read `data`: on threads, unless joblib is configured otherwise.

    A Dask cluster is sent the data once, as a task of its own. Left to itself, joblib would scatter
    the data to one worker, and could not recover from the loss of that worker.
    """

    def __init__(self, data: Any, n_jobs: int | None, verbose: int = 0) -> None:
        check_n_jobs(n_jobs)
        self._data, self._n_jobs, self._verbose = data, n_jobs, verbose
        self._remote: Any = None

    def map(self, function: Callable[..., _Result], tasks: Iterable[tuple]) -> list[_Result]:
        """function(data, *task) for each task, in order."""
        calls = [partial(_call, function, task) for task in tasks]  # bound, so never scattered
        if len(calls) < 2 or self._n_jobs == 1 or effective_n_jobs(self._n_jobs) == 1:
            return [call(self._data) for call in calls]
        client = getattr(get_active_backend()[0], "client", None)
        data = self._data if client is None else self._send(client)
        parallel = Parallel(n_jobs=self._n_jobs, prefer="threads", verbose=self._verbose)
        return parallel(delayed(call)(data) for call in calls)

    def _send(self, client: Any) -> Any:
        if self._remote is None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._remote = client.submit(partial(_shared_data, self._data), pure=False)
        return self._remote


def _call(function: Callable[..., _Result], task: tuple, data: Any) -> _Result:
    return function(data, *task)


def _shared_data(data: Any) -> Any:
    return data
