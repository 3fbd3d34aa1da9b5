"""Every solver and every task, against enumeration and against independent solvers."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit, logsumexp
from sklearn.exceptions import ConvergenceWarning

from plain_wolfe import plain_greedy, plain_wolfe
from set_function_cases import KINDS, all_sets, random_function
from sklearn_graphopt.denoising import denoise_tv
from sklearn_graphopt.graph import grid_graph, knn_graph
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
from sklearn_graphopt.submodular._solvers._projections._chains_kernel import ChainProjection
from sklearn_graphopt.submodular._solvers._projections._cut import CutProjection

DECOMPOSITIONS = ("accelerated", "reflections", "alternating")
SOLVERS = ("auto", "min_norm", *DECOMPOSITIONS)
SETS = all_sets(8)
SIZES = SETS.sum(axis=1)


def cases(kind, count=4):
    return (random_function(kind, seed, whole=seed % 2) for seed in range(count))


def assert_in_base_polytope(y, values):
    assert (SETS @ y <= values - values[0] + 1e-10).all()
    assert y.sum() == pytest.approx(values[-1] - values[0], abs=1e-10)


def lattice(*shape):
    return GraphCut(grid_graph(np.zeros(shape)))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_minimum_is_that_of_enumeration_and_is_proven(kind, solver):
    for function, values in cases(kind, 8):
        result = minimize_submodular(function, solver)
        assert result.value == pytest.approx(values.min(), abs=1e-10)
        assert values[(result.mask == SETS).all(axis=1)] == pytest.approx(result.value, abs=1e-12)
        assert values.min() - 1e-9 <= result.lower_bound <= values.min() + 1e-12
        assert result.is_optimal is True
        if result.base_point is not None:
            assert_in_base_polytope(result.base_point, values)
            proven = values[0] + result.base_point.clip(max=0).sum()
            assert proven == pytest.approx(result.value, abs=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_path_is_nested_and_minimises_at_every_alpha(kind, solver):
    for function, values in cases(kind, 2):
        path, last = minimizer_path(function, solver), np.zeros(8, dtype=bool)
        assert_in_base_polytope(path.base_point, values)
        assert (np.diff(path.alphas) < -1e-9).all()
        for alpha in np.sort(np.r_[path.alphas, path.alphas - 1e-3, 99])[::-1]:
            mask, least = path.mask(alpha), (values + alpha * SIZES).min()
            assert (mask >= last).all()
            assert function(mask) + alpha * mask.sum() == pytest.approx(least, abs=1e-9)
            assert path.value(alpha) == pytest.approx(least, abs=1e-9)
            assert least - 1e-4 <= path.lower_bound(alpha) <= least + 1e-10
            last = mask
        assert last.all()


@pytest.mark.parametrize("solver", ["auto", "min_norm", "accelerated"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_least_ratio_is_that_of_enumeration(kind, solver):
    for function, values in cases(kind, 3):
        result, least = minimize_ratio(function, solver), (values[1:] / SIZES[1:]).min()
        assert function(result.mask) / result.mask.sum() == pytest.approx(least, abs=1e-10)
        assert result.value == pytest.approx(least, abs=1e-10)
        assert least - 1e-9 <= result.lower_bound <= least + 1e-12
        assert result.is_optimal


@pytest.mark.parametrize("kind", KINDS)
def test_the_partition_function_lies_between_its_bounds(kind):
    for function, values in cases(kind):
        result = log_partition_bounds(function)
        assert -values.min() - 1e-12 <= result.lower_bound <= logsumexp(-values) + 1e-12
        assert logsumexp(-values) <= result.upper_bound + 1e-12


def test_the_partition_bounds_are_exact_for_independent_elements():
    costs = np.array([-800, -1, 0, 2, 800])
    result = log_partition_bounds(Modular(costs) + 3)
    exact = np.logaddexp(0, -costs).sum() - 3
    assert (result.lower_bound, result.upper_bound) == pytest.approx((exact, exact))
    assert result.marginals == pytest.approx(expit(-costs))


@pytest.mark.parametrize("kind", ["mixed", "callable"])
def test_the_proximal_point_and_the_best_modular_bound_match_a_conic_solver(kind):
    cvxpy = pytest.importorskip("cvxpy")
    function, values = random_function(kind, 0)
    z, y = 2 * np.random.default_rng(0).normal(size=8), cvxpy.Variable(8)
    polytope = [SETS @ y <= values - values[0], cvxpy.sum(y) == values[-1] - values[0]]
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(y - z)), polytope).solve("CLARABEL")
    for solver in SOLVERS:
        result = proximal_point(function, z, solver)
        assert result.x == pytest.approx(z - y.value, abs=1e-5)
        objective = function.lovasz_extension(result.x) + np.sum((result.x - z) ** 2) / 2
        assert (result.lower_bound, result.value) == pytest.approx((objective, objective))
    best = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(cvxpy.logistic(-y))), polytope).solve("CLARABEL")
    bounds = log_partition_bounds(function)
    assert bounds.upper_bound == pytest.approx(best - values[0], abs=1e-6)
    assert bounds.marginals == pytest.approx(expit(-y.value), abs=1e-3)


def test_the_minimum_norm_point_is_that_of_plain_numpy():
    rng, n = np.random.default_rng(0), 200
    graph, costs = 0.1 * knn_graph(rng.normal(size=(n, 2)), 5), rng.normal(size=n)
    upper, group_of, concave = sparse.triu(graph).tocoo(), np.arange(n) // 5, np.sqrt(range(6))
    ends = np.column_stack([upper.row, upper.col])
    greedy = plain_greedy(costs, ends, upper.data, group_of, np.diff(concave))
    groups = ConcaveCardinality(concave, n, np.arange(n).reshape(-1, 5))
    result = proximal_point(Modular(costs) + GraphCut(graph) + groups, solver="min_norm")
    assert result.base_point == pytest.approx(plain_wolfe(greedy, n, False, 1e-10)[0], abs=5e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("solver", ["min_norm", "accelerated"])
def test_a_problem_large_enough_to_split_is_denoised_exactly(solver, seed):
    rng, alpha = np.random.default_rng(seed), (0.1, 0.4, 1.0)[seed % 3]
    image = (rng.normal(size=(20, 25)) + np.arange(25) / 5).round(seed // 3 * 8)
    result = proximal_point(alpha * lattice(20, 25), image.ravel(), solver)
    assert result.x == pytest.approx(denoise_tv(image, alpha).ravel(), abs=1e-6)


@pytest.mark.parametrize("solver", ["min_norm", *DECOMPOSITIONS])
def test_a_grid_with_overlapping_hyperedges_gets_the_value_of_max_flow(solver):
    rng, pixels = np.random.default_rng(0), np.arange(576).reshape(24, 24)
    patches = [pixels[i : i + 6, j : j + 6].ravel() for i in range(0, 24, 4) for j in (0, 5, 10)]
    costs = rng.normal(size=576) + np.sin(pixels.ravel() / 60)
    function = Modular(costs) + 0.3 * lattice(24, 24) + HypergraphCut(patches, 576, 2.0)
    exact, result = minimize_submodular(function), minimize_submodular(function, solver)
    assert (exact.solver, result.solver, result.is_optimal) == ("max_flow", solver, True)
    assert result.value == pytest.approx(exact.value, abs=1e-9)


def test_reflections_and_momentum_take_fewer_rounds_than_plain_projections():
    z = np.random.default_rng(0).normal(size=400)
    rounds = [proximal_point(lattice(20, 20), z, solver).n_iter for solver in DECOMPOSITIONS]
    assert rounds[0] < rounds[1] < rounds[2]


@pytest.mark.parametrize("solver", ["auto", "min_norm", "accelerated"])
@pytest.mark.parametrize("unit", [1e-40, 1e40])
def test_units_do_not_matter(solver, unit):
    function, values = random_function("mixed", 2)
    result = minimize_submodular(unit * function, solver)
    assert result.is_optimal
    assert result.value / unit == pytest.approx(values.min())
    scaled = proximal_point(unit * function, solver=solver).x / unit
    assert scaled == pytest.approx(proximal_point(function).x, abs=1e-8)


@pytest.mark.parametrize("solver", ["auto", "min_norm", "accelerated", "reflections"])
@pytest.mark.parametrize("kind", ["grid", "mixed"])
def test_hard_constraints_written_as_huge_costs_drown_nothing(kind, solver):
    for function, values in cases(kind):
        seeded = minimize_submodular(function + Modular([1e15, -1e15, *[0] * 6]), solver).mask
        assert seeded[:2].tolist() == [False, True]
        assert function(seeded) == pytest.approx(values[~SETS[:, 0] & SETS[:, 1]].min())
        tied = minimize_submodular(function + HypergraphCut([[0, 5]], 8, 1e15), solver)
        assert tied.value == pytest.approx(values[SETS[:, 0] == SETS[:, 5]].min())


@pytest.mark.parametrize("solver", ["min_norm", *DECOMPOSITIONS])
def test_a_solver_that_is_stopped_warns_and_keeps_a_valid_bound(solver):
    function = lattice(12, 12) + Modular(np.random.default_rng(0).normal(size=144))
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        result = minimize_submodular(function, solver, max_iter=2)
    assert result.lower_bound < minimize_submodular(function).value <= result.value
    assert (result.is_optimal, result.n_iter) == (False, 2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_degenerate_functions_are_solved(solver):
    assert minimize_submodular(Modular([-2.0]), solver).value == -2
    assert minimize_submodular(Modular(np.zeros(3)), solver).is_optimal
    assert minimize_submodular(SetFunction(lambda mask: 7, 3), solver).value == 7
    assert proximal_point(lattice(5, 5), np.full(25, 0.1), solver).x == pytest.approx(0.1)
    assert proximal_point(lattice(5, 5), solver=solver).x == pytest.approx(0)


def test_auto_picks_by_the_kind_of_function():
    costs, root = Modular(np.linspace(-1, 1, 400)), ConcaveCardinality(np.sqrt, 400)
    assert minimize_submodular(costs + lattice(400)).solver == "max_flow"
    assert proximal_point(costs + lattice(20, 20)).solver == "max_flow"
    assert minimize_submodular(costs + lattice(400) + root).solver == "accelerated"
    assert minimize_submodular(SetFunction(np.any, 4)).solver == "min_norm"
    with pytest.raises(ValueError, match="takes only cuts"):
        minimize_submodular(root, "max_flow")


@pytest.mark.parametrize("seed", range(8))
def test_warm_projections_on_chains_equal_those_by_max_flow(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 3000))

    def draw(size):
        """Whole numbers make ties, on which an active-set method may cycle."""
        return np.round(size * rng.normal(size=n), 0 if seed % 2 else 12)

    links = np.abs(draw(10.0 ** (seed % 3))) * (rng.random(n) > 0.01)
    links[-1] = 0
    ends = np.column_stack([np.arange(n - 1), np.arange(1, n)]).astype(np.intc)
    project, z = ChainProjection(links), draw(3)
    for change in (0, 0, 0.1, 1, 30, 1e-3):
        z = z + draw(change)
        project(found := z.copy())
        CutProjection(n, ends, links[:-1])(expected := z.copy())
        assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("solver", ["min_norm", "accelerated", "reflections", "alternating"])
@pytest.mark.parametrize("size", [1e6, 1e12, 1e60])
def test_hard_seeds_cost_the_free_elements_no_accuracy(solver, size):
    def seeded(height):
        z = np.random.default_rng(0).normal(size=(8, 8))
        z.flat[::17], z.flat[5::17] = height, -height
        return z

    free = np.abs(seeded(50)) < 50
    found = proximal_point(
        0.3 * GraphCut(grid_graph(np.zeros((8, 8)))), seeded(size).ravel(), solver
    )
    x = found.x.reshape(8, 8)
    assert x[free] == pytest.approx(denoise_tv(seeded(50), 0.3)[free], abs=1e-5)
    assert x[~free] == pytest.approx(seeded(size)[~free], rel=1e-5)
