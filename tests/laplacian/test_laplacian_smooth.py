"""Graphs from smooth signals."""

import cvxpy as cp
import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from laplacian_cases import (
    assert_valid,
    awkward_case,
    awkward_on_purpose,
    complete,
    conic_laplacian,
    conic_minimum,
    covariance_of,
    pair_variances,
    random_laplacian,
    relative_distance,
    signals,
)
from sklearn_graphopt import SmoothSignalGraph

each_model = pytest.mark.parametrize("model", ["log_degree", "frobenius"])
X = signals(0, random_laplacian(0, 10, 16), 30)
S = covariance_of(X)


def objective(model, alpha, L):
    """With a degree weight of 2. It takes a matrix or a cvxpy expression."""
    if model == "frobenius":
        return cp.trace(S @ L) + alpha * cp.sum_squares(L)
    off_diagonal = cp.multiply(complete(10), L)
    return cp.trace(S @ L) + alpha * cp.sum_squares(off_diagonal) - 2 * cp.sum(cp.log(cp.diag(L)))


@each_model
@pytest.mark.parametrize("alpha", [0.01, 0.3, 10])
@pytest.mark.parametrize("allowed", [complete(10), random_laplacian(1, 10, 20) < 0])
def test_the_optimum_is_that_of_a_conic_solver(model, alpha, allowed):
    L = conic_laplacian(allowed)
    constraints = [cp.trace(L) == 10] if model == "frobenius" else []
    minimum = conic_minimum(objective(model, alpha, L), constraints)
    options = {"model": model, "degree_weight": 2, "connectivity": allowed}
    fit = SmoothSignalGraph(alpha, tol=1e-9, **options).fit(X)
    assert_valid(fit, allowed)
    assert relative_distance(fit.laplacian_, L.value) < 1e-3
    assert objective(model, alpha, fit.laplacian_).value == pytest.approx(minimum, abs=1e-5)
    with pytest.warns(ConvergenceWarning):
        early = SmoothSignalGraph(alpha, max_iter=0, **options).fit(X)
    assert_valid(early, allowed)
    assert -1e-6 <= objective(model, alpha, early.laplacian_).value - minimum <= early.dual_gap_


@pytest.mark.parametrize("unit", [1e-6, 1e5, 1e30])
def test_the_units_do_not_matter(unit):
    for model, power, shrink in (("log_degree", 4, unit**2), ("frobenius", 2, 1)):
        scaled = SmoothSignalGraph(0.2 * unit**power, model=model).fit(unit * X)
        plain = SmoothSignalGraph(0.2, model=model).fit(X)
        assert relative_distance(shrink * scaled.laplacian_, plain.laplacian_) < 1e-3


@each_model
@pytest.mark.parametrize("seed", range(20))
@awkward_on_purpose
def test_awkward_data_are_certified_at_any_alpha(model, seed):
    data, allowed, _ = awkward_case(seed)
    fit = SmoothSignalGraph(10.0 ** (seed - 14), model=model, connectivity=allowed).fit(data)
    assert_valid(fit, allowed)
    if model == "frobenius":
        assert np.trace(fit.laplacian_) == pytest.approx(len(allowed))
    else:
        assert fit.laplacian_.diagonal().min() > 0


def test_a_vanishing_alpha_puts_the_whole_trace_on_the_closest_pair():
    fit = SmoothSignalGraph(1e-30, model="frobenius").fit(X)
    d = np.where(complete(10), pair_variances(S), np.inf)
    np.testing.assert_allclose(fit.adjacency_.toarray(), 5 * (d == d.min()))


@awkward_on_purpose
def test_duplicate_columns_get_the_weight_that_alpha_allows():
    fit = SmoothSignalGraph(2.0, tol=1e-12).fit(X[:, [0, 0]])
    assert fit.adjacency_[0, 1] == pytest.approx(0.5)  # minimises 4 w^2 - 2 log w


def scattered_points(seed):
    """Sixty nodes in clumps of unequal density, in five dimensions."""
    rng = np.random.default_rng(seed)
    clump = rng.integers(3, size=60)
    return 3 * rng.normal(size=(5, 3))[:, clump] + rng.normal(size=(5, 60)) * (1 + clump)


@each_model
@pytest.mark.parametrize("degree", [2.5, 6, 20, 59])
@pytest.mark.parametrize("seed", range(2))
def test_the_mean_degree_is_near_the_one_asked_for(model, degree, seed):
    data = scattered_points(seed)
    fit = SmoothSignalGraph(mean_degree=degree, model=model, degree_weight=3).fit(data)
    assert fit.adjacency_.nnz / 60 == pytest.approx(degree, rel=0.02)
    again = SmoothSignalGraph(fit.alpha_, model=model, degree_weight=3).fit(data)
    np.testing.assert_array_equal(again.laplacian_, fit.laplacian_)


@each_model
def test_the_default_degree_is_about_four_or_what_the_topology_allows(model):
    assert 3 <= SmoothSignalGraph(model=model).fit(scattered_points(0)).adjacency_.nnz / 60 <= 5
    path = np.eye(10, k=1) + np.eye(10, k=-1)
    assert SmoothSignalGraph(model=model, connectivity=path).fit(X).adjacency_.nnz >= 14


def test_a_degree_out_of_reach_is_reported():
    with pytest.raises(ValueError, match="give only 9"):
        SmoothSignalGraph(mean_degree=10).fit(X)
    with pytest.raises(ValueError, match="leave one of the two at None"):
        SmoothSignalGraph(1.0, mean_degree=3).fit(X)
    with pytest.warns(UserWarning, match="No alpha gives a mean degree of 0.5"):
        SmoothSignalGraph(mean_degree=0.5).fit(X)
    with pytest.warns(UserWarning, match="the nearest is 9"):
        SmoothSignalGraph(mean_degree=3, covariance="precomputed").fit(np.eye(10))
