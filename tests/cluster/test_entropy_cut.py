"""The default objective, its search and its kernels, against plain versions and enumeration."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from sklearn_graphopt import AdaptiveTVBalancedCut
from sklearn_graphopt.cluster._problem._entropy_cut import EntropyCut, core_graph
from sklearn_graphopt.cluster._problem._graph import MassGraph
from sklearn_graphopt.cluster._solvers._contraction_kernel import boundary_band
from sklearn_graphopt.cluster._solvers._entropy_cut._levels import finest_level, improve
from sklearn_graphopt.cluster._solvers._entropy_cut._moves_kernel import merge_clusters
from sklearn_graphopt.cluster._solvers._entropy_cut._spectral import spectral_points
from sklearn_graphopt.graph import knn_graph
from sklearn_graphopt.metrics import balanced_cut

SEEDS = pytest.mark.parametrize("seed", range(4))


def cut_graph(graph, n_clusters=2, **options):
    options = {"affinity": "precomputed", "random_state": 0} | options
    return AdaptiveTVBalancedCut(n_clusters, **options).fit(graph)


def plain_value(W, labels, n_clusters=None, ties=None):
    """The formula of the manual, for a dense matrix with no stray nodes."""
    n, total, clusters = len(W), W.sum(), [labels == label for label in set(labels)]
    n_clusters = n_clusters or len(clusters)
    ties = np.count_nonzero(W, axis=1) if ties is None else ties
    cut = chance = frailty = entropy = minority = 0
    for inside in clusters:
        own_cut, volume = W[inside][:, ~inside].sum(), W[inside].sum()
        own_chance = volume * (total - volume) / total
        share = ties[inside].sum() / ties.sum()
        fullness = min(30 * n_clusters * share, inside.sum() / math.sqrt(n / n_clusters), 1)
        cut, chance = cut + own_cut, chance + own_chance
        frailty += (min(own_cut / own_chance, 1) + 1 - fullness) / n_clusters
        entropy -= share * math.log(share)
        minority += min(share, 1 - share)
    floor = W[W > 0].min() / (n * W[W > 0].mean())
    signal = (1 - min(cut / chance, 1) + 1 / n) * (max(1 - frailty, 0) + 1 / n)
    balance = math.exp(2.25 * entropy) * minority**0.75
    return (cut / total + floor + 0.05 * frailty) / (signal**4 * balance)


def points_graph(n, seed, n_neighbors=4):
    """Neighbours in a plane, and a light chain that keeps them connected."""
    W = knn_graph(np.random.default_rng(seed).normal(size=(n, 2)), n_neighbors).toarray()
    return W + 0.01 * (np.eye(n, k=1) + np.eye(n, k=-1))


def objective_of(W, n_clusters):
    ends = np.argwhere(np.triu(W)).astype(np.intc, order="C")
    graph = MassGraph(ends, W[ends[:, 0], ends[:, 1]], np.ones(len(W)))
    return EntropyCut(core_graph(graph, n_clusters, 1)[0], n_clusters, 1)


def dense(rows, n):
    indptr, indices, weights = rows
    return sparse.csr_array((weights, indices, indptr), shape=(n, n)).toarray()


@SEEDS
def test_the_metric_and_the_stored_objective_are_the_written_formula(seed):
    W = points_graph(150, seed)
    model = cut_graph(W, 2 + seed)
    assert model.objective_ == pytest.approx(plain_value(W, model.labels_))
    assert model.energy_path_[-1] == model.objective_
    assert model.cut_ == pytest.approx(balanced_cut(W, model.labels_))
    with_a_lone_node = np.r_[model.labels_[1:], 9]
    for labels in model.labels_, with_a_lone_node, np.arange(150) % 3, np.arange(150) // 140:
        assert balanced_cut(W, labels, balance="entropy") == pytest.approx(plain_value(W, labels))


@SEEDS
@pytest.mark.parametrize("n_hanging", [30, 400])
def test_only_edges_that_touch_the_2_core_are_ties_unless_most_do_not(seed, n_hanging):
    network, rng = nx.wheel_graph(20), np.random.default_rng(seed)
    network.add_edges_from((new, int(rng.integers(new))) for new in range(20, 20 + n_hanging))
    counted = nx.Graph(network.edges(nx.k_core(network, 2))) if n_hanging == 30 else network
    ties = np.array([counted.degree[node] if node in counted else 1 / 30 for node in network])
    W, labels = nx.to_numpy_array(network), np.arange(len(network)) // 8 % 3
    expected = plain_value(W, labels, ties=ties)
    assert balanced_cut(W, labels, balance="entropy") == pytest.approx(expected)


@SEEDS
@pytest.mark.parametrize(("n", "n_clusters"), [(10, 2), (7, 3)])
def test_tiny_graphs_get_the_partition_that_enumeration_finds(n, n_clusters, seed):
    W = points_graph(n, seed, 3)
    labellings = (np.array([0, *r]) for r in itertools.product(range(n_clusters), repeat=n - 1))
    least = min(plain_value(W, labels) for labels in labellings if len(set(labels)) == n_clusters)
    assert cut_graph(W, n_clusters).objective_ == pytest.approx(least)


@SEEDS
def test_a_greedy_sweep_makes_the_best_move_of_each_boundary_node(seed):
    W, start = points_graph(30, seed), np.random.default_rng(seed).permutation(30) % 3
    expected = start.copy()
    is_due = (W * (start[:, None] != start)).any(axis=1)
    for _, node in itertools.product(range(20), range(30)):
        if is_due[node] and np.count_nonzero(expected == expected[node]) > 1:
            is_due[node] = False
            choices = dict.fromkeys([expected[node], *expected[W[node] > 0]])
            moves = [np.where(np.arange(30) == node, choice, expected) for choice in choices]
            expected = min(moves, key=lambda labels: plain_value(W, labels))
            if expected is not moves[0]:
                is_due[W[node] > 0] = True
    objective, labels = objective_of(W, 3), start.astype(np.intp)
    value = improve(finest_level(objective), objective, labels)
    assert_array_equal(labels, expected)
    assert value == pytest.approx(plain_value(W, labels))


@SEEDS
def test_annealing_on_groups_returns_the_value_of_the_partition_of_the_nodes(seed):
    W, parent = points_graph(60, seed), np.arange(60, dtype=np.intp) // 3
    objective, labels = objective_of(W, 4), np.arange(20, dtype=np.intp) % 4
    level = finest_level(objective).contracted(parent)
    value = improve(level, objective, labels, np.geomspace(1, 0.01, 30), seed)
    assert value == pytest.approx(plain_value(W, labels[parent]))

    members = np.eye(20)[parent]
    assert_allclose(dense(level.rows, 20), members.T @ W @ members * (1 - np.eye(20)))
    assert_allclose(level.sums, members.T @ np.c_[np.ones(60), W.sum(1), (W > 0).sum(1)])


@SEEDS
@pytest.mark.parametrize("by_density", [False, True])
def test_one_merge_joins_the_best_linked_pair(seed, by_density):
    W, nodes = points_graph(12, seed), np.arange(12)
    ties = (W > 0).sum(axis=1)

    def cost(pair):
        if by_density:
            return -W[pair] / ties[pair[0]] / ties[pair[1]]
        return plain_value(W, np.where(nodes == pair[0], pair[1], nodes), n_clusters=11)

    objective = objective_of(W, 11)
    level = finest_level(objective)
    scale = level.sums[:, 2].copy() if by_density else None
    group = merge_clusters(*level.rows, level.sums, objective.constants, 1, scale)
    merged = np.flatnonzero(np.bincount(group)[group] == 2)
    assert tuple(merged) == min(map(tuple, np.argwhere(np.triu(W))), key=cost)
    assert set(group) == set(range(11))


@pytest.mark.parametrize("depth", [1, 2, 4])
def test_the_band_keeps_the_nodes_near_a_boundary_and_merges_the_others(depth):
    W = nx.to_numpy_array(nx.grid_2d_graph(18, 3)) * np.add.outer(np.arange(54), np.arange(54))
    labels, members = np.arange(54, dtype=np.intp) // 20, np.arange(40, dtype=np.intp)
    rows = finest_level(objective_of(W, 3)).rows
    number, ends, weights, outside = boundary_band(*rows, labels, members, 0, 1, depth)

    steps = shortest_path(W[:40, :40].copy(), unweighted=True)
    is_near = np.r_[steps[:20, 20:].min(axis=1), steps[20:, :20].min(axis=1)] <= depth
    group = np.where(is_near, 2 + members, labels[:40])
    assert_array_equal(number[:, None] == number, group[:, None] == group)
    merge = np.eye(number.max() + 1)[number]
    band = sparse.coo_array((weights, ends.T), shape=(len(merge.T),) * 2).toarray()
    assert_allclose(band + band.T, merge.T @ W[:40, :40] @ merge * (1 - np.eye(len(band))))
    assert_allclose(outside, W[:40, 40:].sum(axis=1))


def test_the_spectral_points_are_those_of_the_regularised_eigenvectors():
    W = nx.to_numpy_array(nx.planted_partition_graph(3, 40, 0.5, 0.03, seed=0))
    scale = (W.sum(axis=1) + W.sum(axis=1).mean()) ** -0.5
    exact = np.linalg.eigh(scale[:, None] * W * scale)[1][:, -3:]
    exact /= np.linalg.norm(exact, axis=1, keepdims=True)
    points = spectral_points(objective_of(W, 3).graph, 3, np.random.default_rng(0))
    assert_allclose(points @ points.T, exact @ exact.T, atol=1e-3)


@pytest.mark.parametrize("unit", [2.0**-600, 2.0**600])
@pytest.mark.parametrize("n_clusters", [4, "auto"])
def test_the_result_depends_on_neither_units_nor_n_jobs(n_clusters, unit):
    W = points_graph(200, 0, 8)
    plain, other = cut_graph(W, n_clusters), cut_graph(unit * W, n_clusters, n_jobs=2)
    assert_array_equal(other.labels_, plain.labels_)
    assert other.objective_ == pytest.approx(plain.objective_)
    assert balanced_cut(unit * W, plain.labels_, balance="entropy") == pytest.approx(
        plain.objective_
    )
    assert other.score(unit * W) == pytest.approx(plain.score(W))
    assert other.cut_ / unit == pytest.approx(plain.cut_)


@pytest.mark.parametrize("init", ["auto", "spectral", "multilevel"])
@pytest.mark.parametrize("seed", range(16))
def test_awkward_graphs_get_every_cluster_at_its_least_size(seed, init):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 60)
    W = np.triu(10 ** rng.uniform(-12, 0, (n, n)) * (rng.random((n, n)) < seed / 4 / n), 1)
    n_clusters = rng.integers(1, min(n, 7) + 1)
    least = rng.choice([1, n // n_clusters, max(n // n_clusters // 2, 1)])
    model = cut_graph(W + W.T, n_clusters, min_cluster_size=least, init=init, n_init=2)
    sizes = np.bincount(model.labels_)
    assert len(sizes) == n_clusters
    assert sizes.min() >= least
    assert np.isfinite(model.objective_)
    if least == 1:
        expected = balanced_cut(W + W.T, model.labels_, balance="entropy")
        assert model.objective_ == pytest.approx(expected)


@pytest.mark.parametrize("make", [nx.empty_graph, nx.complete_graph, nx.star_graph, nx.path_graph])
@pytest.mark.parametrize("n_clusters", [2, 5, 12, "auto"])
def test_graphs_without_communities_get_every_cluster(make, n_clusters):
    model = cut_graph(make(12), n_clusters)
    assert set(model.labels_) == set(range(model.n_clusters_))
    assert n_clusters in ("auto", model.n_clusters_)
    assert np.isfinite(model.objective_)
