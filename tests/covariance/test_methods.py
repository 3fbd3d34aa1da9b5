"""Every named method reaches the optimum, by itself on ordinary input, and proves it."""

from functools import cache, partial

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.exceptions import ConvergenceWarning

from gaussian_cases import (
    assert_valid,
    awkward_data,
    chain_data,
    conic_optimum,
    covariance_of,
    duality_gap,
    factor_data,
    n_edges,
    objective,
    standardised,
)
from sklearn_graphopt import (
    GraphicalLasso,
    GraphicalLassoADMM,
    GraphicalLassoBCD,
    GraphicalLassoInteriorPoint,
    GraphicalLassoPrimal,
    GraphicalLassoProjectedGradient,
)

METHODS = {
    "box_qp": partial(GraphicalLassoBCD, subproblem="box_qp"),
    "primal": GraphicalLassoPrimal,
    "gradient": GraphicalLassoProjectedGradient,
    "admm": GraphicalLassoADMM,
    "linearized": partial(GraphicalLassoADMM, variant="linearized"),
    "interior": GraphicalLassoInteriorPoint,
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def mixed_penalties(p):
    A = np.triu(np.random.default_rng(1).choice([0, 0.05, 0.2, 0.7, np.inf], size=(p, p)), 1)
    return A + A.T + np.diag(np.linspace(0, 0.3, p))


CASES = {
    "raw": (load_wine().data[:, :9], 0.01, False),
    "wide": (factor_data(0, 6, 10), 0.1, False),
    "wide, diagonal penalised": (factor_data(1, 6, 10), 0.1, True),
    "a penalty per pair": (factor_data(2, 30, 8), mixed_penalties(8), True),
}


@cache
def conic(case):
    X, alpha, diagonal = CASES[case]
    return conic_optimum(covariance_of(X), alpha, diagonal)


@each_method
@pytest.mark.parametrize("case", CASES)
def test_all_reach_the_conic_optimum_unaided_at_their_defaults(method, case):
    X, alpha, diagonal = CASES[case]
    model = method(alpha, penalize_diagonal=diagonal).fit(X)
    assert_valid(model)
    assert set(model.handovers_) <= ({"newton"} if isinstance(model, GraphicalLassoBCD) else set())
    (minimum, minimiser), P, S = conic(case), model.precision_, covariance_of(X)
    assert objective(S, alpha, P, diagonal) == pytest.approx(minimum, abs=1e-5)
    assert model.costs_[-1][0] == pytest.approx(minimum, abs=1e-5)
    assert objective(S, alpha, P, diagonal) - minimum - 1e-7 <= model.dual_gap_ <= 1e-4
    assert duality_gap(S, alpha, P, diagonal) <= 1e-4
    assert_allclose(P, minimiser, atol=2e-3 * np.abs(minimiser).max())
    reference = GraphicalLasso(alpha, penalize_diagonal=diagonal).fit(X).precision_
    assert_array_equal(P != 0, reference != 0)


@each_method
def test_raw_breast_cancer_data_and_a_wide_reference_need_no_finishing(method):
    for X in (load_breast_cancer().data, standardised(factor_data(0, 10, 25, 3))):
        model = method(0.01).fit(X)
        assert duality_gap(covariance_of(X), 0.01, model.precision_) <= 1e-4
        assert set(model.handovers_) <= (
            {"newton"} if isinstance(model, GraphicalLassoBCD) else set()
        )
    assert n_edges(model.precision_) == 189


@each_method
@pytest.mark.parametrize("seed", [3, 9, 11, 12, 14, 22])
def test_wide_collinear_data_in_mixed_units_is_solved_at_the_defaults(method, seed):
    X, alpha = awkward_data(seed)
    X = X[:, :24] if method is GraphicalLassoInteriorPoint else X
    model = method(alpha).fit(X)
    assert_valid(model)
    assert model.dual_gap_ <= 1e-4
    assert duality_gap(covariance_of(X), alpha, model.precision_, snap=True) <= 1e-4


def test_a_hand_over_to_the_finishing_step_is_declared():
    X = 1000 * factor_data(0, 8, 20, 3)
    model = GraphicalLassoPrimal(0.1).fit(X)
    assert 0 < model.n_finishing_iter_ < model.n_iter_
    assert objective(covariance_of(X), 0.1, model.precision_) == pytest.approx(99.104, abs=1e-3)


@each_method
def test_an_indefinite_matrix_is_solved_or_declared_unbounded(method):
    S = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])  # definite below 0.5
    model = method(0.45, covariance="precomputed").fit(S)
    assert_allclose(model.covariance_, np.where(S == 1, 1, S / 2), atol=1e-5)
    with pytest.raises(ValueError, match="unbounded"):
        method(0.35, covariance="precomputed").fit(S)


