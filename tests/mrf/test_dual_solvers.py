"""TRW-S, subgradients and the automatic solver, against enumeration and the linear programme."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import linprog
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt import DualDecompositionMRF, GraphCutMRF
from sklearn_graphopt.mrf import PairwiseMRF, solve_mrf
from sklearn_graphopt.mrf._solvers._dual._cover import cover_by_forests

DUALS = ("trws", "subgradient")
KINDS = ("potts", "linear", "signed", "tables", "ragged", "forbidden", "huge", "hard edges")


def random_parts(kind, seed, n=6, k=3):
    """Edges run either way, and may repeat. Node n - 1 is sometimes alone."""
    rng = np.random.default_rng(seed)
    edges = np.array([rng.permutation(n - seed % 2)[:2] for _ in range(rng.integers(3, 14))])
    m, distance = len(edges), np.abs(np.arange(k)[:, None] - np.arange(k))
    unary, weights, tables = rng.random((n, k)), rng.random(m), rng.normal(size=(m, k, k))
    if kind in ("potts", "signed", "hard edges"):
        tables = distance.clip(max=1) + (kind == "potts")
        weights -= 0.6 * (kind == "signed")
        weights[:2] = (np.inf, 0) if kind == "hard edges" else weights[:2]
    elif kind == "linear":
        tables = distance.clip(max=1.5)
    elif kind == "ragged":
        counts = rng.integers(1, k + 1, n)
        counts[:2] = 1, k
        unary = [row[:count] for row, count in zip(unary, counts, strict=True)]
        tables = [t[: counts[i], : counts[j]] for t, (i, j) in zip(tables, edges, strict=True)]
    elif kind in ("forbidden", "huge"):
        barred, allowed = rng.random((m, k, k)) < 0.3, rng.integers(k, size=n)
        barred[np.arange(m), *allowed[edges].T] = False
        tables[barred] = unary[0, allowed[0] - 1] = np.inf if kind == "forbidden" else 1e30
    return unary, edges, tables, weights


def least_energy(unary, edges, tables, weights):
    x = np.array(list(product(*(range(len(row)) for row in unary))))
    energies = sum(np.asarray(row)[x[:, i]] for i, row in enumerate(unary))
    for e, (i, j) in enumerate(edges):
        costs = (tables if np.ndim(tables[0]) == 1 else tables[e])[x[:, i], x[:, j]]
        energies = energies + np.where(costs == 0, 0, weights[e]) * costs
    return energies.min()


def relaxation(model):
    """The optimum over the local polytope, for one table per edge."""
    (n, k), m = model.unary.shape, len(model.edges)
    rows = [np.r_[np.eye(n)[i].repeat(k), np.zeros(m * k * k)] for i in range(n)]
    for e, side, a in product(range(m), range(2), range(k)):
        nodes, pairs = np.zeros((n, k)), np.zeros((m, k, k))
        nodes[model.edges[e, side], a], pairs[e].swapaxes(0, side)[a] = -1, 1
        rows.append(np.r_[nodes.ravel(), pairs.ravel()])
    costs = np.r_[model.unary.ravel(), model.pairwise.ravel()]
    return linprog(costs, A_eq=rows, b_eq=np.arange(len(rows)) < n).fun


@pytest.mark.parametrize("solver", [*DUALS, "auto"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_minimum_lies_between_the_bound_and_the_energy(kind, solver):
    n_proven = 0
    for seed in range(12):
        parts = random_parts(kind, seed)
        model, least = PairwiseMRF(*parts), least_energy(*parts)
        result = solve_mrf(model, solver)
        assert result.lower_bound - 1e-10 <= least <= result.energy + 1e-10
        assert result.energy == model.energy(result.labels)
        if result.is_optimal:
            n_proven += 1
            assert (result.lower_bound, result.energy) == pytest.approx((least, least), abs=1e-9)
    assert n_proven >= (12 if solver == "auto" else 4)


@pytest.mark.parametrize("seed", range(5))
def test_the_bounds_reach_the_linear_programme(seed):
    """TRW-S is sure to only with two labels."""
    rng, edges = np.random.default_rng(seed), list(combinations(range(6), 2))
    for solver, k in (("trws", 2), ("subgradient", 2), ("subgradient", 3)):
        model = PairwiseMRF(rng.normal(size=(6, k)), edges, rng.normal(size=(15, k, k)))
        best = relaxation(model)
        assert best - 0.02 <= solve_mrf(model, solver).lower_bound <= best + 1e-7


@pytest.mark.parametrize("solver", DUALS)
def test_an_attractive_grid_gets_the_energy_of_the_exact_cut(solver):
    unary = np.random.default_rng(0).normal(size=(15, 15, 2))
    model = PairwiseMRF.from_grid(unary, 1 - np.eye(2), 0.7)
    result = solve_mrf(model, solver)
    assert result.energy == pytest.approx(solve_mrf(model, "graph_cut").energy)
    assert result.is_optimal


@pytest.mark.parametrize("cap", [1, 2.5, 9])
def test_quick_messages_equal_those_of_a_full_table(cap):
    rng, levels = np.random.default_rng(0), np.arange(7)
    table = np.minimum(np.abs(levels[:, None] - levels), cap) - 3.0
    unary, disguised = 4 * rng.random((6, 6, 7)), table.copy()
    disguised[6, 0] += 1e-11
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        quick, full = (
            solve_mrf(PairwiseMRF.from_grid(unary, costs), "trws", max_iter=1)
            for costs in (table, disguised)
        )
    assert quick.lower_bound == pytest.approx(full.lower_bound, abs=1e-8)
    assert not quick.is_optimal


def test_grids_are_covered_by_rows_and_columns():
    edges = PairwiseMRF.from_grid(np.zeros((4, 5, 2)), np.eye(2)).edges
    assert (cover_by_forests(20, edges) == (edges[:, 1] - edges[:, 0] == 5)).all()


def test_a_tree_is_solved_in_one_pass():
    rng = np.random.default_rng(0)
    edges = rng.permutation(8)[[(rng.integers(i), i) for i in range(1, 8)]]
    parts = rng.normal(size=(8, 3)), edges, rng.normal(size=(7, 3, 3)), np.ones(7)
    result = solve_mrf(PairwiseMRF(*parts))
    assert (result.solver, result.n_iter, result.is_optimal) == ("tree", 1, True)
    assert result.energy == pytest.approx(least_energy(*parts))


def test_a_frustrated_cycle_is_not_called_optimal_by_its_relaxation():
    model = PairwiseMRF(np.zeros((3, 2)), [[0, 1], [1, 2], [2, 0]], np.eye(2))
    for solver in DUALS:
        result = solve_mrf(model, solver)
        assert (result.energy, result.is_optimal) == (1, False)
        assert result.lower_bound == pytest.approx(0, abs=1e-9)
    result = solve_mrf(model)
    assert (result.lower_bound, result.is_optimal, result.solver) == (1, True, "elimination")


def test_auto_searches_on_where_the_relaxation_is_loose():
    """Splitting a complete graph of 40 nodes in half leaves 2 * 190 pairs alike."""
    unary = np.c_[np.zeros(40), np.linspace(-0.01, 0.01, 40)]
    result = solve_mrf(PairwiseMRF(unary, list(combinations(range(40), 2)), np.eye(2)))
    assert result.energy == pytest.approx(380 + unary[:20, 1].sum(), abs=0.02)
    assert not result.is_optimal


@pytest.mark.parametrize("solver", DUALS)
@pytest.mark.parametrize("unit", [2.0**-300, 2.0**300])
def test_units_do_not_matter(solver, unit):
    unary, edges, tables, weights = random_parts("tables", 4)
    plain = solve_mrf(PairwiseMRF(unary, edges, tables, weights), solver)
    scaled = solve_mrf(PairwiseMRF(unit * unary, edges, tables, unit * weights), solver)
    assert (scaled.labels == plain.labels).all()
    assert (scaled.lower_bound / unit, scaled.n_iter) == (plain.lower_bound, plain.n_iter)


@pytest.mark.parametrize("solver", [*DUALS, "auto"])
def test_conflicting_constraints_are_reported(solver):
    same = np.where(np.eye(3), 0, np.inf)
    unary = [same[0], [0, 0, 0], same[2]]
    with pytest.raises(ValueError, match="No labelling has a finite energy"):
        solve_mrf(PairwiseMRF(unary, [[0, 1], [1, 2]], same), solver)
    odd = PairwiseMRF(np.zeros((3, 2)), [[0, 1], [1, 2], [2, 0]], np.where(np.eye(2), np.inf, 0))
    if solver == "auto":
        with pytest.raises(ValueError, match="No labelling has a finite energy"):
            solve_mrf(odd)
    else:
        with pytest.warns(ConvergenceWarning, match="no labelling of finite energy"):
            assert not solve_mrf(odd, solver).is_optimal


@pytest.mark.parametrize("solver", [*DUALS, "auto"])
def test_models_without_interactions_are_solved(solver):
    for edges, weights in (([], None), ([[0, 1]], 0)):
        result = solve_mrf(PairwiseMRF([[2, 1, 3], [0, 4, 4]], edges, np.eye(3), weights), solver)
        assert (result.labels.tolist(), result.energy, result.is_optimal) == ([1, 0], 1, True)
    assert solve_mrf(PairwiseMRF(np.ones((2, 1)), [[0, 1]], [[5]]), solver).lower_bound == 7


@pytest.mark.parametrize("solver", [*DUALS, "auto"])
def test_the_estimator_matches_cuts_and_enumeration(solver):
    rng = np.random.default_rng(0)
    X, costs, table = rng.normal(size=(3, 12)), rng.normal(size=(2, 6, 3)), rng.random((3, 3))
    labels = DualDecompositionMRF(0.5, shape=(3, 4), solver=solver, n_jobs=2).fit_predict(X)
    assert (labels == GraphCutMRF(0.5, shape=(3, 4)).fit_predict(X)).all()
    model = DualDecompositionMRF(2, pairwise=table, solver=solver).fit(costs)
    chain = [(i, i + 1) for i in range(5)]
    least = [least_energy(unary, chain, table, [2] * 5) for unary in costs]
    assert [result.energy for result in model.solve(costs)] == pytest.approx(least)
