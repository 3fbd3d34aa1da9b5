"""A row that falls short warns the caller, wherever it was solved."""

import warnings

import joblib
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt import LogSupermodularInference, MinNormPoint, SubmodularDecomposition

# The huge costs of the middle row are solved at once. The other two need many iterations.
X = np.random.default_rng(0).normal(size=(3, 144)) * [[1], [1e9], [1]]
LIMITED = {"shape": (12, 12), "max_iter": 2}
CALLS = [
    (MinNormPoint(**LIMITED), "fit"),
    (MinNormPoint(**LIMITED), "fit_predict"),
    (SubmodularDecomposition(**LIMITED), "transform"),
    (SubmodularDecomposition(**LIMITED), "solve"),
    (LogSupermodularInference(solver="reflections", **LIMITED), "score_samples"),
]


def warnings_of(model, method, n_jobs):
    fitted = clone(model).fit(X[[1]]).set_params(n_jobs=n_jobs)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        getattr(fitted, method)(X)
    return [(str(w.message), w.filename) for w in caught if w.category is ConvergenceWarning]


def assert_warns_as_with_one_job(model, method):
    found = warnings_of(model, method, n_jobs=2)
    assert [filename for _, filename in found] == [__file__, __file__]
    assert all("after 2 iterations" in message for message, _ in found)
    assert found == warnings_of(model, method, n_jobs=1)


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("model", "method"), CALLS)
def test_each_row_that_falls_short_warns_at_the_line_of_the_user(model, method, backend):
    with joblib.parallel_config(backend=backend):
        assert_warns_as_with_one_job(model, method)


@pytest.mark.slow
def test_rows_on_a_dask_cluster_warn_the_caller(client):
    with joblib.parallel_config(backend="dask"):
        for model, method in CALLS:
            assert_warns_as_with_one_job(model, method)


@pytest.mark.parametrize(
    ("rows", "cause"), [(X[:1], "A callback stopped it"), (X, "Increase max_iter")]
)
def test_a_callback_is_blamed_only_if_it_stopped_the_solver(rows, cause):
    """It hears the iterations of a single row, but only the end of each of several."""
    callback = pytest.importorskip("sklearn.callback")

    class StopAtOnce(callback.FitCallback):
        def setup(self, estimator, context):
            pass

        def teardown(self, estimator, context):
            pass

        def on_fit_task_begin(self, estimator, context):
            pass

        def on_fit_task_end(self, estimator, context):
            return True

    with pytest.warns(ConvergenceWarning) as caught:
        MinNormPoint(**LIMITED).set_callbacks(StopAtOnce()).fit(rows)
    assert all(cause in str(warning.message) for warning in caught)
