import itertools
import warnings

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_graphopt.graph import (
    from_networkx,
    grid_graph,
    image_to_samples,
    knn_graph,
    rbf_graph,
    to_networkx,
)

X = np.random.default_rng(0).normal(size=(40, 20))


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-200, 0), (1e200, 0), (1, 1e7)])
def test_neighbour_and_kernel_graphs_have_the_papers_weights(unit, offset):
    distance = cdist(X, X)
    fifth = np.sort(distance)[:, 5]
    kernel = np.exp(-(distance**2) / (3 * fifth.mean() ** 2)) - np.eye(40)
    near = distance <= fifth[:, None]
    graph = knn_graph(unit * X + offset, 5)
    assert isinstance(graph, sparse.csr_array)
    assert_allclose(graph.toarray(), kernel * (near | near.T), atol=1e-7)
    assert_allclose(rbf_graph(unit * X + offset, 5).toarray(), kernel, atol=1e-7)


def test_few_or_identical_samples_give_a_complete_graph():
    assert_array_equal(knn_graph(np.ones((3, 2))).toarray(), 1 - np.eye(3))
    assert knn_graph([[1.0]]).shape == (1, 1)


@pytest.mark.parametrize(
    ("shape", "neighbors"), [((4, 5), 4), ((4, 5), 8), ((3, 4, 2), 6), ((3, 4, 2), 26), ((1, 6), 8)]
)
def test_grid_graph_agrees_with_a_loop_over_pairs(shape, neighbors):
    rng = np.random.default_rng(0)
    image, mask = rng.random((3, *shape)), rng.random(shape) < 0.8
    spacing = np.array([2.0, 3.0, 5.0])[: len(shape)]
    pixels = np.argwhere(mask)
    edges = {}
    for (i, a), (k, b) in itertools.permutations(enumerate(pixels), 2):
        if np.abs(a - b).sum() == 1 or (neighbors in (8, 26) and np.abs(a - b).max() == 1):
            length = np.linalg.norm((a - b) * spacing / 2)
            edges[i, k] = length, np.sum((image[:, *a] - image[:, *b]) ** 2) / length**2
    mean = np.mean([gradient for _, gradient in edges.values()])
    expected = np.zeros((len(pixels),) * 2)
    for pair, (length, gradient) in edges.items():
        expected[pair] = np.exp(-1.5 * gradient / (2 * mean)) / length
    graph = grid_graph(
        image, beta=1.5, mask=mask, grid_neighbors=neighbors, spacing=spacing, channel_axis=0
    )
    assert_allclose(graph.toarray(), expected)


def test_unsigned_pixels_do_not_wrap_round():
    image = np.array([[0, 255, 3], [9, 200, 1]], dtype=np.uint8)
    assert_allclose(grid_graph(image).toarray(), grid_graph(image / 255).toarray())


def test_samples_of_a_masked_colour_image():
    image = np.arange(12.0).reshape(2, 2, 3)
    image[1, 0] = np.nan
    samples, y = image_to_samples(image, np.array([[0, 5], [-1, 0]]))
    assert_array_equal(samples, [[0, 0, 0, 1, 2], [0, 1, 3, 4, 5], [1, 1, 9, 10, 11]])
    assert_array_equal(y, [-1, 5, -1])
    with pytest.raises(ValueError, match=r"NaN at \(1, 0, 0\)"):
        image_to_samples(image, np.zeros((2, 2), np.uint8))


def test_networkx_round_trip():
    original = nx.les_miserables_graph()
    original.add_node("nobody")
    matrix = from_networkx(original)
    assert nx.utils.graphs_equal(to_networkx(matrix, list(original)), original)


def test_a_conversion_that_loses_capacities_warns():
    network = nx.DiGraph([("s", "a"), ("a", "t", {"capacity": 30})])
    with pytest.warns(UserWarning, match=r"\('s', 'a'\).* is infinite.*graph itself to max_flow"):
        from_networkx(network, weight="capacity")
    network.add_edge("s", "a", capacity=5)
    with pytest.warns(UserWarning, match="no attribute 'weight'.*capacity is 5"):
        assert from_networkx(network).sum() == 2
    with warnings.catch_warnings(action="error"):
        assert from_networkx(network, weight="capacity").sum() == 35
        assert from_networkx(network, weight=None).sum() == 2
        assert from_networkx(nx.path_graph(2)).sum() == 2


def test_an_asymmetric_graph_takes_the_larger_weight_and_warns():
    with pytest.warns(UserWarning, match=r"not symmetric: edge \(1, 0\)"):
        graph = to_networkx([[5, 3], [1, 0]])
    assert list(graph.edges(data="weight")) == [(0, 1, 3)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid_neighbors": 6}, "4 or 8"),
        ({"spacing": (1, 0)}, "spacing"),
        ({"mask": np.ones((3, 3))}, "mask has shape"),
        ({"channel_axis": 2}, "channel_axis"),
    ],
)
def test_a_bad_grid_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        grid_graph(np.ones((2, 2)), **options)
