"""Energies, bounds and claims of optimality against enumeration in exact arithmetic.

The slack is `SLACK` times the summed sizes of the costs that the answer pays and that a true
minimiser pays. A cost that neither pays gives no slack, however large it is.
"""

from collections import Counter
from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest

from sklearn_graphopt import GraphCutSegmenter
from sklearn_graphopt.mrf import PairwiseMRF, dual_decomposition, solve_mrf

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
SLACK = Fraction(1, 10**9)
SOLVERS = ("auto", "graph_cut", "expansion", "swap", "trws", "subgradient")
N_MODELS, N_GRAPHS, N_SUMS = 110, 80, 60


def cost_sampler(rng):
    """Costs over thirty decades, or ordinary ones with some huge ones among them."""
    is_spread, has_ties = rng.random(2) < 0.5
    share_negative, share_infinite = rng.choice([0, 0, 0.3]), rng.choice([0, 0.1, 0.25])
    sizes = 10 ** rng.uniform(-15, 15, 4 if has_ties else 200)
    if not is_spread:
        ordinary = rng.uniform(0, 3, len(sizes)).round(1)
        sizes = np.where(rng.random(len(sizes)) < 0.25, 1e15 * sizes, ordinary)

    def draw(*shape, signed=True):
        costs = rng.choice(sizes, shape) * (rng.random(shape) > 0.15)
        if signed:
            costs[rng.random(shape) < share_negative] *= -1
        costs[rng.random(shape) < share_infinite] = np.inf
        return costs

    return draw


def draw_unary(rng, draw, n, k):
    unary = draw(n, k)
    unary[np.isinf(unary).all(axis=1), rng.integers(k)] = 0
    if rng.random() < 0.15:
        # A huge reward, which a constraint may put out of reach.
        unary[rng.integers(n), rng.integers(k)] = -(10 ** rng.uniform(5, 20))
    return unary


def draw_model(rng):
    draw, n, k = cost_sampler(rng), rng.integers(2, 6), rng.choice([2, 2, 3])
    edges = np.array([rng.permutation(n)[:2] for _ in range(rng.integers(1, 9))])
    kind = rng.choice(["potts", "shared", "tables", "attractive"])
    tables, weights = draw(len(edges), k, k), np.ones(len(edges))
    if kind == "potts":
        tables, weights = 1 - np.eye(k), draw(len(edges))
    elif kind == "shared":
        tables, weights = np.abs(tables[0]), rng.choice([0, 0.3, 1, 7, np.inf], len(edges))
    elif kind == "attractive":
        # A cost for each row or for each column, plus a cost of differing.
        tables = draw(len(edges), k, 1) + np.where(np.eye(k), 0, np.abs(tables))
        tables = tables.swapaxes(1, 2) if rng.random() < 0.5 else tables
    unary = draw_unary(rng, draw, n, k)
    if kind in ("tables", "attractive") and rng.random() < 0.3:
        # A huge reward, which a hard constraint or a greater cost puts out of reach.
        reward = 10 ** rng.uniform(5, 25)
        unary[edges[0, 0], 0], tables[0, 0] = -reward, rng.choice([np.inf, 3 * reward])
    return unary, edges, tables, weights


def exact(weight, cost):
    """The product, or None if it is infinite."""
    if weight == 0 or cost == 0:
        return Fraction(0)
    return None if np.isinf(weight * cost) else Fraction(weight) * Fraction(cost)


def enumerate_energies(unary, edges, tables, weights):
    """For each allowed labelling, its energy and the summed sizes of its costs."""
    n, k = unary.shape
    tables = np.broadcast_to(tables, (len(edges), k, k))
    at_nodes = [[exact(1, cost) for cost in row] for row in unary]
    on_edges = [
        [[exact(weight, cost) for cost in row] for row in table]
        for weight, table in zip(weights, tables, strict=True)
    ]
    energies = {}
    for x in product(range(k), repeat=n):
        costs = [at_nodes[i][x[i]] for i in range(n)]
        costs += [table[x[i]][x[j]] for table, (i, j) in zip(on_edges, edges, strict=True)]
        if all(cost is not None for cost in costs):
            energies[x] = sum(costs), sum(map(abs, costs))
    return energies


def check(energies, labels, energy, bound, is_optimal, case):
    found, size = energies.get(tuple(labels), (None, 0))
    if found is None:
        assert energy == np.inf and not is_optimal, case
    if not energies:
        return
    least, least_size = min(energies.values())
    slack = SLACK * (size + least_size)
    assert bound <= least + slack, case
    if found is not None:
        assert abs(Fraction(energy) - found) <= SLACK * size, case
        assert not is_optimal or found <= least + slack, case


