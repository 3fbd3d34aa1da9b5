"""Building and evaluating functions, and what is refused."""

import pickle
from itertools import permutations

import numpy as np
import pytest
from scipy import sparse

from set_function_cases import KINDS, all_sets, random_function
from sklearn_graphopt.submodular import (
    ConcaveCardinality,
    GraphCut,
    HypergraphCut,
    Modular,
    NotSubmodularError,
    SetFunction,
    Sum,
    minimize_ratio,
    minimize_submodular,
    proximal_point,
)


@pytest.mark.parametrize("kind", KINDS)
def test_values_vertices_and_the_extension_follow_their_definitions(kind):
    function, values = random_function(kind, 0, n=5)
    sets, x = all_sets(5), np.random.default_rng(0).normal(size=5)
    assert [function(mask) for mask in sets] == pytest.approx(values)
    assert [function.lovasz_extension(mask) for mask in sets] == pytest.approx(values - values[0])
    vertices = np.zeros((120, 5))
    for vertex, order in zip(vertices, map(np.array, permutations(range(5))), strict=True):
        vertex[order] = np.diff(values[np.append(0, np.cumsum(2 ** (4 - order)))])
    assert function.greedy_vertex(x) == pytest.approx(vertices[np.argmax(vertices @ x)])


def test_sets_and_groups_may_be_written_in_any_way():
    incidence = np.array([[1, 1, 0, 0], [0, 1, 1, 1]])
    ways = [[0, 1], [1, 2, 3]], [{0, 1}, (3, 1, 2, 1)], incidence > 0, sparse.coo_matrix(incidence)
    for hyperedges in ways:
        function = HypergraphCut(hyperedges, 4, [1, 10])
        subsets = [], {0}, range(2), np.array([False, True, False, False]), np.uint8([3])
        assert [function(subset) for subset in subsets] == [0, 1, 10, 11, 10]
    assert HypergraphCut([[], [1]], 2)([1]) == HypergraphCut([], 2)([1]) == 0


def test_arithmetic_is_that_of_the_values():
    first, second = ConcaveCardinality([1, 3, 4], 2), Modular([1, 10])
    assert (np.float64(2) * first - second + 0.5)([1]) == -3.5
    assert sum([first, second])([0, 1]) == Sum([first, second])([0, 1]) == 15
    assert pickle.loads(pickle.dumps(first + second))([0]) == 4


def test_the_stored_state_keeps_its_field_names_and_the_order_within_a_black_box():
    stored = (3 * SetFunction(np.any, 4, [2, 0])).__getstate__()["_terms"]
    names = ["modular", "constant", "ends", "weights", "sizes", "members", "increments", "boxes"]
    assert list(stored) == [*names, "arcs", "arc_weights", "extra_elements", "extra_costs"]
    [(evaluate, elements, factor)] = stored["boxes"]
    assert (evaluate, elements.tolist(), factor) == (np.any, [2, 0], 3)


def test_a_function_keeps_its_own_copy_and_guards_the_masks_it_lends():
    weights = np.array([1.0, -2.0])
    function = Modular(weights)
    weights[:] = 0
    assert function([1]) == -2

    def careless(mask):
        value = function(mask)
        mask[:] = False
        return value

    assert minimize_submodular(SetFunction(careless, 2)).mask.tolist() == [False, True]


@pytest.mark.parametrize("solver", ["min_norm", "reflections"])
@pytest.mark.parametrize("seed", range(8))
def test_a_function_that_is_not_submodular_is_shown_its_sets(seed, solver):
    table = np.random.default_rng(seed).normal(size=64)
    formulas = [
        lambda mask: table[mask @ 2 ** np.arange(6)],
        lambda mask: mask.sum() ** 2,
        lambda mask: [0, 5, 7, 8, 9.5, 10, 10][mask.sum()] - 1.6 * mask.sum(),
        lambda mask: np.sqrt(mask.sum()) + mask[0] * mask[1],
    ]
    evaluate, elements = formulas[seed % 4], np.arange(2, 8)
    function = SetFunction(evaluate, 8, elements)
    with pytest.raises(NotSubmodularError, match=r"not submodular.*set \{.*larger set \{") as info:
        minimize_submodular(function, solver)
    error = pickle.loads(pickle.dumps(info.value))
    small, large, i = set(error.smaller), set(error.larger), {error.element}
    assert small < large
    assert not i & large
    assert function(small | i) - function(small) < function(large | i) - function(large)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounding_in_a_callable_is_not_taken_for_a_violation(dtype):
    costs = np.random.default_rng(0).normal(size=30).astype(dtype)
    result = minimize_submodular(SetFunction(lambda mask: dtype(100) + costs[mask].sum(), 30))
    assert result.mask.tolist() == (costs < 0).tolist()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: GraphCut([[0, -1], [-1, 0]]), r"edge \(0, 1\)"),
        (lambda: HypergraphCut([[0, 1], [1, 5]], 3), r"hyperedges\[1\] holds 5"),
        (lambda: HypergraphCut([[0.5, 1]], 3), "collection of integers"),
        (lambda: HypergraphCut([[0, 1]], 3, [-1]), r"weights\[0\] is -1"),
        (lambda: ConcaveCardinality(np.square, 3), "not concave.*size 0 to 1"),
        (lambda: ConcaveCardinality([0, 1], 3), "from 0 to 3"),
        (lambda: Modular([0, np.nan]), r"NaN at \(1,\)"),
        (lambda: Modular([1]) + Modular([1, 2]), r"\[1, 2\]"),
        (lambda: Modular([1, 2, 3])([1, 0, 1]), "dtype bool"),
        (lambda: -HypergraphCut([[0, 1]], 2), "Only a modular"),
        (lambda: SetFunction(np.any, 3, [1, 1]), "distinct"),
        (lambda: minimize_submodular(SetFunction(lambda mask: np.nan, 2)), "nan for the set {}"),
        (lambda: minimize_submodular(SetFunction(lambda mask: mask, 2)), "one finite number"),
        (lambda: minimize_submodular(Modular([1e308, 1e308])), "too large to add up"),
        (lambda: minimize_submodular(Modular([1e-200])), "Rescale"),
        (lambda: minimize_submodular(1e200 * SetFunction(np.any, 2)), "Rescale"),
        (lambda: 1e200 * Modular([1e200]), "overflows"),
        (lambda: HypergraphCut([[0, 1]], 2, np.nan), r"weights\[0\] is nan"),
        (lambda: ConcaveCardinality([0, np.inf, 0], 2), "an infinite weight"),
        (lambda: ConcaveCardinality([0, 1, -1], 2, weights=np.inf), "not be negative"),
        (lambda: minimize_submodular(Modular([1]), "best"), "solver must be one of"),
        (lambda: minimize_ratio(Modular([1]) - 1), "Subtract it"),
        (lambda: proximal_point(Modular([1]), [1, 2]), r"shape \(1,\)"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_bare_callable_is_told_how_to_be_wrapped():
    with pytest.raises(TypeError, match="SetFunction"):
        minimize_submodular(np.any)
