"""The bootstrap of edges varies as samples do, whatever the learner."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.signal import lfilter
from sklearn import config_context, covariance
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectKBest, VarianceThreshold, f_regression
from sklearn.model_selection import GridSearchCV, KFold, check_cv
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_graphopt as go
from sklearn_graphopt.graph import edge_table, to_networkx
from sklearn_graphopt.model_selection import bootstrap_edges
from sklearn_graphopt.plot import plot_precision

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 4)), columns=list("abcd"))
X["b"] -= X["a"]
X["d"] += X["c"]
WEIGHTS = np.random.default_rng(1).integers(0, 4, len(X))
LASSO = go.GraphicalLasso(0.1, tol=1e-10)


def run(learner, table=X, n_resamples=4, **options):
    return bootstrap_edges(learner, table, n_resamples=n_resamples, random_state=0, **options)


def draws_of(result):
    return result.resampled_weights.toarray()


def test_the_interval_of_a_correlation_is_fishers():
    result = run(covariance.EmpiricalCovariance(), X[["a", "b"]].to_numpy(), 150)
    exact = stats.pearsonr(X.a, X.b)
    assert result.weights == pytest.approx([exact.statistic])
    ends = [end[1, 0] for end in result.confidence_interval(0.8)]
    assert_allclose(ends, exact.confidence_interval(0.8), atol=0.015)


def test_blocks_give_a_time_series_its_wider_error():
    series = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(2000, 3)), axis=0)
    with pytest.warns(UserWarning, match="block_size"):
        by_rows = run(go.GraphicalLasso(0), series, 60)
    by_blocks = run(go.GraphicalLasso(0), series, 60, block_size=40)
    bartlett = (1 + 0.8**2) / (1 - 0.8**2)
    assert draws_of(by_rows).var(axis=0).mean() == pytest.approx(1 / 2000, rel=0.3)
    assert draws_of(by_blocks).var(axis=0).mean() == pytest.approx(bartlett / 2000, rel=0.3)


def test_the_summaries_are_those_of_the_resampled_weights():
    result = pickle.loads(pickle.dumps(run(LASSO, n_resamples=20)))
    weights, (i, k) = draws_of(result), result.edges.T
    frequency = (weights != 0).mean(axis=0)
    assert 0 < frequency.min() < 1
    assert_array_equal(result.frequency.toarray()[k, i], frequency)
    assert_allclose(result.weights, LASSO.fit(X).partial_correlation_[i, k])

    frame = result.to_frame(0.5).set_index(["source", "target"])
    assert frame.frequency.is_monotonic_decreasing
    expected = np.c_[result.weights, np.percentile(weights, [25, 75], axis=0).T, frequency]
    assert_allclose(frame.loc[list(zip(X.columns[i], X.columns[k], strict=True))], expected)

    table = edge_table(result).set_index(["source", "target"])
    shared = ["low", "high", "frequency"]
    assert len(table) == np.count_nonzero(result.weights)
    assert_allclose(
        table[shared], result.to_frame().set_index(table.index.names).loc[table.index, shared]
    )
    assert to_networkx(result).edges["a", "b"] == table.loc["a", "b"].to_dict()


def test_the_precision_that_is_drawn_is_that_of_the_whole_table():
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    drawn = plot_precision(run(LASSO), ax=axes).images[0].get_array()
    assert_allclose(drawn.filled(0) + np.eye(4), LASSO.fit(X).partial_correlation_)
    assert [label.get_text() for label in axes.get_yticklabels()] == list("abcd")


def test_ordered_categoricals_act_as_their_codes():
    codes = X.apply(np.digitize, bins=[-1, 0, 1])
    levels = ["never", "at times", "often", "always"]
    answers = codes.apply(pd.Categorical.from_codes, categories=levels, ordered=True)
    learner = go.GraphicalLasso(0.1, covariance="polychoric")
    pd.testing.assert_frame_equal(run(learner, answers).to_frame(), run(learner, codes).to_frame())


def test_graphs_without_edges_give_empty_summaries():
    result = run(go.GraphicalLasso(9.0))
    assert result.frequency.nnz == len(result.to_frame()) == len(edge_table(result)) == 0


@pytest.mark.parametrize(
    "learner",
    [
        go.GraphicalLasso(0.1, sparse_output=True),
        go.GraphicalLassoIC(),
        go.DebiasedGraphicalLasso(),
        go.NeighborhoodSelection(),
        go.ISEE(),
        go.EdgeThreshold(),
        covariance.GraphicalLasso(0.1),
        covariance.LedoitWolf(store_precision=False),
        make_pipeline(StandardScaler(), GridSearchCV(LASSO, {"alpha": [0.1, 9]}, cv=2)),
    ],
    ids=lambda learner: type(learner).__name__,
)
def test_any_learner_keeps_its_names_and_signs_and_gets_no_warning(learner):
    frame = run(learner).to_frame().set_index(["source", "target"])
    assert frame.high["a", "b"] < 0 < frame.low["c", "d"]
    assert frame.frequency["a", "b"] == frame.frequency["c", "d"] == 1


def test_a_laplacian_has_positive_weights():
    assert draws_of(run(go.LaplacianNewton())).min() >= 0


def test_y_is_drawn_with_its_rows():
    pipeline = make_pipeline(SelectKBest(f_regression, k=2), LASSO)
    assert run(pipeline, y=X.c + X.d).frequency.toarray().tolist() == [[0, 1], [1, 0]]


class Subsampled(covariance.EmpiricalCovariance):
    def __init__(self, random_state=None):
        super().__init__()
        self.random_state = random_state

    def fit(self, X, y=None):
        return super().fit(X.sample(50, random_state=self.random_state))


def test_only_the_seed_decides_the_result():
    with parallel_config("threading"):
        found = draws_of(run(Subsampled(), n_jobs=2))
    assert_array_equal(found, draws_of(run(Subsampled())))
    assert (found[0] != found[1]).all()


@pytest.mark.parametrize("block_size", [None, 5])
@pytest.mark.parametrize(
    "learner", [LASSO, make_pipeline(StandardScaler(), LASSO), covariance.EmpiricalCovariance()]
)
def test_whole_weights_act_as_repeated_rows(learner, block_size):
    with warnings.catch_warnings(action="ignore"):  # adjacent copies look like a time series
        repeated = run(learner, X.to_numpy().repeat(WEIGHTS, axis=0), block_size=block_size)
    weighted = run(learner, sample_weight=WEIGHTS, block_size=block_size)
    assert_allclose(draws_of(weighted), draws_of(repeated), atol=1e-6)


def test_weights_are_routed():
    expected = run(make_pipeline(StandardScaler(), LASSO), sample_weight=WEIGHTS)
    with config_context(enable_metadata_routing=True):
        steps = StandardScaler(), go.GraphicalLasso(0.1, tol=1e-10)
        pipeline = make_pipeline(*(step.set_fit_request(sample_weight=True) for step in steps))
        assert_allclose(draws_of(run(pipeline, sample_weight=WEIGHTS)), draws_of(expected))


def test_fractional_weights_count_no_samples_and_huge_ones_count_many():
    halves = run(LASSO, sample_weight=np.full(len(X), 0.5))
    assert_allclose(draws_of(halves), draws_of(run(LASSO)), atol=1e-6)
    many = run(LASSO, sample_weight=WEIGHTS * 1e9)
    assert 0 < np.abs(draws_of(many) - many.weights).max() < 1e-4


def test_empty_rows_are_ignored():
    learner = go.GraphicalLasso(0.1, missing="pairwise")
    padded = X.reindex(range(-9, len(X)))
    for table in (padded, padded.to_numpy()):
        assert_allclose(draws_of(run(learner, table)), draws_of(run(learner)), atol=1e-12)


class Watchful(covariance.EmpiricalCovariance):
    """Fails if a row that it is tested on was among its training rows."""

    def __init__(self, cv=3, n_samples=None):
        super().__init__()
        self.cv, self.n_samples = cv, n_samples

    def fit(self, X, y=None):
        self.seen_ = np.asarray(X)[:, 0]
        for train, test in check_cv(self.cv).split(X):
            assert not np.isin(self.seen_[test], self.seen_[train]).any()
        return super().fit(X)

    def score(self, X_test, y=None):
        assert not np.isin(np.asarray(X_test)[:, 0], self.seen_).any()
        return 0.0


@pytest.mark.parametrize("block_size", [None, 10])
@pytest.mark.parametrize(
    "learner",
    [
        Watchful(),
        Watchful(list(KFold(3).split(X))),
        make_pipeline(StandardScaler(), Watchful(KFold(3, shuffle=True, random_state=0))),
        GridSearchCV(Watchful(), {"n_samples": [None]}, cv=2, error_score="raise"),
    ],
)
def test_the_copies_of_a_row_stay_in_one_fold(learner, block_size):
    assert run(learner, block_size=block_size).n_failed == 0


def test_an_effective_count_is_that_of_the_whole_table():
    """The weights of a resample would halve it, and the lighter penalty shows in the weights."""
    weights = np.full(len(X), 0.5)
    effective = run(go.DebiasedGraphicalLasso(n_samples="effective"), sample_weight=weights)
    given = run(
        go.DebiasedGraphicalLasso(n_samples=effective.learner.n_samples_), sample_weight=weights
    )
    assert_array_equal(draws_of(effective), draws_of(given))


RARE = np.c_[np.arange(len(X)) == 7, X]


def test_resamples_that_fail_are_counted_and_reported_once():
    with pytest.warns(UserWarning, match="of 40 resamples could not(?s:.*)column 0") as caught:
        result = run(go.GraphicalLasso(0.1, standardize=True), RARE, 40)
    assert len(caught) == 1
    assert 7 < result.n_failed < 23  # a row is left out with the chance 1 / e
    assert len(draws_of(result)) == 40 - result.n_failed
    assert result.frequency[1, 2] == 1


def test_a_column_that_a_step_drops_in_some_resamples_shifts_no_other():
    result = run(make_pipeline(VarianceThreshold(), StandardScaler(), LASSO), RARE, 10)
    low, high = result.confidence_interval()
    assert result.n_failed == 0
    assert high[1, 2] < -0.4 < 0.4 < low[3, 4]


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("module", [go, covariance])
def test_warnings_of_any_library_are_counted_and_reported_once(module, n_jobs):
    learner, table = module.GraphicalLasso(max_iter=1, tol=1e-15), X.cumsum(axis=1)
    with pytest.warns(ConvergenceWarning) as of_whole_table:
        learner.fit(table)
    with warnings.catch_warnings(record=True) as caught, parallel_config("threading"):
        warnings.simplefilter("always")
        before = warnings.showwarning, list(warnings.filters)
        result = run(learner, table, 6, n_jobs=n_jobs)
        assert (warnings.showwarning, warnings.filters) == before
    assert [w.category for w in caught] == [ConvergenceWarning] * (len(of_whole_table) + 1)
    assert str(caught[-1].message).startswith("6 of 6 resamples gave a warning")
    assert result.n_warned == 6


@pytest.mark.slow
def test_other_processes_give_the_same_edges_and_warnings():
    learner, table = covariance.GraphicalLasso(max_iter=1, tol=1e-15), X.cumsum(axis=1)
    with pytest.warns(ConvergenceWarning):
        here, there = (run(learner, table, 6, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert_allclose(draws_of(there), draws_of(here))
    assert there.n_warned == 6


class NeedsDistinctRows(covariance.EmpiricalCovariance):
    def fit(self, X, y=None):
        if X.duplicated().any():
            raise ValueError("It has copies.")
        return super().fit(X)


@pytest.mark.parametrize(
    ("learner", "options", "message"),
    [
        (go.GraphicalLasso(covariance="precomputed"), {}, "Pass the samples"),
        (make_pipeline(go.EdgeThreshold(similarity="precomputed")), {}, "Pass the samples"),
        (LASSO, {"n_resamples": 0}, "n_resamples"),
        (LASSO, {"block_size": 100}, "block_size"),
        (LASSO, {"y": [1]}, "inconsistent"),
        (covariance.OAS(), {"sample_weight": WEIGHTS / 2}, "whole numbers"),
        (StandardScaler(), {}, "no graph"),
        (NeedsDistinctRows(), {}, "None of the resamples(?s:.*)It has copies"),
    ],
)
def test_what_cannot_be_bootstrapped_is_explained(learner, options, message):
    with pytest.raises(ValueError, match=message):
        run(learner, **options)


def test_progress_has_a_line_for_each_resample(capsys):
    run(LASSO, verbose=True)
    assert capsys.readouterr().out.count("[bootstrap_edges] Resample") == 4


class Ring(BaseEstimator):
    """Joins each column to the next, by its mean."""

    def fit(self, X, y=None):
        self.n_features_in_ = X.shape[1]
        upper = sparse.diags_array(X[:, 1:].mean(axis=0), offsets=1)
        self.adjacency_ = sparse.csr_array(upper + upper.T)
        return self


def test_memory_grows_with_the_edges_and_not_with_the_pairs():
    wide = np.random.default_rng(0).random((6, 5000))
    tracemalloc.start()
    result = run(Ring(), wide)
    result.confidence_interval()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.frequency.nnz == 2 * 4999
    assert peak < 5000**2 / 2  # less than a byte for each pair
