import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components

from sklearn_graphopt import datasets


@pytest.mark.parametrize("kind", ["chain", "band", "block", "hub", "random"])
def test_gaussian_samples_have_the_stated_precision(kind):
    X, precision = datasets.make_gaussian_graph(40_000, 20, kind=kind, random_state=0)
    assert_allclose(np.linalg.inv(precision).diagonal(), 1)
    assert_allclose(np.cov(X.T), np.linalg.inv(precision), atol=0.03)


@pytest.mark.parametrize(
    ("kind", "n_edges"),
    [
        ("chain", 399),
        ("band", 797),
        ("block", 800),
        ("hub", 360),
        ("random", pytest.approx(600, abs=75)),  # three standard deviations
    ],
)
def test_each_kind_of_graph_has_its_number_of_edges(kind, n_edges):
    _, precision = datasets.make_gaussian_graph(2, 400, kind=kind, random_state=0)
    assert np.count_nonzero(np.triu(precision, 1)) == n_edges


@pytest.mark.parametrize("n_edges", [9, 20, 45])
def test_signals_have_the_pseudo_inverse_of_a_connected_laplacian(n_edges):
    X, L = datasets.make_laplacian_signals(40_000, 10, n_edges=n_edges, random_state=0)
    assert np.count_nonzero(np.triu(L, 1)) == n_edges
    assert connected_components(L)[0] == 1
    assert_allclose(L.sum(axis=1), 0, atol=1e-12)
    assert_allclose(np.cov(X.T), np.linalg.pinv(L, hermitian=True, rcond=1e-10), atol=0.05)


def test_moons_lie_on_their_arcs():
    X, y = datasets.make_two_moons(50, 3, noise=0, random_state=0)
    assert_allclose(np.linalg.norm(X - np.outer(y, [1, 0.5, 0]), axis=1), 1)
    assert y.sum() == 25


@pytest.mark.parametrize("shape", [(8, 8), (30, 50), (9, 10, 11)])
def test_seeds_agree_with_the_truth(shape):
    image, seeds, truth = datasets.make_seeded_image(shape, noise=0)
    assert_array_equal(image, truth == 1)
    assert set(seeds.ravel()) == {0, 1, 2}
    assert_array_equal(seeds[seeds > 0], truth[seeds > 0])
