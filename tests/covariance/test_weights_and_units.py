"""Weights on the rows, and columns in any units, for the graphical lassos with a given penalty."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from scipy.stats import multivariate_normal
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sklearn_graphopt as go
from gaussian_cases import chain_data, standardised

pytestmark = pytest.mark.filterwarnings("error")
X = chain_data(0, 60, 5) + 3
WEIGHTS = np.random.default_rng(0).integers(0, 4, 60)
UNITS = np.array([1e-8, 1, 50, 1e8, 0.1])
MODELS = [
    go.GraphicalLasso(0.1, missing="pairwise"),
    go.GraphicalLasso(0.1, missing="em", sparse_output=True, penalize_diagonal=True),
    go.GraphicalLasso(0.1 + 0.1 * np.eye(5)[::-1], missing="em"),
    go.GraphicalLassoBCD(0.1, assume_centered=True),
    go.GraphicalLassoADMM(0.1),
    go.GraphicalLassoPrimal(0.1),
    go.GraphicalLassoProjectedGradient(0.1, groups=[0, 0, 1, 1, 2]),
    go.GraphicalLassoInteriorPoint(0.1),
    go.GraphicalLassoInteriorPoint(l1_bound=2.0),
    go.GraphicalLassoQuadratic(0.1),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


def copy_of(model, **changes):
    return type(model)(**model.get_params() | {"tol": 1e-8} | changes)


def dense(matrix):
    return csr_array(matrix).toarray()


def test_weighted_moments_are_those_of_numpy():
    weights = np.random.default_rng(1).random(60)
    for unit in (1e-200, 1, 1e200):
        model = go.GraphicalLasso(0).fit(X, sample_weight=unit * weights)
        assert_allclose(model.location_, np.average(X, axis=0, weights=weights))
        assert_allclose(model.covariance_, np.cov(X.T, aweights=weights, bias=True))
    densities = multivariate_normal(model.location_, model.covariance_).logpdf(X)
    assert model.score(X, sample_weight=weights) == pytest.approx(
        densities @ weights / sum(weights)
    )


@each_model
@pytest.mark.parametrize("share_of_gaps", [0, 0.15])
def test_whole_weights_act_as_repeated_rows(model, share_of_gaps):
    data = np.where(np.random.default_rng(2).random(X.shape) < share_of_gaps, np.nan, X)
    weighted = copy_of(model, standardize=True).fit(data, sample_weight=WEIGHTS)
    repeated = copy_of(model, standardize=True).fit(np.repeat(data, WEIGHTS, axis=0))
    assert_allclose(dense(weighted.precision_), dense(repeated.precision_), atol=1e-5)
    assert_allclose(weighted.location_, repeated.location_, atol=1e-5)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.r_[-1, np.ones(59)], "row 0 has -1"),
        (np.r_[np.nan, np.ones(59)], "NaN"),
        (np.zeros(60), "zero"),
        (np.ones(59), "each of 60 rows"),
        (np.eye(60)[0], "1 sample"),
        (np.full(60, 1e308), "too large"),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow")
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        go.GraphicalLasso().fit(X, sample_weight=weights)


def test_a_precomputed_covariance_takes_no_weights():
    with pytest.raises(ValueError, match="precomputed"):
        go.GraphicalLasso(covariance="precomputed").fit(np.eye(3), sample_weight=[1, 2, 3])


def test_weights_are_routed_through_a_search_and_a_pipeline():
    with config_context(enable_metadata_routing=True):
        model = go.GraphicalLasso().set_fit_request(sample_weight=True)
        model.set_score_request(sample_weight=True)
        pipeline = make_pipeline(FunctionTransformer(), model)
        pipeline.set_score_request(sample_weight=True)  # scikit-learn 1.6 asks the pipeline too
        search = GridSearchCV(pipeline, {"graphicallasso__alpha": [0.1]}, cv=2)
        search.fit(X, sample_weight=WEIGHTS)
    train, test = (np.repeat(X[rows], WEIGHTS[rows], axis=0) for rows in next(KFold(2).split(X)))
    expected = go.GraphicalLasso(0.1).fit(train).score(test)
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(expected)


@each_model
def test_standardize_fits_the_scaled_columns_and_answers_in_the_units_of_the_data(model):
    data = standardised(X)
    scaled = copy_of(model).fit(data)
    raw = copy_of(model, standardize=True).fit(data * UNITS)
    units = np.outer(UNITS, UNITS)
    assert_allclose(dense(raw.precision_) * units, dense(scaled.precision_), atol=1e-6)
    assert_allclose(dense(raw.covariance_) / units, dense(scaled.covariance_), atol=1e-6)
    assert_allclose(dense(raw.adjacency_), dense(scaled.adjacency_), atol=1e-6)
    assert_allclose(raw.transform(data * UNITS), scaled.transform(data), atol=1e-5)
    assert raw.score(data * UNITS) == pytest.approx(scaled.score(data) - np.log(UNITS).sum())


def test_standardize_applies_to_a_precomputed_covariance():
    model = go.GraphicalLasso(0.2, covariance="precomputed", standardize=True)
    expected = go.GraphicalLasso(0.2).fit(standardised(X)).partial_correlation_
    assert_allclose(model.fit(np.cov((X * UNITS).T)).partial_correlation_, expected, atol=1e-6)


@pytest.mark.parametrize("sparse_output", [False, True])
def test_a_warm_start_is_rescaled_too(sparse_output):
    data = chain_data(0, 200, 80) * np.geomspace(1e-3, 1e3, 80)
    model = go.GraphicalLasso(0.1, standardize=True, warm_start=True, sparse_output=sparse_output)
    cold = model.fit(data).n_iter_
    assert model.fit(data).n_iter_ < cold
