import itertools

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.cluster import SpectralClustering
from sklearn.datasets import load_digits, make_blobs, make_moons
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV

from sklearn_graphopt import AdaptiveTVBalancedCut, TotalVariationDenoiser
from sklearn_graphopt.cluster._solvers._balanced_cut import _recursive
from sklearn_graphopt.graph import image_to_samples, knn_graph
from sklearn_graphopt.metrics import balanced_cut

METHODS = pytest.mark.parametrize("method", ["recursive", "multiclass", "pairwise"])
BALANCES = pytest.mark.parametrize("balance", ["cheeger", "normalized"])


def cut_graph(graph, n_clusters=2, **options):
    """The paper's problem, unless `balance` says otherwise."""
    options = {"affinity": "precomputed", "balance": "cheeger", "random_state": 0} | options
    return AdaptiveTVBalancedCut(n_clusters, **options).fit(graph)


def ratio(graph, side, balance="cheeger"):
    mass = graph.sum(axis=1) if balance == "normalized" else np.ones(len(side))
    return side @ graph @ ~side / min(mass @ side, mass @ ~side)


@pytest.fixture(scope="module")
def moons():
    X, y = make_moons(600, noise=0.17, random_state=0)
    return knn_graph(X), y


@BALANCES
@pytest.mark.parametrize("stopping", ["median_free", "energy", "fixed"])
@pytest.mark.parametrize("seed", range(5))
def test_small_graphs_get_the_cut_that_enumeration_finds(seed, stopping, balance):
    graph = knn_graph(np.random.default_rng(seed).normal(size=(11, 3)), 4).toarray()
    sides = (np.array([True, *rest]) for rest in itertools.product([False, True], repeat=10))
    least = min(ratio(graph, side, balance) for side in sides if not side.all())
    model = cut_graph(graph, stopping=stopping, balance=balance, init="spectral")
    assert model.cut_ == pytest.approx(ratio(graph, model.labels_ == 0, balance))
    assert model.cut_ == pytest.approx(least)


@BALANCES
@pytest.mark.parametrize("stopping", ["median_free", "energy"])
@pytest.mark.parametrize("theta", [0.1, 0.99])
def test_the_energy_falls_from_that_of_the_start_and_bounds_the_cut(
    moons, theta, stopping, balance
):
    graph, y = moons
    model = cut_graph(graph, theta=theta, stopping=stopping, balance=balance, init=y)
    assert model.energy_path_[0] == pytest.approx(ratio(graph, y == 1, balance))
    assert (np.diff(model.energy_path_) < 0).all()
    assert model.cut_ <= model.energy_path_[-1] * (1 + 1e-9) < 0.8 * model.energy_path_[0]


def test_the_three_stopping_rules_do_different_work(moons):
    graph, y = moons
    rules = ("median_free", "energy", "fixed")
    assert len({cut_graph(graph, stopping=rule, init=y).n_inner_iter_ for rule in rules}) == 3


@pytest.mark.parametrize(("n_clusters", "min_size"), [(2, 1), (2, 5), (4, 13), (6, 9)])
def test_the_inner_iterations_of_searches_that_lose_are_counted(n_clusters, min_size, monkeypatch):
    """A least size makes the search try again without outliers, and discard trial splits."""
    counts, descend = [], _recursive.solve_by_descent

    def counted(*arguments, **options):
        result = descend(*arguments, **options)
        counts.append(result.n_inner_iter)
        return result

    monkeypatch.setattr(_recursive, "solve_by_descent", counted)
    X = np.r_[np.random.default_rng(0).normal(size=(60, 2)), [[0, 9], [0.1, 9]]]
    options = {"method": "recursive", "min_cluster_size": min_size, "n_init": 2}
    model = cut_graph(X, n_clusters, affinity="rbf", **options)
    assert model.n_inner_iter_ == sum(counts) > 0


