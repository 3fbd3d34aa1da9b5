"""Weights, units, the warnings, and the models that earlier releases stored."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.preprocessing import scale

from laplacian_cases import covariance_of, random_laplacian, relative_distance, signals
from sklearn_graphopt import (
    GeneralizedLaplacian,
    LaplacianADMM,
    LaplacianGLENE,
    LaplacianMM,
    LaplacianNewton,
    SmoothSignalGraph,
)

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
X = signals(0, random_laplacian(0, 8, 12), 60) + RNG.normal(size=(60, 1)) + np.arange(8)
WITH_GAPS = np.where(RNG.random(X.shape) < 0.1, np.nan, X)
WEIGHTS = RNG.integers(4, size=60)
UNITS = 10.0 ** RNG.uniform(-4, 4, 8)

DEFAULTS = [
    LaplacianNewton(),
    LaplacianADMM(),
    LaplacianMM(),
    LaplacianGLENE(),
    *(GeneralizedLaplacian(kind=k) for k in ("generalized", "diagonally_dominant", "lifted")),
    SmoothSignalGraph(),
    SmoothSignalGraph(model="frobenius"),
]
ALL = [*DEFAULTS, LaplacianNewton(0.02, penalty="mcp"), GeneralizedLaplacian(0.1)]
# One of each way in which columns are compared, with a penalty that lets copies through.
PENALISED = [
    LaplacianNewton(0.01),
    GeneralizedLaplacian(0.01),
    GeneralizedLaplacian(0.01, kind="lifted"),
    SmoothSignalGraph(),
]
each_table = pytest.mark.parametrize("data", [X, WITH_GAPS], ids=["complete", "gaps"])


def each(models):
    return pytest.mark.parametrize("model", models, ids=repr)


def fit(model, data, sample_weight=None, **options):
    return clone(model).set_params(**options).fit(data, sample_weight=sample_weight)


@each(ALL)
@pytest.mark.parametrize(
    ("data", "options"),
    [(X, {}), (WITH_GAPS, {"standardize": True}), (WITH_GAPS, {"missing": "pairwise"})],
    ids=["complete", "gaps", "pairwise"],
)
def test_whole_weights_act_as_repeated_rows(model, data, options):
    repeated = np.repeat(data, WEIGHTS, axis=0)
    found, expected = fit(model, data, WEIGHTS, **options), fit(model, repeated, **options)
    assert relative_distance(found.laplacian_, expected.laplacian_) < 1e-4
    if hasattr(model, "score"):
        assert_allclose(found.location_, expected.location_, atol=1e-4)
        assert found.score(data, sample_weight=WEIGHTS) == pytest.approx(found.score(repeated))


def test_weights_reach_the_exact_difference_of_near_duplicates():
    data = np.c_[X[:, 0], X[:, 1], X[:, 1] + 1e-7 * X[:, 2]]
    path = np.eye(3, k=1) + np.eye(3, k=-1)
    variance = np.repeat(data[:, 2] - data[:, 1], WEIGHTS).var()
    with pytest.warns(UserWarning, match="is a copy"):
        found = fit(LaplacianNewton(), data, WEIGHTS, connectivity=path).adjacency_[1, 2]
    assert found == pytest.approx(1 / variance, rel=1e-9)


def test_a_search_routes_weights_to_fit_and_score():
    with config_context(enable_metadata_routing=True):
        model = LaplacianNewton().set_fit_request(sample_weight=True)
        search = GridSearchCV(model.set_score_request(sample_weight=True), {"alpha": [0]}, cv=2)
        search.fit(X, sample_weight=WEIGHTS)
    test, train = next(KFold(2).split(X))[::-1]
    expected = fit(model, X[train], WEIGHTS[train]).score(X[test], sample_weight=WEIGHTS[test])
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(expected)


@each(DEFAULTS)
@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_no_default_depends_on_the_unit_of_the_table_or_on_its_length(model, unit):
    expected, found = fit(model, X).laplacian_, fit(model, unit * np.vstack([X, X])).laplacian_
    assert_array_equal(found != 0, expected != 0)
    assert relative_distance(found / found.trace(), expected / expected.trace()) < 1e-4


@each(ALL)
@each_table
def test_a_standardised_fit_has_the_graph_of_the_z_scores_and_the_units_of_the_data(model, data):
    raw, scores = data * UNITS, scale(data)
    mean, deviations = np.nanmean(raw, axis=0), np.nanstd(raw, axis=0)
    found, expected = fit(model, raw, standardize=True), fit(model, scores)
    assert_allclose(found.laplacian_, expected.laplacian_, atol=1e-4)
    assert_allclose(found.adjacency_.toarray(), expected.adjacency_.toarray(), atol=1e-4)
    if hasattr(model, "score"):
        units = np.outer(deviations, deviations)
        assert_allclose(found.precision_ * units, expected.precision_, atol=1e-4)
        assert_allclose(found.covariance_ / units, expected.covariance_, atol=1e-4)
        assert_allclose(found.partial_correlation_, expected.partial_correlation_, atol=1e-4)
        assert_allclose(found.transform(raw), expected.transform(scores), atol=1e-4)
        assert_allclose(found.mahalanobis(raw), expected.mahalanobis(scores), rtol=1e-4)
        assert_allclose(
            (found.predict(raw) - mean) / deviations, expected.predict(scores), atol=1e-4
        )


@each(PENALISED)
def test_a_precomputed_covariance_is_standardised_too(model):
    found = fit(model, covariance_of(X * UNITS), covariance="precomputed", standardize=True)
    assert_allclose(found.laplacian_, fit(model, scale(X)).laplacian_, atol=1e-6)


@each([LaplacianNewton(), GeneralizedLaplacian()])
@each_table
def test_a_standardised_score_is_a_density_in_the_units_of_the_data(model, data):
    raw = data * np.arange(1, 9)
    model, densities = fit(model, raw, standardize=True), []
    for row in raw - model.location_:
        P, o, m = model.precision_, ~np.isnan(row), np.isnan(row)
        K = P[o][:, o] - P[o][:, m] @ np.linalg.solve(P[m][:, m], P[m][:, o])
        values = np.linalg.eigvalsh(K)
        log_det = np.log(values[values > 1e-9] / (2 * np.pi)).sum()
        densities.append((log_det - row[o] @ K @ row[o]) / 2)
    assert model.score(raw) == pytest.approx(np.mean(densities))


@pytest.mark.parametrize("factor", [3.3, 1e-5])
def test_a_multiple_of_a_column_is_a_duplicate_once_standardised(factor):
    for j in range(8):
        with pytest.raises(ValueError, match=f"columns {j} and 8 are duplicates"):
            fit(LaplacianNewton(), np.c_[X, factor * X[:, j] + factor], standardize=True)


@each(PENALISED)
def test_unequal_units_are_named_with_their_cure(model):
    wine = load_wine(as_frame=True).data
    with pytest.warns(UserWarning, match=r"proline.*standardize=True"):
        fit(model, wine)
    fit(model, wine, standardize=True)


@pytest.mark.parametrize("factor", [15, 1 / 15])
@pytest.mark.parametrize("covariance", [None, "precomputed"])
def test_one_column_in_another_unit_shows_in_its_correlations(factor, covariance):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(300, 30)) + 2 * rng.normal(size=(300, 1))
    data[:, 4] *= factor
    with pytest.warns(UserWarning, match=r"column 4\b.*standardize=True"):
        fit(LaplacianNewton(), covariance_of(data) if covariance else data, covariance=covariance)


@pytest.mark.parametrize("n_rows", [10, 300])
def test_the_unequal_variances_of_a_random_walk_are_ordinary(n_rows):
    walk = np.random.default_rng(0).normal(size=(n_rows, 250)).cumsum(axis=1)
    assert walk[:, -1].std() > 10 * walk[:, 0].std()
    LaplacianNewton(connectivity=np.eye(250, k=1) + np.eye(250, k=-1)).fit(walk)


def test_units_that_cannot_shape_the_graph_get_no_warning():
    GeneralizedLaplacian().fit(X * UNITS)
    halves = np.arange(8) < 4
    LaplacianNewton(connectivity=np.equal.outer(halves, halves)).fit(X * np.where(halves, 1e4, 1))


@each(PENALISED)
@each_table
def test_a_copy_is_named_and_a_sum_is_ordinary(model, data):
    frame = pd.DataFrame(data, columns=list("abcdefgh"))
    with pytest.warns(UserWarning, match=r"\('c'\) and 8 \('twin'\) are collinear"):
        fit(model, frame.assign(twin=frame.c + 1))
    fit(model, X - X.mean(axis=1, keepdims=True) + X[:, [0]])


@each(PENALISED)
def test_a_correlation_matrix_passed_as_samples_gets_a_warning(model):
    with pytest.warns(UserWarning, match="covariance='precomputed'"):
        fit(model, np.corrcoef(X.T))


@pytest.mark.parametrize("number", [1, 2])
def test_stored_models_gain_the_new_parameters_and_refit_as_they_did(number):
    path = Path(__file__).parents[1] / "stored" / f"format_{number}.pickle.gz"
    cases = pickle.loads(gzip.decompress(path.read_bytes()))
    for name in {type(model).__name__ for model in DEFAULTS}:
        model = pickle.loads(cases[name]["pickle"])
        assert (model.missing, model.standardize) == ("auto", False)
        assert_allclose(fit(model, cases[name]["X"]).laplacian_, model.laplacian_, atol=1e-4)
    smooth = pickle.loads(cases["SmoothSignalGraph"]["pickle"])
    assert (smooth.alpha, smooth.alpha_, smooth.mean_degree) == (1, 1, None)
