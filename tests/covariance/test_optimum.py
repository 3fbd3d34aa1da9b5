"""The graphical lasso finds the optimum, and its gap is true."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from sklearn import covariance as peer
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning

from gaussian_cases import (
    assert_valid,
    awkward_data,
    chain_data,
    conic_optimum,
    covariance_of,
    duality_gap,
    exact_excess,
    factor_data,
    n_edges,
    objective,
    sharp_gap,
    standardised,
)
from sklearn_graphopt import GraphicalLasso, GraphicalLassoBCD


def fit(S, alpha, **options):
    model = GraphicalLasso(alpha, covariance="precomputed", **options).fit(S)
    assert_valid(model)
    return model


def random_penalties(seed, p, values):
    A = np.triu(np.random.default_rng(seed).choice(values, size=(p, p)))
    return A + np.triu(A, 1).T


@pytest.mark.parametrize("mode", ["cd", "lars"])
@pytest.mark.parametrize("penalize_diagonal", [False, True])
@pytest.mark.parametrize("kind", ["number", "matrix", "zeros and infinities"])
@pytest.mark.parametrize("n", [6, 40])
def test_agrees_with_a_conic_solver(n, kind, penalize_diagonal, mode):
    S = covariance_of(factor_data(n, n, 8))
    alpha = 0.2
    if kind != "number":
        values = [0.05, 0.2, 0.7] + ([] if kind == "matrix" else [0, np.inf])
        alpha = random_penalties(1, 8, values)
        np.fill_diagonal(alpha, np.linspace(0, 0.3, 8))
    minimum, minimiser = conic_optimum(S, alpha, penalize_diagonal)
    model = fit(S, alpha, mode=mode, penalize_diagonal=penalize_diagonal)
    assert objective(S, alpha, model.precision_, penalize_diagonal) == pytest.approx(
        minimum, abs=2e-6
    )
    assert model.costs_[-1][0] == pytest.approx(minimum, abs=2e-6)
    assert_allclose(model.precision_, minimiser, atol=1e-3 * np.abs(minimiser).max())
    assert_array_equal(model.precision_[np.isinf(alpha * np.ones((8, 8)))], 0)


@pytest.mark.parametrize("covariance", [-0.9, 0.1, 0.25, 1.7])
def test_two_variables_are_soft_thresholded(covariance):
    shrunk = np.sign(covariance) * max(abs(covariance) - 0.25, 0)
    model = fit(np.array([[4, covariance], [covariance, 1]]), 0.25)
    assert_allclose(model.covariance_, [[4, shrunk], [shrunk, 1]], atol=1e-12)


@pytest.mark.parametrize("alpha", [5.0, np.inf])
def test_a_large_penalty_gives_the_empty_graph(alpha):
    S = covariance_of(chain_data(0, 30, 5))
    assert_array_equal(fit(S, alpha).precision_, np.diag(1 / S.diagonal()))


def test_no_penalty_gives_the_inverse():
    S = covariance_of(factor_data(0, 50, 6))
    model = fit(S, 0)
    assert_allclose(model.precision_, np.linalg.inv(S), rtol=1e-10)
    assert model.n_iter_ == 0


def test_a_known_chain_gets_its_closed_form_estimate_from_three_samples():
    S, p = covariance_of(chain_data(0, 3, 12)), 12
    expected = -np.diag(np.r_[0, 1 / S.diagonal()[1:-1], 0])
    for j in range(p - 1):
        expected[j : j + 2, j : j + 2] += np.linalg.inv(S[j : j + 2, j : j + 2])
    alpha = np.where(np.abs(np.subtract.outer(range(p), range(p))) == 1, 0, np.inf)
    assert_allclose(fit(S, alpha).precision_, expected, rtol=1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_the_fit_on_a_known_graph_matches_the_covariance_on_its_edges(seed):
    # Nearly collinear variables on cycles: plain sweeps need many thousands of steps.
    rng = np.random.default_rng(seed)
    S = np.corrcoef(factor_data(seed, 40, 30, 2, 10 ** rng.uniform(-2.5, 0)).T)
    graph = np.triu(rng.random((30, 30)) < 0.12, 1)
    graph = graph | graph.T | np.eye(30, dtype=bool)
    model = fit(S, np.where(graph, 0, np.inf))
    assert_array_equal(model.precision_ != 0, graph)
    assert duality_gap(S, np.where(graph, 0, np.inf), model.precision_) <= 1e-4


def test_a_long_cycle_of_strong_correlations_converges():
    S = np.corrcoef(chain_data(0, 300, 100, 0.999).T)
    ring = np.roll(np.eye(100), 1, axis=0)
    alpha = np.where(ring + ring.T, 0, np.inf)
    assert duality_gap(S, alpha, fit(S, alpha).precision_) <= 1e-4


@pytest.mark.parametrize("mode", ["cd", "lars"])
@pytest.mark.parametrize("seed", range(60))
def test_wide_collinear_data_in_mixed_units_is_solved_at_the_defaults(seed, mode):
    X, alpha = awkward_data(seed)
    model = GraphicalLasso(alpha, mode=mode).fit(X)
    assert_valid(model)
    assert model.dual_gap_ <= 1e-4
    if (model.precision_.diagonal() * X.var(axis=0)).max() < 1e7:  # beyond, this check is noise
        assert duality_gap(covariance_of(X), alpha, model.precision_, snap=True) <= 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_near_copies_of_a_low_rank_table_are_solved(seed):
    rng = np.random.default_rng(seed)
    base = factor_data(seed, 12, 20, 2, 0.003)
    X = np.hstack([rng.normal(size=(12, 12)) @ base for _ in range(4)])
    X *= 10 ** rng.uniform(-2, 1.5, 80)
    P = GraphicalLasso(0.02).fit(X).precision_
    assert duality_gap(covariance_of(X), 0.02, P, snap=True) <= 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_a_condition_number_beyond_1e10_is_solved(seed):
    S = covariance_of(1e4 * factor_data(seed, 4, 8))
    model = fit(S, 0.01)
    assert np.linalg.cond(model.precision_) > 1e10
    assert model.dual_gap_ <= 1e-4
    assert 0 <= exact_excess(S, 0.01, model.precision_) <= model.dual_gap_ + 1e-9


def test_raw_breast_cancer_data_is_solved():
    X = load_breast_cancer().data
    assert duality_gap(covariance_of(X), 0.01, GraphicalLasso().fit(X).precision_) <= 1e-4


@pytest.mark.parametrize(
    ("X", "alpha"),
    [
        (chain_data(0, 200, 120), 0.3),
        (chain_data(0, 200, 400), 0.3),
        (chain_data(0, 200, 300), 0.12),
        (standardised(factor_data(0, 40, 300, 5, 2.0)), 0.3),
        (standardised(factor_data(0, 400, 150, 5, 2.0)), 0.001),
    ],
    ids=["medium", "very sparse", "sparse", "wide", "dense"],
)
@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-8])
def test_the_reported_gap_is_the_one_that_a_user_can_recompute(X, alpha, tol):
    model = GraphicalLassoBCD(alpha, tol=tol).fit(X)
    assert_valid(model)
    recipe = sharp_gap if X.shape[1] > 128 else duality_gap
    gap = recipe(covariance_of(X), alpha, model.precision_)
    # A sparse precision gets a bound on that gap, which is off by its square root, relatively.
    assert gap - 1e-11 <= model.dual_gap_ <= min(tol, (1.01 + 3 * abs(gap) ** 0.5) * gap + 1e-11)


@pytest.mark.parametrize("max_iter", [0, 1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_an_early_stop_warns_and_is_valid_with_a_true_gap(seed, max_iter):
    S = np.corrcoef(factor_data(seed, 6, 12, 3, 0.2).T)
    alpha = random_penalties(seed, 12, [0.02, 0.02, 0.05, np.inf])
    with pytest.warns(ConvergenceWarning, match="Increase max_iter"):
        model = fit(S, alpha, max_iter=max_iter, tol=1e-9)
    assert model.n_iter_ == max_iter
    excess = objective(S, alpha, model.precision_) - conic_optimum(S, alpha)[0]
    assert excess - 1e-6 <= model.dual_gap_ < np.inf


def test_an_unreachable_tolerance_blames_rounding():
    with pytest.warns(ConvergenceWarning, match="Rounding"):
        model = GraphicalLasso(0.1, tol=1e-40).fit(chain_data(0, 50, 10))
    assert model.dual_gap_ < 1e-12


@pytest.mark.parametrize("unit", [1e-100, 1e-4, 1e4, 1e100])
def test_units_do_not_matter(unit):
    S = np.corrcoef(factor_data(2, 200, 10, 2, 0.7).T)
    reference = fit(S, 0.05).precision_
    assert_allclose(unit * fit(unit * S, unit * 0.05).precision_, reference, atol=1e-8)
    units = np.outer(*2 * [unit ** np.linspace(-0.5, 0.5, 10)])
    assert_allclose(units * fit(units * S, units * 0.05).precision_, reference, atol=1e-8)


def test_components_are_solved_apart_in_any_order():
    sizes = (1, 2, 5, 5, 30, 1, 70, 3)
    blocks = [np.atleast_2d(covariance_of(chain_data(p, 200, p))) for p in sizes]
    S = block_diag(*blocks)
    S[S == 0] = 0.05
    order = np.random.default_rng(0).permutation(len(S))
    model = fit(S[np.ix_(order, order)], 0.2, tol=1e-9)
    expected = block_diag(*(fit(block, 0.2, tol=1e-9).precision_ for block in blocks))
    assert_allclose(model.precision_, expected[np.ix_(order, order)], atol=1e-7)
    assert duality_gap(S[np.ix_(order, order)], 0.2, model.precision_) <= 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_an_indefinite_matrix_is_solved_exactly_when_it_has_an_optimum(seed):
    noise = np.triu(np.random.default_rng(seed).normal(size=(9, 9)), 1)
    S = np.corrcoef(factor_data(seed, 40, 9).T) + 0.2 * (noise + noise.T)
    W = cp.Variable((9, 9), PSD=True)
    least_alpha = cp.Problem(cp.Minimize(cp.max(cp.abs(W - S))), [cp.diag(W) == 1]).solve(
        "CLARABEL"
    )
    assert least_alpha > 0.01
    model = fit(S, 1.002 * least_alpha)
    assert duality_gap(S, 1.002 * least_alpha, model.precision_, snap=True) <= 1e-4
    for max_iter in (1, 100):
        with pytest.raises(ValueError, match=r"unbounded.*Increase alpha"):
            fit(S, 0.998 * least_alpha, max_iter=max_iter)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("p", [3, 10, 30, 80])
@pytest.mark.parametrize("alpha", [0.05, 0.2, 0.55])
def test_is_no_less_accurate_than_scikit_learn(p, alpha):
    X = chain_data(p, 300, p)
    S = covariance_of(X)
    ours = objective(S, alpha, GraphicalLasso(alpha).fit(X).precision_)
    assert ours <= objective(S, alpha, peer.GraphicalLasso(alpha).fit(X).precision_) + 1e-10


@pytest.mark.parametrize(
    ("X", "alpha", "options", "minimum", "edges"),
    [
        (standardised(factor_data(0, 10, 25, 3)), 0.01, {}, -35.093649, 189),
        (standardised(factor_data(0, 60, 10, 3, 0.7)), 0.02, {"mode": "lars"}, 2.750930, 41),
        (standardised(factor_data(3, 200, 12)), 0.05, {}, -2.201374, 49),
        (standardised(factor_data(2, 200, 10, 2, 0.7)), 0.05, {}, 3.184566, 31),
        (factor_data(0, 100, 2, 1, 0.1) * [20, 3], 0.05, {}, 5.741463, 1),
    ],
    ids=["wide", "lars", "negative gap elsewhere", "plain", "two variables"],
)
def test_reference_optima(X, alpha, options, minimum, edges):
    P = GraphicalLasso(alpha, **options).fit(X).precision_
    assert objective(covariance_of(X), alpha, P) == pytest.approx(minimum, abs=1e-6)
    assert n_edges(P) == edges


def test_a_singular_covariance_with_entries_near_a_million():
    S = covariance_of(1000 * factor_data(0, 8, 20, 3))
    assert objective(S, 0.1, fit(S, 0.1).precision_) == pytest.approx(99.104, abs=1e-3)
