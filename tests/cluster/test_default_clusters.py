"""What `AdaptiveTVBalancedCut` finds at its defaults, and what its options change."""

import pickle

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.stats import entropy
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold

from sklearn_graphopt import AdaptiveTVBalancedCut
from sklearn_graphopt._utils import _estimator
from sklearn_graphopt.graph import knn_graph

SQUARE = [[0, 0], [7, 0], [0, 7], [7, 7]]
DESCENTS = pytest.mark.parametrize(
    "options",
    [{}, {"balance": "cheeger"}, {"method": "multiclass"}],
    ids=["entropy", "pairwise", "multiclass"],
)


def cut_graph(graph, n_clusters=2, **options):
    options = {"affinity": "precomputed", "random_state": 0} | options
    return AdaptiveTVBalancedCut(n_clusters, **options).fit(graph)


def index_on_graph(graph, y):
    """Nodes beyond those of y are left out of the comparison."""
    return adjusted_rand_score(y, cut_graph(graph, len(set(y))).labels_[: len(y)])


def index_on_table(X, y):
    labels = AdaptiveTVBalancedCut(len(set(y)), random_state=0).fit_predict(X)
    return adjusted_rand_score(y, labels[: len(y)])


def blocks(sizes, degree, between):
    chances = np.where(np.eye(len(sizes)), degree / np.array(sizes), between)
    network = nx.stochastic_block_model(sizes, chances.tolist(), seed=3)
    return nx.Graph(network.edges), np.repeat(range(len(sizes)), sizes)


def in_order(network):
    return nx.to_scipy_sparse_array(network, sorted(network))


@pytest.mark.parametrize("sizes", [[300, 40, 40], [350, 120, 60, 30, 30, 25], [450, 50]])
def test_unequal_communities_keep_their_sizes(sizes):
    network, y = blocks(sizes, 13, 0.007)
    assert index_on_graph(in_order(network), y) > 0.95


def test_a_noisy_network_keeps_its_large_communities_whole_and_its_small_ones_apart():
    sizes = {"max_degree": 50, "min_community": 20, "max_community": 400}
    network = nx.LFR_benchmark_graph(1500, 2.5, 1.5, 0.3, 15, seed=4, **sizes)
    assert index_on_graph(network, [min(network.nodes[v]["community"]) for v in network]) > 0.95


@pytest.mark.parametrize(
    ("extra", "is_attached"),
    [
        (nx.path_graph(12), True),
        (nx.path_graph(100), True),
        (nx.balanced_tree(2, 3), True),
        (nx.complete_graph(6), True),
        (nx.complete_graph(11), False),
        (nx.empty_graph(40), False),
        (nx.disjoint_union_all([nx.complete_graph(3)] * 25), False),
    ],
    ids=["chain", "long chain", "tree", "clique", "lone clique", "isolated nodes", "triangles"],
)
@pytest.mark.parametrize("between", [0.005, 0.03])
def test_whiskers_and_small_components_take_no_cluster(extra, is_attached, between):
    network, y = blocks([140, 120], 17, between)
    graph = sparse.block_diag([in_order(network), in_order(extra)], format="lil")
    graph[5, 260] = graph[260, 5] = int(is_attached)
    assert index_on_graph(graph.tocsr(), y) > 0.9


@pytest.mark.parametrize(
    "edges",
    [[(34, 35), (35, 36), (36, 34)], [(0, 34), *((node, node + 1) for node in range(34, 42))]],
    ids=["triangle", "chain"],
)
def test_whiskers_and_small_components_take_no_cluster_of_a_small_network(edges):
    club = nx.karate_club_graph()
    y = [name == "Officer" for _, name in club.nodes("club")]
    club.add_edges_from(edges)
    assert index_on_graph(club, y) > 0.85