@each_method
@pytest.mark.parametrize("max_iter", [0, 2])
def test_an_early_stop_warns_and_is_valid_with_a_true_gap(method, max_iter):
    X, alpha, _ = CASES["wide"]
    with pytest.warns(ConvergenceWarning, match="Increase max_iter"):
        model = method(alpha, max_iter=max_iter).fit(X)
    assert_valid(model)
    assert model.n_iter_ == max_iter
    excess = objective(covariance_of(X), alpha, model.precision_) - conic("wide")[0]
    assert excess - 1e-6 <= model.dual_gap_ < np.inf


@each_method
def test_units_and_verbosity_do_not_matter(method, capsys):
    X = factor_data(2, 50, 8)
    reference = method(0.1).fit(X).precision_
    assert_array_equal(method(0.1, verbose=True).fit(X).precision_, reference)
    assert "Iteration   2" in capsys.readouterr().out
    assert_allclose(1e80 * method(1e79).fit(1e40 * X).precision_, reference, atol=1e-5)


@each_method
def test_a_penalty_below_rounding_gives_the_inverse(method):
    X = chain_data(0, 60, 6)
    assert_allclose(method(1e-200).fit(X).covariance_, covariance_of(X), atol=1e-5)


@pytest.mark.parametrize("name", ["box_qp", "primal", "gradient", "admm", "linearized"])
def test_a_warm_start_saves_iterations(name):
    X = factor_data(0, 60, 70, 3, 1.0)
    model = METHODS[name](0.3, warm_start=True).fit(X)
    cold = model.n_iter_
    assert model.fit(X).n_iter_ < cold / 2


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_every_primal_iterate_is_definite_and_lower_than_the_last():
    X = standardised(factor_data(0, 10, 25, 3))
    fits = [GraphicalLassoPrimal(0.05, max_iter=k).fit(X) for k in range(1, 13)]
    values = [objective(covariance_of(X), 0.05, fit.precision_) for fit in fits]
    assert (np.diff(values) < 0).all()
    assert_allclose([value for value, _ in fits[-1].costs_], values, atol=1e-9)


@pytest.mark.parametrize(("n", "alpha"), [(400, 0.002), (90, 0.004)])
def test_the_default_solves_a_dense_problem_by_gradient_steps(n, alpha):
    X = standardised(factor_data(0, n, 110, 5, 2.0))
    P = GraphicalLasso(alpha).fit(X).precision_
    assert duality_gap(covariance_of(X), alpha, P) <= 1e-4
    assert_array_equal(P, GraphicalLassoProjectedGradient(alpha).fit(X).precision_)


def test_the_default_returns_to_sweeps_if_a_dense_problem_is_ill_conditioned():
    X = factor_data(0, 130, 100, 5, 0.01)
    model = GraphicalLasso(1e-6).fit(X)
    assert duality_gap(covariance_of(X), 1e-6, model.precision_, snap=True) <= 1e-4


# Block penalties.


def block_objective(S, A, groups, P, log_det, largest):
    value = -log_det(P) + sum(S[i] @ P[i] for i in range(len(S)))
    for g in set(groups):
        for h in set(groups):
            block = np.outer(groups == g, groups == h) & ~np.eye(len(S), dtype=bool)
            i, k = np.nonzero(block & np.isfinite(A))
            if i.size:
                value = value + largest(A[i, k], P[i, k])
    return value


@pytest.mark.parametrize(
    ("S", "alpha"),
    [
        (covariance_of(chain_data(0, 60, 9) * np.linspace(1, 2, 9)), 1.5),
        (covariance_of(factor_data(0, 5, 9)), 0.4),
        (covariance_of(factor_data(1, 40, 9)), 2 * mixed_penalties(9)),
        (np.kron([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], np.eye(3)), 1.5),
    ],
    ids=["raw", "wide", "a penalty per pair", "indefinite"],
)
def test_block_penalties_agree_with_a_conic_solver(S, alpha):
    groups, A = np.array(list("aaabbbccc")), alpha * np.ones((9, 9))
    V = cp.Variable((9, 9), symmetric=True)
    cost = block_objective(
        S, A, groups, V, cp.log_det, lambda a, v: cp.max(cp.abs(cp.multiply(a, v)))
    )
    zeros = [V[np.isinf(A)] == 0] if np.isinf(A).any() else []
    minimum = cp.Problem(cp.Minimize(cost), zeros).solve("CLARABEL")
    model = GraphicalLassoProjectedGradient(alpha, groups=groups, covariance="precomputed").fit(S)
    assert_valid(model)
    assert model.n_finishing_iter_ == 0
    value = block_objective(
        S,
        A,
        groups,
        model.precision_,
        lambda P: np.linalg.slogdet(P)[1],
        lambda a, v: max(a * abs(v)),
    )
    assert value == pytest.approx(minimum, abs=1e-5)
    assert_array_equal(model.precision_[np.isinf(A)], 0)


