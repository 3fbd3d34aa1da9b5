"""The walker's multigrid, made to run on small grids, against elimination and closed forms."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter, minimum_filter, uniform_filter
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt import RandomWalkerSegmenter
from sklearn_graphopt.graph import image_to_samples
from sklearn_graphopt.graph._builders._grid import grid_steps
from sklearn_graphopt.graph._solvers._linear._multigrid import _hierarchy, _solve
from sklearn_graphopt.segmentation import random_walker
from sklearn_graphopt.segmentation._image_energy._picture import Picture
from sklearn_graphopt.segmentation._problem import GridProblem, GridWeights
from sklearn_graphopt.segmentation._seeded_walk import _batches, _prior
from sklearn_graphopt.segmentation._seeded_walk._weights import local_weights
from sklearn_graphopt.segmentation._solvers._walk import _by_multigrid

pytestmark = pytest.mark.filterwarnings("error")

GRIDS = [
    ((40, 50), 4),
    ((41, 33), 8),
    ((300, 2), 8),
    ((1, 200), 4),
    ((150,), 2),
    ((10, 11, 12), 6),
    ((12, 9, 10), 26),
    ((40, 2, 3), 26),
    ((20, 1, 34), 6),
]


@pytest.fixture(autouse=True)
def small_grids_count_as_large(monkeypatch):
    monkeypatch.setattr(_by_multigrid, "_MIN_PIXELS", 0)
    monkeypatch.setattr(_by_multigrid, "_MIN_VOXELS", 0)
    monkeypatch.setattr(_by_multigrid, "_MIN_CROSS_SECTION", 0)
    monkeypatch.setattr(_hierarchy, "_MIN_PART_SIZE", 8)
    monkeypatch.setattr(_batches, "_MIN_PIXELS_PER_THREAD", 8)
    monkeypatch.setattr(_batches, "BATCH_SIZE", 700)


def textured(shape, n_classes=2, seed=0):
    rng = np.random.default_rng(seed)
    image = gaussian_filter(rng.normal(size=shape), 2) + 0.03 * rng.normal(size=shape)
    seeds = np.zeros(shape, dtype=int)
    places = rng.choice(seeds.size, 12 * n_classes, replace=False)
    seeds.flat[places] = 1 + np.arange(len(places)) % n_classes
    return image, seeds


def fitted(image, seeds, **options):
    model = RandomWalkerSegmenter(**options)
    model.segment(image, seeds)
    return model


def assert_bound_holds(model, image, seeds):
    exact = fitted(image, seeds, **model.get_params() | {"solver": "direct", "tol": 1e-5})
    error = np.abs(model.label_distributions_ - exact.label_distributions_).max()
    assert exact.n_iter_ == 0
    assert error <= model.error_bound_ + 1e-12


def assert_solved_alone(model, image, seeds):
    assert_bound_holds(model, image, seeds)
    assert model.error_bound_ <= model.tol
    assert model.n_iter_ > 0
    assert model.handovers_ == {}


@pytest.mark.parametrize(("shape", "neighbours"), GRIDS)
@pytest.mark.parametrize("beta", [None, 0.5, 100])
def test_any_grid_is_solved_within_the_bound_with_no_list_of_edges(shape, neighbours, beta):
    # With a beta of 100 the weights fill all ten decades.
    image, seeds = textured(shape, n_classes=3)
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(GridProblem, "with_edge_list")
        model = fitted(image, seeds, beta=beta, grid_neighbors=neighbours)
    assert_solved_alone(model, image, seeds)


@pytest.mark.parametrize(("shape", "neighbours"), GRIDS)
@pytest.mark.parametrize(("beta", "n_jobs"), [(None, 2), (100, 3)])
def test_threads_solve_the_same_problem_as_quickly(shape, neighbours, beta, n_jobs):
    image, seeds = textured(shape)
    model = fitted(image, seeds, beta=beta, grid_neighbors=neighbours, n_jobs=n_jobs)
    alone = fitted(image, seeds, beta=beta, grid_neighbors=neighbours)
    assert_solved_alone(model, image, seeds)
    assert_bound_holds(alone, image, seeds)
    assert_allclose(model.label_distributions_, alone.label_distributions_, atol=2e-5)
    assert model.n_iter_ <= 1.5 * alone.n_iter_ + 5


@pytest.mark.parametrize("tol", [0.1, 1e-3, 1e-9])
@pytest.mark.parametrize("beta", [None, 30])
def test_any_tol_is_proven(tol, beta):
    image, seeds = textured((45, 45))
    assert_solved_alone(fitted(image, seeds, tol=tol, beta=beta), image, seeds)


@pytest.mark.parametrize("beta", [None, 8])
def test_masks_islands_and_shuffled_rows_are_allowed_for(beta):
    warnings.filterwarnings("ignore", ".*unreachable")
    image, seeds = textured((50, 44), n_classes=3)
    seeds[np.random.default_rng(1).random(seeds.shape) < 0.3] = -1
    model = fitted(image, seeds, beta=beta, spacing=(1, 2.5))
    assert not model.reachable_.all()
    assert_solved_alone(model, image, seeds)

    X, y = image_to_samples(image, seeds)
    order = np.random.default_rng(2).permutation(len(y))
    table = RandomWalkerSegmenter(beta, affinity="grid", spacing=(1, 2.5)).fit(X[order], y[order])
    assert table.n_iter_ > 0
    assert_allclose(table.label_distributions_, model.label_distributions_[order], atol=2e-5)


def test_between_two_walls_the_probability_is_linear_and_the_steps_do_not_grow():
    n_steps = []
    for size in (40, 320):
        seeds = np.zeros((size, size), dtype=int)
        seeds[:, 0], seeds[:, -1] = 1, 2
        model = fitted(np.zeros(seeds.shape), seeds, beta=1)
        errors = model.label_distributions_[:, 1].reshape(size, size) - np.linspace(0, 1, size)
        assert np.abs(errors).max() <= model.error_bound_ <= 1e-5
        n_steps.append(model.n_iter_)
    assert 0 < n_steps[1] <= n_steps[0] + 12


def test_a_class_that_no_walk_meets_has_no_chance():
    image, seeds = textured((30, 30))
    seeds[:3, :3], seeds[1, 1] = 1, 3
    model = fitted(image, seeds, beta=1)
    assert_solved_alone(model, image, seeds)
    assert np.count_nonzero(model.label_distributions_[:, 2]) == 1


@pytest.mark.parametrize(
    ("solver", "successor"), [("auto", "elimination"), ("iterative", "conjugate gradients")]
)
@pytest.mark.parametrize("beta", [None, 8])
def test_another_solver_takes_over_unless_told_not_to(solver, successor, beta, monkeypatch):
    monkeypatch.setattr(_solve, "_MAX_STEPS_PER_START", 1)
    image, seeds = textured((40, 40))
    model = fitted(image, seeds, solver=solver, beta=beta)
    assert list(model.handovers_) == [successor]
    assert (model.n_iter_ == 0) == (successor == "elimination")
    assert model.error_bound_ <= model.tol
    assert_bound_holds(model, image, seeds)

    with pytest.warns(ConvergenceWarning, match="the error in a probability is at most"):
        model = fitted(image, seeds, solver=solver, beta=beta, handover=False)
    assert model.handovers_ == {}
    assert_bound_holds(model, image, seeds)


@pytest.mark.parametrize(
    "options", [{"warm_start": True}, {"mass_normalization": True}, {"spacing": (1, 1e8)}]
)
def test_elimination_stays_where_multigrid_does_not_serve(options):
    model = fitted(*textured((30, 30)), **options)
    assert (model.n_iter_, model.handovers_) == (0, {})


@pytest.mark.parametrize(
    ("shape", "neighbours", "n_classes", "is_preferred"),
    [
        ((500, 500), 4, 2, True),
        ((1, 500, 500), 6, 4, False),
        ((1, 300_000), 4, 2, False),
        ((40, 40, 40), 26, 7, True),
        ((170, 170, 2), 6, 2, True),
        ((170, 170, 2), 6, 7, False),
        ((3, 140, 140), 26, 5, False),
    ],
)
def test_lines_and_thin_slabs_with_several_classes_are_left_to_elimination(
    shape, neighbours, n_classes, is_preferred, monkeypatch
):
    monkeypatch.undo()
    steps, seeds = np.array(grid_steps(len(shape), neighbours)), np.full(np.prod(shape), -1)
    seeds[:n_classes] = np.arange(n_classes)
    values = np.ones((len(steps), len(seeds)))
    grid = GridWeights(shape=shape, steps=steps, values=values, rows=slice(None))
    problem = GridProblem(grid=grid, seeds=seeds, reachable=np.ones(len(seeds), dtype=bool))
    assert _by_multigrid.prefers_multigrid(problem, "auto") == is_preferred


@pytest.mark.parametrize("shape", [(40, 50, 1), (3, 30, 40), (20, 21, 22)])
def test_a_broad_part_is_one_that_a_minimum_filter_leaves(shape):
    is_member = np.random.default_rng(0).random(shape) > 0.005
    picture = Picture(
        colours=np.zeros((is_member.size, 1)),
        inside=np.ones(shape, dtype=bool),
        steps=np.array(grid_steps(3, None), dtype=np.intp),
        spacing=np.array([1, 2.5, 1.25]),
    )
    expected = minimum_filter(is_member, (11, 5, 9))
    assert 0 < expected.mean() < is_member.mean()
    assert_array_equal(_prior._eroded(picture, is_member.ravel()), expected)


def test_a_warm_start_without_elimination_equals_a_fresh_fit():
    image, seeds = textured((12, 12, 12))
    model = fitted(image, seeds, warm_start=True, solver="iterative")
    seeds[3, 4, 2:9] = 2
    model.segment(image, seeds)
    model = pickle.loads(pickle.dumps(model))
    assert_solved_alone(model, image, seeds)


@pytest.mark.parametrize("shape", [(60, 50), (12, 13, 14)])
@pytest.mark.parametrize("units", [1, 30, 1e4])
@pytest.mark.parametrize("n_jobs", [1, 2], ids=["alone", "threads"])
def test_the_drop_in_is_within_tol_of_its_direct_solve(shape, units, n_jobs):
    image, seeds = textured(shape, n_classes=3)
    seeds[5:8, 3:9] = -1
    expected = random_walker(units * image, seeds, mode="bf", return_full_prob=True)
    with parallel_config(n_jobs=n_jobs), pytest.MonkeyPatch.context() as patch:
        patch.delattr(GridProblem, "with_edge_list")
        for tol in (1e-5, 1e-10):
            found = random_walker(units * image, seeds, tol=tol, return_full_prob=True)
            assert_allclose(found, expected, atol=tol, rtol=0)


def test_the_drop_in_hands_over_too(monkeypatch):
    monkeypatch.setattr(_solve, "_MAX_STEPS_PER_START", 1)
    image, seeds = textured((40, 40))
    expected = random_walker(image, seeds, mode="bf", return_full_prob=True)
    assert_array_equal(random_walker(image, seeds, return_full_prob=True), expected)


@pytest.mark.slow
def test_memory_is_well_below_that_of_elimination():
    image, seeds = textured((200, 200))
    peaks = []
    for solver in ("auto", "direct"):
        tracemalloc.start()
        fitted(image, seeds, solver=solver)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[0] < 0.7 * peaks[1]


@pytest.mark.parametrize(("shape", "n_channels"), [((50, 9), 3), ((5, 6, 45), 1), ((30, 40), 5)])
def test_local_weights_on_threads_follow_their_formula(shape, n_channels):
    colours = np.random.default_rng(0).normal(size=(*shape, n_channels))
    steps = np.array(grid_steps(len(shape), None), dtype=np.intp)
    picture = Picture(
        colours=colours.reshape(-1, n_channels),
        inside=np.ones(shape, dtype=bool),
        steps=steps,
        spacing=np.ones(len(shape)),
    )
    found = local_weights(picture, np.empty(0, dtype=np.intp), 2.0, 3.0, n_threads=2)

    ends = [[(slice(None),) * axis + (end,) for end in np.s_[:-1, 1:]] for axis in steps.argmax(1)]
    gradients = [(colours[second] - colours[first]) / 2 for first, second in ends]
    sums, counts = np.zeros((*shape, n_channels, n_channels)), np.zeros((*shape, 1, 1))
    for g, both_ends in zip(gradients, ends, strict=True):
        clipped = g / np.maximum(np.linalg.norm(g, axis=-1, keepdims=True), 1)
        for end in both_ends:
            sums[end] += clipped[..., None] * clipped[..., None, :]
            counts[end] += 1
    window, identity = [41] * len(shape) + [1, 1], np.eye(n_channels)
    C = 2 * uniform_filter(sums, window) / uniform_filter(counts, window) + 0.003 * identity
    C = C * identity if n_channels > 4 else C
    for weights, g, (first, second) in zip(found, gradients, ends, strict=True):
        whitened = np.linalg.solve((C[first] + C[second]) / 2, g[..., None])[..., 0]
        squares = (g * whitened).sum(axis=-1) / n_channels
        expected = np.zeros(shape)
        expected[first] = (1 - 1e-4) * np.exp(-3 * squares) + 1e-4 / (1 + squares)
        assert_allclose(weights.reshape(shape), expected, rtol=1e-9)
