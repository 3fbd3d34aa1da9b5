import pickle
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_graphopt.mrf import PairwiseMRF, solve_mrf
from sklearn_graphopt.mrf._grid_problem import Grid


def twin_models(rng, shape, has_diagonals, table, is_signed=False):
    """A model on a masked grid, and the same with its edges listed one by one."""
    unary = rng.random((*shape, len(table)))
    inside = np.arange(np.prod(shape)).reshape(shape) % 7 != 3
    steps = [step for step in product((-1, 0, 1), repeat=len(shape)) if step > (0,) * len(shape)]
    steps = [step for step in steps if has_diagonals or np.abs(step).sum() == 1]
    weights = {step: (rng.random(shape) - 0.3 * is_signed) / len(steps) for step in steps}
    numbers = {point: number for number, point in enumerate(np.ndindex(shape)) if inside[point]}
    edges, edge_weights = [], []
    for step, point in product(steps, numbers):
        neighbour = tuple(np.add(point, step).tolist())
        if neighbour in numbers:
            edges.append((numbers[point], numbers[neighbour]))
            edge_weights.append(weights[step][point])
    unary[~inside] = np.nan
    on_grid = PairwiseMRF.from_grid(unary, table, weights, mask=inside)
    unary[~inside] = [0] + [np.inf] * (len(table) - 1)
    return on_grid, PairwiseMRF(unary.reshape(-1, len(table)), edges, table, edge_weights)


SHAPES = [(7,), (5, 6), (6, 1), (4, 2), (3, 1, 4), (3, 4, 3)]


@pytest.mark.parametrize("has_diagonals", [False, True])
@pytest.mark.parametrize(
    ("solver", "table", "is_signed"),
    [
        ("auto", [[0.1, 0.9], [0.4, 0]], False),
        ("graph_cut", [[0, np.inf], [0.4, 0]], False),
        ("expansion", 1 - np.eye(4), False),
        ("expansion", [[0, 0.5, 2], [0.7, 0, 0.5], [1, 0.4, 0.1]], True),
        ("swap", np.subtract.outer(range(3), range(3)) ** 2, False),
    ],
)
def test_cuts_and_moves_need_no_list(monkeypatch, solver, table, is_signed, has_diagonals):
    monkeypatch.delattr(Grid, "listed")
    rng = np.random.default_rng(0)
    for shape in SHAPES:
        on_grid, listed = twin_models(rng, shape, has_diagonals, table, is_signed)
        result, expected = solve_mrf(on_grid, solver), solve_mrf(listed, solver)
        assert_array_equal(result.labels, expected.labels)
        assert result.energy == pytest.approx(listed.energy(result.labels))
        assert result.lower_bound == pytest.approx(expected.lower_bound)


@pytest.mark.parametrize("solver", ["auto", "trws"])
def test_other_solvers_find_the_minimum_by_enumeration(solver):
    on_grid, listed = twin_models(np.random.default_rng(1), (2, 3), True, 1 - np.eye(3))
    least = min(listed.energy(labels) for labels in product(range(3), repeat=6))
    assert solve_mrf(on_grid, solver).energy == pytest.approx(least)


def test_a_number_weighs_all_neighbours_alike():
    model = PairwiseMRF.from_grid(np.zeros((3, 3, 3, 2)), 1 - np.eye(2), 0.5, grid_neighbors=26)
    assert model.energy(np.arange(27) == 13) == 13


def test_edges_are_listed_axis_by_axis_and_stored():
    model = PairwiseMRF.from_grid(np.zeros((2, 2, 2)), 1 - np.eye(2), [[[0, 2]], 3])
    for copy in (pickle.loads(pickle.dumps(model)), model):
        assert copy.edges.tolist() == [[0, 2], [1, 3], [0, 1], [2, 3]]
        assert copy.weights.tolist() == [0, 2, 3, 3]
    assert not model.edges.flags.writeable
    assert b"Grid" not in pickle.dumps(model)


def test_weights_that_are_set_later_count():
    model = PairwiseMRF.from_grid(np.zeros((3, 2)), 1 - np.eye(2))
    model.weights = np.array([5.0, 7.0])
    assert model.energy([0, 0, 1]) == 7


def test_a_bad_weight_is_named():
    with pytest.raises(ValueError, match=r"Edge 1, \(1, 2\), has weight nan"):
        PairwiseMRF.from_grid(np.zeros((3, 2)), 1 - np.eye(2), [1, np.nan])
