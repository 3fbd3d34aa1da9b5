"""NeighborhoodSelection, ISEE and EdgeThreshold on tables with gaps, weights and dependent rows."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, sparse, stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from gaussian_cases import chain_data, chain_f1, covariance_of, factor_data, standardised
from laplacian_cases import stored_model
from sklearn_graphopt import ISEE, EdgeThreshold, NeighborhoodSelection
from sklearn_graphopt._utils import _memory
from sklearn_graphopt._utils._tables import _gaps, _sparse_gaps
from sklearn_graphopt.covariance._nodewise import _base
from sklearn_graphopt.covariance._nodewise._solvers._thresholding import _mean_gains

pytestmark = pytest.mark.filterwarnings("error")
REGRESSIONS = [NeighborhoodSelection(), ISEE(random_state=0)]
each_regression = pytest.mark.parametrize("model", REGRESSIONS, ids=repr)
each_learner = pytest.mark.parametrize("model", [*REGRESSIONS, EdgeThreshold()], ids=repr)


def with_gaps(X, share, seed=1):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def fitted(model, X, sample_weight=None, **options):
    return clone(model).set_params(**options).fit(X, sample_weight=sample_weight)


def graph_of(*arguments, **options):
    return fitted(*arguments, **options).adjacency_.toarray()


def slow_series(seed, n, p):
    band = signal.butter(3, [0.02, 0.15], "band", output="sos")
    noise = np.random.default_rng(seed).normal(size=(n + 300, p))
    return standardised(signal.sosfiltfilt(band, noise, axis=0)[150:-150])


@pytest.fixture
def always_wide(monkeypatch):
    monkeypatch.setattr(_base, "_MAX_COLUMNS_FOR_MATRIX", 0)


@each_regression
@pytest.mark.parametrize("missing", ["pairwise", "em"])
def test_a_fifth_of_the_values_missing_costs_little_of_a_chain(model, missing):
    X = chain_data(0, 500, 60, 0.5)
    found = fitted(model, with_gaps(X, 0.2), missing=missing)
    assert chain_f1(found.adjacency_) >= chain_f1(fitted(model, X).adjacency_) - 0.05


def test_isee_does_not_take_the_errors_of_pairwise_moments_for_edges():
    X = with_gaps(chain_data(0, 500, 60, 0.7), 0.2)
    assert chain_f1(ISEE(missing="pairwise", random_state=0).fit(X).adjacency_) > 0.9


@each_learner
def test_a_column_that_is_mostly_gaps_gets_no_false_edge_and_hides_no_true_one(model):
    X = chain_data(0, 400, 8, 0.4)
    X = np.c_[X, with_gaps(np.random.default_rng(5).normal(size=(400, 1)), 0.96)]
    graph = graph_of(model, X, missing="pairwise")
    assert graph.diagonal(1)[:7].all()
    assert not graph[8].any()


@each_regression
def test_filling_by_regressions_keeps_strong_dependence(model, always_wide):
    X = 5 + chain_data(0, 600, 12, 0.9) * np.logspace(-3, 3, 12)
    complete, found = fitted(model, X), fitted(model, with_gaps(X, 0.1))
    strengths = [fit.adjacency_.diagonal(1) for fit in (found, complete)]
    assert_allclose(*strengths, atol=0.07)
    assert_allclose(found.location_, np.nanmean(with_gaps(X, 0.1), axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("model", [NeighborhoodSelection(), EdgeThreshold()], ids=repr)
def test_a_wide_table_with_gaps_needs_no_matrix_of_all_pairs(model):
    p = 3500
    X = with_gaps(chain_data(0, 80, p, 0.7), 0.01)
    X[:45, 7] = np.nan
    tracemalloc.start()
    model = fitted(model, X)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * p**2
    assert chain_f1(model.adjacency_) > 0.8


@each_learner
def test_em_on_too_many_columns_is_refused_with_the_size_and_a_cure(model, monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 1e9)
    with pytest.raises(ValueError, match=r"20,000 variables needs about .* GB.*Set missing="):
        fitted(model, with_gaps(chain_data(0, 12, 20_000), 0.01), missing="em")


def test_regressions_that_agree_with_a_gaussian_condition_as_it_does():
    X = factor_data(0, 80, 6) * np.logspace(-2, 2, 6) + 3
    model = NeighborhoodSelection(1e-11, standardize=True).fit(X)
    rows = np.vstack([with_gaps(X[:12], 0.4), np.full(6, np.nan)])
    S, centred = covariance_of(X), rows - X.mean(axis=0)
    means, variances = np.empty_like(rows), np.empty_like(rows)
    for i, j in np.ndindex(rows.shape):
        given = ~np.isnan(rows[i]) & (np.arange(6) != j)
        beta = np.linalg.solve(S[np.ix_(given, given)], S[given, j])
        means[i, j], variances[i, j] = centred[i, given] @ beta, S[j, j] - S[j, given] @ beta
    assert_allclose(model.predict(rows), X.mean(axis=0) + means, rtol=1e-6)
    densities = np.nansum(stats.norm(means, variances**0.5).logpdf(centred), axis=1)[:12]
    weights = np.arange(1.0, 14)
    expected = np.average(densities, weights=weights[:12])
    assert model.score(rows, sample_weight=weights) == pytest.approx(expected, rel=1e-6)


def test_regressions_that_agree_with_no_gaussian_still_fill_sensibly_and_without_peeking():
    X = standardised(factor_data(0, 215, 40, 3, 0.3))
    model = NeighborhoodSelection(1e-3).fit(X[:15])
    rows = with_gaps(X[15:], 0.7)
    rows[:, 0] = X[15:, 0]
    means = model.predict(rows)
    assert np.mean((means - X[15:]) ** 2) < 0.8
    rows[:, 0] += 10
    assert_allclose(model.predict(rows)[:, 0], means[:, 0], atol=1e-8)


def test_a_large_sparse_precision_fills_gaps_as_a_dense_one_does(monkeypatch):
    X = chain_data(0, 200, 15)
    rows = np.vstack([with_gaps(X[:20], 0.4), X[0], np.full(15, np.nan)])
    dense, model = (ISEE(sparse_output=form, random_state=0).fit(X) for form in (False, True))
    assert sparse.issparse(model.precision_)
    monkeypatch.setattr(_gaps, "_LARGEST_DENSE", 1)
    monkeypatch.setattr(_sparse_gaps, "_PAIRS_AT_ONCE", 400)
    for method in ("score", "predict", "transform", "mahalanobis"):
        assert_allclose(getattr(model, method)(rows), getattr(dense, method)(rows), atol=1e-6)


@pytest.mark.parametrize("gaps", ["none", "pairwise", "em", "filled"])
@pytest.mark.parametrize("model", [*REGRESSIONS, NeighborhoodSelection(0.1)], ids=repr)
def test_whole_weights_act_as_repeated_rows_in_any_order(model, gaps, request):
    rng = np.random.default_rng(0)
    X, weights = factor_data(0, 60, 9, 3, 1.0), rng.integers(0, 4, 60)
    if gaps != "none":
        X = with_gaps(X, 0.1)
    if gaps == "filled":
        request.getfixturevalue("always_wide")
    options = {"missing": gaps} if gaps in ("pairwise", "em") else {}
    repeated = rng.permutation(np.vstack([np.repeat(X, weights, axis=0), np.full(9, np.nan)]))
    expected, found = fitted(model, repeated, **options), fitted(model, X, weights, **options)
    assert expected.adjacency_.nnz > 0
    assert_allclose(found.predict(X), expected.predict(X), atol=1e-6)
    assert_array_equal(getattr(found, "thresholds_", 0), getattr(expected, "thresholds_", 0))


def test_weights_are_routed_through_a_search():
    X, weights = chain_data(0, 60, 5), np.r_[np.ones(50), np.zeros(10)]
    X[50:, 0] = 100 * X[50:, 4]
    with config_context(enable_metadata_routing=True):
        model = NeighborhoodSelection().set_fit_request(sample_weight=True)
        model.set_score_request(sample_weight=True)
        search = GridSearchCV(model, {"alpha": [0.2]}, cv=2).fit(X, sample_weight=weights)
    expected = NeighborhoodSelection(0.2).fit(X[:50])
    assert_allclose(search.predict(X), expected.predict(X), atol=1e-8)


def test_standardize_frees_a_numeric_penalty_from_the_units():
    Z, units = standardised(chain_data(0, 80, 6)), np.logspace(-3, 3, 6)
    with pytest.warns(UserWarning, match="column 5 .* column 0.*standardize=True"):
        NeighborhoodSelection(0.1).fit(Z * units)
    model = NeighborhoodSelection(0.1, standardize=True).fit(Z * units)
    assert_allclose(model.predict(Z * units) / units, NeighborhoodSelection(0.1).fit(Z).predict(Z))


@each_regression
@pytest.mark.parametrize("covariance", ["nonparanormal", "spearman", "kendall"])
@pytest.mark.parametrize("share", [0, 0.1])
def test_ranks_see_through_an_increasing_map(model, covariance, share):
    X = with_gaps(chain_data(0, 250, 8), share)
    plain, bent = (fitted(model, data, covariance=covariance) for data in (X, np.exp(3 * X)))
    assert chain_f1(bent.adjacency_) > 0.8
    assert_allclose(bent.adjacency_.toarray(), plain.adjacency_.toarray(), atol=1e-10)
    assert bent.score(np.exp(3 * X)) == pytest.approx(plain.score(X))
    assert bent.predict(np.exp(3 * X)).min() > 0


@each_regression
def test_normal_scores_with_gaps_can_be_filled_by_regressions(model, always_wide):
    X = np.exp(3 * with_gaps(chain_data(0, 300, 10), 0.05))
    assert chain_f1(fitted(model, X, covariance="nonparanormal").adjacency_) > 0.85


@each_regression
def test_ordered_answers_give_the_chain_behind_them(model):
    labels = ["never", "sometimes", "always"]
    frame = pd.DataFrame(chain_data(0, 900, 7)).apply(pd.qcut, q=[0, 0.5, 0.8, 1], labels=labels)
    frame.iloc[::9, 2] = np.nan
    found = fitted(model, frame, covariance="polychoric")
    assert chain_f1(found.adjacency_) > 0.85
    assert np.isfinite(found.score(frame))


@each_learner
@pytest.mark.parametrize(("n", "p"), [(300, 12), (200, 40)])
def test_the_effective_count_leaves_unrelated_series_apart(model, n, p):
    with pytest.warns(UserWarning, match="n_samples='effective'"):
        assert fitted(model, slow_series(0, n, p)).adjacency_.nnz > 0.05 * p**2
    fits = [fitted(model, slow_series(seed, n, p), n_samples="effective") for seed in range(5)]
    assert np.mean([fit.adjacency_.nnz for fit in fits]) < 0.01 * p * (p - 1)
    assert all(n / 12 < fit.n_samples_ < n / 5 for fit in fits)


@each_learner
def test_the_effective_count_still_finds_a_chain(model):
    X = slow_series(0, 1500, 12)
    for j in range(1, 12):
        X[:, j] = 0.5 * X[:, j - 1] + 0.75**0.5 * X[:, j]
    assert graph_of(model, X, n_samples="effective").diagonal(1).all()


@each_learner
def test_a_count_acts_alike_on_samples_and_on_their_covariance(model):
    X = chain_data(0, 300, 10, 0.3)
    expected = fitted(model, X, n_samples=90.5)
    assert expected.n_samples_ == 90.5
    assert 0 < expected.adjacency_.nnz < fitted(model, X).adjacency_.nnz
    found = graph_of(model, covariance_of(X), covariance="precomputed", n_samples=90.5)
    assert_allclose(found, expected.adjacency_.toarray(), atol=1e-8)
    assert_array_equal(graph_of(model, X, n_samples=300), graph_of(model, X))


def test_the_mean_gain_of_a_threshold_is_that_over_simulated_splits():
    n, t, levels = 100, 0.24, np.array([0.15, 0.25, 0.3])
    rng = np.random.default_rng(0)
    training, held_out = (rng.normal(size=10**5) / size**0.5 for size in (0.9 * n, 0.1 * n))
    shift = t - (0.9 * training + 0.1 * held_out)  # given that all the samples show t
    training, held_out = training + shift, held_out + shift
    gains = [np.mean((held_out**2 - (held_out - training) ** 2) * (training > c)) for c in levels]
    found = _mean_gains(np.array([[1, -t], [-t, 1]]), slice(0, 2), slice(0, 2), levels, n)
    assert_allclose(found, gains, atol=1.5e-3)


@pytest.mark.parametrize(
    "model", [NeighborhoodSelection(0.1), ISEE(0.1, threshold=0.1), EdgeThreshold(0.1)], ids=repr
)
def test_without_a_use_for_the_count_it_is_refused_and_dependent_rows_are_no_concern(model):
    X = slow_series(0, 200, 4)
    assert fitted(model, X).n_samples_ is None
    with pytest.raises(ValueError, match=r"n_samples .*no effect"):
        fitted(model, X, n_samples="effective")


@pytest.mark.parametrize(
    "model",
    [*REGRESSIONS, EdgeThreshold(0.1, similarity="partial_correlation", shrinkage=0.05)],
    ids=repr,
)
@pytest.mark.parametrize(("n", "extra"), [(200, "v1 + v4 + v7"), (200, "-3 * v2"), (25, "v2")])
def test_collinear_columns_are_named(model, n, extra):
    frame = pd.DataFrame(chain_data(0, n, 30)).add_prefix("v")
    with pytest.warns(UserWarning, match="'extra'.*are collinear"):
        fitted(model, frame.assign(extra=frame.eval(extra)))


def test_columns_are_not_called_collinear_because_rows_are_repeated():
    rng = np.random.default_rng(0)
    X = rng.permutation(np.repeat(rng.normal(size=(8, 30)), 8, axis=0))
    assert ISEE(random_state=0).fit(X).n_samples_ == 64


@each_learner
def test_a_correlation_matrix_passed_as_samples_is_noticed(model):
    with pytest.warns(UserWarning, match="covariance='precomputed'"):
        fitted(model, np.corrcoef(chain_data(0, 100, 6).T))


@each_learner
def test_a_pair_that_is_never_seen_together_is_named(model):
    frame = pd.DataFrame(chain_data(0, 100, 4), columns=list("abcd"))
    frame.loc[:49, "a"] = frame.loc[50:, "d"] = np.nan
    with pytest.warns(UserWarning, match="'a'.*'d'.*never have a value in the same row"):
        assert graph_of(model, frame)[0, 3] == 0
    with pytest.raises(ValueError, match="NaN"):
        fitted(model, frame, missing="raise")


@pytest.mark.parametrize("name", ["NeighborhoodSelection", "ISEE", "EdgeThreshold"])
def test_a_stored_model_gains_the_new_attributes_and_takes_gaps(name):
    model = stored_model(name)
    assert (model.n_samples_, model.missing, model.n_samples) == (None, "auto", None)
    if name != "EdgeThreshold":
        assert model.quantiles_ is None
        row = model.location_ + np.arange(6.0)
        expected = model.predict([row])[0, 2]
        row[2] = np.nan
        assert model.predict([row])[0, 2] == pytest.approx(expected)
