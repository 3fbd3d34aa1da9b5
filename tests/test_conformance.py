"""What holds for every estimator, beyond scikit-learn's own checks."""

import inspect
import io
import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags

import sklearn_graphopt

pytestmark = [
    pytest.mark.parametrize("name", sklearn_graphopt.__all__),
    pytest.mark.filterwarnings("ignore:The chosen alpha"),
]
# Small whole numbers, so that every type holds them exactly.
X = np.round(100 + 6 * np.random.default_rng(0).normal(size=(60, 6)).cumsum(axis=1))
Y = np.r_[X[:10, 5] > 100, np.full(50, -1)]
GRAPH_LEARNERS = ("covariance", "laplacian")


def make(name):
    model = getattr(sklearn_graphopt, name)()
    return model.set_params(random_state=0) if "random_state" in model.get_params() else model


def fit(model, data=X):
    return clone(model).fit(data, Y if is_classifier(model) else None)


def outputs(model, data=X):
    """All that a fitted model says, as one vector."""
    data = data.toarray() if sparse.issparse(data) else data
    parts = [getattr(model, m)(data) for m in ("transform", "predict") if hasattr(model, m)]
    parts += [model.adjacency_.toarray()] if hasattr(model, "adjacency_") else []
    parts += [model.labels_] if hasattr(model, "labels_") else []
    assert parts
    return np.concatenate([np.ravel(part) for part in parts]).astype(float)


@pytest.mark.slow
def test_every_form_of_input_gives_the_same_result(name):
    frozen = X.copy()
    frozen.flags.writeable = False
    expected = outputs(fit(make(name)))
    for data in (
        frozen,
        X.tolist(),
        X.astype(np.float32),
        X.astype(np.uint8),
        np.asfortranarray(X),
        np.repeat(X, 2, axis=1)[:, ::2],
        pd.DataFrame(X).astype("Int64").add_prefix("x"),
        pd.DataFrame(X).astype(pd.SparseDtype(float)),
        sparse.coo_array(X),
    ):
        assert_allclose(outputs(fit(make(name), data), data), expected, rtol=1e-9, atol=1e-9)


def test_masked_entries_are_gaps_or_are_refused(name):
    masked = np.ma.masked_where(np.arange(X.size).reshape(X.shape) % 11 == 0, X)
    if get_tags(make(name)).input_tags.allow_nan:
        expected = outputs(fit(make(name), masked.filled(np.nan)))
        assert_allclose(outputs(fit(make(name), masked)), expected, rtol=1e-12)
    else:
        with pytest.raises(ValueError, match="masked"):
            fit(make(name), masked)


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (pd.date_range("2020", periods=60), "dates"),
        (pd.date_range("2020", periods=60, tz="UTC"), "dates"),
        (pd.period_range("2020", periods=60), "dates"),
        (pd.date_range("2020", periods=60).date, "dates"),
        (["1.5"] * 59 + ["n.a."], "text, such as 'n.a.'"),
        (pd.Categorical(["red", "green"] * 30), "text"),
        (["2", "1.204,5"] * 30, "decimal=','"),
        (pd.Categorical(["low", "high"] * 30, ["low", "high"], ordered=True), "polychoric"),
    ],
    ids=["date", "zoned", "period", "object", "text", "category", "comma", "ordered"],
)
def test_a_column_that_holds_no_numbers_is_named(name, column, cause):
    frame = pd.DataFrame(X[:, :5], columns=list("abcde")).assign(visit=column)
    with pytest.raises(ValueError, match=rf"column 5 \('visit'\).*{cause}"):
        fit(make(name), frame)


@pytest.mark.slow
def test_threads_and_n_jobs_change_nothing(name):
    model = make(name)
    expected = outputs(fit(model))
    if "n_jobs" in model.get_params():
        model.set_params(n_jobs=2)
    with ThreadPoolExecutor(3) as pool:
        for found in pool.map(lambda _: outputs(fit(model)), range(3)):
            assert_allclose(found, expected, rtol=1e-12, atol=1e-12)


def test_a_pickle_holds_plain_data_and_predicts_the_same(name):
    model, ours = fit(make(name)), []

    class Recorder(pickle.Unpickler):
        def find_class(self, module, qualified):
            if module.startswith("sklearn_graphopt"):
                ours.append(f"{module}.{qualified}")
            return super().find_class(module, qualified)

    assert_allclose(outputs(Recorder(io.BytesIO(pickle.dumps(model))).load()), outputs(model))
    package = type(model).__module__.split(".")[1]
    assert ours == [f"sklearn_graphopt.{package}._restore"]


def test_names_pass_through_a_pipeline(name):
    frame, model = pd.DataFrame(X).add_prefix("x"), make(name)
    pipeline = make_pipeline(FunctionTransformer(), model)
    pipeline.fit(frame, Y if is_classifier(model) else None)
    assert list(model.feature_names_in_) == list(frame.columns)
    if hasattr(model, "transform"):
        table = model.set_output(transform="pandas").transform(frame)
        assert list(table.columns) == list(model.get_feature_names_out())


def test_score_takes_its_samples_by_either_name_and_routes_neither(name):
    model = fit(make(name))
    assert "X_test" not in str(model.get_metadata_routing())
    if hasattr(model, "score") and type(model).__module__.split(".")[1] in GRAPH_LEARNERS:
        assert model.score(X) == model.score(X=X) == model.score(X_test=X)
        for arguments in ({}, {"X": X, "X_test": X}):
            with pytest.raises(TypeError, match="exactly once"):
                model.score(**arguments)


def test_the_docstring_lists_the_parameters_and_the_fitted_attributes(name):
    model = fit(make(name))
    pattern = r"^(\w+)\n-+\n(.*?)(?=^\w+\n-+\n|\Z)"
    sections = dict(re.findall(pattern, inspect.getdoc(model), re.M | re.S))

    def listed(section):
        return set(re.findall(r"^(\w+) :", sections[section], re.M))

    assert listed("Parameters") == set(model.get_params(deep=False))
    assert listed("Attributes") >= {key for key in vars(model) if re.fullmatch("[a-z].*_", key)}
