import itertools
import pickle

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from sklearn.datasets import load_digits, make_moons
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, cross_val_score

from sklearn_graphopt import GraphCutSegmenter, RandomWalkerSegmenter
from sklearn_graphopt.graph import grid_graph, image_to_samples, knn_graph, rbf_graph
from sklearn_graphopt.model_selection import LabeledKFold

BOTH = pytest.mark.parametrize("Segmenter", [RandomWalkerSegmenter, GraphCutSegmenter])


def few_labels(y, per_class):
    seeds = np.full(len(y), -1)
    for label in np.unique(y):
        seeds[np.flatnonzero(y == label)[:per_class]] = label
    return seeds


def noisy_boxes(shape, noise, n_labels=2):
    """Nested boxes of levels 0, 1, ..., with a small seed in each."""
    depth = np.min(
        [np.minimum(i, n - 1 - i) / n for i, n in zip(np.indices(shape), shape, strict=True)], 0
    )
    truth = np.minimum(depth * 2 * n_labels, n_labels - 1).astype(int) + 1
    rng = np.random.default_rng(0)
    seeds = np.zeros(shape, dtype=int)
    for label in range(1, n_labels + 1):
        seeds.flat[rng.choice(np.flatnonzero(truth == label), 12)] = label
    return truth + noise * rng.normal(size=shape), seeds, truth


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize(
    ("affinity", "build"), [("nearest_neighbors", knn_graph), ("rbf", rbf_graph)]
)
def test_probabilities_solve_the_dirichlet_problem(affinity, build, solver):
    X = np.random.default_rng(0).normal(size=(200, 3))
    y = few_labels(np.arange(200) % 15, 1)
    L, free = laplacian(build(X, 7, beta=2).toarray()), y < 0
    expected = np.linalg.solve(L[free][:, free], -L[free][:, ~free])
    model = RandomWalkerSegmenter(2, affinity=affinity, mass_normalization=False, solver=solver)
    model.fit(X, y)
    assert_allclose(model.label_distributions_[free], expected, atol=1e-5)
    assert_array_equal(model.label_distributions_[~free], np.eye(15))
    assert_allclose(model.predict_proba(X), model.label_distributions_)


@pytest.mark.parametrize("beta", [0, 1, 10, 100, 1e6])
@pytest.mark.parametrize(("shape", "neighbors"), [((70, 80), 4), ((40, 50), 8), ((18, 19, 20), 6)])
def test_the_iterative_solver_is_within_1e_4_of_elimination_at_any_beta(shape, neighbors, beta):
    image, seeds, _ = noisy_boxes(shape, 0.3, 3)
    direct, iterative = (
        RandomWalkerSegmenter(beta, grid_neighbors=neighbors, solver=solver)
        for solver in ("direct", "iterative")
    )
    direct.segment(image, seeds)
    iterative.segment(image, seeds)
    assert_allclose(iterative.label_distributions_, direct.label_distributions_, atol=1e-4)
    assert 0 <= iterative.label_distributions_.min() <= iterative.label_distributions_.max() <= 1
    assert_allclose(iterative.label_distributions_.sum(axis=1), 1)


def test_spacing_keeps_the_equation_isotropic():
    # The five-point stencil weighs each axis by 1 / spacing^2.
    y, x = np.indices((3, 3)) - 1
    seeds = np.where(x == 0, 1, 2)
    seeds[1, 1] = 0
    model = RandomWalkerSegmenter()
    model.segment(0.0 * y, seeds, spacing=(1, 3))
    assert_allclose(model.label_distributions_[4], [0.9, 0.1])


@BOTH
@pytest.mark.parametrize(("shape", "n_labels"), [((32, 32), 2), ((60, 70), 3), ((20, 20, 20), 2)])
def test_noisy_boxes_are_recovered_in_any_units(Segmenter, shape, n_labels):
    image, seeds, truth = noisy_boxes(shape, 0.2, n_labels)
    labels = Segmenter().segment(image, seeds)
    assert np.mean(labels == truth) > 0.97
    assert_array_equal(labels[seeds > 0], seeds[seeds > 0])
    for unit in (2.0**-600, 2.0**600):
        assert_array_equal(Segmenter().segment(unit * image, seeds), labels)


@BOTH
def test_a_masked_colour_image_and_its_shuffled_table_agree(Segmenter):
    grey, seeds, _ = noisy_boxes((30, 34), 0.2)
    image = np.stack([grey, -grey, grey**2])
    seeds[4:9, 10:20] = -3
    image[:, 5, 12] = np.nan
    labels = Segmenter().segment(image, seeds, channel_axis=0, spacing=(1, 2))
    assert_array_equal(labels[4:9, 10:20], -3)
    X, y = image_to_samples(image, seeds, channel_axis=0)
    order = np.random.default_rng(0).permutation(len(X))
    model = Segmenter(affinity="grid", spacing=(1, 2)).fit(X[order], y[order])
    assert_array_equal(model.transduction_, labels[seeds >= 0][order])
    assert_array_equal(model.predict(X), labels[seeds >= 0])