def test_one_exact_step_is_the_papers():
    graph = knn_graph(np.random.default_rng(0).normal(size=(15, 2)), 5).toarray()

    def energy(f):
        return np.sum(graph * np.abs(f[:, None] - f)) / 2 / np.abs(f - np.median(f)).sum()

    f = np.sin(np.arange(15.0))
    f = (f - np.median(f)) / np.linalg.norm(f - np.median(f))
    [h] = TotalVariationDenoiser(1 / energy(f), connectivity=graph).fit_transform([f + np.sign(f)])
    options = {"stopping": "fixed", "inner_tol": 0, "max_inner_iter": 20_000, "max_iter": 1}
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        path = cut_graph(graph, init=f, **options).energy_path_
    assert_allclose(path, [energy(f), energy(h)], rtol=5e-3)


def test_a_ladder_is_cut_across_its_middle():
    model = cut_graph(nx.ladder_graph(150))
    assert model.cut_ == pytest.approx(2 / 150)


@METHODS
@BALANCES
def test_a_ring_of_cliques_is_taken_apart(method, balance):
    model = cut_graph(nx.ring_of_cliques(6, 8), 6, method=method, balance=balance)
    assert_array_equal(model.labels_, np.arange(48) // 8)
    assert model.cut_ == pytest.approx(6 * 2 / (8 if balance == "cheeger" else 58))


def test_digits_are_cut_better_than_by_spectral_clustering():
    X, y = load_digits(return_X_y=True)
    graph = knn_graph(X)
    model = cut_graph(graph, 10)
    peer = SpectralClustering(10, affinity="precomputed", random_state=0).fit_predict(graph)
    assert model.cut_ == pytest.approx(sum(ratio(graph, model.labels_ == k) for k in range(10)))
    assert model.cut_ < sum(ratio(graph, peer == k) for k in range(10))
    assert adjusted_rand_score(y, model.labels_) > 0.8


@pytest.mark.parametrize("method", ["multiclass", "pairwise"])
def test_the_descent_on_three_clusters_repairs_a_noisy_start(method):
    X, y = make_blobs(300, centers=[[0, 0], [5, 0], [0, 5]], random_state=0)
    start = np.where(np.arange(300) % 5, y, (y + 1) % 3)
    graph = knn_graph(X)
    model = cut_graph(graph, 3, init=start, method=method)
    sides = [start == k for k in range(3)]
    expected = sum(side @ graph @ ~side / min(2 * side.sum(), (~side).sum()) for side in sides)
    assert model.energy_path_[0] == pytest.approx(expected)
    assert np.diff(model.energy_path_).max() < 0
    assert adjusted_rand_score(y, model.labels_) > 0.93


@METHODS
@pytest.mark.parametrize("init", ["auto", "spectral", "multilevel"])
def test_unstructured_points_get_every_cluster(method, init):
    X = np.random.default_rng(0).normal(size=(40, 30))
    model = AdaptiveTVBalancedCut(8, method=method, init=init, n_init=2, random_state=0)
    assert set(model.fit_predict(X)) == set(range(8))


@METHODS
@BALANCES
@pytest.mark.parametrize("seed", range(12))
def test_awkward_graphs_get_every_cluster_at_its_least_size(seed, method, balance):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 40)
    graph = np.triu(10 ** rng.uniform(-12, 0, (n, n)) * (rng.random((n, n)) < seed / 4 / n), 1)
    n_clusters = rng.integers(1, min(n, 7) + 1)
    least = rng.choice([1, n // n_clusters, max(n // n_clusters // 2, 1)])
    options = {"method": method, "balance": balance, "min_cluster_size": least, "n_init": 2}
    model = cut_graph(graph + graph.T, n_clusters, max_iter=3000, **options)
    sizes = np.bincount(model.labels_)
    assert len(sizes) == n_clusters
    assert sizes.min() >= least
    expected = balanced_cut(graph + graph.T, model.labels_, balance=balance)
    assert model.cut_ == pytest.approx(expected, rel=1e-9, abs=0)


@METHODS
def test_components_are_never_cut_when_there_are_enough(method):
    graph = sparse.block_diag([1 - np.eye(size) for size in (9, 7, 4, 1, 1)])
    assert cut_graph(graph, 4, method=method).cut_ == 0


@METHODS
def test_duplicate_points(method):
    X = np.repeat([[0.0], [1.0], [5.0]], 15, axis=0)
    assert_array_equal(AdaptiveTVBalancedCut(3, method=method).fit_predict(X), np.arange(45) // 15)
    assert len(set(AdaptiveTVBalancedCut(3, method=method).fit_predict(0 * X))) == 3


@METHODS
@pytest.mark.parametrize("affinity", ["nearest_neighbors", "rbf"])
@pytest.mark.parametrize("height", [9, 900])
def test_a_least_size_keeps_outliers_from_taking_a_cluster(method, affinity, height):
    X = 0.5 * np.random.default_rng(0).normal(size=(60, 2))
    X[30:, 0] += 3
    X = np.r_[X, [[1.5, height], [1.6, height]]]
    model = AdaptiveTVBalancedCut(
        affinity=affinity, neighbor_graph="plain", method=method, random_state=0
    )
    if method == "recursive":
        assert np.bincount(model.fit_predict(X)).tolist() == [60, 2]
    if height == 9:
        labels = model.set_params(min_cluster_size=5).fit_predict(X)
        assert_array_equal(labels[:60], np.arange(60) // 30)
    assert np.bincount(model.set_params(min_cluster_size=5).fit_predict(X)).min() >= 5


@METHODS
@pytest.mark.parametrize("unit", [2.0**-600, 2.0**600])
def test_the_result_depends_on_neither_units_nor_n_jobs(moons, method, unit):
    plain = cut_graph(moons[0], 3, method=method, n_init=3)
    other = cut_graph(unit * moons[0], 3, method=method, n_init=3, n_jobs=2)
    assert_array_equal(other.labels_, plain.labels_)
    assert other.cut_ / unit == pytest.approx(plain.cut_)


def test_pixels_are_clustered_on_their_grid():
    disc = np.hypot(*(np.indices((30, 30)) - 14)) < 10
    X, _ = image_to_samples(disc + 0.1 * np.random.default_rng(0).normal(size=disc.shape))
    labels = AdaptiveTVBalancedCut(affinity="grid", random_state=0).fit_predict(X)
    assert_array_equal(labels, disc.ravel())


def test_new_rows_and_a_score_without_labels():
    X, y = make_blobs(300, centers=[[0, 0], [5, 0], [0, 5]], cluster_std=0.9, random_state=0)
    model = AdaptiveTVBalancedCut(3, balance="cheeger", random_state=0).fit(X[:200])
    assert_array_equal(model.predict(X[:200]), model.labels_)
    assert adjusted_rand_score(y[200:], model.predict(X[200:])) > 0.9
    assert_allclose(model.transform(X[200:]).sum(axis=1), 1)
    assert model.score(X[:200]) == pytest.approx(-model.cut_)
    assert model.score(X[y == 0]) < model.score(X[200:])


@pytest.mark.parametrize("affinity", ["nearest_neighbors", "precomputed"])
def test_grid_search_prefers_a_real_descent_to_none(affinity):
    X, _ = make_moons(600, noise=0.1, random_state=0)
    model = AdaptiveTVBalancedCut(affinity=affinity, balance="cheeger", random_state=0)
    grid = [{"init": [np.arange(400) % 2], "tol": [1e9]}, {"theta": [0.5, 0.99]}]
    search = GridSearchCV(model, grid, cv=3, refit=False, error_score="raise")
    search.fit(knn_graph(X) if affinity == "precomputed" else X)
    cut_of_none, *cuts_of_descents = -search.cv_results_["mean_test_score"]
    assert 0 <= max(cuts_of_descents) < cut_of_none / 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 7}, "n_samples=6"),
        ({"min_cluster_size": 4}, "needs 8 samples"),
        ({"theta": 1}, "theta"),
        ({"stopping": "never"}, "stopping"),
        ({"init": np.ones(6)}, "constant"),
        ({"init": np.arange(6), "n_clusters": 3}, "each label from 0 to 2"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        AdaptiveTVBalancedCut(**options).fit(np.eye(6))
