"""The kernels, against slow and obvious formulas."""

from fractions import Fraction

import numpy as np
import pytest

from laplacian_cases import pair_variances, random_laplacian
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._problem._eigensubspace import Misfit


def edges_of(L):
    edges = Edges.complete(len(L))
    edges = edges.take(edges.entries(L) < 0)
    return edges, -edges.entries(L)


def incidence_of(edges):
    return np.eye(edges.n_nodes)[edges.heads] - np.eye(edges.n_nodes)[edges.tails]


@pytest.mark.parametrize("n", [2, 3, 31, 32, 33, 34, 65, 100])
def test_elimination_gives_the_determinant_and_the_resistances(n):
    L = random_laplacian(n, n, 3 * n)
    edges, weights = edges_of(L)
    factor = edges.factorise(weights)
    assert factor.log_det == pytest.approx(np.linalg.slogdet(L[1:, 1:])[1])
    expected = pair_variances(np.linalg.inv(L + 1 / n))
    np.testing.assert_allclose(factor.into_resistances(), expected, atol=1e-12)


def test_resistances_keep_their_digits_when_weights_span_sixty_decades():
    rng, n = np.random.default_rng(0), 50
    ring, weights = rng.permutation(n), 10 ** rng.uniform(-30, 30, n)
    ends = np.sort([ring, np.roll(ring, -1)], axis=0).astype(np.intc)
    edges = Edges(n, *ends)
    lengths = [1 / Fraction(weight) for weight in weights]
    total = sum(lengths)
    expected = [float(length * (total - length) / total) for length in lengths]
    R = edges.factorise(weights).into_resistances()
    np.testing.assert_allclose(edges.entries(R), expected, rtol=1e-12)


def test_a_disconnected_graph_has_no_factor():
    edges, weights = edges_of(random_laplacian(0, 40, 39))
    weights[17] = 0
    assert edges.factorise(weights) is None


@pytest.mark.parametrize("n", [2, 15, 16, 17, 32, 33, 70])
@pytest.mark.parametrize("rough", [False, True])
def test_the_hessian_is_the_square_of_the_transfer_resistances(n, rough):
    L, rng = random_laplacian(n, n, 3 * n), np.random.default_rng(0)
    edges = edges_of(random_laplacian(1, n, 5 * n))[0]
    edges = edges.take(rng.permutation(len(edges))) if n % 2 else edges
    covariance, B = np.linalg.inv(L + 1 / n), incidence_of(edges)
    H, R, v = (B @ covariance @ B.T) ** 2, pair_variances(covariance), rng.normal(size=len(edges))
    np.testing.assert_allclose(edges.hessian_matrix(R), H, atol=1e-12)
    product = edges.hessian_operator(R, rough)(v)
    np.testing.assert_allclose(product, H @ v, atol=1e-4 if rough else 1e-11)


@pytest.mark.parametrize("k", [0, 2, 7])
def test_the_misfit_is_the_off_diagonal_part_in_the_eigenbasis(k):
    edges, rng = Edges.complete(7), np.random.default_rng(0)
    Q = np.linalg.qr(rng.normal(size=(7, 7)))[0]
    mask = 1 - np.eye(7)
    mask[k:, k:] = 0
    A = np.array([(mask * np.outer(b, b)).ravel() for b in incidence_of(edges) @ Q])
    misfit, v = Misfit(Q[:, :k], weight=3.0), rng.normal(size=len(edges))
    np.testing.assert_allclose(misfit.matrix(edges), 3 * A @ A.T, atol=1e-12)
    np.testing.assert_allclose(misfit.diagonal(edges), 3 * (A**2).sum(axis=1), atol=1e-12)
    np.testing.assert_allclose(misfit.product(edges, v), 3 * A @ A.T @ v, atol=1e-12)
