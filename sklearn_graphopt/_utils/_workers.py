"""Independent tasks on one array, through whichever joblib back end the user has chosen."""

import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, nullcontext
from functools import partial
from numbers import Integral
from threading import Event
from typing import Any, TypeVar

from joblib.parallel import get_active_backend
from sklearn.utils import check_scalar
from sklearn.utils.parallel import Parallel, delayed

from sklearn_graphopt._utils._linalg._blas_threads import blas_shared_between
from sklearn_graphopt._utils._progress import Scope, current_scope, entered, report, series, within
from sklearn_graphopt._utils._warnings import collected_warnings, warn

_Result = TypeVar("_Result")


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs not in (None, 1) and check_scalar(n_jobs, "n_jobs", Integral) == 0:
        raise ValueError("n_jobs is 0. Use None or 1 for one job, or -1 for all processors.")


class Workers:
    """Runs tasks that all read `data`: on threads, unless joblib is configured otherwise.

    Tasks that spend their time in Python should `prefer` "processes". Wherever a task runs, its
    progress is reported and its warnings reach the caller.
    """

    def __init__(self, data: Any, n_jobs: int | None, prefer: str = "threads") -> None:
        check_n_jobs(n_jobs)
        self._data = data
        self._n_jobs = n_jobs
        self._prefer = prefer
        self._data_on_cluster: Any = None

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
        tasks = list(tasks)
        if len(tasks) < 2:
            return [function(self._data, *task) for task in tasks]
        total = len(tasks)
        abandoned = Event()
        scope = current_scope().until(abandoned)
        # Bind the arguments with partial: joblib's Dask back end would scatter an array to one
        # worker, and lose it with that worker.
        calls = [
            partial(_call, function, task, scope, f"{step} {number} of {total}", nested)
            for number, task in enumerate(tasks, 1)
        ]
        results = []
        try:
            with (
                series(step, total) if nested else nullcontext(),
                within(nested=False),
                closing(self._run(calls)) as outcomes,
            ):
                for result, its_warnings in outcomes:
                    results.append(result)
                    for warning in its_warnings:
                        warn(str(warning), type(warning))
                    if nested:
                        report(step, total)
        finally:  # after Ctrl-C or an error, the other threads end at their next report
            abandoned.set()
        return results

    def count(self) -> int:
        """How many tasks can run at once."""
        # Ask the back end that will run the calls. joblib's default is processes, of which it
        # allows only one inside a Dask worker or a multiprocessing pool.
        backend, _ = get_active_backend(prefer=self._prefer)
        n_jobs = self._requested()
        return 1 if n_jobs == 1 else backend.effective_n_jobs(n_jobs)

    def _requested(self) -> int | None:
        return get_active_backend()[1] if self._n_jobs is None else self._n_jobs

    def _run(self, calls: list[partial[_Result]]) -> Generator[_Result, None, None]:
        """Yield call(data) for each call, in order."""
        n_workers = self.count()
        if n_workers == 1:
            yield from (call(self._data) for call in calls)
            return
        backend, _ = get_active_backend(prefer=self._prefer)
        client = getattr(backend, "client", None)
        data = self._data if client is None else self._send_to_cluster(client)
        form = "generator" if getattr(backend, "supports_return_generator", False) else "list"
        parallel = Parallel(n_jobs=self._requested(), prefer=self._prefer, return_as=form)
        # loky and Dask limit BLAS in the processes that they start.
        on_threads = client is None and getattr(backend, "uses_threads", False)
        with blas_shared_between(min(n_workers, len(calls))) if on_threads else nullcontext():
            yield from parallel(delayed(call)(data) for call in calls)

    def _send_to_cluster(self, client: Any) -> Any:
        """Send the data to Dask once, as a task, which the cluster can redo if a worker is lost."""
        if self._data_on_cluster is None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                task = partial(_shared_data, self._data)
                self._data_on_cluster = client.submit(task, pure=False)
        return self._data_on_cluster


def _call(
    function: Callable[..., _Result], task: tuple, scope: Scope, name: str, nested: bool, data: Any
) -> tuple[_Result, list[Warning]]:
    with entered(scope.part(name, nested)), collected_warnings() as its_warnings:
        return function(data, *task), its_warnings


def _shared_data(data: Any) -> Any:
    return data