def test_a_weakly_correlated_variable_takes_no_cluster():
    y, loadings = np.repeat(range(5), 5), np.r_[0.1, np.full(24, 0.6)]
    between_factors = np.eye(5) + 0.15 * (1 - np.eye(5))
    between_factors[3, 4] = between_factors[4, 3] = 0.6
    correlations = np.outer(loadings, loadings) * between_factors[y][:, y]
    correlations[0, 5:] = correlations[5:, 0] = 0.03
    assert np.bincount(cut_graph(correlations, 5).labels_).min() > 1


def test_small_blobs_beside_a_large_one_stay_apart():
    centres = [[0, 0], [8, 0], [16, 0], [0, 8]]
    assert index_on_table(*make_blobs([1500, 60, 60, 60], centers=centres, random_state=1)) > 0.95


def test_a_class_that_is_one_row_repeated_gets_its_cluster():
    X, y = make_blobs([200, 200, 100], centers=SQUARE[:3], cluster_std=[1, 1, 0], random_state=0)
    assert index_on_table(X, y) > 0.95


def test_a_dense_affinity_gives_no_cluster_to_a_single_node():
    rng, y = np.random.default_rng(0), np.repeat(range(4), [50, 35, 20, 15])
    noise = np.triu(rng.random((120, 120)) + 0.4 * (y[:, None] == y), 1)
    assert index_on_graph(noise + noise.T, y) > 0.95


@pytest.mark.parametrize("weight", [1e3, 1e20, 1e60])
def test_a_huge_weight_does_not_hide_the_communities(weight):
    network, y = blocks([100, 80, 60], 13, 0.01)
    network.add_edge(0, 1, weight=weight)
    assert index_on_graph(in_order(network), y) > 0.95


def test_outlying_rows_take_no_cluster():
    X, y = make_blobs(300, centers=[[0, 0], [5, 0]], random_state=1)
    assert index_on_table(np.r_[X, [[2, 40], [2.5, 41], [-30, -30]]], y) > 0.9


def test_islands_are_grouped_by_distance():
    X, y = make_blobs([40] * 6, centers=[[0], [12], [100], [112], [300], [312]], random_state=1)
    assert index_on_table(X, y // 2) == 1


def test_rows_that_repeat_are_clustered_like_the_others():
    X, y = make_blobs(1200, centers=SQUARE, random_state=1)
    assert index_on_table(np.round(X), y) > 0.95


@pytest.mark.parametrize("n_blobs", [2, 3, 4])
def test_the_number_of_blobs_is_found(n_blobs):
    X, y = make_blobs(120 * n_blobs, centers=SQUARE[:n_blobs], random_state=1)
    model = AdaptiveTVBalancedCut("auto", random_state=0).fit(X)
    assert model.n_clusters_ == model.transform(X).shape[1] == n_blobs
    assert adjusted_rand_score(y, model.labels_) > 0.95


def test_the_number_of_communities_is_found_and_a_clique_has_one():
    network, _ = blocks([120, 90, 70, 50, 40, 30], 14, 0.006)
    assert cut_graph(in_order(network), "auto").n_clusters_ == 6
    assert cut_graph(nx.complete_graph(20), "auto").n_clusters_ == 1


def test_a_grid_search_without_labels_finds_the_number_of_blobs():
    X, _ = make_blobs(600, centers=SQUARE, random_state=1)
    grid, folds = {"n_clusters": [1, 2, 4, 8]}, KFold(2, shuffle=True, random_state=0)
    search = GridSearchCV(AdaptiveTVBalancedCut(random_state=0), grid, cv=folds).fit(X)
    assert search.best_params_ == {"n_clusters": 4}
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(0, abs=1e-9)


def test_the_score_is_the_written_clarity():
    network = nx.ring_of_cliques(4, 7)
    network.remove_nodes_from([3, 4, 12])
    graph = in_order(network)
    model, network = cut_graph(graph, 4), nx.Graph(graph)
    clusters = [set(np.flatnonzero(model.labels_ == label)) for label in range(4)]
    volumes = [nx.volume(network, cluster) for cluster in clusters]
    modularity, x = nx.community.modularity(network, clusters), 4 / network.size()
    # New rows are weighed against the fitted ones, here with all weights equal.
    assert model.score(graph) == pytest.approx(modularity * entropy(volumes) ** 0.5 / (x + 0.3 / 5))


@pytest.fixture(scope="module")
def misplaced():
    """Three touching blobs, and a start whose straight boundaries miss the gaps between them."""
    X, y = make_blobs(450, centers=[[0, 0], [4.5, 0], [9, 0]], random_state=0)
    return knn_graph(X), y, np.digitize(X[:, 0], [3.6, 8.2])


@DESCENTS
def test_the_descent_moves_whole_boundaries_between_three_clusters(misplaced, options):
    graph, y, start = misplaced
    model = cut_graph(graph, 3, init=start, **options)
    assert adjusted_rand_score(y, start) < 0.75 < 0.88 < adjusted_rand_score(y, model.labels_)
    assert model.descent_gain_ > 0.5
    assert np.diff(model.energy_path_).max() < 0


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [{}, {"balance": "cheeger"}, {"method": "multiclass"}, {"method": "recursive"}],
    ids=["entropy", "pairwise", "multiclass", "recursive"],
)
def test_each_option_of_the_descent_changes_its_work_on_three_clusters(options):
    X, _ = make_blobs(150, centers=[[0, 0], [3.5, 0], [7, 0]], random_state=0)
    graph, across_the_blobs = knn_graph(X), np.digitize(X[:, 1], [-0.4, 0.4])
    # From a poor start the descent takes many steps.
    init = "spectral" if options.get("method") == "recursive" else across_the_blobs

    def work(**more):
        return cut_graph(graph, 3, init=init, n_init=1, **options, **more).n_inner_iter_

    usual, fixed = work(), work(stopping="fixed")
    assert len({usual, fixed, work(stopping="energy")}) == 3
    assert work(theta=0.01) != usual
    assert work(stopping="fixed", inner_tol=1e-2) < fixed
    assert work(max_inner_iter=3) < usual
    assert work(tol=0.5) < usual
    assert work(max_iter=1) < usual


