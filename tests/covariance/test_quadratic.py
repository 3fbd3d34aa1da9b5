"""The second-order approximation finds its own optimum, and stores a definite precision."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning

from gaussian_cases import (
    assert_valid,
    awkward_data,
    covariance_of,
    factor_data,
    penalty_matrix,
    standardised,
)
from sklearn_graphopt import GraphicalLasso, GraphicalLassoQuadratic


def value_at(S, A, C):
    return np.trace(C @ S @ C @ S - 2 * C @ S) + len(S) + A[C != 0] @ np.abs(C[C != 0])


def conic_minimum(X, A):
    scale = X.std(axis=0)
    F = np.linalg.qr(standardised(X) / len(X) ** 0.5, mode="r")
    C, forbidden = cp.Variable(A.shape, symmetric=True), np.isinf(A)
    weights = np.where(forbidden, 0, A) / np.outer(scale, scale)
    cost = cp.sum_squares(F @ C @ F.T - np.eye(len(F))) + cp.sum(cp.multiply(weights, cp.abs(C)))
    zeros = [C[forbidden] == 0] if forbidden.any() else []
    return cp.Problem(cp.Minimize(cost), zeros).solve("CLARABEL") + len(A) - len(F)


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize(
    ("X", "alpha"),
    [
        (load_wine().data, 0.1),
        (factor_data(0, 6, 10), 0.1),
        (factor_data(0, 7, 9), np.choose(np.add.outer(range(9), range(9)) % 4, [0.1, 0, 1, 0.3])),
        (factor_data(0, 30, 9), np.where(np.add.outer(range(9), range(9)) % 2, np.inf, 0.1)),
    ],
    ids=["raw", "wide", "unpenalised pairs", "forced zeros"],
)
def test_agrees_with_a_conic_solver(X, alpha, diagonal):
    S = covariance_of(X)
    A = penalty_matrix(S, alpha, diagonal)
    model = GraphicalLassoQuadratic(alpha, penalize_diagonal=diagonal).fit(X)
    assert_valid(model)
    excess = value_at(S, A, model.raw_precision_) - conic_minimum(X, A)
    assert -1e-6 <= excess <= model.dual_gap_ + 1e-6 <= 1.01e-4


def test_it_approximates_the_graphical_lasso_at_half_the_penalty():
    X = factor_data(0, 200, 6, noise=1.0)
    exact, inverse = GraphicalLasso(0.002).fit(X).precision_, np.linalg.inv(covariance_of(X))
    error = GraphicalLassoQuadratic(0.004, tol=1e-10).fit(X).precision_ - exact
    assert np.abs(error).max() < 0.02 * np.abs(exact - inverse).max()
    assert_allclose(GraphicalLassoQuadratic(0).fit(X).precision_, inverse, rtol=1e-9)


@pytest.mark.parametrize("seed", [3, 15, 18])
def test_wide_collinear_data_in_mixed_units_is_solved(seed):
    X, alpha = awkward_data(seed)
    model = GraphicalLassoQuadratic(alpha).fit(X)
    assert_valid(model)
    assert model.dual_gap_ <= 1e-4


def test_an_indefinite_minimiser_is_repaired_on_the_same_graph():
    model = GraphicalLassoQuadratic(0.01).fit(standardised(factor_data(0, 10, 25, 3)))
    assert np.linalg.eigvalsh(model.raw_precision_)[0] < 0 < model.diagonal_loading_
    assert_valid(model)
    off = ~np.eye(25, dtype=bool)
    assert_array_equal(np.sign(model.precision_[off]), np.sign(model.raw_precision_[off]))


def test_an_early_stop_warns_with_a_true_gap():
    X = factor_data(0, 6, 10)
    with pytest.warns(ConvergenceWarning, match="Increase max_iter"):
        model = GraphicalLassoQuadratic(0.1, max_iter=3).fit(X)
    A = penalty_matrix(np.eye(10), 0.1)
    excess = value_at(covariance_of(X), A, model.raw_precision_) - conic_minimum(X, A)
    assert 1e-4 < excess <= model.dual_gap_ < np.inf


def test_what_has_no_minimiser_is_refused():
    with pytest.raises(ValueError, match="not positive semidefinite"):
        GraphicalLassoQuadratic(covariance="precomputed").fit([[1, 2], [2, 1]])
    with pytest.raises(ValueError, match=r"singular.*positive alpha"):
        GraphicalLassoQuadratic(0).fit(factor_data(0, 4, 6))


@pytest.mark.parametrize("unit", [1e-100, 1e20, 1e100])
def test_a_warm_start_from_other_units_finds_the_same_optimum(unit):
    X = factor_data(0, 50, 8)
    model = GraphicalLassoQuadratic(0.1, tol=1e-9, warm_start=True)
    expected = model.fit(X).raw_precision_
    model.set_params(alpha=0.1 * unit**2).fit(unit * X)
    assert_allclose(model.raw_precision_ * unit**2, expected, atol=1e-3)
