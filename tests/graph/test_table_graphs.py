"""The graph that a partitioner builds on the rows of a table, or from their distances."""

import gzip
import pickle
import tracemalloc
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score, pairwise_distances
from sklearn.metrics.pairwise import cosine_similarity, rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsTransformer, kneighbors_graph
from sklearn.pipeline import make_pipeline

from sklearn_graphopt import (
    AdaptiveTVBalancedCut,
    DensestSubgraph,
    GraphCutSegmenter,
    RandomWalkerSegmenter,
)
from sklearn_graphopt.graph import knn_graph, rbf_graph
from sklearn_graphopt.graph._edges import to_matrix

MODELS = [
    RandomWalkerSegmenter(),
    GraphCutSegmenter(),
    AdaptiveTVBalancedCut(3, n_init=1, random_state=0),
    DensestSubgraph(),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
GIVEN = {"affinity": "precomputed_nearest_neighbors"}

CENTRES = [[0, 0], [5, 0], [0, 5]]
X, Y = make_blobs(90, centers=CENTRES, random_state=1)
SEEDS = np.where(np.arange(90) < 30, Y, -1)


def graph_of(X, model=MODELS[0], **options):
    graph = clone(model).set_params(**options)._build_graph(X)
    return to_matrix(graph.n, graph.ends, graph.weights).toarray()


def adaptive_weights(distances, k=7, beta=1):
    """For distinct rows that form one island."""
    reach = np.sort(distances)[:, k, None]
    bandwidth = np.maximum(reach, np.median(reach**2) ** 0.5)
    given = np.exp(-3 * beta * (distances / bandwidth) ** 2) * (distances <= reach)
    np.fill_diagonal(given, 0)
    return (given + given.T) / 2


def labels_of(model):
    return model.transduction_ if hasattr(model, "classes_") else model.labels_


def words(n_rows, n_columns, per_row=12):
    """Sparse counts, in which even and odd rows favour different columns."""
    rng = np.random.default_rng(0)
    rows = np.repeat(np.arange(n_rows), per_row)
    columns = rng.integers(30, size=len(rows)) + 20 * (rows % 2)
    columns[::per_row] = rng.integers(n_columns, size=n_rows)
    return sparse.csr_array((rng.random(len(rows)), (rows, columns)), shape=(n_rows, n_columns))


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-200, 0), (1e200, 0), (1, 1e7)])
def test_the_adaptive_weights_follow_their_formula_in_any_units(unit, offset):
    rows = np.random.default_rng(0).standard_t(2, size=(60, 20))
    assert_allclose(graph_of(unit * rows + offset), adaptive_weights(cdist(rows, rows)), atol=1e-7)


@pytest.mark.parametrize("model", MODELS[:3])
def test_a_given_beta_or_the_plain_graph_has_the_papers_weights(model):
    k = model.n_neighbors
    assert_allclose(graph_of(X, model, neighbor_graph="plain"), knn_graph(X, k).toarray())
    assert_allclose(graph_of(X, model, beta=2), knn_graph(X, k, beta=2).toarray())
    rows = np.random.default_rng(0).normal(size=(40, 3))
    found = graph_of(rows, model, beta=0.5, neighbor_graph="adaptive")
    assert_allclose(found, adaptive_weights(cdist(rows, rows), k, beta=0.5))


def test_an_outlier_keeps_its_ties_but_is_not_dense():
    rows = np.r_[X, [[1e9, 0]]]
    assert graph_of(rows)[-1].sum() > 7 * 0.024
    assert_allclose(graph_of(rows)[:-1, :-1], graph_of(X), atol=0.02)
    model = DensestSubgraph(decompose=True).fit(np.r_[X, [[40, 0]], np.full((30, 2), -20.0)])
    assert model.layers_[90] == model.layers_.max()
    assert_array_equal(model.labels_, np.arange(121) > 90)


@pytest.mark.parametrize("model", MODELS[:3])
def test_copies_of_rows_share_a_label_and_spoil_nothing(model):
    rng = np.random.default_rng(0)
    y = rng.integers(3, size=600)
    answers = np.array([[0, 0], [4, 0], [0, 4]])[y] + rng.integers(3, size=(600, 2))
    labels = labels_of(clone(model).fit(answers, np.where(np.arange(600) < 20, y, -1)))
    assert adjusted_rand_score(y, labels) == 1


