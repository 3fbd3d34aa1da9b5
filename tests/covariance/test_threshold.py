"""EdgeThreshold keeps exactly the pairs that an outside score puts highest."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.covariance import ledoit_wolf
from sklearn.metrics import mutual_info_score

from gaussian_cases import chain_data, covariance_of, factor_data, standardised
from laplacian_cases import stored_model
from sklearn_graphopt import EdgeThreshold
from sklearn_graphopt._utils import _estimator
from sklearn_graphopt.graph import edge_table

X = np.round(factor_data(0, 64, 7), 1)  # with ties


def partial_correlation(i, k):
    design = np.c_[np.ones(len(X)), np.delete(X, [i, k], axis=1)]
    return np.corrcoef((X - design @ np.linalg.lstsq(design, X, rcond=None)[0])[:, [i, k]].T)[0, 1]


SCORES = {
    "correlation": lambda i, k: stats.pearsonr(X[:, i], X[:, k])[0],
    "spearman": lambda i, k: stats.spearmanr(X[:, i], X[:, k])[0],
    "kendall": lambda i, k: stats.kendalltau(X[:, i], X[:, k])[0],
    "partial_correlation": partial_correlation,
    "mutual_information": lambda i, k: mutual_info_score(
        *((stats.rankdata(X[:, j]) - 0.5) // 16 for j in (i, k))
    ),
}


@pytest.mark.parametrize("similarity", SCORES)
def test_a_threshold_or_a_count_keeps_the_highest_scores(similarity):
    expected = np.zeros((7, 7))
    for i, k in combinations(range(7), 2):
        expected[i, k] = expected[k, i] = abs(SCORES[similarity](i, k))
    ninth, eighth = np.sort(expected[np.triu_indices(7, 1)])[-9:-7]
    for options in ({"threshold": (eighth + ninth) / 2}, {"n_edges": 8}):
        model = EdgeThreshold(similarity=similarity, **options).fit(X)
        assert_allclose(model.adjacency_.toarray(), expected * (expected > ninth), atol=1e-12)
    assert model.threshold_ == pytest.approx(ninth)


@pytest.mark.parametrize("similarity", SCORES)
@pytest.mark.parametrize("options", [{"threshold": 0.05}, {"n_edges": 12}])
def test_each_edge_is_exported_with_the_sign_of_its_association(similarity, options):
    table = edge_table(EdgeThreshold(similarity=similarity, **options).fit(X))
    values = np.array(list(map(SCORES[similarity], table.source, table.target)))
    assert_allclose(table.weight, abs(values))
    if similarity == "mutual_information":
        assert set(table.sign) == {0}
    else:
        assert set(table.sign) == {-1, 1}
        assert_array_equal(table.sign, np.sign(values))


def test_given_scores_keep_their_signs_even_in_format_1(monkeypatch):
    scores = np.array([[0, 3, -4], [3, 0, -1], [-4, -1, 0]])
    for similarity, data in [("precomputed", scores), (np.array, scores)]:
        model = EdgeThreshold(-2, similarity=similarity).fit(data)
        assert edge_table(model).to_numpy().tolist() == [[0, 1, 3, 1], [1, 2, 1, -1]]
        del model._signs
        with monkeypatch.context() as earlier:
            earlier.setattr(_estimator, "FORMAT", 1)
            stored = pickle.dumps([model, EdgeThreshold()])
        assert edge_table(pickle.loads(stored)[0]).sign.tolist() == [1, -1]


def test_a_model_that_was_stored_without_signs_claims_none():
    assert set(edge_table(stored_model("EdgeThreshold")).sign) == {0}


def test_the_graph_maximises_the_sum_of_scores_less_the_threshold():
    scores = np.array([[9, 3, -4, 1], [3, 9, 2, 2], [-4, 2, 9, 5], [1, 2, 5, 9]])
    expected = np.where((scores > 2) & (scores < 9), scores, 0)
    for model, data in [
        (EdgeThreshold(2, similarity="precomputed"), scores),
        (EdgeThreshold(2, similarity=lambda _: scores), X[:, :4]),
    ]:
        assert_array_equal(model.fit(data).adjacency_.toarray(), expected)
    tied = EdgeThreshold(n_edges=3, similarity="precomputed").fit(scores).adjacency_
    assert (tied.nnz, tied[1, 2], tied[1, 3]) == (6, 2, 0)


@pytest.mark.parametrize("n_edges", [0, 50, 10**7])
def test_tiles_give_the_graph_of_the_whole_matrix(n_edges):
    data = np.random.default_rng(0).normal(size=(12, 1100 if n_edges < 100 else 30))
    R = np.triu(np.abs(np.corrcoef(data.T)), 1)
    left_out = np.sort(R, axis=None)[::-1][min(n_edges, R.size - 1)]
    model = EdgeThreshold(n_edges=n_edges).fit(data)
    assert_allclose(np.triu(model.adjacency_.toarray()), R * (left_out < R), atol=1e-12)
    for i, k, _, sign in edge_table(model).itertuples(index=False):
        assert sign == np.sign(np.corrcoef(data[:, i], data[:, k])[0, 1])


def test_the_default_keeps_what_is_significant_after_bonferroni():
    data = chain_data(0, 40, 12)
    graph = EdgeThreshold().fit(data).adjacency_.toarray()
    for i, k in combinations(range(12), 2):
        assert (graph[i, k] > 0) == (stats.pearsonr(data[:, i], data[:, k])[1] < 0.05 / 66)


@pytest.mark.parametrize("similarity", SCORES)
def test_independent_columns_get_no_edge_and_a_dependent_pair_does(similarity):
    data = np.random.default_rng(1).normal(size=(300, 30))
    data[:, 1] += data[:, 0]
    graph = EdgeThreshold(similarity=similarity, level=0.001).fit(data).adjacency_
    assert np.argwhere(graph.toarray()).tolist() == [[0, 1], [1, 0]]


def test_mutual_information_sees_a_dependence_that_correlation_misses():
    x = np.random.default_rng(0).permutation(np.linspace(-1, 1, 200))
    data = np.c_[x, x**2]
    assert EdgeThreshold().fit(data).adjacency_.nnz == 0
    assert EdgeThreshold(similarity="mutual_information").fit(data).adjacency_.nnz == 2


def test_partial_correlation_on_wide_data_shrinks_as_ledoit_and_wolf_do():
    wide = standardised(factor_data(0, 8, 12))
    P = np.linalg.inv(ledoit_wolf(wide)[0])
    expected = np.abs(P) / np.outer(*2 * [P.diagonal() ** 0.5]) - np.eye(12)
    graph = EdgeThreshold(0, similarity="partial_correlation").fit(wide).adjacency_
    assert_allclose(graph.toarray(), expected, atol=1e-10)


@pytest.mark.parametrize("similarity", ["correlation", "partial_correlation"])
def test_a_precomputed_covariance_gives_the_same_graph(similarity):
    model = EdgeThreshold(n_edges=5, similarity=similarity)
    expected = model.fit(X).adjacency_.toarray()
    signs = edge_table(model).sign
    model.set_params(covariance="precomputed").fit(covariance_of(X))
    assert_allclose(model.adjacency_.toarray(), expected)
    assert_array_equal(edge_table(model).sign, signs)


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({"threshold": 0.1, "n_edges": 2}, X, "not both"),
        ({"similarity": "cosine"}, X, "similarity"),
        ({"similarity": "precomputed"}, np.eye(3), "Set threshold or n_edges"),
        ({"similarity": "precomputed", "n_edges": 1}, np.tri(3), "symmetric"),
        ({"similarity": "kendall", "covariance": "precomputed"}, np.eye(3), "from a covariance"),
        ({"similarity": "partial_correlation"}, np.c_[X, X[:, 1]], "columns 1 and 7.*shrinkage"),
        ({"similarity": "spearman"}, np.c_[X, np.ones(64)], "column 7 is zero"),
    ],
)
def test_bad_input_is_explained(options, data, message):
    with pytest.raises(ValueError, match=message):
        EdgeThreshold(**options).fit(data)
