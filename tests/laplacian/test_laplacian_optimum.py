"""Every solver of the maximum-likelihood Laplacian finds the optimum, and proves it."""

from functools import cache, partial

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning

from laplacian_cases import (
    assert_valid,
    awkward_case,
    awkward_on_purpose,
    complete,
    conic_optimum,
    covariance_of,
    duality_gap,
    objective,
    pair_variances,
    random_laplacian,
    relative_distance,
    signals,
)
from sklearn_graphopt import LaplacianADMM, LaplacianMM, LaplacianNewton

# Without newton_after=None, a broken first-order method would hide behind Newton's.
ALONE = {
    "newton": LaplacianNewton,
    "admm": partial(LaplacianADMM, newton_after=None),
    "mm": partial(LaplacianMM, newton_after=None),
}
each_solver = pytest.mark.parametrize("solver", ALONE.values(), ids=list(ALONE))


def gap_of(model, X, allowed):
    costs = pair_variances(covariance_of(X)) + 4 * model.alpha
    return duality_gap(costs, model.laplacian_, allowed)


@cache
def small_case(n_edges, n_samples, alpha):
    L = random_laplacian(0, 9, n_edges)
    X = signals(0, L, n_samples)
    return X, L < 0, *conic_optimum(covariance_of(X), alpha, L < 0)


@each_solver
@pytest.mark.parametrize("case", [(12, 50, 0.0), (20, 4, 0.005), (36, 30, 0.0), (36, 5, 0.1)])
def test_the_optimum_is_that_of_a_conic_solver(solver, case):
    X, allowed, minimum, L = small_case(*case)
    model = solver(case[2], connectivity=allowed, tol=1e-6).fit(X)
    assert objective(covariance_of(X), case[2], model.laplacian_) == pytest.approx(
        minimum, abs=2e-6
    )
    assert relative_distance(model.laplacian_, L) < 1e-4
    np.testing.assert_array_equal(model.laplacian_ < 0, L < -1e-3)


@pytest.mark.parametrize("solver", [ALONE["admm"], ALONE["mm"]])
def test_the_unaccelerated_iterations_reach_it_too_in_more_steps(solver):
    X, allowed, _, L = small_case(12, 50, 0.0)
    plain = solver(connectivity=allowed, accelerate=False, tol=1e-6).fit(X)
    assert relative_distance(plain.laplacian_, L) < 1e-4
    assert plain.n_iter_ > solver(connectivity=allowed, tol=1e-6).fit(X).n_iter_
    assert plain.n_newton_iter_ == 0


def test_a_step_of_mm_is_the_papers():
    X, allowed, *_ = small_case(12, 50, 0.0)
    heads, tails = np.nonzero(np.triu(allowed))
    E = np.eye(9)[:, heads] - np.eye(9)[:, tails]
    R = (E.T @ covariance_of(X) @ E).diagonal()
    G, w = np.c_[E, np.ones(9)], np.diag(np.r_[8 / len(R) / R, 1 / 9])
    expected = np.sqrt((w @ G.T @ np.linalg.inv(G @ w @ G.T) @ G @ w).diagonal()[:-1] / R)
    with pytest.warns(ConvergenceWarning):
        model = LaplacianMM(connectivity=allowed, accelerate=False, max_iter=1).fit(X)
    np.testing.assert_allclose(-model.laplacian_[heads, tails], expected * 8 / (R @ expected))


@each_solver
def test_on_a_tree_each_weight_is_one_over_its_cost(solver):
    L = random_laplacian(1, 40, 39, 0.01, 10)
    X = signals(1, L, 10)
    model = solver(0.01, connectivity=L < 0).fit(X)
    costs = pair_variances(covariance_of(X)) + 0.04
    np.testing.assert_allclose(-model.laplacian_[L < 0], 1 / costs[L < 0], rtol=1e-6)