def test_rows_at_distance_zero_count_as_copies_under_any_metric():
    rng = np.random.default_rng(0)
    copies = np.repeat(rng.normal(size=(25, 4)), 10, axis=0)
    expected = graph_of(copies, metric="cosine")
    assert_allclose(graph_of(copies * rng.uniform(1, 9, (250, 1)), metric="cosine"), expected)
    assert_allclose(graph_of(pairwise_distances(copies), **GIVEN), graph_of(copies), atol=1e-6)


@pytest.mark.parametrize("n_features", [3, 30])
@pytest.mark.parametrize("far", [1e12, 1e37])
def test_a_huge_outlier_does_not_blur_the_other_rows(far, n_features):
    rows = np.random.default_rng(0).normal(size=(50, n_features))
    expected = adaptive_weights(cdist(rows, rows)) > 0
    rows = np.r_[np.full((1, n_features), far), rows]
    assert_array_equal(graph_of(rows)[1:, 1:] > 0, expected)
    assert_array_equal(graph_of(cdist(rows, rows), **GIVEN)[1:, 1:] > 0, expected)


def test_rows_that_differ_by_rounding_count_as_copies():
    rng = np.random.default_rng(0)
    copies = np.repeat(rng.normal(size=(25, 4)), 20, axis=0)
    rounded = copies + 1e-7 * rng.normal(size=copies.shape)
    assert_allclose(graph_of(rounded), graph_of(copies), rtol=1e-4)


def test_copies_pool_their_lists_of_neighbours():
    copies = np.repeat(np.random.default_rng(0).normal(size=(25, 4)), 6, axis=0)
    lists = KNeighborsTransformer(n_neighbors=47).fit_transform(copies)
    assert_allclose(graph_of(lists, **GIVEN), graph_of(copies))
    with pytest.warns(UserWarning, match="150 rows have only their own copies"):
        graph_of(KNeighborsTransformer(n_neighbors=5).fit_transform(copies), **GIVEN)


@pytest.mark.parametrize("model", MODELS[:2])
@pytest.mark.parametrize("marks", [[1, 1, 0, -1], [0, 1, 1, -1], [-1, -1, -1, 1]])
def test_copies_follow_most_of_their_seeds_in_any_order(model, marks):
    rows = np.r_[np.arange(20.0), np.full(40, 2.5)][:, None]
    seeds = np.r_[0, 0, np.full(17, -1), 1, marks, np.full(36, -1)]
    labels = clone(model).fit(rows, seeds).transduction_
    assert_array_equal(labels[20:], np.where(seeds[20:] < 0, 1, seeds[20:]))


def test_gaps_do_not_make_unlike_rows_copies():
    # The row with a gap is at distance zero from both groups, and two rows share no column.
    rng = np.random.default_rng(0)
    y = np.arange(60) % 2
    rows = np.column_stack([rng.integers(3, size=60), 9 * y + rng.integers(3, size=60)])
    rows = np.r_[rows, [[0, np.nan], [np.nan, 0], [np.nan, 9]]]
    seeds = np.r_[y[:12], np.full(51, -1)]
    model = RandomWalkerSegmenter(metric="nan_euclidean").fit(rows, seeds)
    assert_array_equal(model.transduction_[:60], y)
    assert_array_equal(model.predict([[np.nan, 1], [np.nan, 10]]), [0, 1])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("size", [4, 30])
def test_islands_are_joined_as_by_their_minimum_spanning_tree(seed, size):
    rng = np.random.default_rng(seed)
    centres = 1000 * rng.normal(size=(12, 2))
    island = np.repeat(np.arange(12), size)
    graph = graph_of(centres[island] + 0.01 * rng.normal(size=(12 * size, 2)), n_neighbors=3)
    assert connected_components(sparse.csr_array(graph))[0] == 1
    between = np.triu(graph.reshape(12, size, 12, size).sum(axis=(1, 3)), 1)
    distances = cdist(centres, centres)
    tree = nx.minimum_spanning_tree(nx.from_numpy_array(distances))
    assert_array_equal(between > 0, np.triu(nx.to_numpy_array(tree)) > 0)
    assert_array_equal(np.argsort(-between[between > 0]), np.argsort(distances[between > 0]))