@pytest.mark.parametrize("options", [{"inner_tol": 0.1}, {"theta": 0.5, "stopping": "fixed"}])
def test_an_option_that_the_stopping_rule_does_not_use_is_pointed_out(options):
    with pytest.warns(UserWarning, match=f"^{next(iter(options))} has"):
        cut_graph(nx.barbell_graph(5, 0), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"balance": "entropy", "method": "recursive"}, "cannot minimise"),
        ({"balance": "entropy", "method": "multiclass"}, "cannot minimise"),
        ({"n_clusters": "many"}, 'positive integer or "auto"'),
        ({"n_clusters": "auto", "init": np.arange(10) % 2}, "give n_clusters"),
    ],
)
def test_options_that_do_not_fit_together_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        cut_graph(nx.barbell_graph(5, 0), **options)


@pytest.mark.parametrize("method", ["recursive", "multiclass"])
def test_a_method_of_the_paper_means_its_objective(method):
    graph = nx.les_miserables_graph()
    model = cut_graph(graph, 3, method=method, n_init=2)
    named = cut_graph(graph, 3, method=method, n_init=2, balance="cheeger")
    assert_array_equal(model.labels_, named.labels_)
    assert model.objective_ == model.cut_


def test_a_model_stored_in_format_2_gets_the_new_attributes(monkeypatch):
    X, _ = make_blobs(90, centers=SQUARE[:3], cluster_std=2, random_state=0)
    model = AdaptiveTVBalancedCut(3, balance="cheeger", neighbor_graph="plain", n_init=1).fit(X)
    for name in "n_clusters_", "objective_", "descent_gain_", "neighbor_graph":
        delattr(model, name)
    with monkeypatch.context() as earlier:
        earlier.setattr(_estimator, "FORMAT", 2)
        stored = pickle.dumps(model)
    loaded = pickle.loads(stored)
    assert (loaded.n_clusters_, loaded.objective_, loaded.descent_gain_) == (3, model.cut_, None)
    assert loaded.score(X) == pytest.approx(-model.cut_)
