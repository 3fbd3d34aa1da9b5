"""The rules that choose alpha, and covariances from ranks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from gaussian_cases import (
    chain_data,
    chain_f1,
    conic_optimum,
    covariance_of,
    duality_gap,
    factor_data,
    n_edges,
    standardised,
)
from sklearn_graphopt import GraphicalLasso, GraphicalLassoCV, GraphicalLassoIC, GraphicalLassoStARS
from sklearn_graphopt.covariance import significance_alpha

pytestmark = pytest.mark.filterwarnings("ignore:The chosen alpha")
RANKS = ["nonparanormal", "spearman", "kendall"]


def test_the_significance_rule_is_banerjees_formula_and_holds_its_level():
    X = standardised(chain_data(0, 30, 4)) * [1, 5, 2, 3]
    t = stats.t.isf(0.1 / 32, 28)
    assert significance_alpha(X, 0.1) == pytest.approx(15 * t / (28 + t * t) ** 0.5)
    noise = [standardised(X) for X in np.random.default_rng(0).normal(size=(100, 20, 10))]
    linked = [GraphicalLasso(significance_alpha(X, 0.3)).fit(X).adjacency_.nnz > 0 for X in noise]
    assert 0 < np.mean(linked) <= 0.3


def test_the_significance_rule_counts_the_rows_that_a_pair_shares():
    X = chain_data(0, 60, 3)
    X[:20, 0] = X[20:30, 1] = X[59] = np.nan  # the first two columns share 29 rows
    t = stats.t.isf(0.05 / 18, 27)
    assert significance_alpha(X, standardize=True) == pytest.approx(t / (27 + t * t) ** 0.5)
    X[30:, 1] = np.nan  # and now none, while the last two share 20
    t = stats.t.isf(0.05 / 18, 18)
    assert significance_alpha(X, standardize=True) == pytest.approx(t / (18 + t * t) ** 0.5)


def test_the_significance_rule_takes_weights_and_a_count():
    X, weights = chain_data(0, 60, 4), np.arange(60) % 3
    X[::7, 1] = np.nan
    expected = significance_alpha(np.repeat(X, weights, axis=0), n_samples=weights.sum())
    assert significance_alpha(X, sample_weight=weights) == pytest.approx(expected)
    series = np.repeat(chain_data(0, 100, 4), 8, axis=0)
    with pytest.warns(UserWarning, match="effective"):
        plain = significance_alpha(series)
    assert significance_alpha(series, n_samples="effective") > 2 * plain


@pytest.mark.parametrize("gamma", [0, 0.5])
def test_the_criterion_scores_the_unpenalised_fit_on_each_graph(gamma):
    X, alphas = chain_data(0, 80, 6), [0.5, 0.3, 0.05]
    S, expected = covariance_of(X), []
    for alpha in alphas:
        P = GraphicalLasso(alpha).fit(X).precision_
        deviance = conic_optimum(S, np.where(P != 0, 0, np.inf))[0]
        expected.append(80 * deviance + n_edges(P) * (np.log(80) + 4 * gamma * np.log(6)))
    model = GraphicalLassoIC(alphas=alphas[::-1], gamma=gamma).fit(X)
    assert_allclose(model.criterion_, expected, atol=1e-3)
    assert model.alpha_ == alphas[np.argmin(expected)]
    assert duality_gap(S, model.alpha_, model.precision_) <= 1e-4
    model.set_params(covariance="precomputed", n_samples=80).fit(S)
    assert_allclose(model.criterion_, expected, atol=1e-3)


def test_the_criterion_recovers_a_chain_with_no_arguments():
    assert chain_f1(GraphicalLassoIC().fit(chain_data(0, 400, 150)).adjacency_) >= 0.8


def test_a_graph_too_dense_to_refit_is_never_chosen():
    with pytest.warns(UserWarning, match="last whose graph can be fitted"):
        model = GraphicalLassoIC(alphas=[100, 0.01]).fit(factor_data(0, 4, 10))
    assert model.criterion_[1] == np.inf
    assert model.alpha_ == 100


@pytest.mark.filterwarnings("ignore:.*are collinear")
def test_a_duplicate_column_does_not_end_the_search():
    X = standardised(chain_data(0, 400, 30))
    graph = GraphicalLassoIC().fit(np.c_[X, X[:, 0]]).adjacency_
    assert graph[0, 30] > 0
    assert chain_f1(graph[:30][:, :30]) >= 0.9


def test_stability_follows_its_definition():
    X, alphas = chain_data(0, 100, 15), [0.8, 0.7, 0.6, 0.4, 0.3, 0.1, 0.05]
    random = np.random.RandomState(0)
    subsamples = [X[random.permutation(100)[:80]] for _ in range(6)]
    q = np.array(
        [
            [GraphicalLasso(a).fit(rows).adjacency_.toarray() > 0 for rows in subsamples]
            for a in alphas
        ]
    ).mean(axis=1)
    instability = (4 * q * (1 - q)).sum(axis=(1, 2)) / (15 * 14)
    stop = np.flatnonzero(instability >= 0.1)[0]
    assert stop > 3
    model = GraphicalLassoStARS(alphas=alphas, n_subsamples=6, random_state=0).fit(X)
    assert_allclose(model.instability_, instability[: stop + 1])
    assert model.alpha_ == alphas[stop - 1]
    assert_allclose(model.edge_frequencies_.toarray(), q[stop - 1])
    assert duality_gap(covariance_of(X), model.alpha_, model.precision_) <= 1e-4


def test_stability_takes_a_feature_that_is_constant_in_some_subsamples():
    X = np.c_[chain_data(0, 100, 40), 1.5 * (np.arange(100) == 3)]
    assert GraphicalLassoStARS(random_state=0).fit(X).edge_frequencies_[[40]].nnz == 0


@pytest.mark.parametrize("Chooser", [GraphicalLassoIC, GraphicalLassoStARS])
def test_doubts_are_reported(Chooser):
    X = chain_data(0, 300, 20)
    with pytest.warns(UserWarning, match="edge of the grid. Try smaller"):
        Chooser(alphas=[5, 0.55]).fit(X)
    with pytest.warns(ConvergenceWarning) as caught:
        Chooser(alphas=[5, 0.05], max_iter=1).fit(X)
    assert "Increase max_iter" in str(caught[0].message)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (GraphicalLassoIC(covariance="precomputed"), "number as n_samples"),
        (GraphicalLassoIC(n_samples="all"), "n_samples"),
        (GraphicalLassoIC(gamma=-1), "gamma"),
        (GraphicalLassoIC(alphas=[]), "empty"),
        (GraphicalLassoStARS(subsample_size=5), "fewer than all"),
        (GraphicalLassoStARS(covariance="precomputed"), "covariance"),
    ],
)
@pytest.mark.filterwarnings("ignore:X is square")
def test_a_bad_option_is_named(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(np.eye(5) + 1)


def scores_of(values, known):
    def raw(points):
        ranks = [np.sum(known < x) + (np.sum(known == x) + 1) / 2 for x in points]
        return stats.norm.ppf(np.array(ranks) / (len(known) + 1))

    return (raw(values) - raw(known).mean()) / raw(known).std()


def latent_correlation(X, method):
    if method == "nonparanormal":
        return np.corrcoef([scores_of(x, x) for x in X.T])
    if method == "spearman":
        return 2 * np.sin(np.pi / 6 * stats.spearmanr(X)[0])
    return np.sin(np.pi / 2 * np.array([[stats.kendalltau(x, y)[0] for x in X.T] for y in X.T]))


@pytest.mark.parametrize("method", RANKS)
@pytest.mark.parametrize("n", [40, 41, 900])
def test_rank_correlations_are_those_of_scipy(method, n):
    X = np.round(np.exp(chain_data(0, n, 4)), 1)
    model = GraphicalLasso(0, covariance=method).fit(X)
    assert_allclose(model.covariance_, latent_correlation(X, method), atol=1e-10)


@pytest.mark.parametrize("method", RANKS)
def test_cross_validation_ranks_within_each_fold(method):
    X = np.exp(chain_data(0, 60, 5))
    model = GraphicalLassoCV(alphas=[0.2], cv=3, covariance=method).fit(X)
    train, test = X[20:], X[:20]
    C = GraphicalLasso(0.2, covariance="precomputed").fit(latent_correlation(train, method))
    unseen = np.column_stack([scores_of(*pair) for pair in zip(test.T, train.T, strict=True)])
    expected = stats.multivariate_normal(cov=C.covariance_).logpdf(unseen).mean()
    assert model.cv_results_["split0_test_score"][0] == pytest.approx(expected)
    assert GraphicalLasso(0.2, covariance=method).fit(train).score(test) == pytest.approx(expected)


@pytest.mark.parametrize("method", RANKS)
@pytest.mark.parametrize(
    "model",
    [GraphicalLassoCV(), GraphicalLassoIC(), GraphicalLassoStARS(n_subsamples=4, random_state=0)],
)
def test_an_increasing_map_of_each_column_changes_nothing(model, method):
    X = chain_data(0, 80, 7)
    X[:, 1] = X[:, 0] + X[:, 1] / 3
    expected = model.set_params(covariance=method).fit(X).precision_
    assert_array_equal(model.fit(np.exp(3 * X)).precision_, expected)
    assert n_edges(expected) >= 1


def test_a_rank_model_predicts_in_the_units_of_the_data():
    x = np.random.default_rng(0).normal(size=300)
    X = np.c_[x, np.exp(x)]
    assert_allclose(
        GraphicalLasso(1e-9, covariance="nonparanormal").fit(X).predict(X), X, atol=1e-6
    )
