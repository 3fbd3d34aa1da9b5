"""The walker as a classifier, where its own probabilities collapse."""

from functools import partial

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_graphopt import GraphCutSegmenter, RandomWalkerSegmenter
from sklearn_graphopt.graph import knn_graph


def two_clouds(sizes, gap, n_features=20):
    y = np.repeat([0, 1], sizes)
    X = np.random.default_rng(0).normal(size=(len(y), n_features))
    X[:, 0] += gap * y
    return X, y


def accuracy(model, X, y, counts, n_draws=6):
    """The mean over draws of so many labels for each class."""
    scores = []
    for rng in map(np.random.default_rng, range(n_draws)):
        seeds = np.full(len(y), -1)
        for label, count in enumerate(counts):
            seeds[rng.permutation(np.flatnonzero(y == label))[:count]] = label
        scores.append(np.mean(model.fit(X, seeds).transduction_ == y))
    return np.mean(scores)


@pytest.mark.parametrize("counts", [(1, 1), (20, 2)])
def test_no_class_takes_over_a_table(counts):
    X, y = two_clouds([200, 200], 4.5)
    assert accuracy(RandomWalkerSegmenter(), X, y, counts) > 0.87
    assert accuracy(RandomWalkerSegmenter(mass_normalization=False), X, y, counts) < 0.8


def test_a_hub_among_the_seeds_does_not_take_over_a_network():
    network = nx.planted_partition_graph(2, 100, 0.12, 0.01, seed=0)
    network.add_edges_from((0, node) for node in range(1, 60))
    y, seeds = np.arange(200) // 100, np.r_[0, np.full(198, -1), 1]
    model = RandomWalkerSegmenter(affinity="precomputed")
    assert np.mean(model.fit(network, seeds).transduction_ == y) > 0.9
    model.set_params(mass_normalization=False)
    assert np.mean(model.fit(network, seeds).transduction_ == y) < 0.6


def test_unequal_classes_are_not_forced_equal():
    X, y = two_clouds([400, 25], 5, n_features=3)
    assert accuracy(RandomWalkerSegmenter(), X, y, (3, 3)) > 0.98
    assert accuracy(RandomWalkerSegmenter(mass_normalization=True), X, y, (3, 3)) < 0.95


def test_a_few_unlabelled_rows_may_all_be_of_one_class():
    X, y = two_clouds([150, 150], 4)
    model = RandomWalkerSegmenter().fit(X, np.where(np.arange(300) < 10, -1, y))
    assert_array_equal(model.transduction_, y)


def test_a_class_beyond_a_wide_gap_claims_nothing():
    X, y = two_clouds([200, 12], 300, n_features=2)
    seeds = np.where((y == 1) | (np.arange(212) < 2), y, -1)
    assert_array_equal(RandomWalkerSegmenter().fit(X, seeds).transduction_, y)


def test_levels_follow_their_formula():
    X, y = two_clouds([100, 100], 4)
    graph, walker = knn_graph(X, 7), partial(RandomWalkerSegmenter, affinity="precomputed")
    seeds = np.where(np.arange(200) % 100 == 0, y, -1)
    rows = walker(mass_normalization=False).fit(graph, seeds).label_distributions_
    rows = rows[seeds < 0]
    mean, ranked = rows.mean(axis=0), np.sort(rows, axis=0)
    power = 0.99 * np.mean(1 - (rows**2).sum(axis=1)) / (1 - mean @ mean + 1e-4)
    by_degree = np.average(rows, axis=0, weights=graph.sum(axis=1)[seeds < 0])
    rows = rows / (power * by_degree + (1 - power) * (ranked[3] + ranked[-4]) / 2 + 1e-4) ** power
    found = walker().fit(graph, seeds).label_distributions_
    assert_allclose(found[seeds < 0], rows / rows.sum(axis=1, keepdims=True))
    assert_array_equal(found[seeds >= 0], np.eye(2))


def test_a_grid_is_rescaled_only_on_request():
    def probabilities(**options):
        model = RandomWalkerSegmenter(**options)
        model.segment(np.zeros((1, 5)), [[1, 0, 0, 2, 0]])
        return model.label_distributions_[:, 0]

    assert_allclose(probabilities(), [1, 2 / 3, 1 / 3, 0, 0], atol=1e-12)
    assert probabilities(mass_normalization="level")[1] > 0.7


@pytest.mark.filterwarnings("error")
def test_one_label_for_each_of_many_classes_causes_no_warning():
    X = np.arange(90.0)[:, None]
    seeds = np.where(np.arange(90) % 3 == 1, np.arange(90) // 3, -1)
    assert_array_equal(RandomWalkerSegmenter().fit(X, seeds).transduction_, np.arange(90) // 3)


def test_the_cut_does_not_take_a_bridge_for_a_short_cut():
    X = np.column_stack([np.tile(np.arange(100.0), 2), np.repeat([0, 12], 100)])
    seeds = np.r_[0, np.full(198, -1), 1]
    assert_array_equal(GraphCutSegmenter().fit(X, seeds).transduction_, np.arange(200) // 100)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"mass_normalization": "full"}, "'auto', 'level'"), ({"class_prior": [1, 2]}, "=True")],
)
def test_a_bad_rescaling_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        RandomWalkerSegmenter(**options).fit(np.eye(3), [0, 1, -1])
