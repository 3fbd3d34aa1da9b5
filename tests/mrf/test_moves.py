"""Cuts and moves against enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from sklearn_graphopt import GraphCutMRF, GraphicalLasso
from sklearn_graphopt.graph import grid_min_cut
from sklearn_graphopt.mrf import PairwiseMRF, solve_mrf

IDS = np.arange(9).reshape(3, 3)
GRID = np.r_[
    np.c_[IDS[:, :-1].ravel(), IDS[:, 1:].ravel()], np.c_[IDS[:-1].ravel(), IDS[1:].ravel()]
]


def energies(unary, edges, tables, weights, labellings):
    x = np.array(list(labellings))
    tables = np.broadcast_to(tables, (len(edges), *np.shape(tables)[-2:]))
    pairs = tables[np.arange(len(edges)), x[:, edges[:, 0]], x[:, edges[:, 1]]]
    return unary[np.arange(len(unary)), x].sum(axis=1) + (pairs * weights).sum(axis=1)


def minimum(unary, *rest):
    return energies(unary, *rest, itertools.product(range(unary.shape[1]), repeat=len(unary))).min()


def random_edges(rng, n, m):
    return np.array([rng.choice(n, 2, replace=False) for _ in range(m)])


@pytest.mark.parametrize("seed", range(30))
def test_binary_submodular_models_are_solved_exactly(seed):
    rng = np.random.default_rng(seed)
    unary, edges, tables = (
        rng.normal(size=(9, 2)),
        random_edges(rng, 9, 16),
        rng.normal(size=(16, 2, 2)),
    )
    coupling = tables[:, 0, 1] + tables[:, 1, 0] - tables[:, 0, 0] - tables[:, 1, 1]
    weights = np.sign(coupling) * rng.random(16)
    if seed % 2:
        unary[0, 1] = np.inf
        tables[(weights > 0) & (rng.random(16) < 0.4), 0, 1] = np.inf
    result = solve_mrf(PairwiseMRF(unary, edges, tables, weights))
    assert result.is_optimal
    assert (
        result.energy == result.lower_bound == pytest.approx(minimum(unary, edges, tables, weights))
    )


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize(("solver", "power"), [("expansion", 1), ("swap", 2)])
def test_no_move_improves_the_result(seed, solver, power):
    rng = np.random.default_rng(seed)
    table = np.minimum(np.abs(np.subtract.outer(range(4), range(4))) ** power, 2.0 * power**2)
    parts = 4 * rng.random((7, 4)), random_edges(rng, 7, 12), table, rng.random(12)
    result = GraphCutMRF()._solve(PairwiseMRF(*parts))
    assert result.solver == solver
    x = result.labels
    assert result.energy == pytest.approx(energies(*parts, [x])[0])
    for a, b in itertools.permutations(range(4), 2):
        choices = [(v, a) if solver == "expansion" else {a, b} if v in (a, b) else (v,) for v in x]
        assert energies(*parts, itertools.product(*choices)).min() >= result.energy - 1e-12


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("solver", ["expansion", "swap"])
def test_moves_on_any_model_never_rise_and_never_overclaim(seed, solver):
    rng = np.random.default_rng(seed)
    n_labels = 2 + seed % 2
    unary, edges = rng.normal(size=(7, n_labels)), random_edges(rng, 7, 12)
    parts = unary, edges, rng.normal(size=(12, n_labels, n_labels)), rng.normal(size=12)
    init, lowest = rng.integers(n_labels, size=7), minimum(*parts)
    result = solve_mrf(PairwiseMRF(*parts), solver, init=init)
    assert result.lower_bound <= lowest <= result.energy + 1e-12
    assert result.energy <= energies(*parts, [init])[0]
    assert not result.is_optimal or result.energy == pytest.approx(lowest)


def test_repulsive_edges_are_never_called_an_exact_cut():
    rng = np.random.default_rng(0)
    weights = rng.normal(size=12)
    model = PairwiseMRF(rng.random((9, 2)), GRID, 1 - np.eye(2), weights)
    result = solve_mrf(model)
    assert result.solver != "graph_cut"
    assert result.energy == pytest.approx(1.7789, abs=1e-4)
    with pytest.raises(ValueError, match="costs of 00 and 11"):
        solve_mrf(model, "graph_cut")


def test_integer_costs():
    unary = np.random.default_rng(0).integers(0, 20, (9, 3)).astype(np.int32)
    model = PairwiseMRF(unary, GRID, 1 - np.eye(3, dtype=np.int32), np.ones(12, np.int32))
    assert solve_mrf(model).energy == solve_mrf(model, "expansion").energy == 64


def test_squared_differences_are_not_a_metric():
    unary = 6 * np.random.default_rng(1).random((3, 3, 4))
    table = np.subtract.outer(range(4), range(4)) ** 2
    assert solve_mrf(PairwiseMRF.from_grid(unary, table)).energy == pytest.approx(21.3272, abs=1e-4)
    [result] = (
        GraphCutMRF(pairwise=table, shape=(3, 3))
        .fit(unary.reshape(1, 9, 4))
        .solve(unary.reshape(1, 9, 4))
    )
    assert (result.solver, round(result.energy, 4)) == ("swap", 21.3272)


def test_label_counts_may_differ_by_node():
    model = PairwiseMRF(
        [[0, 1], [5, 4, 0], [2]], [[0, 1], [1, 2]], [[[0, 0, 9], [0, 0, 1]], [[0], [0], [1]]]
    )
    assert [model.energy(x) for x in ([1, 2, 0], [0, 2, 0], [2, 2, 0])] == [5, 12, np.inf]
    assert solve_mrf(model, "expansion", init=[0, 0, 0]).energy <= 6 < model.energy([0, 0, 0])
    assert solve_mrf(model).energy == 5


def test_conflicting_infinite_costs():
    unary, same = [[0, np.inf], [np.inf, 0]], [[0, np.inf], [np.inf, 0]]
    with pytest.raises(ValueError, match="No labelling"):
        solve_mrf(PairwiseMRF(unary, [[0, 1]], same))
    with pytest.warns(ConvergenceWarning, match="no labelling of finite energy"):
        assert not solve_mrf(PairwiseMRF(unary, [[0, 1]], same), "swap").is_optimal
    assert solve_mrf(PairwiseMRF(unary, [[0, 1]], same, [0])).energy == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"edges": [[0, 1], [3, 4]]}, r"Edge 1 is \(3, 4\)"),
        ({"edges": [[0, 1], [2, 2]]}, "Edge 1 joins node 2 to itself"),
        ({"unary": [[0, 0], [0, np.nan], [0, 0], [0, 0]]}, r"nan at \(1, 1\)"),
        ({"unary": np.full((4, 2), np.inf)}, "Node 0 has no label"),
        ({"pairwise": np.zeros((3, 3))}, r"shape \(2, 2\)"),
        ({"weights": [1, np.nan]}, "Edge 1"),
        ({"weights": [1, -1], "pairwise": [[0, np.inf], [1, 0]]}, "Edge 1.*-inf"),
    ],
)
def test_a_bad_model_is_refused(change, message):
    parts = {"unary": np.zeros((4, 2)), "edges": [[0, 1], [1, 2]], "pairwise": 1 - np.eye(2)}
    with pytest.raises(ValueError, match=message):
        PairwiseMRF(**parts | change)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_the_estimator_labels_each_row_as_a_grid_cut_does(n_jobs):
    X = np.random.default_rng(0).normal(size=(4, 30))
    labels = GraphCutMRF(0.4, shape=(5, 6), n_jobs=n_jobs).fit_predict(X)
    for row, found in zip(X, labels, strict=True):
        unary = np.stack([0 * row, row], axis=-1).reshape(5, 6, 2)
        assert_array_equal(found, grid_min_cut(unary, 0.4).labels.ravel())


def test_grid_search_chooses_a_moderate_smoothing():
    truth = np.tile(np.arange(60) // 15 % 2, (20, 1))
    X = 0.5 - truth + 0.6 * np.random.default_rng(0).normal(size=truth.shape)
    search = GridSearchCV(GraphCutMRF(), {"alpha": [0, 1, 30]}).fit(X, truth)
    assert search.best_params_ == {"alpha": 1}


def test_the_graph_may_be_learned():
    X = np.random.default_rng(0).normal(size=(30, 5)).cumsum(axis=1)
    learned = GraphCutMRF(connectivity=GraphicalLasso(0.5)).fit(X).adjacency_
    assert_array_equal(learned.toarray(), GraphicalLasso(0.5).fit(X).adjacency_.toarray())


@pytest.mark.parametrize(
    ("unary", "table", "labels"),
    [
        ([[0, 1], [2, 0]], [[np.inf, np.inf], [0, 1]], [1, 1]),
        ([[2, 0], [0, 1]], [[np.inf, 0], [np.inf, 1]], [1, 1]),
        ([[0], [1, 0]], [[5, 0]], [0, 1]),
        ([[0, np.inf], [1, 0]], [[5, 0], [0, 5]], [0, 1]),
    ],
)
def test_an_edge_to_a_node_with_one_possible_label_suits_a_cut(unary, table, labels):
    result = solve_mrf(PairwiseMRF(unary, [[0, 1]], [table]), "graph_cut")
    assert (result.labels.tolist(), result.is_optimal) == (labels, True)


def test_edges_may_be_a_table_of_nullable_integers():
    edges = pd.DataFrame(GRID, dtype="Int64")
    assert_array_equal(PairwiseMRF(np.zeros((9, 2)), edges, np.eye(2)).edges, GRID)


def test_fit_refuses_a_cost_of_nan():
    with pytest.raises(ValueError, match=r"X is nan at \(0, 1, 0\)"):
        GraphCutMRF().fit([[[0, 1], [np.nan, 0]]])


@pytest.mark.parametrize("huge", [1e18, 1e100])
@pytest.mark.parametrize("seed", range(10))
def test_a_huge_cost_in_place_of_infinity_does_not_spoil_the_cut(seed, huge):
    rng = np.random.default_rng(seed)
    unary, edges = rng.normal(size=(6, 2)), random_edges(rng, 6, 6)
    tables = rng.random((6, 2, 2)) + 2 * (1 - np.eye(2))
    tables[0, seed % 2] = huge
    result = solve_mrf(PairwiseMRF(unary, edges, tables))
    assert result.is_optimal
    assert result.energy == pytest.approx(minimum(unary, edges, tables, 1))