def test_every_solver_of_a_pairwise_model_tells_the_truth(draws):
    counts = Counter()
    for seed in range(N_MODELS * draws):
        rng = np.random.default_rng(seed)
        parts = draw_model(rng)
        model, energies = PairwiseMRF(*parts), enumerate_energies(*parts)
        options = {
            "max_iter": rng.choice([1, 2, 3, 40, 40]),
            "tol": rng.choice([0, 0, 1e-6, 0.5]),
            "handover": rng.random() < 0.8,
            "init": rng.integers(2, size=len(parts[0])) if rng.random() < 0.3 else None,
        }
        for solver in SOLVERS:
            try:
                result = solve_mrf(model, solver, **options)
            except ValueError as error:
                is_unsuited = solver == "graph_cut" and "needs two labels" in str(error)
                is_infeasible = not energies and "No labelling" in str(error)
                assert is_unsuited or is_infeasible, (seed, solver)
                continue
            claims = result.energy, result.lower_bound, result.is_optimal
            check(energies, result.labels, *claims, (seed, solver))
            counts[solver] += 1
            counts["proofs"] += solver == "auto" and result.is_optimal
    assert counts.pop("graph_cut") > 0.2 * N_MODELS * draws
    assert min(counts.values()) > 0.6 * N_MODELS * draws


def test_the_seeded_cut_tells_the_truth(draws):
    n_proofs = 0
    for seed in range(N_GRAPHS * draws):
        rng = np.random.default_rng(seed)
        draw, n, k = cost_sampler(rng), rng.integers(4, 7), rng.choice([2, 2, 3])
        graph = np.triu(np.nan_to_num(draw(n, n, signed=False), posinf=0), 1)
        y = np.r_[range(k), np.full(n - k, -1)]
        unary = draw_unary(rng, draw, n, k)
        unary[range(k), range(k)] = np.nan_to_num(draw(k), posinf=0)
        table = 1 - np.eye(k) if rng.random() < 0.7 else np.nan_to_num(draw(k, k), posinf=0)
        alpha = rng.choice([0.3, 1, 1e6])
        model = GraphCutSegmenter(alpha, pairwise=table, affinity="precomputed")
        model.fit(graph + graph.T, y, unary=unary)

        unary[:k][~np.eye(k, dtype=bool)] = np.inf
        edges = np.argwhere(graph)
        energies = enumerate_energies(unary, edges, table, alpha * graph[graph > 0])
        claims = model.energy_, model.lower_bound_, model.is_optimal_
        check(energies, model.transduction_, *claims, seed)
        n_proofs += model.is_optimal_
    assert n_proofs > 0.4 * N_GRAPHS * draws


def term_on_a_pair(table):
    """A subproblem on two binary variables, which is minimised exactly."""

    def solve(multipliers):
        first, second = map(Fraction, multipliers)
        allowed = [x for x in product((0, 1), repeat=2) if table[x] < np.inf]
        x = min(allowed, key=lambda x: Fraction(table[x]) + first * x[0] + second * x[1])
        return x, table[x]

    return solve


def test_the_dual_of_any_sum_tells_the_truth(draws):
    n_proofs = 0
    for seed in range(N_SUMS * draws):
        rng = np.random.default_rng(seed)
        draw, n = cost_sampler(rng), rng.integers(3, 5)
        pairs = [(i, j) for i, j in combinations(range(n), 2) if j == i + 1 or rng.random() < 0.5]
        tables = draw(len(pairs), 2, 2)
        tables[:, 0, 0] = np.nan_to_num(tables[:, 0, 0], posinf=0)
        if rng.random() < 0.2:
            tables[0, 1], tables[-1, 1, 1] = -(10 ** rng.uniform(5, 20)), np.inf
        energies = enumerate_energies(np.zeros((n, 2)), pairs, tables, np.ones(len(pairs)))

        def objective(x, energies=energies):
            return float(energies.get(tuple(x), [np.inf])[0])

        result = dual_decomposition(
            [term_on_a_pair(table) for table in tables],
            n,
            variables=pairs,
            objective=objective if rng.random() < 0.7 else None,
            step=None if rng.random() < 0.7 else 10 ** rng.uniform(-15, 15),
            tol=rng.choice([0, 1e-6, 0.5]),
            max_iter=rng.choice([1, 2, 10, 40, 40]),
        )
        labels = result.x if result.value < np.inf else ()
        check(energies, labels, result.value, result.lower_bound, result.is_optimal, seed)
        n_proofs += result.is_optimal
    assert n_proofs > 0.25 * N_SUMS * draws