@BOTH
def test_two_moons_from_two_labels_and_new_rows(Segmenter):
    X, y = make_moons(500, noise=0.07, random_state=0)
    names = np.array(["upper", "lower", -1], dtype=object)
    model = Segmenter().fit(X[:400], names[few_labels(y[:400], 1)])
    assert_array_equal(model.transduction_, names[y[:400]])
    model = pickle.loads(pickle.dumps(model))
    assert model.score(X[400:], names[np.where(np.arange(100) < 50, y[400:], -1)]) == 1


@BOTH
@pytest.mark.parametrize("affinity", ["nearest_neighbors", "rbf"])
def test_rows_that_no_seed_reaches_are_flagged(Segmenter, affinity):
    X = 0.1 * np.random.default_rng(0).normal(size=(30, 2))
    X += np.repeat([[0, 0], [2, 0], [40, 40]], 10, axis=0)
    with pytest.warns(UserWarning, match="10 rows are unreachable"):
        model = Segmenter(affinity=affinity, neighbor_graph="plain")
        model.fit(X, few_labels(np.repeat([0, 1, -1], 10), 1))
    assert_array_equal(model.transduction_, np.repeat([0, 1, -1], 10))
    assert_array_equal(model.reachable_, np.arange(30) < 20)
    assert_array_equal(model.predict([[12, 0]]), [1])
    with pytest.warns(UserWarning, match="unreachable"):
        assert_array_equal(model.predict([[41, 41]]), [-1])
    if Segmenter is RandomWalkerSegmenter:
        assert_allclose(model.label_distributions_[20:], 0.5)
        assert_allclose(model.predict_proba([[12, 0]]), [[0, 1]], atol=1e-6)


@BOTH
@pytest.mark.parametrize("form", [nx.to_numpy_array, nx.to_scipy_sparse_array, lambda graph: graph])
def test_the_karate_club_from_its_two_leaders(Segmenter, form):
    club = nx.karate_club_graph()
    y = np.r_[0, np.full(32, -1), 1]
    truth = [club.nodes[node]["club"] == "Officer" for node in club]
    assert np.sum(Segmenter(affinity="precomputed").fit(form(club), y).transduction_ != truth) <= 1


@BOTH
def test_minus_one_is_a_class_when_there_is_only_one_other(Segmenter):
    X, y = make_moons(40, random_state=0)
    with pytest.warns(UserWarning, match="-1 is read as a class"):
        model = Segmenter().fit(X, 2 * y - 1)
    assert_array_equal(model.classes_, [-1, 1])
    assert model.score(X, -np.ones(40)) == 0.5


def test_mass_normalisation_follows_its_formula_and_helps_on_digits():
    X, y = load_digits(return_X_y=True)
    seeds = few_labels(y, 1)
    options = {"n_neighbors": 30, "beta": 0}
    plain = RandomWalkerSegmenter(mass_normalization=False, **options).fit(X, seeds)
    model = RandomWalkerSegmenter(mass_normalization=True, **options).fit(X, seeds)
    rows = plain.label_distributions_[seeds < 0]
    rows = rows / rows.sum(axis=0)
    assert_allclose(model.label_distributions_[seeds < 0], rows / rows.sum(axis=1, keepdims=True))
    assert np.mean(model.transduction_ == y) > np.mean(plain.transduction_ == y) + 0.02


@pytest.mark.parametrize("seed", range(5))
def test_a_two_label_cut_has_the_least_energy_that_respects_the_seeds(seed):
    rng = np.random.default_rng(seed)
    image, unary = rng.random((3, 4)), rng.normal(size=(3, 4, 2))
    seeds = np.zeros((3, 4), int)
    seeds[0, 0], seeds[2, 3] = 1, 2
    graph = sparse.triu(grid_graph(image, grid_neighbors=8)).tocoo()
    x = np.array([(0, *middle, 1) for middle in itertools.product((0, 1), repeat=10)])
    energies = unary.reshape(12, 2)[range(12), x].sum(axis=1)
    energies += 0.7 * (x[:, graph.row] != x[:, graph.col]) @ graph.data
    model = GraphCutSegmenter(0.7, grid_neighbors=8)
    assert_array_equal(model.segment(image, seeds, unary=unary).ravel() - 1, x[energies.argmin()])
    assert model.is_optimal_
    assert model.energy_ == pytest.approx(energies.min())


def test_without_data_costs_it_is_the_minimum_cut():
    club = nx.karate_club_graph()
    model = GraphCutSegmenter(affinity="precomputed", geodesic_weight=0)
    model.fit(club, np.r_[0, np.full(32, -1), 1])
    assert model.energy_ == nx.minimum_cut_value(club, 0, 33, capacity="weight")


def test_three_labels_are_not_claimed_optimal():
    model = GraphCutSegmenter()
    model.segment(*noisy_boxes((30, 30), 0.3, 3)[:2])
    assert not model.is_optimal_
    assert model.lower_bound_ < model.energy_


