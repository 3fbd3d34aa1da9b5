"""The three relaxed structures."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.exceptions import ConvergenceWarning

from laplacian_cases import (
    awkward_case,
    awkward_on_purpose,
    complete,
    conic_laplacian,
    conic_minimum,
    covariance_of,
    random_laplacian,
    relative_distance,
    signals,
)
from sklearn_graphopt import GeneralizedLaplacian

KINDS = ["generalized", "diagonally_dominant", "lifted"]
each_kind = pytest.mark.parametrize("kind", KINDS)
RNG = np.random.default_rng(0)
X = signals(0, random_laplacian(0, 8, 12), 40) + RNG.normal(size=(40, 1))
X *= RNG.uniform(0.5, 2, 8)
S = covariance_of(X)
TWO_PARTS = complete(8) & np.equal.outer(np.arange(8) < 3, np.arange(8) < 3)


def conic_optimum(S, kind, alpha, on_diagonal, allowed):
    n, L = len(S), conic_laplacian(allowed)
    loops = cp.Variable(n, nonneg=kind != "generalized")
    P = L + cp.diag(loops)
    value = cp.trace(S @ P) - cp.log_det(P) + alpha * (cp.trace(L) + on_diagonal * cp.trace(P))
    return conic_minimum(value, [loops == loops[0]] if kind == "lifted" else []), P.value


def objective(S, alpha, on_diagonal, P):
    penalty = np.abs(P).sum() - (1 - on_diagonal) * np.trace(P)
    return np.sum(S * P) - np.linalg.slogdet(P)[1] + alpha * penalty


def assert_valid(model, allowed):
    P, loops = model.precision_, model.self_loops_
    scale = np.sqrt(P.diagonal())
    np.linalg.cholesky(P / np.outer(scale, scale))
    np.testing.assert_array_equal(np.diag(P.diagonal()) - P, model.adjacency_.toarray())
    assert (model.adjacency_.data > 0).all()
    assert not model.adjacency_.toarray()[~allowed].any()
    assert (np.abs(P.sum(axis=1) - loops) <= 1e-12 * np.abs(P).sum(axis=1)).all()
    assert model.kind == "generalized" or (loops >= 0).all()
    assert model.kind != "lifted" or np.ptp(loops) == 0
    lift = np.diag(loops) * (model.kind == "lifted")
    np.testing.assert_allclose(model.laplacian_ + lift, P)


@each_kind
@pytest.mark.parametrize(
    ("alpha", "on_diagonal", "allowed"),
    [(0.0, False, complete(8)), (0.3, False, complete(8)), (0.1, True, TWO_PARTS)],
)
def test_the_optimum_is_that_of_a_conic_solver(kind, alpha, on_diagonal, allowed):
    minimum, P = conic_optimum(S, kind, alpha, on_diagonal, allowed)
    options = {"kind": kind, "penalize_diagonal": on_diagonal, "connectivity": allowed}
    model = GeneralizedLaplacian(alpha, tol=1e-7, **options).fit(X)
    assert_valid(model, allowed)
    assert relative_distance(model.precision_, P) < 2e-4
    assert objective(S, alpha, on_diagonal, model.precision_) == pytest.approx(minimum, abs=1e-6)
    np.testing.assert_allclose(model.covariance_ @ model.precision_, np.eye(8), atol=1e-10)
    for max_iter in (0, 1):
        with pytest.warns(ConvergenceWarning):
            early = GeneralizedLaplacian(alpha, max_iter=max_iter, tol=1e-9, **options).fit(X)
        assert_valid(early, allowed)
        excess = objective(S, alpha, on_diagonal, early.precision_) - minimum
        assert excess <= early.dual_gap_ + 1e-7


@each_kind
def test_only_lake_and_tenenbaum_penalise_the_diagonal_by_default(kind):
    explicit = GeneralizedLaplacian(0.1, kind=kind, penalize_diagonal=kind == "lifted").fit(X)
    default = GeneralizedLaplacian(0.1, kind=kind).fit(X)
    np.testing.assert_array_equal(default.precision_, explicit.precision_)


@each_kind
@pytest.mark.parametrize("seed", range(15))
@awkward_on_purpose
def test_awkward_data_are_certified(kind, seed):
    data, allowed, alpha = awkward_case(seed)
    model = GeneralizedLaplacian(alpha, kind=kind, connectivity=allowed).fit(data)
    assert_valid(model, allowed)
    # At an optimum no multiple of the precision does better, which fixes the linear terms.
    P = model.precision_
    linear = objective(covariance_of(data), alpha, kind == "lifted", P) + np.linalg.slogdet(P)[1]
    assert linear == pytest.approx(len(P), abs=1e-2)


def test_the_generalised_laplacian_follows_the_units_of_each_column():
    units = 10.0 ** np.linspace(-40, 40, 8)
    scaled = GeneralizedLaplacian().fit(X * units).precision_ * np.outer(units, units)
    np.testing.assert_allclose(scaled, GeneralizedLaplacian().fit(X).precision_, atol=1e-8)


@pytest.mark.parametrize("kind", KINDS[:2])
def test_independent_variables_get_no_edges(kind):
    model = GeneralizedLaplacian(kind=kind, covariance="precomputed").fit(np.diag([1.0, 2, 4]))
    np.testing.assert_allclose(model.precision_, np.diag([1, 0.5, 0.25]), atol=0)


@each_kind
def test_the_score_is_the_gaussian_log_density(kind):
    model = GeneralizedLaplacian(kind=kind).fit(X[:30])
    density = multivariate_normal(model.location_, np.linalg.inv(model.precision_))
    assert model.score(X[30:]) == pytest.approx(density.logpdf(X[30:]).mean())


def test_a_constant_column_and_proportional_columns_are_named():
    with pytest.raises(ValueError, match="variance of column 8 is zero"):
        GeneralizedLaplacian().fit(np.c_[X, np.ones(40)])
    with pytest.raises(ValueError, match=r"columns 2 and 8 are duplicates \(up to a positive fac"):
        GeneralizedLaplacian().fit(np.c_[X, 3 * X[:, 2]])
    cured = GeneralizedLaplacian(0.1, penalize_diagonal=True).fit(np.c_[X, np.ones(40)])
    assert cured.precision_[8, 8] == pytest.approx(10, rel=1e-3)


@awkward_on_purpose
def test_a_lift_that_is_tiny_beside_the_weights_still_counts_in_the_score():
    data = X[:, :3] * [1e-9, 1e-9, 1e3]
    model = GeneralizedLaplacian(kind="lifted").fit(data)
    a, b, c = model.adjacency_.toarray()[np.triu_indices(3, 1)]
    lift = model.self_loops_[0]
    determinant = lift * (lift**2 + 2 * lift * (a + b + c) + 3 * (a * b + b * c + a * c))
    expected = (np.log(determinant) - 3 * np.log(2 * np.pi)) / 2
    assert model.score(model.location_[None]) == pytest.approx(expected)
