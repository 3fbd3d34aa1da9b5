"""Debiased intervals cover the truth, and few discoveries are false."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_graphopt import DebiasedGraphicalLasso, plot
from sklearn_graphopt.datasets import make_gaussian_graph
from sklearn_graphopt.graph import edge_table, to_networkx

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X, _ = make_gaussian_graph(120, 8, kind="band", random_state=0)


def partial_correlations(P):
    return -P / np.sqrt(np.outer(P.diagonal(), P.diagonal()))


def chain_precision(p, correlation):
    return np.linalg.inv(correlation ** np.abs(np.subtract.outer(range(p), range(p))))


def rates(P, n, n_tables, spoil=lambda X, rng: X, **options):
    """The coverage of edges and of non-edges, the share of false discoveries, and the power."""
    pairs = np.triu_indices(len(P), 1)
    truth = partial_correlations(P)[pairs]
    is_edge = np.abs(truth) > 1e-9
    found = []
    for seed in range(n_tables):
        rng = np.random.default_rng(seed)
        table = rng.normal(size=(n, len(P))) @ np.linalg.cholesky(np.linalg.inv(P)).T
        model = DebiasedGraphicalLasso(**options).fit(spoil(table, rng))
        low, high = (end[pairs] for end in model.confidence_interval(0.95))
        covers, is_found = (low < truth) & (truth < high), model.adjacency_.toarray()[pairs] > 0
        false = is_found[~is_edge].sum() / max(is_found.sum(), 1)
        found.append(
            [covers[is_edge].mean(), covers[~is_edge].mean(), false, is_found[is_edge].mean()]
        )
    return np.mean(found, axis=0)


@pytest.mark.parametrize("kind", ["chain", "band", "hub", "random", "strong"])
def test_intervals_cover_edges_and_non_edges_and_few_discoveries_are_false(kind):
    if kind == "strong":
        P = chain_precision(30, 0.95)
    else:
        _, P = make_gaussian_graph(2, 30, kind=kind, random_state=0)
    edges, non_edges, false, power = rates(P, 400, 20)
    assert 0.92 < edges < 0.98
    assert 0.92 < non_edges < 0.98
    assert false < 0.13  # 0.1, and two standard errors of this mean
    assert power > 0.9


def test_more_variables_than_samples():
    edges, non_edges, false, power = rates(chain_precision(150, 0.85), 130, 3)
    assert 0.92 < edges < 0.98
    assert 0.92 < non_edges < 0.98
    assert false < 0.13
    assert power > 0.9


def test_nearly_collinear_columns_without_a_sparse_graph():
    loadings = np.random.default_rng(0).normal(size=(12, 12)) * np.logspace(0, -1.5, 12)
    P = np.linalg.inv(loadings @ loadings.T + 0.003 * np.eye(12))
    P[0, 1] = P[1, 0] = 0
    P += np.eye(12) * max(0.1 - np.linalg.eigvalsh(P)[0], 0)
    assert 0.92 < rates(P, 1000, 10)[0] < 0.98


def with_gaps(X, rng):
    return np.where(rng.random(X.shape) < 0.2, np.nan, X)


def half_skipped(X, rng):
    X[::2, ::2] = np.nan
    return X


def skipped_after_a_high_value(X, rng):
    X[:, 1::2][(X[:, ::2] > 0) & (rng.random(X[:, ::2].shape) < 0.7)] = np.nan
    return X


def in_four_grades(X, rng):
    return np.digitize(X, [-0.8, 0.2, 1.0])


@pytest.mark.parametrize(
    ("spoil", "options"),
    [
        (with_gaps, {}),
        (with_gaps, {"missing": "pairwise"}),
        (half_skipped, {}),
        (half_skipped, {"missing": "pairwise"}),
        (skipped_after_a_high_value, {}),
        (in_four_grades, {"covariance": "polychoric"}),
        (lambda X, rng: np.exp(X), {"covariance": "nonparanormal"}),
        (lambda X, rng: X / np.sqrt(rng.chisquare(6, (len(X), 1))), {}),
        (lambda X, rng: lfilter([1], [1, -0.7], X, axis=0), {"n_samples": "effective"}),
    ],
)
def test_the_errors_allow_for_what_spoils_a_table(spoil, options):
    edges, non_edges, _, _ = rates(chain_precision(20, 0.65), 500, 8, spoil, **options)
    assert edges > 0.89
    assert 0.93 < non_edges < 0.98


@pytest.mark.parametrize("covariance", ["spearman", "kendall"])
def test_the_errors_allow_for_what_ranks_lose(covariance):
    """With the errors of Gaussian samples, 91% of these non-edges would be covered."""
    edges, non_edges, _, _ = rates(chain_precision(30, 0.9), 500, 6, covariance=covariance)
    assert 0.92 < edges < 0.98
    assert 0.935 < non_edges < 0.965


@pytest.mark.parametrize("spoil", [np.exp, lambda Z: Z**3, lambda Z: Z > 1.7])
def test_unrelated_columns_with_outliers_seldom_give_a_discovery(spoil):
    """With no true edge, the false discovery rate is the chance of any discovery."""
    tables = spoil(np.random.default_rng(0).normal(size=(10, 300, 40)))
    assert sum(DebiasedGraphicalLasso().fit(table).adjacency_.nnz > 0 for table in tables) <= 2


def test_one_wild_row_makes_no_edge_and_hides_none():
    table = np.random.default_rng(0).normal(size=(1000, 30))
    table[:, 1] += 0.3 * table[:, 0]
    table[0, [2, 3]] = 25
    assert stats.pearsonr(table[:, 2], table[:, 3]).pvalue < 1e-20
    found = DebiasedGraphicalLasso(fdr=0.01).fit(table).adjacency_.toarray()
    assert np.argwhere(found).tolist() == [[0, 1], [1, 0]]


def test_without_a_penalty_the_tests_are_fishers():
    n, p = X.shape
    model = DebiasedGraphicalLasso(alpha=0).fit(X)
    others = np.c_[np.ones(n), X[:, 2:]]
    a, b = (X[:, :2] - others @ np.linalg.lstsq(others, X[:, :2], rcond=None)[0]).T
    r, error = stats.pearsonr(a, b).statistic, (n - (p - 2) - 3) ** -0.5
    assert model.partial_correlation_[0, 1] == pytest.approx(r)
    assert model.p_values_[0, 1] == pytest.approx(2 * stats.norm.sf(np.arctanh(abs(r)) / error))
    expected = np.tanh(stats.norm.interval(0.8, np.arctanh(r), error))
    assert_allclose([end[0, 1] for end in model.confidence_interval(0.8)], expected)


def test_the_estimate_is_a_newton_step_from_the_stored_precision():
    model = DebiasedGraphicalLasso().fit(X * np.arange(1, 9))
    P, S = model.precision_, np.cov((X * np.arange(1, 9)).T, bias=True)
    expected = partial_correlations(2 * P - P @ S @ P) + 2 * np.eye(8)
    assert_allclose(model.partial_correlation_, expected, atol=0.02)  # to first order
    assert np.abs(partial_correlations(P) + 2 * np.eye(8) - expected).max() > 0.1
    gaussian = stats.multivariate_normal(model.location_, np.linalg.inv(P))
    assert model.score(X) == pytest.approx(gaussian.logpdf(X).mean())


@pytest.mark.parametrize("fdr", [0.01, 0.1, 0.5])
def test_the_graph_is_benjamini_and_hochbergs(fdr):
    model = DebiasedGraphicalLasso(fdr=fdr).fit(X)
    values = np.sort(model.p_values_[np.triu_indices(8, 1)])
    largest = values[values <= fdr * np.arange(1, 29) / 28].max()
    expected = np.abs(model.partial_correlation_) * (model.p_values_ <= largest)
    assert_array_equal(model.adjacency_.toarray(), expected)
    assert_array_equal(expected, expected.T)


@pytest.mark.parametrize("missing", [None, "em", "pairwise"])
def test_units_and_repeated_rows_change_nothing(missing):
    rng = np.random.default_rng(1)
    table = X if missing is None else with_gaps(X, rng)
    weights = rng.integers(0, 4, len(X))
    model = DebiasedGraphicalLasso(missing=missing or "raise")
    expected = model.fit(rng.permutation(table.repeat(weights, axis=0))).p_values_
    model.fit((table + 3) * np.logspace(-40, 40, 8), sample_weight=weights)
    assert_allclose(model.p_values_, expected, rtol=1e-4)


def test_a_covariance_and_its_count_stand_for_the_samples():
    model = DebiasedGraphicalLasso(covariance="precomputed")
    with pytest.raises(ValueError, match="n_samples"):
        model.fit(np.cov(X.T))
    model.set_params(n_samples=len(X)).fit(np.cov(X.T))
    assert_allclose(model.p_values_, DebiasedGraphicalLasso().fit(X).p_values_, rtol=1e-6)


def test_nothing_is_claimed_of_a_pair_that_is_never_seen_together():
    table = X.copy()
    table[::2, 0] = table[1::2, 1] = np.nan
    with pytest.warns(UserWarning, match="never have a value"):
        model = DebiasedGraphicalLasso().fit(table)
    assert model.p_values_[0, 1] == 1
    assert [end[0, 1] for end in model.confidence_interval()] == [-1, 1]


@pytest.mark.parametrize(
    ("table", "cure"),
    [
        (X.cumsum(axis=0), "effective"),
        (np.c_[X, X[:, 0] + X[:, 1]], "collinear"),
        (np.corrcoef(X.T), "precomputed"),
    ],
)
def test_a_misleading_table_warns(table, cure):
    with pytest.warns(UserWarning, match=cure):
        DebiasedGraphicalLasso().fit(table)


def test_an_unfinished_fit_warns():
    with pytest.warns(ConvergenceWarning):
        model = DebiasedGraphicalLasso(max_iter=0).fit(X)
    assert model.dual_gap_ > model.tol


def test_bad_input_is_named():
    for name, value in (("fdr", 0), ("fdr", 5), ("alpha", -1), ("n_samples", "all")):
        with pytest.raises(ValueError, match=name):
            DebiasedGraphicalLasso(**{name: value}).fit(X)
    with pytest.raises(ValueError, match="column 8 is zero"):
        DebiasedGraphicalLasso().fit(np.c_[X, np.ones(len(X))])
    with pytest.raises(NotFittedError):
        DebiasedGraphicalLasso().confidence_interval()
    with pytest.raises(ValueError, match="level"):
        DebiasedGraphicalLasso().fit(X).confidence_interval(95)


def test_exports_show_the_discoveries_of_a_search_with_their_error_bars():
    """The penalty leaves `precision_` diagonal, so the signs cannot come from there."""
    frame = pd.DataFrame(X[:, [0, 1, 7]] * [1, -1, 1], columns=list("abc"))
    pipeline = make_pipeline(StandardScaler(), DebiasedGraphicalLasso(fdr=1e-3))
    search = GridSearchCV(pipeline, {"debiasedgraphicallasso__alpha": [2.0]}, cv=2).fit(frame)
    r = frame.a.corr(frame.b)
    low, high = stats.pearsonr(frame.a, frame.b).confidence_interval()
    expected = {"weight": -r, "sign": -1, "low": low, "high": high, "p_value": 0}
    edge = to_networkx(search).edges["a", "b"]
    assert edge == pytest.approx(expected, abs=1e-3)
    assert edge_table(search).to_dict("records") == [{"source": "a", "target": "b", **edge}]

    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    drawn = plot.plot_precision(search, ax=axes).images[0].get_array()
    assert_allclose(drawn.filled(0), [[0, r, 0], [r, 0, 0], [0, 0, 0]])