def test_groups_are_joined_throughout_or_not_at_all():
    X, groups = chain_data(0, 300, 12), np.arange(12) // 3
    joined = GraphicalLassoProjectedGradient(1.0, groups=groups).fit(X).precision_ != 0
    assert_array_equal(joined, np.abs(np.subtract.outer(groups, groups)) <= 1)


def test_groups_of_one_give_the_graphical_lasso():
    X = factor_data(0, 30, 10)
    model = GraphicalLassoProjectedGradient(0.2, groups=range(10)).fit(X)
    assert duality_gap(covariance_of(X), 0.2, model.precision_) <= 1e-4


def test_block_penalties_are_solved_on_a_singular_covariance_in_large_units():
    model = GraphicalLassoProjectedGradient(0.1, groups=np.arange(12) // 3)
    assert_valid(model.fit(100 * factor_data(0, 5, 12, 3)))
    assert model.dual_gap_ <= 1e-4


# The bound form.


def off_diagonal_norm(P):
    return np.abs(P - np.diag(P.diagonal())).sum()


@pytest.mark.parametrize(("case", "bound"), [("raw", 3.0), ("wide", 0.5), ("wide", 40.0)])
def test_the_bound_form_agrees_with_a_conic_solver(case, bound):
    X = CASES[case][0]
    S = covariance_of(X)
    V = cp.Variable(S.shape, symmetric=True)
    constraint = cp.sum(cp.abs(cp.multiply(1 - np.eye(len(S)), V))) <= bound
    minimum = cp.Problem(cp.Minimize(cp.trace(S @ V) - cp.log_det(V)), [constraint]).solve(
        "CLARABEL"
    )
    model = GraphicalLassoInteriorPoint(l1_bound=bound).fit(X)
    assert_valid(model)
    assert model.n_finishing_iter_ == 0
    assert off_diagonal_norm(model.precision_) <= bound * (1 + 1e-12)
    assert objective(S, 0, model.precision_) == pytest.approx(minimum, abs=5e-5)
    assert model.alpha_ == pytest.approx(constraint.dual_value, rel=1e-3)
    assert_array_equal(model.precision_ != 0, GraphicalLasso(model.alpha_).fit(X).precision_ != 0)


def test_the_extreme_bounds_give_the_diagonal_and_the_inverse():
    X = factor_data(0, 50, 5)
    S = covariance_of(X)
    fit = lambda bound: GraphicalLassoInteriorPoint(l1_bound=bound).fit(X).precision_  # noqa: E731
    assert_allclose(fit(0), np.diag(1 / S.diagonal()))
    assert_allclose(fit(1e6), np.linalg.inv(S))


def test_the_bound_form_is_solved_on_a_singular_covariance_in_large_units():
    X = 300 * factor_data(0, 5, 10, 3)
    P = GraphicalLasso(0.1).fit(X).precision_
    model = GraphicalLassoInteriorPoint(l1_bound=off_diagonal_norm(P)).fit(X)
    S = covariance_of(X)
    assert objective(S, 0, model.precision_) == pytest.approx(objective(S, 0, P), abs=2e-4)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (GraphicalLassoInteriorPoint(0.1), "at most 100 variables.*component.*has 101"),
        (GraphicalLassoInteriorPoint(l1_bound=1), "at most 100 variables"),
        (GraphicalLassoInteriorPoint(l1_bound=-1), "l1_bound"),
        (GraphicalLassoInteriorPoint(l1_bound=1, penalize_diagonal=True), "neither"),
        (GraphicalLassoProjectedGradient(groups=[0, 1]), "one label for each"),
        (GraphicalLassoProjectedGradient(groups=[np.nan] * 101), r"groups\[0\] is missing"),
        (GraphicalLassoADMM(variant="fast"), "variant"),
        (GraphicalLassoBCD(subproblem="qp"), "subproblem"),
    ],
)
def test_a_bad_option_or_size_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(chain_data(0, 100, 101))
