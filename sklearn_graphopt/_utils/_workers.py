"""Independent tasks on one array, through whichever joblib back end the user has chosen."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from numbers import Integral
from threading import Event
from typing import Any, TypeVar

from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils import check_scalar
from sklearn.utils.parallel import Parallel, delayed

from sklearn_graphopt._utils._progress import Scope, current_scope, entered, report, series, within

_Result = TypeVar("_Result")


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs not in (None, 1) and check_scalar(n_jobs, "n_jobs", Integral) == 0:
        raise ValueError("n_jobs is 0. Use None or 1 for one job, or -1 for all processors.")


class Workers:
    """Runs tasks that all read `data`: on threads, unless joblib is configured otherwise.

    A Dask cluster is sent the data once, as a task of its own. Left to itself, joblib would scatter
    the data to one worker, and could not recover from the loss of that worker.
    """

    def __init__(self, data: Any, n_jobs: int | None) -> None:
        check_n_jobs(n_jobs)
        self._data, self._n_jobs = data, n_jobs
        self._remote: Any = None

    def map(
        self,
        function: Callable[..., _Result],
        tasks: Iterable[tuple],
        step: str,
        nested: bool = True,
    ) -> list[_Result]:
        """function(data, *task) for each task, in order.

        If `nested`, each task is reported as one `step`, with its own steps a level down. If not,
        or if it is the only task, its own steps are reported in its place.
        """
        listed = list(tasks)
        if len(listed) < 2:
            return [function(self._data, *task) for task in listed]
        abandoned, total = Event(), len(listed)
        scope = current_scope().until(abandoned)
        calls = [  # bound, so never scattered
            partial(_call, function, task, scope, f"{step} {k} of {total}", nested)
            for k, task in enumerate(listed, 1)
        ]
        results = []
        try:
            with series(step, total) if nested else nullcontext(), within(nested=False):
                for result in self._results(calls):
                    results.append(result)
                    if nested:
                        report(step, total)
        finally:  # after Ctrl-C or an error, the other threads end at their next report
            abandoned.set()
        return results

    def _results(self, calls: list[partial[_Result]]) -> Iterator[_Result]:
        if self._n_jobs == 1 or effective_n_jobs(self._n_jobs) == 1:
            return (call(self._data) for call in calls)
        backend = get_active_backend(prefer="threads")[0]
        client = getattr(backend, "client", None)
        data = self._data if client is None else self._send(client)
        form = "generator" if getattr(backend, "supports_return_generator", False) else "list"
        parallel = Parallel(n_jobs=self._n_jobs, prefer="threads", return_as=form)
        return iter(parallel(delayed(call)(data) for call in calls))

    def _send(self, client: Any) -> Any:
        if self._remote is None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._remote = client.submit(partial(_shared_data, self._data), pure=False)
        return self._remote


def _call(
    function: Callable[..., _Result], task: tuple, scope: Scope, name: str, nested: bool, data: Any
) -> _Result:
    with entered(scope.part(name, nested)):
        return function(data, *task)


def _shared_data(data: Any) -> Any:
    return data