@pytest.mark.parametrize("model", MODELS[:2])
def test_an_island_without_seeds_takes_the_label_of_the_nearest(model):
    rows = np.add.outer([0, 30, 100, 125], np.random.default_rng(0).normal(size=20)).reshape(-1, 1)
    model = clone(model).fit(rows, np.r_[0, np.full(78, -1), 1])
    assert_array_equal(model.transduction_, np.arange(80) // 40)


@pytest.mark.parametrize(
    "metric",
    ["l1", "chebyshev", "cosine", "correlation", "seuclidean", "mahalanobis", "sqeuclidean"],
)
def test_a_metric_gives_the_graph_of_its_distances(metric):
    rows = np.random.default_rng(0).normal(size=(50, 6)) * np.arange(1, 7)
    distances = pairwise_distances(rows, metric=metric)
    assert_allclose(graph_of(rows, metric=metric), adaptive_weights(distances), atol=1e-9)
    found = graph_of(rows, metric=metric, affinity="rbf")
    bandwidth = 3 * np.sort(distances)[:, 7].mean() ** 2
    assert_allclose(found, np.exp(-(distances**2) / bandwidth) - np.eye(50), atol=1e-9)


def test_metrics_for_sets_and_for_gaps():
    counts = words(60, 200)
    model = RandomWalkerSegmenter(metric="jaccard").fit(counts, np.arange(60) % 2)
    assert_array_equal(model.predict(2 * counts), np.arange(60) % 2)
    rows = np.tile(X, 3)
    rows[np.arange(90), np.arange(90) % 6] = np.nan
    model = RandomWalkerSegmenter(metric="nan_euclidean").fit(rows, SEEDS)
    assert np.mean(model.predict(rows) == Y) > 0.9


@each_model
@pytest.mark.parametrize("form", ["dense", "metric", "transformer", "without self", "callable"])
def test_distances_in_any_form_answer_as_the_table_does(model, form):
    # One cloud, because lists of neighbours say nothing of how far apart islands are.
    rows, new = np.split(np.random.default_rng(0).normal(size=(50, 2)), [40])
    seeds = np.where(np.arange(40) < 9, np.arange(40) % 3, -1)
    expected = clone(model).fit(rows, seeds)
    options, fitted, queries = GIVEN, cdist(rows, rows), cdist(new, rows)
    if form == "metric":
        options = {"metric": "precomputed"}
    elif form == "callable":
        options, fitted, queries = {"metric": lambda a, b: np.hypot(*(a - b))}, rows, new
    elif form != "dense":
        transformer = KNeighborsTransformer(n_neighbors=12).fit(rows)
        fitted, queries = transformer.transform(rows), transformer.transform(new)
        if form == "without self":
            fitted = kneighbors_graph(rows, model.n_neighbors, mode="distance").tocoo()
    found = clone(model).set_params(**options).fit(fitted, seeds)
    assert_array_equal(labels_of(found), labels_of(expected))
    assert_array_equal(found.predict(queries), expected.predict(new))


def test_given_neighbours_work_in_a_pipeline_and_in_a_search():
    grid = {"n_neighbors": [3, 7]}
    search = GridSearchCV(RandomWalkerSegmenter(**GIVEN), grid, cv=3, error_score="raise")
    pipeline = make_pipeline(KNeighborsTransformer(n_neighbors=15), search).fit(X, Y)
    assert search.best_score_ > 0.9
    assert_array_equal(pipeline.predict(X), Y)
    assert_array_equal(pipeline.predict(CENTRES), [0, 1, 2])


@each_model
@pytest.mark.parametrize("metric", ["euclidean", "cosine", "manhattan"])
def test_sparse_rows_answer_as_dense_ones(model, metric):
    counts, seeds = words(70, 200), np.where(np.arange(50) < 10, np.arange(50) % 2, -1)
    model = clone(model).set_params(metric=metric)
    expected = clone(model).fit(counts[:50].toarray(), seeds)
    model.fit(counts[:50].tocsc(), seeds)
    assert_array_equal(labels_of(model), labels_of(expected))
    for fitted, rows in ((model, counts), (model, counts.toarray()), (expected, counts)):
        assert_array_equal(fitted.predict(rows), expected.predict(counts.toarray()))


@each_model
def test_sparse_rows_stay_sparse(model):
    counts, model = words(100, 100_000), clone(model)
    tracemalloc.start()
    model.fit(counts, np.arange(100) % 2).predict(counts)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6  # A dense copy has 8e7.


def test_a_sparse_frame_keeps_its_names():
    frame = pd.DataFrame(words(30, 200).toarray()).add_prefix("word ")
    frame = frame.astype(pd.SparseDtype(float, 0))
    model = RandomWalkerSegmenter().fit(frame, np.arange(30) % 2)
    assert model.feature_names_in_[3] == "word 3"
    assert sparse.issparse(model._fitted_features)
    assert_array_equal(model.predict(frame), np.arange(30) % 2)


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "cityblock", "chebyshev", "cosine"])
def test_distances_passed_as_weights_cause_a_warning(metric):
    with pytest.warns(UserWarning, match="looks like distances.*precomputed_nearest_neighbors"):
        graph_of(pairwise_distances(X, metric=metric), affinity="precomputed")