def test_grid_search_chooses_beta_by_held_out_strokes():
    image, _, truth = noisy_boxes((40, 40), 0.1)
    strokes = np.zeros((40, 40), int)
    for number, row in enumerate((2, 8, 12, 20, 27, 31), start=1):
        strokes[row, 14:26] = number
    X, y = image_to_samples(image, np.where(strokes, truth, 0))
    search = GridSearchCV(
        RandomWalkerSegmenter(affinity="grid"), {"beta": [0, 8]}, cv=LabeledKFold(6)
    )
    search.fit(X, y, groups=strokes.ravel())
    assert (search.best_params_, search.best_score_) == ({"beta": 8}, 1)


def test_cross_validation_on_a_precomputed_graph():
    X, y = make_moons(200, noise=0.05, random_state=0)
    model = RandomWalkerSegmenter(affinity="precomputed")
    assert cross_val_score(model, knn_graph(X), few_labels(y, 6), cv=LabeledKFold(3)).min() == 1


@BOTH
@pytest.mark.parametrize(
    ("X", "y", "affinity", "message"),
    [
        (np.eye(3), [-1, -1, -1], "rbf", "No seeds"),
        ([[0, 0, 1], [0, 0.5, 1]], [0, 1], "grid", "column 1 of X is a pixel coordinate"),
        ([[0, 1, 1], [0, 1, 2]], [0, 1], "grid", r"Rows 0 and 1 are both pixel \(0, 1\)"),
        (np.eye(2) - 1, [0, 1], "precomputed", r"edge \(0, 1\)"),
        (np.eye(2), [0, 1], "cosine", "affinity"),
    ],
)
def test_bad_input_is_refused(Segmenter, X, y, affinity, message):
    with pytest.raises(ValueError, match=message):
        Segmenter(affinity=affinity).fit(X, y)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_mass_normalisation_does_not_inflate_a_class_that_no_walk_meets(solver):
    rng = np.random.default_rng(0)
    graph = sparse.block_diag([[[0]], knn_graph(rng.normal(size=(300, 3)))])
    y = np.r_[0, 1, 2, 3, np.full(297, -1)]
    model = RandomWalkerSegmenter(affinity="precomputed", mass_normalization=True, solver=solver)
    assert not model.fit(graph, y).label_distributions_[1:, 0].any()


@pytest.mark.parametrize("weak", [1e-90, 1e-130, 1e-250])
def test_a_far_pair_follows_the_stronger_of_its_weak_edges(weak):
    graph = np.diag([1, 3 * weak, 1, weak, 1], 1)
    model = RandomWalkerSegmenter(affinity="precomputed", mass_normalization=False)
    model.fit(graph + graph.T, [0, -1, -1, -1, -1, 1])
    assert_allclose(model.label_distributions_[:, 0], [1, 1, 0.75, 0.75, 0, 0], atol=1e-12)


@pytest.mark.parametrize(("solver", "weak"), [("iterative", 1e-130), ("direct", 1e-300)])
def test_edges_too_weak_to_tell_apart_cause_a_warning(solver, weak):
    graph = np.diag([1, 3 * weak, weak, 1], 1)
    model = RandomWalkerSegmenter(affinity="precomputed", solver=solver)
    with pytest.warns(ConvergenceWarning, match="at 1 nodes"):
        model.fit(graph + graph.T, [0, -1, -1, -1, 1])


def test_a_flat_colour_favours_no_class():
    seeds = np.zeros((6, 12), dtype=int)
    seeds[0, 0], seeds[:, -1] = 1, 2
    flat = np.ones((6, 12, 3)) * [0.1, 0.7, 0.3]
    expected = GraphCutSegmenter(color_weight=0).segment(flat, seeds)
    assert_array_equal(GraphCutSegmenter(color_weight=100).segment(flat, seeds), expected)


@BOTH
def test_too_many_classes_for_the_memory_are_refused(Segmenter, monkeypatch):
    monkeypatch.setattr("sklearn_graphopt._utils._memory.memory_limit", lambda: 1e8)
    seeds = np.arange(2500).reshape(50, 50)
    # On a table, every class has a column.
    with pytest.raises(ValueError, match="2,499 classes over 2,500 nodes"):
        Segmenter().fit(seeds.reshape(-1, 1), seeds.ravel() - 1)


@BOTH
@pytest.mark.parametrize("far", [1e20, 1e200])
def test_a_row_too_far_to_have_a_nearest_neighbour_is_flagged_at_the_caller(Segmenter, far):
    model = Segmenter().fit([[0], [1], [2], [3]], [0, -1, -1, 1])
    with pytest.warns(UserWarning, match="1 new rows are unreachable") as caught:
        assert model.predict([[far], [-1]]).tolist() == [-1, 0]
    assert [warning.filename for warning in caught] == [__file__]


@BOTH
def test_weights_that_overflow_and_labels_of_none_are_refused(Segmenter):
    with pytest.raises(ValueError, match="too large to add up"):
        Segmenter(affinity="precomputed").fit(np.full((4, 4), 1e308), [0, 0, 1, -1])
    with pytest.raises(ValueError, match="None in row 2"):
        Segmenter().fit(np.eye(3), ["a", "b", None])