@each_solver
def test_the_true_covariance_gives_back_the_true_graph(solver):
    L = random_laplacian(2, 15, 30)
    model = solver(covariance="precomputed", tol=1e-6).fit(np.linalg.pinv(L, hermitian=True))
    np.testing.assert_allclose(model.laplacian_, L, atol=1e-4)


@each_solver
@pytest.mark.parametrize("n_edges", [29, 33, 100, 425])
def test_the_defaults_reach_the_gap_and_the_same_answer_in_any_units(solver, n_edges):
    L = random_laplacian(3, 30, n_edges, 0.1, 3)
    X = signals(3, L, 100)
    reference = LaplacianNewton(connectivity=L < 0, tol=1e-9).fit(X).laplacian_
    for unit in (1e-60, 1e-4, 1.0, 1e7):
        model = solver(connectivity=L < 0).fit(X * unit)
        assert_valid(model, L < 0)
        assert model.dual_gap_ <= 1e-4
        assert model.dual_gap_ == pytest.approx(gap_of(model, X * unit, L < 0), abs=1e-9)
        assert relative_distance(model.laplacian_ * unit**2, reference) < 1e-3


@each_solver
@pytest.mark.parametrize("max_iter", [0, 1, 2])
def test_an_early_stop_warns_and_leaves_a_laplacian_within_its_gap(solver, max_iter):
    X, allowed, minimum, _ = small_case(20, 4, 0.005)
    with pytest.warns(ConvergenceWarning, match="Increase max_iter"):
        model = solver(0.005, connectivity=allowed, max_iter=max_iter).fit(X)
    assert_valid(model, allowed)
    assert model.n_iter_ == max_iter
    assert objective(covariance_of(X), 0.005, model.laplacian_) - minimum <= model.dual_gap_


@pytest.mark.parametrize("seed", range(60))
@awkward_on_purpose
def test_newton_certifies_awkward_data(seed):
    X, allowed, alpha = awkward_case(seed)
    model = LaplacianNewton(alpha, connectivity=allowed).fit(X)
    assert_valid(model, allowed)
    assert gap_of(model, X, allowed) < 1.1e-4
    assert model.n_iter_ < 20


@pytest.mark.parametrize("solver", [LaplacianADMM, LaplacianMM])
@awkward_on_purpose
def test_newton_finishes_a_first_order_method_on_columns_in_mixed_units(solver):
    X = load_breast_cancer().data
    model = solver(newton_after=20).fit(X)
    assert gap_of(model, X, complete(30)) < 1.1e-4
    assert model.n_iter_ == 20 + model.n_newton_iter_ > 20


def test_a_larger_problem_goes_through_the_working_set_and_the_iterative_solver():
    X = signals(4, random_laplacian(4, 150, 500), 100)
    model = LaplacianNewton(tol=1e-8).fit(X)
    assert gap_of(model, X, complete(150)) < 2e-8


@awkward_on_purpose
def test_nearly_equal_columns_get_the_weight_that_their_difference_implies():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 20))
    X[:, 1] = X[:, 0] + 1e-5 * rng.normal(size=200)
    model = LaplacianNewton().fit(X)
    assert -model.laplacian_[0, 1] == pytest.approx(1 / np.var(X[:, 1] - X[:, 0]), rel=1e-3)


def test_a_signal_that_all_columns_share_changes_nothing_however_large():
    X = signals(5, random_laplacian(5, 12, 25), 700)
    shared = 1e7 * np.random.default_rng(0).normal(size=(700, 1))
    plain, shifted = (LaplacianNewton().fit(data) for data in (X, X + shared))
    assert relative_distance(shifted.laplacian_, plain.laplacian_) < 1e-6
    assert shifted.score(X + shared) == pytest.approx(plain.score(X))


def test_an_unreachable_tolerance_ends_with_a_warning_about_rounding():
    X = signals(5, random_laplacian(5, 40, 100), 100)
    with pytest.warns(ConvergenceWarning, match="Rounding"):
        model = LaplacianNewton(tol=1e-300).fit(X)
    assert model.dual_gap_ < 1e-11