def test_lists_of_distances_passed_as_weights_cause_a_warning():
    with pytest.warns(UserWarning, match="looks like distances|not symmetric") as caught:
        graph_of(kneighbors_graph(X, 5, mode="distance"), affinity="precomputed")
    assert any("looks like distances" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("error")
def test_ordinary_weights_cause_no_warning():
    rng = np.random.default_rng(0)
    noise, sizes = rng.random((40, 40)), rng.lognormal(size=40)
    full = [noise + noise.T, np.outer(sizes, sizes), np.ones((20, 20)), 5 * np.ones((20, 20))]
    full += [rbf_kernel(X, gamma=gamma) for gamma in (1e-6, 1e-2, 1)]
    full += [cosine_similarity(rng.random((30, 500))), 1 / (1 + cdist(X, X)), 20 - cdist(X, X)]
    for weights in full:
        np.fill_diagonal(weights, 0)
    networks = [nx.complete_multipartite_graph(9, 9, 9, 9), nx.les_miserables_graph()]
    for weights in [*full, *networks, rbf_graph(X), knn_graph(X), knn_graph(X, 80)]:
        graph_of(weights, affinity="precomputed")


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (X, {"metric": "nearest"}, "metric.* must be one of"),
        (X, {"neighbor_graph": "local"}, "'auto', 'adaptive', 'plain'"),
        (X, {"neighbor_graph": "adaptive", "affinity": "rbf"}, "needs nearest neighbours"),
        (np.eye(3), {"metric": "cosine", "affinity": "precomputed"}, "has no effect"),
        (np.tri(3), {"metric": "correlation"}, "gives the distance nan"),
        ([[0, 1], [np.nan, np.nan]], {"metric": "nan_euclidean"}, "Row 1 of X is all NaN"),
        (np.abs(X), GIVEN, "must be square"),
        (np.eye(3) - 1, GIVEN, r"entry \(0, 1\)"),
        (sparse.eye(3), {"affinity": "rbf", "metric": "precomputed"}, "needs all the distances"),
        (sparse.eye(40) * np.nan, {}, "NaN or infinity in columns 0, 1"),
    ],
)
def test_bad_input_is_named(rows, options, message):
    with pytest.raises(ValueError, match=message):
        graph_of(rows, **options)


@each_model
@pytest.mark.parametrize("number", [1, 2])
def test_a_stored_model_keeps_the_plain_graph(model, number):
    stored = Path(__file__).parents[1] / "stored" / f"format_{number}.pickle.gz"
    case = pickle.loads(gzip.decompress(stored.read_bytes()))[type(model).__name__]
    old = pickle.loads(case["pickle"])
    assert old.metric == "euclidean"
    assert_allclose(graph_of(X, old), knn_graph(X, old.n_neighbors).toarray())
    assert getattr(old, "mass_normalization", False) is False
