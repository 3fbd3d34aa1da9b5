"""Infinite and huge weights: what they mean, and that they cost the other terms nothing."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.special import logsumexp
from sklearn.exceptions import ConvergenceWarning

from set_function_cases import all_sets, random_function
from sklearn_graphopt import LogSupermodularInference, MinNormPoint, SubmodularDecomposition
from sklearn_graphopt.submodular import (
    ConcaveCardinality,
    GraphCut,
    HypergraphCut,
    Modular,
    SetFunction,
    log_partition_bounds,
    minimize_ratio,
    minimize_submodular,
    minimizer_path,
    proximal_point,
)

inf = np.inf
SOLVERS = ("auto", "min_norm", "accelerated", "reflections", "alternating")
SETS = all_sets(8)


def arcs(n, weight, *pairs):
    tails, heads = np.array(pairs).T
    matrix = sparse.coo_array((np.full(len(pairs), weight), (tails, heads)), shape=(n, n))
    return GraphCut(matrix, directed=True)


def obeys(*pairs):
    return np.all([SETS[:, i] <= SETS[:, j] for i, j in pairs], axis=0)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", ["directed", "mixed", "callable"])
@pytest.mark.parametrize("weight", [1e9, 1e300, inf])
def test_every_task_keeps_the_costs_beside_a_cycle_and_a_precedence(weight, kind, solver):
    pairs = (0, 1), (1, 2), (2, 0), (3, 4), (5, 3)
    function, values = random_function(kind, 1)
    function, values = function + arcs(8, weight, *pairs), np.where(obeys(*pairs), values, inf)
    result = minimize_submodular(function, solver)
    assert result.is_optimal
    assert (result.value, result.lower_bound) == pytest.approx((values.min(),) * 2, abs=1e-9)
    assert (SETS @ result.base_point <= values - values[0] + 1e-10).all()
    ratio = minimize_ratio(function, solver)
    assert ratio.is_optimal
    assert ratio.value == pytest.approx((values[1:] / SETS[1:].sum(axis=1)).min())
    least = (values - 0.3 * SETS.sum(axis=1)).min()
    assert minimizer_path(function, solver).value(-0.3) == pytest.approx(least)
    bounds = log_partition_bounds(function, solver)
    assert -values.min() - 1e-9 <= bounds.lower_bound <= logsumexp(-values) <= bounds.upper_bound
    point = proximal_point(function, np.linspace(-1, 1, 8), solver)
    objective = (
        function.lovasz_extension(point.x) + ((point.x - np.linspace(-1, 1, 8)) ** 2).sum() / 2
    )
    assert (point.lower_bound, point.value) == pytest.approx((objective, objective), abs=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", [1e40, inf])
@pytest.mark.parametrize("as_hyperedges", [False, True])
def test_small_costs_decide_which_of_equal_huge_edges_is_paid(as_hyperedges, seed, solver):
    chain = GraphCut(1e20 * (np.eye(5, k=1) + np.eye(5, k=-1)))
    if as_hyperedges:
        chain = HypergraphCut([[0, 1], [1, 2, 3], [3, 4]], 5, 1e20)
    function = Modular([-seed, 0, 0, 0, seed]) + Modular([0, -1, -0.5, 2, 0]) + chain
    result = minimize_submodular(function, solver)
    assert (result.mask.tolist(), result.is_optimal) == ([True, True, True, False, False], True)
    assert proximal_point(function, solver=solver).x[1:4] == pytest.approx([1, 0.5, -2])


@pytest.mark.parametrize("solver", SOLVERS)
def test_huge_costs_that_cancel_leave_the_small_ones_that_were_added_to_them(solver):
    function = Modular([-1e30, 1e30]) + Modular([0.5, -2]) + arcs(2, inf, (0, 1))
    result = minimize_submodular(function, solver)
    assert (result.value, result.is_optimal) == (-1.5, True)
    assert proximal_point(function, solver=solver).x == pytest.approx([0.75, 0.75])


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_huge_concave_term_rounds_nothing_away(solver):
    all_or_none = ConcaveCardinality([0, 1e20, 1e20, 3], 4, [[0, 1, 2]])
    result = minimize_submodular(Modular([-2, -1.5, 0.25, -1]) + all_or_none, solver)
    assert (result.value, result.is_optimal) == (-1.25, True)


def test_the_base_point_beside_a_huge_target_is_in_the_polytope():
    result = proximal_point(GraphCut([[0, 1], [1, 0]]), z=[1e60, 0])
    assert result.base_point.tolist() == [1, -1]


def test_infinite_weights_may_come_in_any_form_of_graph():
    networkx = pytest.importorskip("networkx")
    matrix = np.array([[0, inf, 0], [inf, 0, 2], [0, 2, 0]])
    for graph in (matrix, sparse.csc_array(matrix), networkx.from_numpy_array(matrix)):
        for directed in (False, True):
            cut = GraphCut(graph, directed=directed)
            assert [cut([0]), cut([0, 1]), cut([0, 1, 2])] == [inf, 2, 0]
    with pytest.warns(UserWarning, match=r"not symmetric.*weight inf"):
        assert GraphCut([[0, inf], [1, 0]])([1]) == inf


def test_values_vertices_and_the_extension_are_infinite_only_where_a_rule_is_broken():
    function = Modular([-3, 1]) + 2 * arcs(2, inf, (0, 1))
    assert [function(subset) for subset in ([], [0], [1], [0, 1])] == [0, inf, 1, -2]
    assert function.greedy_vertex([0, 1]).tolist() == [-3, 1]
    assert function.greedy_vertex([1, 0]).tolist() == [inf, -inf]
    assert [function.lovasz_extension(x) for x in ([1, 0], [2, 2], [0, 1])] == [inf, -4, 1]
    assert (Modular([-3, 1]) + arcs(2, 1e30, (0, 1))).lovasz_extension([2, 2]) == -4
    assert (0 * function)([0]) == 0
    assert pickle.loads(pickle.dumps(function))([0]) == inf


def test_infinite_costs_forbid_and_require():
    function = Modular([-inf, inf, 0, 0]) + Modular([5, -9, 1, -1]) + arcs(4, inf, (0, 2))
    assert [function(subset) for subset in ([], [0, 1, 2], [0, 2])] == [inf, inf, 6]
    assert minimize_submodular(function).value == 5
    assert minimize_ratio(function).value == pytest.approx(5 / 3)
    assert proximal_point(function).x.tolist() == [inf, -inf, inf, 1]
    bounds = log_partition_bounds(function)
    assert bounds.marginals[:3].tolist() == [1, 0, 1]
    assert (bounds.lower_bound, bounds.upper_bound) == pytest.approx((logsumexp([-6, -5]),) * 2)


@pytest.mark.parametrize(
    ("table", "finite"), [([0, 2, 2, 0], [0, 3]), ([0, 1, 1, 1], [0]), ([3, 2, 1, 0], [3])]
)
def test_an_infinite_weight_allows_only_the_zeros_of_a_concave_function(table, finite):
    function = ConcaveCardinality(table, 3, weights=inf)
    assert [function(range(k)) for k in range(4)] == [0 if k in finite else inf for k in range(4)]


def test_conflicting_rules_are_refused_by_name():
    with pytest.raises(ValueError, match=r"conflict: element 0 must be in.*force in element 2"):
        minimize_submodular(Modular([-inf, 0, inf]) + arcs(3, inf, (0, 1), (1, 2)))
    with pytest.raises(ValueError, match="conflict: element 1"):
        Modular([0, inf]) + Modular([0, -inf])
    with pytest.raises(ValueError, match="conflict: a group"):
        ConcaveCardinality([1, 1, 1], 2, weights=inf)


def test_a_penalty_hidden_in_a_callable_is_not_taken_for_a_proof():
    function = Modular([-3, 1]) + SetFunction(lambda mask: 1e18 * (mask[0] > mask[1]), 2)
    with pytest.warns(ConvergenceWarning, match="float64 cannot decide"):
        result = minimize_submodular(function)
    assert not result.is_optimal
    assert result.lower_bound <= -2


def test_one_tiny_cost_beside_a_callable_gives_no_warning():
    function, values = random_function("callable", 0)
    function += Modular([1e-17, *np.zeros(7)])
    assert minimize_submodular(function).value == pytest.approx(values.min())
    assert minimizer_path(function).value(0) == pytest.approx(values.min())


@pytest.mark.parametrize("weight", [1e17, inf])
def test_thousands_of_precedences_are_solved_and_proven(weight):
    rng, n = np.random.default_rng(0), 3000
    tails = rng.integers(0, n - 30, 3 * n)
    pairs = np.column_stack([tails, tails + rng.integers(1, 30, 3 * n)])
    costs = Modular(rng.normal(size=n))
    expected = minimize_submodular(costs + arcs(n, 5000.0, *pairs)).value
    for solver in ("max_flow", "accelerated"):
        result = minimize_submodular(costs + arcs(n, weight, *pairs), solver)
        assert result.is_optimal
        assert result.lower_bound == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("solver", ["max_flow", "accelerated"])
def test_a_few_small_costs_are_kept_among_hundreds_of_huge_ones(solver):
    costs = np.append([-3, 1, -1, 2], np.tile([-1e17, 1e17], 200))
    function = Modular(costs) + arcs(404, 1e17, (0, 1), (2, 3))
    assert minimize_submodular(function, solver).mask[:4].tolist() == [True, True, False, False]


def test_a_huge_reward_that_two_sets_share_does_not_make_them_tie():
    graph = np.array([[0, 0, 3, 0], [0, 0, 0, 2], [3, 0, 0, 1], [0, 2, 1, 0]])
    function = Modular([-3, -1e17, 2, 2]) + GraphCut(graph)
    result = minimize_submodular(function, "min_norm", max_iter=1)
    assert result.is_optimal
    assert result.mask.all()


def test_an_early_stop_still_obeys_the_rules():
    function = Modular(np.linspace(-1, 0.8, 40)) + arcs(40, inf, *[(i, i + 1) for i in range(39)])
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        result = minimize_submodular(function, "min_norm", max_iter=2)
    assert result.lower_bound <= -4 <= result.value + 1e-12 < inf
    assert result.n_iter == 2


@pytest.mark.parametrize("method", ["fit", "fit_predict"])
@pytest.mark.parametrize(
    "estimator", [MinNormPoint, SubmodularDecomposition, LogSupermodularInference]
)
def test_the_estimators_store_each_rows_bounds(estimator, method):
    (function, values), X = (
        random_function("groups", 0),
        np.random.default_rng(0).normal(size=(3, 8)),
    )
    X[0, 7] = 1e30
    ties = np.zeros((8, 8))
    ties[2, 3] = ties[3, 2] = 1e17
    energies = np.where(obeys((0, 1), (2, 3), (3, 2)), 0.5 * values + X @ SETS.T, inf)
    model = estimator(function + arcs(8, inf, (0, 1)), alpha=0.5, connectivity=ties)
    getattr(model, method)(X)
    if estimator is LogSupermodularInference:
        log_z = logsumexp(-energies, axis=1)
        assert (model.lower_bound_ <= log_z).all()
        assert (log_z <= model.upper_bound_).all()
        assert (model.upper_bound_ - model.lower_bound_ < 8 * np.log(2)).all()
    else:
        assert model.energy_ == pytest.approx(energies.min(axis=1))
        assert model.lower_bound_ == pytest.approx(energies.min(axis=1))
        assert model.is_optimal_.tolist() == [True] * 3


def test_the_gap_of_an_estimator_bounds_its_proximal_objective():
    X = 1000 * np.random.default_rng(0).normal(size=(1, 30))
    model = MinNormPoint(alpha=1000, max_iter=2)
    with pytest.warns(ConvergenceWarning):
        early = model.fit_transform(X)[0]
    exact = MinNormPoint(alpha=1000).fit_transform(X)[0]
    ours, least = (1000 * np.abs(np.diff(x)).sum() + X[0] @ x + x @ x / 2 for x in (early, exact))
    assert model.dual_gap_ / 100 < ours - least <= model.dual_gap_
    assert not model.is_optimal_[0]


@pytest.mark.parametrize(
    ("name", "attributes"),
    [
        ("function", ["energy_", "lower_bound_", "is_optimal_"]),
        ("SubmodularDecomposition", ["energy_", "lower_bound_", "is_optimal_"]),
        ("LogSupermodularInference", ["lower_bound_", "upper_bound_"]),
    ],
)
def test_a_model_of_format_1_has_no_bounds_until_it_is_fitted_again(name, attributes):
    path = Path(__file__).parents[1] / "stored" / "format_1.pickle.gz"
    case = pickle.loads(gzip.decompress(path.read_bytes()))[name]
    model = pickle.loads(case["pickle"])
    assert all(getattr(model, attribute) is None for attribute in attributes)
    model.fit(case["X"][:2])
    assert all(getattr(model, attribute).shape == (2,) for attribute in attributes)
