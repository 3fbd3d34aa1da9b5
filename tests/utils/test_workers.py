"""Tasks run side by side wherever the caller is, share BLAS, and lose no warning."""

import multiprocessing
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_graphopt._utils._linalg import _blas_threads
from sklearn_graphopt._utils._workers import Workers
from worker_tasks import meet_on_two_threads, warn_of_task


def blas_threads(_=None):
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


@pytest.fixture
def four_processors(monkeypatch):
    monkeypatch.setattr(_blas_threads, "cpu_count", lambda: 4)
    with threadpool_limits(4):
        if blas_threads() != {4}:
            pytest.skip("this BLAS has no setting for its threads")
        yield


def test_a_daemon_process_still_gets_its_threads(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert meet_on_two_threads() == 2


@pytest.mark.slow
def test_n_jobs_gives_threads_inside_a_multiprocessing_pool():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(meet_on_two_threads) == 2


@pytest.mark.slow
def test_n_jobs_gives_threads_inside_a_dask_worker(client):
    assert client.submit(meet_on_two_threads).result() == 2


def test_n_jobs_may_come_from_joblibs_configuration():
    with joblib.parallel_config(n_jobs=2):
        assert meet_on_two_threads(n_jobs=None) == 2


def test_blas_gets_each_threads_share_and_is_then_restored(four_processors):
    assert Workers(None, 2).map(blas_threads, [(), ()], "task") == [{2}, {2}]
    assert Workers(None, 1).map(blas_threads, [(), ()], "task") == [{4}, {4}]
    with threadpool_limits(1):
        assert Workers(None, 2).map(blas_threads, [(), ()], "task") == [{1}, {1}]
    with pytest.raises(ZeroDivisionError):
        Workers(1, 2).map(divmod, [(0,), (0,)], "task")
    assert blas_threads() == {4}


def test_blas_is_restored_when_the_first_of_two_fits_ends_first(four_processors):
    first_began, second_began, first_ended = (threading.Event() for _ in range(3))

    def task(_, announce, wait_for):
        announce.set()
        assert wait_for.wait(60)

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(Workers(None, 2).map, task, [(first_began, second_began)] * 2, "task")
        assert first_began.wait(60)
        second = pool.submit(Workers(None, 2).map, task, [(second_began, first_ended)] * 2, "task")
        first.result()
        first_ended.set()
        second.result()
    assert blas_threads() == {4}


@pytest.mark.parametrize(
    "backend",
    ["threading", *(pytest.param(name, marks=pytest.mark.slow) for name in ("loky", "dask"))],
)
def test_warnings_reach_the_callers_line_in_order(backend, request):
    if backend == "dask":
        request.getfixturevalue("client")
    with joblib.parallel_config(backend=backend), pytest.warns(ConvergenceWarning) as caught:
        assert Workers(10, 2).map(warn_of_task, [(1,), (2,)], "task") == [11, 12]
    ours = [warning for warning in caught if warning.category is ConvergenceWarning]
    assert [(str(w.message), w.filename) for w in ours] == [(f"task {k}", __file__) for k in (1, 2)]
