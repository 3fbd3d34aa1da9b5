"""The scores and tests of EdgeThreshold under gaps, weights and ties."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import mutual_info_score

from gaussian_cases import chain_data, factor_data
from sklearn_graphopt import EdgeThreshold

pytestmark = pytest.mark.filterwarnings("error")
FROM_ORDER = ["spearman", "kendall", "polychoric", "mutual_information"]


def with_gaps(X, shares):
    return np.where(np.random.default_rng(1).random(X.shape) < shares, np.nan, X)


def answers(X):
    return np.digitize(X, [-0.5, 0.3, 1.0]).astype(float)


@pytest.mark.parametrize(
    ("similarity", "score"),
    [
        ("correlation", lambda x, y: stats.pearsonr(x, y)[0]),
        ("kendall", lambda x, y: stats.kendalltau(x, y)[0]),
        ("mutual_information", mutual_info_score),
    ],
)
def test_each_score_comes_from_the_rows_that_the_pair_has(similarity, score):
    X = with_gaps(answers(factor_data(0, 90, 5)), 0.25)
    graph = EdgeThreshold(0, similarity=similarity).fit(X).adjacency_
    for i, k in combinations(range(5), 2):
        x, y = X[~np.isnan(X[:, i] + X[:, k])][:, [i, k]].astype(int).T
        assert graph[i, k] == pytest.approx(abs(score(x, y)))


@pytest.mark.slow
def test_tiles_with_gaps_give_the_correlations_of_pandas():
    X = with_gaps(chain_data(0, 16, 1040), 0.1)
    for similarity, frame in [
        ("correlation", pd.DataFrame(X)),
        ("spearman", pd.DataFrame(X).rank()),
    ]:
        R = np.triu(frame.corr().abs(), 1)
        graph = EdgeThreshold(0.765432, similarity=similarity).fit(X).adjacency_
        assert_allclose(np.triu(graph.toarray()), R * (R > 0.765432), atol=1e-12)


def test_each_pair_is_tested_on_its_own_rows():
    X = with_gaps(chain_data(0, 120, 16, 0.7), np.tile([0, 0.7, 0.3, 0.6], 4))
    model = EdgeThreshold().fit(X)
    n_spared = 0
    for i, k in combinations(range(16), 2):
        r, p_value = stats.pearsonr(*X[~np.isnan(X[:, i] + X[:, k])][:, [i, k]].T)
        assert (model.adjacency_[i, k] > 0) == (p_value < 0.05 / 120)
        n_spared += abs(r) > model.threshold_ and model.adjacency_[i, k] == 0
    assert n_spared > 5 and model.adjacency_.nnz > 10


@pytest.mark.parametrize("missing", ["pairwise", "em"])
def test_partial_correlations_with_gaps_give_a_chain_and_no_more(missing):
    X = with_gaps(chain_data(0, 700, 20, 0.6), 0.2)
    graph = EdgeThreshold(similarity="partial_correlation", missing=missing).fit(X).adjacency_
    assert graph.nnz == 2 * np.count_nonzero(graph.diagonal(1)) >= 2 * 18


@pytest.mark.parametrize("share", [0, 0.15])
@pytest.mark.parametrize("similarity", ["correlation", "partial_correlation", *FROM_ORDER])
def test_whole_weights_act_as_repeated_rows(similarity, share):
    X = factor_data(0, 70, 6)
    X[:, :3] = answers(X[:, :3])
    X, weights = with_gaps(X, share), np.random.default_rng(2).integers(0, 4, 70)
    found = EdgeThreshold(similarity=similarity).fit(X, sample_weight=weights)
    repeated = np.random.default_rng(3).permutation(np.repeat(X, weights, axis=0))
    expected = EdgeThreshold(similarity=similarity).fit(repeated)
    assert expected.adjacency_.nnz > 0
    assert found.threshold_ == pytest.approx(expected.threshold_)
    assert_allclose(found.adjacency_.toarray(), expected.adjacency_.toarray(), atol=1e-6)


def test_weights_on_wide_data_shrink_as_repeated_rows_do():
    X, weights = factor_data(0, 6, 20), [1, 2, 3, 1, 0, 2]
    model = EdgeThreshold(0, similarity="partial_correlation")
    expected = model.fit(np.repeat(X, weights, axis=0)).adjacency_.toarray()
    assert_allclose(model.fit(X, sample_weight=weights).adjacency_.toarray(), expected)


def test_under_huge_weights_kendalls_threshold_is_that_of_the_normal_limit():
    X = np.random.default_rng(0).integers(2, size=(100, 2))
    model = EdgeThreshold(similarity="kendall").fit(X, sample_weight=np.full(100, 1e198))
    # Between binary columns tau-b is Pearson's correlation, whose variance is 1 / n.
    assert model.threshold_ * 1e100 == pytest.approx(stats.norm.isf(0.025))


def test_the_variance_of_kendalls_tau_is_that_of_all_permutations_with_ties():
    x = np.array([0, 0, 0, 1, 1, 2, 3])
    signs = np.sign(x[:, None] - x)
    orders = np.array(list(permutations(range(7))))
    taus = (signs[orders[:, :, None], orders[:, None]] * signs).sum(axis=(1, 2)) / np.sum(signs**2)
    model = EdgeThreshold(similarity="kendall").fit(np.c_[x, x[::-1]])
    assert model.threshold_ == pytest.approx(stats.norm.isf(0.025) * taus.std())


@pytest.mark.parametrize("similarity", ["spearman", "kendall", "mutual_information"])
@pytest.mark.parametrize(
    "shares", [[0.55, 0.3, 0.1, 0.05], [0.97, 0.03], [0.03, 0.94, 0.03]], ids=str
)
def test_tied_and_rare_answers_keep_the_family_wise_level(similarity, shares):
    rng = np.random.default_rng(0)
    n_wrong = 0
    for _ in range(30):
        X = rng.choice(len(shares), p=shares, size=(120, 14))
        model = EdgeThreshold(similarity=similarity).fit(X[:, np.ptp(X, axis=0) > 0])
        n_wrong += model.adjacency_.nnz > 0
    assert n_wrong <= 4  # at a level of 0.05, more happen once in 60 times


@pytest.mark.parametrize("similarity", FROM_ORDER)
def test_rare_answers_are_joined_if_they_go_together_and_not_by_one_coincidence(similarity):
    X = np.zeros((600, 4))
    X[:12, 0] = X[4:16, 1] = X[100:104, 2] = X[103:107, 3] = 1
    X = np.random.default_rng(0).permutation(X)
    graph = EdgeThreshold(similarity=similarity).fit(X).adjacency_
    assert np.argwhere(graph.toarray()).tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("similarity", FROM_ORDER)
def test_ordered_categories_count_by_their_order(similarity):
    codes = answers(chain_data(0, 300, 4)).astype(int)
    labels = ["none", "few", "many", "all"]
    frame = pd.DataFrame(codes).apply(pd.Categorical.from_codes, categories=labels, ordered=True)
    found, expected = (EdgeThreshold(similarity=similarity).fit(X) for X in (frame, codes))
    assert expected.adjacency_.diagonal(1).all()
    assert_allclose(found.adjacency_.toarray(), expected.adjacency_.toarray())


def test_the_polychoric_score_is_the_correlation_behind_the_answers():
    X = chain_data(0, 5000, 2, 0.6) > [0, 1]
    graph = EdgeThreshold(similarity="polychoric").fit(X).adjacency_
    assert graph[0, 1] == pytest.approx(0.6, abs=0.04)


@pytest.mark.parametrize(
    ("options", "weights", "message"),
    [
        ({"similarity": "kendall", "missing": "em"}, None, "needs Gaussian columns"),
        ({"similarity": np.cov, "n_edges": 1}, np.arange(40), "takes no sample_weight"),
        ({"similarity": np.cov, "n_edges": 1, "missing": "pairwise"}, None, "gaps itself"),
        ({"similarity": "partial_correlation", "n_samples": 3}, None, "no more samples"),
    ],
)
def test_what_a_score_cannot_honour_is_refused(options, weights, message):
    with pytest.raises(ValueError, match=message):
        EdgeThreshold(**options).fit(with_gaps(chain_data(0, 40, 3), 0.1), sample_weight=weights)
